// The quantum key links: what each yielded, and when a satellite was in view.

const PROTOCOL_NAMES = {
  bb84: "BB84",
  "dmcv-homodyne": "homodyne DM-CV",
  "dmcv-heterodyne": "heterodyne DM-CV",
  etsi014: "key servers (ETSI GS QKD 014)",
};

const linked = Object.keys(data.links);
const tapped = linked.filter((player) => data.links[player].eavesdropped);

function linksInWords() {
  const kinds = groupBy(linked, (player) => data.links[player].kgp);
  return [...kinds].map(([kgp, names]) => {
    const [all, every] = setup.pairwise_links
      ? [(players.length * (players.length - 1)) / 2, "every pair"]
      : [players.length * setup.services.length, "every player"];
    const whose = names.length === all ? every : listed(names);
    return `Key for ${whose} comes from ${PROTOCOL_NAMES[kgp] ?? kgp}. `;
  });
}

function showLinks() {
  const sampled = linked.filter((player) => data.links[player].blocks);
  const passing = linked.filter((player) => data.links[player].passes);
  const brief = linked.filter((name) => data.links[name].is_brief).length;
  byId("links").hidden = !sampled.length && !passing.length;
  byId("tapping").hidden = !tapped.length;
  fill(
    byId("link-cards"),
    sampled.length > 0 && card(null, "Key distilled from sampled pulses", blocksView(sampled)),
    passing.length > 0 && card(null, "Satellite passes", passesView(passing)),
    brief > 0 && html("p.note", `And ${count(brief, "more link")}, which result.json lists.`),
  );
}

function linkName(player) {
  return [html("b", player), tapped.includes(player) && html("b.unequal", " tapped")];
}

function blocksView(names) {
  const optional = (value, format) => (value == null ? "–" : format(value));
  const row = (player, link) => [
    linkName(player),
    optional(link.error_rate, (rate) => `${figure(100 * rate)}%`),
    `${whole(link.aborted_blocks)} of ${whole(link.blocks)}`,
    bits(link.key_bits),
    figure(link.key_bits_per_pulse),
    optional(link.formula_bits_per_pulse, figure),
    link.kgp === "bb84"
      ? optional(link.error_correction_factor, (factor) => `f = ${factor.toFixed(3)}`)
      : optional(link.reconciliation_efficiency, (share) => `β = ${share.toFixed(3)}`),
  ];
  const aborted = names.filter((player) => data.links[player].last_abort);
  return [
    table(
      ["Link", "Errors", "Blocks aborted", "Key", "Bits a pulse", "By formula", "Correction"],
      names.map((player) => row(player, data.links[player])),
    ),
    aborted.slice(0, 4).map((player) =>
      html("p.note", `${player}'s last aborted block: ${data.links[player].last_abort}.`),
    ),
  ];
}

const CLOCK_STEPS_S = [1, 2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 14400, 43200]
  .concat([1, 2, 7].map((days) => days * 86400));
const MOST_TICKS = 7;

/** Pairs of [seconds into the window, label], at round times of UTC if the window has a date. */
function clockTicks(window_s, start_utc) {
  const step_s = CLOCK_STEPS_S.find((step_s) => window_s < MOST_TICKS * step_s) ?? window_s;
  const start_s = start_utc ? Date.parse(start_utc) / 1000 : 0;
  const label = (time_s) => {
    if (!start_utc) return duration(time_s);
    const date = new Date(1000 * time_s);
    if (time_s % 86400 === 0) return date.toUTCString().slice(5, 11);
    return date.toISOString().slice(11, step_s < 60 ? 19 : 16);
  };
  const first_s = Math.ceil(start_s / step_s) * step_s;
  return Array.from({ length: MOST_TICKS }, (_, tick) => first_s + tick * step_s)
    .filter((time_s) => time_s <= start_s + window_s)
    .map((time_s) => [time_s - start_s, label(time_s)]);
}

function passesView(names) {
  const skies = names.map((player) => data.links[player].sky).filter(Boolean);
  const start_utc = skies.find((sky) => sky.start_utc)?.start_utc;
  const ends_s = names.map((player) => data.links[player].passes.spans_s.at(-1)[1]);
  const lit = skies.filter((sky) => sky.daylight_s);
  // A loss file may fill only a sliver of the window.
  const window_s = Math.max(...ends_s, ...lit.map((sky) => sky.window_s));
  const ticks = clockTicks(window_s, start_utc);
  const clock = (time_s) =>
    start_utc
      ? new Date(Date.parse(start_utc) + 1000 * time_s).toISOString().slice(0, 19).replace("T", " ")
      : duration(time_s);
  const placed = (element, from_s, to_s) => {
    element.style.left = `${(100 * from_s) / window_s}%`;
    if (to_s != null) element.style.width = `${(100 * (to_s - from_s)) / window_s}%`;
    return element;
  };
  const marks = (kind, spans_s) =>
    spans_s?.map(([from_s, to_s]) =>
      placed(html(`i.${kind}`, { title: `${clock(from_s)} to ${clock(to_s)}` }), from_s, to_s),
    );
  const row = (player, { passes, sky }) => [
    [linkName(player), sky?.station && ` ${sky.station}`],
    html(
      `div.timeline.${sky?.daylight_s ? "night" : ""}`,
      marks("day", sky?.daylight_s),
      ticks.map(([time_s]) => placed(html("i.rule"), time_s)),
      marks("view", sky?.in_view_s),
      marks("up", passes.spans_s),
    ),
    whole(passes.count),
    duration(passes.up_s),
    `${passes.least_loss_db.toFixed(1)} dB`,
    bits(passes.key_bits),
  ];
  const axis = [
    start_utc ? `UTC, for ${duration(window_s)} from ${clock(0)}` : "Time after the start",
    html("div.ticks", ticks.map(([time_s, label]) => placed(html("span", label), time_s))),
  ];
  const key = (kind, text) => html("span", html(`i.${kind}`), text);
  return [
    table(
      ["Link", axis, "Passes", "Up for", "Least loss", "Key on offer"],
      names.map((player) => row(player, data.links[player])),
    ),
    html(
      "div.legend",
      key("up", "the link is up"),
      skies.length > 0 && key("view", "in view, but lost to the Sun or cloud"),
      lit.length > 0 && [key("day", "day"), key("night", "night")],
    ),
  ];
}
