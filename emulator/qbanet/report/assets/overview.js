// The verdict and why, and what each traitor tried.

const MARKS = { held: "✓", broken: "✕", open: "!", moot: "–" };
const MOST_LINES = 20; // Of a list in the result.

function showVerdict() {
  const protocol = setup.protocol !== data.default_protocol && `${setup.protocol} protocol`;
  const size = count(setup.players, "player");
  const about = [result.scenario, protocol, size, `${setup.engine} engine`];
  fill(byId("about"), about.filter(Boolean).join(" · "));
  fill(byId("description"), setup.description).hidden = !setup.description;
  fill(byId("gist"), gist());
  fill(byId("conditions"), conditions().map(([state, name, text]) =>
    html(`li.${state}`, html("span.mark", MARKS[state]), html("span", html("b", name), " ", text)),
  ));
  const shown = figures().filter((pair) => pair);
  fill(
    byId("figures"),
    shown.map(([name, value]) => html("div", html("dt", name), html("dd", value))),
  ).hidden = !shown.length;
  fill(byId("outcomes"), outcomesTable()).hidden = result.outcomes.length < 2;
  fill(
    byId("notices"),
    !data.ended &&
      notice(
        "Incomplete log.",
        "The run was killed or is still going. This page shows what was logged.",
      ),
    view.notices(),
    result.warnings.map((warning) => notice("Warning.", warning)),
    result.assumptions.length > 0 && notice("Assumed.", result.assumptions.join(" ")),
    result.crashes.map((crash) => notice("Crash.", `${crash.node} died: ${crash.status}.`)),
  );
}

function outcomesTable() {
  const rows = result.outcomes.map(({ round, general, verdict, outcome }) => [
    round,
    general,
    html(`b.${verdict}`, verdict === "violated" ? BREACH : capital(verdict)),
    outcome,
  ]);
  return table(["Round", "General", "Verdict", "Outcome"], rows);
}

/** One that is null does not apply to the protocol. A warning sign shows only if it is there. */
function figures() {
  const { messages, aborted_rounds, failed_rounds, unchecked_rounds, invariants_broken } = result;
  const ofAll = (rounds) => `${whole(rounds)} of ${whole(data.counts.judged)}`;
  const broken = invariants_broken.length;
  return [
    messages != null && ["Messages from honest players", whole(messages)],
    aborted_rounds != null && ["Aborted rounds", ofAll(aborted_rounds)],
    failed_rounds != null && ["Failed rounds", ofAll(failed_rounds)],
    result.failure_rate != null && ["Failure rate", failureRate()],
    result.predicted_failure_rate != null && ["Predicted rate", predictedRate()],
    result.weak_failure_rate != null && ["Failure rate of the weak broadcast", weakFailureRate()],
    ...view.figures(),
    unchecked_rounds > 0 && ["Rounds with a condition unchecked", ofAll(unchecked_rounds)],
    broken > 0 && ["Invariants broken", broken < MOST_LINES ? broken : `${broken} or more`],
  ];
}

function failureRate() {
  const [low, high] = result.failure_rate_interval.map(percent);
  return [percent(result.failure_rate), html("small", ` (95% interval: ${low} to ${high})`)];
}

function weakFailureRate() {
  const predicted = `${result.prediction_is_bound ? "at most " : ""}${percent(result.predicted_weak_failure_rate)}`;
  return [percent(result.weak_failure_rate), html("small", ` (predicted: ${predicted})`)];
}

const predictedRate = () =>
  `${result.prediction_is_bound ? "at most " : ""}${percent(result.predicted_failure_rate)}`;

function gist() {
  const traitors = players.filter(isTraitor);
  const corrupt = setup.services.filter(isTraitor);
  let cast = `${traitors.length} of the ${players.length} players were traitors.`;
  if (!traitors.length) cast = "No player was a traitor.";
  else if (traitors.length === 1) cast = `${traitors[0]} was a traitor.`;
  else if (traitors.length <= 4) cast = `${listed(traitors)} were traitors.`;
  return [
    cast,
    corrupt.length && `Corrupt: ${listed(corrupt.map(fullName))}.`,
    tapped.length && `An eavesdropper tapped the key of ${listed(tapped)}.`,
    result.faulty.length && `Faults struck ${listed(result.faulty)}.`,
    ...view.gist(),
  ].filter(Boolean).join(" ");
}

const roundsThat = (state, property) => result.properties[property]?.[state] ?? 0;

