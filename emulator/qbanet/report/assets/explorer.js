// Chooses a round, and joins the stepper, the lists and the sequence diagram.

// Where a protocol fails by chance, one round proves nothing.
const BREACH = result.failed_rounds == null ? "Violated" : "Failed";

class Explorer {
  constructor() {
    const { rounds } = data;
    byId("explorer").hidden = false;
    byId("round-picker").hidden = data.counts.judged < 2;
    fill(byId("kept"), keptInWords());
    fill(byId("round"), rounds.map((packed) => html("option", roundInWords(packed))));
    byId("round").onchange = ({ target }) => this.open(rounds[target.selectedIndex]);
  }

  openMostTelling() {
    const { rounds } = data;
    this.open(
      rounds.find((packed) => packed.verdict === "violated") ??
        (data.ended ? rounds.find((packed) => packed.verdict === "incomplete") : null) ??
        rounds.find((packed) => remarksOn(packed).length) ??
        rounds[0],
    );
  }

  /** Tells whether the stepper has something to show of those suspects. */
  open(packed, suspects = players) {
    const corrupt = Object.entries(result.byzantine).filter(([node]) => isService(node));
    traitors = { ...packed.byzantine, ...Object.fromEntries(corrupt) };
    const round = new view.Round(packed);
    byId("round").selectedIndex = data.rounds.indexOf(packed);
    fill(
      byId("round-notices"),
      round.violations.map((line) => notice(BREACH, `in ${line}.`)),
      round.left_out > 0 &&
        notice(
          "Shortened.",
          `${count(round.left_out, "event")} of this round did not fit. They are in events.jsonl.`,
        ),
    );
    fill(byId("part"), view.partOf(round));
    view.showHoldings(round);
    const stepper = new view.Stepper(round, () => sequence.follow());
    const sequence = new view.Sequence(round, stepper);
    return stepper.start(suspects);
  }

  hasActed(gang) {
    return data.rounds.find((packed) =>
      packed.notes.some((note) => note.event === "fired" && gang.includes(note.node)),
    );
  }

  /** Some attacks leave no mark on any step. Those show only in the sequence. */
  showActs(gang) {
    const isInStepper = this.open(this.hasActed(gang), gang);
    byId(isInStepper ? "explorer" : "sequence").scrollIntoView();
    byId(isInStepper ? "next" : "filter").focus({ preventScroll: true });
  }
}

function remarksOn(packed) {
  const has = (events, kind) => events.some((event) => event.event === kind);
  const isLate = packed.decisions.some((decision) => decision.recovered);
  return [
    { violated: BREACH.toUpperCase(), incomplete: "INCOMPLETE" }[packed.verdict],
    has(packed.notes, "undecided") && "abort",
    has(packed.notes, "fired") && "attack",
    has(packed.notes, "faulted") && "fault",
    ...view.remarksOn(packed),
    has(packed.clock, "stalled") && (isLate ? view.words.stalled : "stalled"),
  ].filter(Boolean);
}

function roundInWords(packed) {
  return `${whole(packed.number)}: ${remarksOn(packed).join(", ") || "uneventful"}`;
}

function keptInWords() {
  const { judged, eventful } = data.counts;
  const how = view.words.stepper;
  if (data.rounds.length === judged) return how;
  const first = data.rounds.filter((packed, index) => packed.number === index + 1).length;
  const shown = data.rounds.filter((packed) => packed.eventful).length;
  const which = [
    first > 0 && (first > 1 ? `the first ${first}` : "the first"),
    shown < eventful && `${whole(shown)} of the ${whole(eventful)} eventful ones`,
    shown > 0 && shown === eventful && "every eventful one",
  ];
  return (
    `${how} To stay small, this page keeps ${data.rounds.length} of the ${whole(judged)} rounds: ` +
    `${which.filter(Boolean).join(", and ")}. The verdict, totals and charts cover them all.`
  );
}
