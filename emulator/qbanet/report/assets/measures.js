// Rate, latency and key, and the details at the foot of the page.

const MOST_BARS = 8;

function showMeasures() {
  byId("measures").hidden = false;
  fill(
    byId("clock"),
    setup.engine === "sim"
      ? "Times are virtual: they count the modelled links, and no computer's processing."
      : "Times are real, as measured on the computer that ran the network.",
  );
  append(byId("rate"), rateView());
  append(byId("latency"), latencyView());
  append(byId("pools"), poolsView());
  append(byId("spent"), spentView());
}

function rateView() {
  const { consensus_per_s: measured, paper_consensus_per_s: paper, limited_by: limit } = result;
  const bar = (label, value, isMain) => [label, value, figure(value), isMain];
  const ceilings = Object.entries(result.ceilings_per_s).map(([name, value]) =>
    bar(name === limit ? html("b", `${capital(name)} allows`) : `${capital(name)} allows`, value),
  );
  const isAheadOfKey = measured > 1.05 * result.ceilings_per_s.key;
  return [
    limit
      ? html("p", "The bottleneck was ", html("b", data.words.limits[limit] ?? limit), ".")
      : html("p", "No round was decided, so there is no rate."),
    barChart([
      bar("Measured", measured, true),
      ...(paper == null ? [] : [bar("Paper's formula", paper)]),
      ...ceilings,
    ]),
    html(
      "p.note",
      paper == null
        ? "Key was unlimited here, so the paper's formula gives no rate. To compare the two, " +
            "run with --set link.kgp=bb84. "
        : "The paper divides one link's key rate by the key for all N² − N signatures. It " +
            "leaves out that links can run at once, and all classical delay. ",
      isAheadOfKey && "A short run can outpace its links, on key that the pools held at the start. ",
      result.rounds === 1 && "One round is a small sample: try --set rounds=1000. ",
      result.agreements_per_day != null &&
        `The passes allow ${figure(result.agreements_per_day)} agreements a day.`,
    ),
  ];
}

function latencyView() {
  const { points, merged, median_s, p99_s } = data.latency;
  if (!points.length) return html("p", "No round was decided.");
  const most_s = Math.max(...points.map(([, , , most_s]) => most_s));
  const note = html("p.note", "From a round's opening to its last honest lieutenant's decision.");
  if (points.length === 1) {
    const round = data.rounds.find((packed) => packed.number === points[0][0]);
    const times = (round?.decisions ?? []).map(({ node, time_s }) => [node, time_s - round.start_s]);
    const lead = html("p", "The round took ", html("b", duration(most_s)), ".");
    return [lead, playerBars(times, duration), note];
  }
  const mean = points.map(([first, rounds, total_s]) => [first, total_s / rounds]);
  const series = merged
    ? [
        { name: "mean", points: mean },
        { name: "slowest nearby", points: points.map(([first, , , most_s]) => [first, most_s]) },
      ]
    : [{ name: "each round", points: mean }];
  const rounds = { name: "round", format: whole, leastStep: 1 };
  return [
    html(
      "p",
      ["Median ", html("b", duration(median_s))],
      result.rounds >= 100 && [", 99th percentile ", html("b", duration(p99_s))],
      [", slowest ", html("b", duration(most_s)), "."],
    ),
    lineChart("Latency by round", series, rounds, { format: duration }),
    note,
  ];
}

function poolsView() {
  const { points, merged } = data.pools;
  if (!points.length) return html("p", "The log has no reading of the pools.");
  const padBits = 3 * setup.signature_bits;
  const trend = (name, pick) => ({
    name,
    points: points.map(([time_s, , pads]) => [time_s, padBits * (pick(pads) ?? 0)]),
  });
  const extremes = [
    trend("emptiest pool", (pads) => Math.min(...pads)),
    trend("fullest pool", (pads) => Math.max(...pads)),
  ];
  const chart = html("div");
  const draw = (index) => {
    const series = index < 0 ? extremes : [trend(`${players[index]}'s pool`, (pads) => pads[index])];
    const time = { name: "time", format: duration };
    fill(chart, lineChart("Key in the pools over time", series, time, { format: bits, leastStep: 1 }));
  };
  draw(-1);
  const choice = html(
    "select",
    { id: "pool", change: ({ target }) => draw(target.selectedIndex - 1) },
    ["all players", ...players].map((name) => html("option", name)),
  );
  return [
    html("p", html("label", "Unspent key shared between the CA and ", choice)),
    chart,
    html(
      "p.note",
      "Read as each round closes, and when the next must wait for key. ",
      merged && "Each point is the lowest reading of its stretch of time.",
    ),
  ];
}

