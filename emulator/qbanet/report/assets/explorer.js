// Chooses a round, and joins the stepper, the lists and the sequence diagram.

class Explorer {
  constructor() {
    const { rounds } = data;
    byId("explorer").hidden = false;
    byId("round-picker").hidden = data.counts.judged < 2;
    fill(byId("kept"), keptInWords());
    fill(byId("round"), rounds.map((packed) => html("option", roundInWords(packed))));
    byId("round").onchange = ({ target }) => this.open(rounds[target.selectedIndex]);
    this.open(
      rounds.find((packed) => packed.verdict === "violated") ??
        (data.ended ? rounds.find((packed) => packed.verdict === "incomplete") : null) ??
        rounds.find((packed) => remarksOn(packed).length) ??
        rounds[0],
    );
  }

  /** Start where there is most to see: a refusal, a stall, or else a gathering's first hop. */
  open(packed, suspects = players) {
    const round = new Round(packed);
    byId("round").selectedIndex = data.rounds.indexOf(packed);
    fill(
      byId("round-notices"),
      round.violations.map((line) => notice("Violated", `in ${line}.`)),
      round.left_out > 0 &&
        notice(
          "Shortened.",
          `${count(round.left_out, "event")} of this round did not fit. They are in events.jsonl.`,
        ),
    );
    showHoldings(round);
    const stepper = new Stepper(round, () => sequence.follow());
    const sequence = new Sequence(round, stepper);

    const [orders, firstGathering] = round.tracks;
    const isChosen = suspects !== players;
    const isGeneral = suspects.includes(round.general);
    const session = round.highlight((candidate) => suspects.includes(suspectOf(candidate)));
    const isHonest = (track) => !round.faulty.includes(track.initiator);
    const [stalled] = round.tracks
      .filter((track) => suspects.includes(track.wait?.waits_for))
      .sort((a, b) => isHonest(b) - isHonest(a) || b.sessions.length - a.sessions.length);
    if (session) stepper.goTo(session);
    else if (stalled) stepper.go(stalled, stalled.sessions.length);
    else if (isChosen && isGeneral) stepper.go(orders, orders.sessions.length);
    else stepper.go(firstGathering.sessions.length ? firstGathering : orders, 0);
    return Boolean(session || stalled) || isGeneral;
  }

  hasActed(gang) {
    return data.rounds.find((packed) =>
      packed.notes.some((note) => note.event === "fired" && gang.includes(note.node)),
    );
  }

  /** Some attacks leave no mark on any signature. Those show only in the sequence. */
  showActs(gang) {
    const isInStepper = this.open(this.hasActed(gang), gang);
    byId(isInStepper ? "explorer" : "sequence").scrollIntoView();
    byId(isInStepper ? "next" : "filter").focus({ preventScroll: true });
  }
}

/** The party that the failed check points to, unless only the other is a traitor. */
function suspectOf({ signer, forwarder, refused }) {
  const parties = data.codes.forwarders_checks.includes(refused)
    ? [forwarder, signer]
    : [signer, forwarder];
  return parties.find(isTraitor) ?? parties[0];
}

function remarksOn({ verdict, sessions, notes, clock, decisions }) {
  const has = (events, kind) => events.some((event) => event.event === kind);
  const judged = sessions.map(([, , , , , , check]) => ({ refused: data.codes.checks[check] }));
  const refused = judged.filter(isRefused).length;
  const isRecovered = decisions.some((decision) => decision.recovered);
  return [
    verdict !== "agreed" && verdict.toUpperCase(),
    has(notes, "fired") && "attack",
    has(notes, "faulted") && "fault",
    refused && `${refused} refused`,
    has(clock, "stalled") && (isRecovered ? "recovered" : "stalled"),
  ].filter(Boolean);
}

function roundInWords(packed) {
  return `${whole(packed.number)}: ${remarksOn(packed).join(", ") || "uneventful"}`;
}

function keptInWords() {
  const { judged, eventful } = data.counts;
  const how = "Step through it one signature at a time, and see what the CA saw.";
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
