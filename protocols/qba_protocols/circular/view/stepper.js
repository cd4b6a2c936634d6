// Walks the orders, a gathering or a step of recovery, one signature at a time.

const MOST_TABLE_ROWS = 6;
const RECORD_NAME = setup.ca_record === "order" ? `The ${setup.services[1] ? "CAs'" : "CA's"} record` : "The general signed";

const RELAY_RULE =
  "A lieutenant may relay an order only in step 1, or in the step after it first received it. " +
  "So traitors cannot hold an order back and show it to just one lieutenant at the end. ";
const WHY_IT_MATTERS = {
  signature: "What was forwarded is not what was signed with that key. ",
  order: "A valid signature of its own does not let a lieutenant change an order. ",
  relay: RELAY_RULE,
};

class RingStepper extends Stepper {
  figureOf(round) {
    return new view.Figure(round);
  }

  titleOf(track) {
    const refused = track.steps.filter(isRefused).length;
    const remarks = [refused && `${refused} refused`, track.wait && "stalled"].filter(Boolean);
    return track.title + (remarks.length ? ` (${remarks.join(", ")})` : "");
  }

  /** A refusal, a stall, or else a gathering's first hop. */
  start(suspects) {
    const { round } = this;
    const [orders, firstGathering] = round.tracks;
    const isChosen = suspects !== players;
    const isGeneral = suspects.includes(round.general);
    const session = round.highlight((candidate) => suspects.includes(suspectOf(candidate)));
    const isHonest = (track) => !round.faulty.includes(track.initiator);
    const [stalled] = round.tracks
      .filter((track) => suspects.includes(track.wait?.waits_for))
      .sort((a, b) => isHonest(b) - isHonest(a) || b.steps.length - a.steps.length);
    if (session) this.goTo(session);
    else if (stalled) this.go(stalled, stalled.steps.length);
    else if (isChosen && isGeneral) this.go(orders, orders.steps.length);
    else this.go(firstGathering.steps.length ? firstGathering : orders, 0);
    return Boolean(session || stalled) || isGeneral;
  }

  drawNetwork() {
    const { track, index, step: session } = this;
    const lastDone = track.steps.slice(0, index).findLast((earlier) => !earlier.refused);
    const hops = lastDone?.hop + 1 || 0;
    const wait = session ? null : track.wait;
    return this.figure.draw({ session, initiator: track.initiator, hops, wait });
  }

  dotOf(session) {
    const label = `${session.signer} to ${session.forwarder}, ${outcomeOf(session)}`;
    return session.refused ? ["refused", label, "✕"] : ["", label, "✓"];
  }

  describe(session) {
    const { round } = this;
    const entries = round.entries(session);
    const stage = {
      order: "Order",
      gather: `Hop ${session.hop + 1} of ${round.ring.length}`,
      relay: "Relay",
    }[session.phase];
    const attempt = session.attempt > 1 ? `, attempt ${session.attempt}` : "";
    return [
      html("h3", `${stage}: ${session.signer} → ${session.forwarder}${attempt}`),
      html("p", this.#story(session)),
      this.#judgement(session, entries),
      packageView(entries, session.phase === "relay", this.#recordHeading(session)),
    ];
  }

  #recordHeading({ phase, forwarder, track, time_s }) {
    const isLater = (other) =>
      other.forwarder === forwarder && !other.refused && other.time_s > time_s;
    if (phase === "order" && track.steps.some(isLater)) return "Recorded later";
    return RECORD_NAME;
  }

  #story({ phase, signer, forwarder, initiator, hop, attempt }) {
    const [from, to] = [named(signer), named(forwarder)];
    let signing = `${from} adds its own order to ${initiator}'s package and signs it to ${to}.`;
    if (attempt > 1) signing = `${from} signs to ${to} again, with fresh key.`;
    else if (phase === "order") signing = `The general, ${from}, signs an order to ${to}.`;
    else if (phase === "relay") signing = `${from} signs orders that it holds straight to ${to}.`;
    else if (hop === 0) signing = `${from} starts a package with its order and signs it to ${to}.`;
    return `${signing} To have it verified, ${forwarder} must forward it to the ${view.names.ca}.`;
  }

