// Rate, latency and key.

const MOST_BARS = 8;

function showMeasures() {
  byId("measures").hidden = false;
  fill(
    byId("clock"),
    linksInWords(),
    setup.engine === "sim"
      ? "Times are virtual: they count the modelled links, and no computer's processing."
      : "Times are real, as measured on the computer that ran the network.",
  );
  const { signatures, tags } = data.spent_bits;
  fill(
    byId("measure-cards"),
    card("rate", "Rate of agreement", rateView()),
    card("latency", "Latency", latencyView()),
    view.cards(),
    signatures &&
      card("spent", "Key spent on signatures", spendingView(signatures, view.words.signing)),
    result.epsilon_authentication != null && [
      card("tags", "Key spent on one-time authentication", tagsView(tags)),
      card(
        "bounds",
        "The chance that a round fails",
        boundsView(),
        result.failed_rounds != null &&
          html("p.note", "The protocol's own predicted failure rate comes on top of these."),
      ),
    ],
  );
}

function rateView() {
  const { paper_consensus_per_s: paper, limited_by: limit, agreements_per_day: daily } = result;
  // Over a whole window of passes, the formulas' means compare with the window's own count.
  const counted = result.agreements_in_window;
  const [unit, scale] =
    daily != null
      ? ["a day", 86400]
      : counted != null
        ? [`in ${duration(setup.window_s)}`, setup.window_s]
        : ["a second", 1];
  const measured = daily ?? counted ?? result.sustained_per_s ?? result.consensus_per_s;
  const bar = (label, value, isMain) => [label, value, figure(value), isMain];
  const bounds = Object.entries(result.ceilings_per_s).map(([name, value]) =>
    bar(html(name === limit ? "b" : "span", `${capital(name)} allows`), value * scale),
  );
  if (paper != null) bounds.unshift(bar("Paper's formula", paper * scale));
  const hasPasses = linked.some((player) => data.links[player].passes);
  const isAheadOfKey = !hasPasses && measured > 1.05 * scale * result.ceilings_per_s.key;
  return [
    limit
      ? html(
          "p",
          [html("b", `${figure(measured)} agreements ${unit}`), ". The bottleneck was "],
          [html("b", data.words.limits[limit] ?? limit), "."],
        )
      : html("p", "No round was decided, so there is no rate."),
    limit && bounds.length > 0 && barChart([bar(result.sustained_per_s ? "Sustained" : "Measured", measured, true), ...bounds]),
    html(
      "p.note",
      view.rateNote(),
      hasPasses &&
        (paper == null
          ? "The key's figure is a mean over the whole window of passes. "
          : "Both it and the key's figure are means over the whole window of passes. "),
      isAheadOfKey && "A short run can outpace its links, on key that was already in the pools. ",
      result.rounds === 1 && "One round is a small sample: try --set rounds=1000.",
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
    const times = round?.decisions.map(({ node, time_s }) => [node, time_s - round.start_s]) ?? [];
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

function spendingView(bitsByLink, ...note) {
  const spent = Object.entries(bitsByLink);
  const total = spent.reduce((sum, [, spentBits]) => sum + spentBits, 0);
  if (!total) return html("p", "None was reported.");
  const lead = html("p", html("b", bits(total)), " in all.");
  return [lead, playerBars(spent, bits), html("p.note", note)];
}

function tagsView(bitsByLink) {
  return spendingView(
    bitsByLink,
    "Messages between nodes carry one-time tags, paid for from the same links. ",
    view.words.tags,
  );
}

function boundsView() {
  const atMost = (epsilon) => (epsilon == null ? "no finite bound" : epsilon && chance(epsilon));
  return table(
    ["Cause", "At most"],
    [
      ...(result.epsilon == null ? [] : [["A forged signature", atMost(result.epsilon)]]),
      ["A forged tag", atMost(result.epsilon_authentication)],
      ["Key that is not secret or not equal", atMost(result.epsilon_kgp)],
      [html("b", "Any of these"), html("b", atMost(result.epsilon_overall))],
    ],
  );
}

/** A bar for each of a few players or links, or for each group with the same value. */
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
