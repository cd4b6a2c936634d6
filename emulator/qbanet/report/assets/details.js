// The folded lists at the foot of the page.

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
    lines("Broken invariants", result.invariants_broken),
    lines("Not checked", result.not_checked),
    lines("Who waited for whom", result.stalls),
    lines("Where timing was broken", result.timing_broken),
    lines("Faults and interruptions", [
      ...incidents.map((event) => `At ${duration(event.time_s)}: ${inWords(event)}`),
      ...(more > 0 ? [`And ${whole(more)} more`] : []),
      ...setup.network_faults.map(
        (name) => `${capital(name)} struck ${count(result.faults_fired[name] ?? 0, "packet")}`,
      ),
    ]),
    lines(
      "Refusals",
      Object.entries(result.refusals_by_check ?? {}).map(
        ([check, n]) => `${whole(n)}: ${refusal(check)}`,
      ),
    ),
    lines("Packets and frames that honest nodes dropped", tallies(result.dropped)),
    result.crashes.map((crash) =>
      fold(`${crash.node}'s last lines`, crash.last_lines.map((line) => html("pre", line))),
    ),
    fold("This run", table(["Setting", "Value"], settings())),
  );
}

function settings() {
  const deadlines = Object.entries(setup.deadlines_s).map(([name, s]) => `${name} ${duration(s)}`);
  return [
    ["Scenario", [setup.scenario, setup.description].filter(Boolean).join(": ")],
    ["Players", `N = ${setup.players}, set to tolerate ${count(setup.tolerate, "traitor")}`],
    ["Rounds", `${whole(result.rounds)} decided, up to ${whole(setup.in_flight)} at once`],
    setup.signature_bits != null && ["Signature", `n = ${setup.signature_bits} bits`],
    setup.epsilon != null && [
      "Forgery",
      `breaks a round with a chance under ${chance(setup.epsilon)}`,
    ],
    ["Channels", result.epsilon_authentication == null ? "computational tags" : "one-time tags"],
    ...view.settings(),
    ["Deadlines", deadlines.join(", ")],
    ["Engine", [setup.engine, result.kernel].filter(Boolean).join(", hash kernel ")],
    ["Seed", setup.seed],
    ["Run", html("code", setup.run)],
  ].filter(Boolean);
}