  #judgement(session, entries) {
    const { signer, forwarder, phase, refused } = session;
    const box = (kind, mark, headline, ...text) =>
      html(`p.judgement.${kind}`, html("span.mark", mark), html("span", html("b", headline), text));
    if (refused === "objection") {
      return box("open", "!", "Disowned.", ` ${capital(refusal(refused))}. The record stands.`);
    }
    if (refused) {
      const isRetry = (other) =>
        other.signer === signer && other.forwarder === forwarder && other.attempt > session.attempt;
      return box(
        "broken",
        "✕",
        view.words.refuses,
        ` ${capital(refusal(refused))}. `,
        WHY_IT_MATTERS[refused],
        "Nothing is recorded",
        session.track.steps.some(isRetry) ? `, and ${signer} tries again.` : ".",
      );
    }
    if (entries.some((entry) => entry.differs)) {
      const why = " It holds an order that the general never signed, and the CA cannot tell.";
      return box("open", "!", "The CA accepts it, wrongly.", why);
    }
    const why =
      phase === "order"
        ? ` The signature is valid. From now on this is the only order for ${forwarder}'s slot.`
        : " The signature is valid, and every order matches the record.";
    return box("held", "✓", view.words.accepts, why);
  }

  ending(track) {
    const { round } = this;
    if (!round.sessions.length) {
      const advice = "The log has none of this round's signatures. ";
      return [html("h3", "Nothing to follow"), html("p", advice, this.#whyEmpty())];
    }
    if (track.initiator) return this.#gatheringEnding(track);
    if (track.step) {
      return [html("h3", `Recovery step ${track.step} ends`), html("p", RELAY_RULE)];
    }
    const distinct = new Set(round.recorded.filter(Boolean)).size;
    const missing = round.ring.filter((lieutenant) => !round.recordOf(lieutenant));
    return [
      html("h3", "The orders are on record"),
      html(
        "p",
        distinct > 1 &&
          `The general signed ${distinct} different orders, and each signature is valid. ` +
            "No lieutenant knows that yet; gathering will show them all. ",
        distinct === 1 && "The general signed one and the same order each time. ",
        missing.length > 0 && `No order is on record for ${listed(missing)}.`,
      ),
      listView(round.ring.map((owner) => ({ owner, order: round.recordOf(owner) }))),
    ];
  }

  #whyEmpty() {
    if (setup.services.every(isTraitor)) return "Only a CA reports them, and none is honest.";
    return this.round.number > setup.trace_rounds && !this.round.waits.length
      ? `Uneventful rounds are logged up to trace_rounds, which was ${setup.trace_rounds}.`
      : "None reached the CA.";
  }

  #gatheringEnding({ initiator, steps, wait }) {
    const { round } = this;
    const decision = round.decisionOf(initiator);
    const isHome = steps.some(({ hop, refused }) => hop === round.ring.length - 1 && !refused);
    const list = decision && round.listOf(decision);
    let [heading, text] = ["The log stops here", "It shows no more of this gathering. "];
    if (isHome) [heading, text] = [`Back at ${initiator}`, "The package has gone full circle. "];
    if (wait) {
      heading = "This gathering stalls";
      text = `${wait.waiter} waits for ${wait.waits_for} to ${wait.to}, and the deadline passes. `;
      text += setup.recovery_steps
        ? "Lieutenants then bypass the ring, and sign what they hold straight to each other."
        : "Recovery is off, as in the paper.";
    }
    return [
      html("h3", heading),
      html("p", text),
      html("p", this.outcome(initiator, ruling(list))),
      list && listView(round.ring.map((owner, slot) => ({ owner, order: list[slot] }))),
    ];
  }
}

view.Stepper = RingStepper;

/** The party that the failed check points to, unless only the other is a traitor. */
function suspectOf({ signer, forwarder, refused }) {
  const parties = data.codes.forwarders_checks.includes(refused)
    ? [forwarder, signer]
    : [signer, forwarder];
  return parties.find(isTraitor) ?? parties[0];
}

const isRefused = ({ refused }) => Boolean(refused) && refused !== "objection";

function outcomeOf(session) {
  if (!session.refused) return "accepted";
  return isRefused(session) ? "refused" : "disowned";
}

function listView(entries) {
  if (entries.length > MOST_TABLE_ROWS) return slotGrid(entries);
  return table(["Slot", "Order"], entries.map(({ owner, order }) => [owner, chip(order)]));
}

/** A short package as a table. A long one as a grid, with a table of what differs. */
function packageView(entries, isSparse, recordHeading) {
  const held = entries.filter((entry) => entry.order || !isSparse);
  if (!held.length) return html("p.quiet", "The package held no order.");
  const isLong = held.length > MOST_TABLE_ROWS;
  const rows = (isLong ? held.filter((entry) => entry.differs) : held)
    .slice(0, MOST_TABLE_ROWS)
    .map(({ owner, order, record, differs }) => [
      owner,
      chip(order),
      differs ? html("b.unequal", "≠ differs") : html("span.quiet", "="),
      chip(record),
    ]);
  return [
    rows.length > 0 && table(["Slot", "In the package", "", recordHeading], rows),
    isLong && [html("p.label", `All ${held.length} orders in the package`), slotGrid(held)],
  ];
}