function spentView() {
  const spent = players.map((player) => [player, result.key_bits[player] ?? 0]);
  const total = spent.reduce((sum, [, spentBits]) => sum + spentBits, 0);
  return [
    html("p", html("b", bits(total)), " in all, in the rounds that closed."),
    playerBars(spent, bits),
    html(
      "p.note",
      `Each signature, even a refused one, uses up 3n = ${3 * setup.signature_bits} bits on the `,
      "signer's link and as many on the forwarder's.",
    ),
  ];
}

/** A bar for each of a few players, or for each group of players with the same value. */
function playerBars(values, format) {
  const groups = [...groupBy(values, ([, value]) => format(value)).values()];
  const ranked = values.toSorted((a, b) => a[1] - b[1]);
  let rows = values;
  if (values.length > MOST_BARS && groups.length <= MOST_BARS) {
    rows = groups.map((group) => [listed(group.map(([player]) => player), 2), group[0][1]]);
  } else if (values.length > MOST_BARS) {
    const picks = { Least: 0, Median: ranked.length >> 1, Most: ranked.length - 1 };
    rows = Object.entries(picks).map(([word, at]) => [`${word} (${ranked[at][0]})`, ranked[at][1]]);
  }
  return barChart(rows.map(([label, value]) => [label, value, format(value), true]));
}

function showDetails() {
  const fold = (title, ...body) => html("details.card", html("summary", title), body);
  const lines = (title, items) =>
    items.length > 0 && fold(title, html("ul", items.map((item) => html("li", item))));
  const { incidents } = data.summary;
  const more = (data.counts.incidents ?? 0) - incidents.length;
  const tallies = (counts) => Object.entries(counts).map(([name, n]) => `${name}: ${whole(n)}`);
  byId("details").hidden = false;
  append(
    byId("details"),
    lines("Violations", result.violations),
    lines("Who waited for whom", result.stalls),
    lines("Where timing was broken", result.timing_broken),
    lines("Faults", [
      ...incidents.map((event) => `At ${duration(event.time_s)}: ${inWords(event)}`),
      ...(more > 0 ? [`And ${whole(more)} more`] : []),
      ...setup.network_faults.map(
        (name) => `${capital(name)} struck ${count(result.faults_fired[name] ?? 0, "packet")}`,
      ),
    ]),
    lines(
      "Refusals",
      Object.entries(result.refusals_by_check).map(([check, n]) => `${whole(n)}: ${refusal(check)}`),
    ),
    lines("Packets and frames that honest nodes dropped", tallies(result.dropped)),
    result.crashes.map((crash) =>
      fold(`${crash.node}'s last lines`, crash.last_lines.map((line) => html("pre", line))),
    ),
    Object.keys(result.links).length > 0 && fold("Key links", recordsTable(result.links)),
    result.authentication && fold("Authentication", fieldsTable(result.authentication)),
    fold("This run", table(["Setting", "Value"], settings())),
  );
}

function valueInWords(value) {
  if (value == null) return "";
  if (typeof value === "number") return figure(value);
  if (typeof value === "boolean") return value ? "yes" : "no";
  if (Array.isArray(value)) return whole(value.length);
  if (typeof value !== "object") return value;
  return Object.entries(value).map(([key, item]) => `${key}: ${valueInWords(item)}`).join(", ");
}

/** Keys keep the names that they have in result.json. */
function fieldsTable(fields) {
  const entries = typeof fields === "object" ? Object.entries(fields) : [["authentication", fields]];
  return table(["Key", "Value"], entries.map(([key, value]) => [html("code", key), valueInWords(value)]));
}

/** A column for each group of players whose records are the same. */
function recordsTable(records) {
  const groups = [...groupBy(Object.keys(records), (name) => JSON.stringify(records[name])).values()];
  const keys = [...new Set(Object.values(records).flatMap(Object.keys))];
  return table(
    ["Key", ...groups.map((names) => listed(names, 3))],
    keys.map((key) => [html("code", key), ...groups.map(([name]) => valueInWords(records[name][key]))]),
  );
}

function settings() {
  const deadlines = Object.entries(setup.deadlines_s).map(([name, s]) => `${name} ${duration(s)}`);
  return [
    ["Scenario", [setup.scenario, setup.description].filter(Boolean).join(": ")],
    ["Players", `N = ${setup.players}, set to tolerate ${count(setup.tolerate, "traitor")}`],
    ["Rounds", `${whole(result.rounds)} decided, up to ${whole(setup.in_flight)} at once`],
    ["Signature", `n = ${setup.signature_bits} bits`],
    ["Forgery", `breaks a round with a chance under ${setup.epsilon.toExponential(1)}`],
    ["The CA keeps", `each ${setup.ca_record}`],
    ["Recovery", setup.recovery_steps ? count(setup.recovery_steps, "step") : "off"],
    ["Deadlines", deadlines.join(", ")],
    ["Engine", [setup.engine, result.kernel].filter(Boolean).join(", hash kernel ")],
    ["Seed", setup.seed],
    ["Run", html("code", setup.run)],
  ];
}
