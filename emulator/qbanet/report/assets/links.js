// The quantum key links: what each yielded, and when a satellite was in view.

const PROTOCOL_NAMES = {
  bb84: "BB84",
  "dmcv-homodyne": "homodyne DM-CV",
  "dmcv-heterodyne": "heterodyne DM-CV",
  etsi014: "key servers (ETSI GS QKD 014)",
};

const linked = players.filter((player) => data.links[player]);
const tapped = linked.filter((player) => data.links[player].eavesdropped);

function linksInWords() {
  const kinds = groupBy(linked, (player) => data.links[player].kgp);
  return [...kinds].map(([kgp, names]) => {
    const whose = names.length === players.length ? "every player" : listed(names);
    return `Key for ${whose} comes from ${PROTOCOL_NAMES[kgp] ?? kgp}. `;
  });
}

function showLinks() {
  const sampled = linked.filter((player) => data.links[player].blocks);
  const passing = linked.filter((player) => data.links[player].passes);
  const card = (title, ...body) => html("div.card", html("h3", title), body);
  byId("links").hidden = !sampled.length && !passing.length;
  byId("tapping").hidden = !tapped.length;
  fill(
    byId("link-cards"),
    sampled.length > 0 && card("Key distilled from sampled pulses", blocksView(sampled)),
    passing.length > 0 && card("Satellite passes", passesView(passing)),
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

function passesView(names) {
  const ends_s = names.map((player) => data.links[player].passes.spans_s.at(-1)[1]);
  const window_s = Math.max(setup.window_s ?? 0, ...ends_s);
  const span = ([start_s, end_s]) => {
    const mark = html("i", { title: `${duration(start_s)} to ${duration(end_s)}` });
    mark.style.left = `${(100 * start_s) / window_s}%`;
    mark.style.width = `${(100 * (end_s - start_s)) / window_s}%`;
    return mark;
  };
  const row = (player, passes) => [
    linkName(player),
    html("div.timeline", passes.spans_s.map(span)),
    whole(passes.count),
    duration(passes.up_s),
    `${passes.least_loss_db.toFixed(1)} dB`,
    bits(passes.key_bits),
  ];
  const when = `When it is up, over ${duration(window_s)}`;
  return table(
    ["Link", when, "Passes", "Up for", "Least loss", "Key on offer"],
    names.map((player) => row(player, data.links[player].passes)),
  );
}