// Each property of the problem: its name on the page, and the words for when it held or broke.
const PROPERTIES = {
  agreement: ["Agreement (IC1)", "Honest lieutenants decided alike", "Honest lieutenants differed"],
  validity: ["Validity (IC2)", "They obeyed an honest general", "An honest general was not obeyed"],
  integrity: ["One output each (IC1)", null, "An honest lieutenant gave two outputs"],
  unanimous_abort: ["Unanimous abort", null, "One honest lieutenant aborted and another decided"],
  justified_abort: ["Justified abort", null, "A lieutenant aborted with no faulty player"],
};

const within = (rounds) =>
  data.counts.judged > 1 ? `, in ${whole(rounds)} of ${whole(data.counts.judged)} rounds` : "";

/** A property with no words for holding is shown only if it broke. */
function conditions() {
  const failed = result.verdict === "violated" ? "broken" : "open"; // Else an outage, or chance.
  const rows = Object.entries(PROPERTIES).map(([property, [name, held, broken]]) => {
    const [times, breaches] = ["held", "broken"].map((state) => roundsThat(state, property));
    if (breaches) return [failed, name, `${broken}${within(breaches)}.`];
    if (!held) return null;
    if (!times) return ["moot", name, whyMoot(property)];
    return ["held", name, `${held}${times < data.counts.judged ? within(times) : ""}.`];
  });
  return [...rows.filter(Boolean), termination()];
}

function whyMoot(property) {
  if (!roundsThat("held", "integrity") && !roundsThat("broken", "integrity")) {
    return "No honest lieutenant decided.";
  }
  return property === "validity" ? "Applies only to an honest general." : "Too few to compare.";
}

function termination() {
  const [undecided, unwatched] = ["broken", "not_checked"].map((s) => roundsThat(s, "termination"));
  const open = (words) => ["open", "Termination", words];
  if (undecided && data.ended) return open(`Not every one decided${within(undecided)}.`);
  if (unwatched) return open(`No lieutenant was honest${within(unwatched)}.`);
  if (result.aborted_rounds) {
    return open(`Some or all aborted, as the protocol allows${within(result.aborted_rounds)}.`);
  }
  if (roundsThat("broken", "unanimous_abort") + roundsThat("broken", "justified_abort")) {
    return open("Not every one decided, since some aborted.");
  }
  if (!data.ended || result.verdict === "incomplete") {
    return open(`The run stopped after ${count(result.rounds, "round")}.`);
  }
  return ["held", "Termination", "Every honest lieutenant decided."];
}

/** One row for the players that share a set of attacks. */
function showAttacks(explorer) {
  const gangs = groupBy([...players, ...setup.services].filter(isTraitor), attacksOf);
  byId("attacks").hidden = !gangs.size;
  fill(byId("gangs"), [...gangs.values()].map((gang) => gangView(gang, explorer)));
}

function gangView(gang, explorer) {
  const names = setup.byzantine[gang[0]].filter((name) => Object.hasOwn(data.words.attacks, name));
  const tries = (name) => data.words.attacks[name].tries.split(/(?<=\.) /)[0];
  const part = (term, text) => html("p", html("small", term), withCode(text));
  return html(
    "article.gang",
    html(
      "div",
      html("h3", html("span.diamond"), listed(gang, 4)),
      html("code", attacksOf(gang[0])),
    ),
    part("The attack", names.map(tries).join(" ") || "Its own, which this report cannot describe."),
    part("The defence", names.map(view.defenceAgainst).join(" ") || "Every check of the protocol."),
    part("In this run", deedsOf(gang)),
    explorer?.hasActed(gang) &&
      html("button.link", { type: "button", click: () => explorer.showActs(gang) }, "Show me ↓"),
  );
}

function breach() {
  const [IC1, IC2] = ["agreement", "validity"].map((property) => roundsThat("broken", property));
  if (IC1 && IC2) return "Agreement and validity were both violated.";
  return IC2 ? "Validity was violated: an honest general was not obeyed." : "Agreement was violated.";
}

function deedsOf(gang) {
  const fired = gang.reduce((sum, player) => sum + (result.attacks_fired[player] ?? 0), 0);
  if (!fired) return "It never acted.";
  let ending = {
    agreed: "The honest lieutenants still agreed.",
    violated: breach(),
    incomplete: "The run did not finish.",
  }[result.verdict];
  const aborted = result.verdict !== "violated" && result.aborted_rounds;
  const setbacks = [
    result.failed_rounds && `${count(result.failed_rounds, "round")} failed.`,
    aborted && `Honest lieutenants aborted in ${count(aborted, "round")}.`,
  ];
  ending = setbacks.filter(Boolean).join(" ") || ending;
  return `It acted ${count(fired, "time")}. ${view.outcomesOf(gang).join(" ") || ending}`;
}
