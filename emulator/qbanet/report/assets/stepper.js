// Walks a track, one signature at a time. The step after its last session says how it ended.

const MOST_TABLE_ROWS = 6;
const MOST_DOTS = 24;
const RECORD_NAME = setup.ca_record === "order" ? "The CA's record" : "The general signed";

const RELAY_RULE =
  "A lieutenant may relay an order only in step 1, or in the step after it first received it. " +
  "So traitors cannot hold an order back and show it to just one lieutenant at the end. ";
const WHY_IT_MATTERS = {
  signature: "What reached the CA is not what was signed with that key. ",
  order: "A valid signature of its own does not let a lieutenant change an order. ",
  relay: RELAY_RULE,
};

class Stepper {
  constructor(round, onMove) {
    this.round = round;
    this.onMove = onMove;
    this.figure = new NetworkFigure(round);
    fill(byId("network-legend"), this.figure.legend());
    fill(byId("track"), round.tracks.map((track) => html("option", this.#titleOf(track))));
    byId("track").onchange = ({ target }) => this.go(round.tracks[target.selectedIndex], 0);
    byId("back").onclick = () => this.move(-1);
    byId("next").onclick = () => this.move(1);
    byId("stepper").onkeydown = ({ key, target }) => {
      const by = { ArrowLeft: -1, ArrowRight: 1 }[key];
      if (by && target.matches("button")) this.move(by);
    };
  }

  #titleOf(track) {
    const refused = track.sessions.filter(isRefused).length;
    const remarks = [refused && `${refused} refused`, track.wait && "stalled"].filter(Boolean);
    return track.title + (remarks.length ? ` (${remarks.join(", ")})` : "");
  }

  goTo(session) {
    this.go(session.track, session.track.sessions.indexOf(session));
  }

  /** Past the end of one track lies the next. */
  move(by) {
    const { tracks } = this.round;
    const index = this.index + by;
    const neighbour = tracks[tracks.indexOf(this.track) + by];
    if (index >= 0 && index <= this.track.sessions.length) this.go(this.track, index);
    else if (neighbour) this.go(neighbour, by > 0 ? 0 : neighbour.sessions.length);
  }

  go(track, index) {
    const { round } = this;
    const session = track.sessions[index];
    Object.assign(this, { track, index, session });
    const position = round.tracks.indexOf(track);
    byId("track").selectedIndex = position;
    // Not `disabled`, which would take the keyboard's focus away.
    byId("back").ariaDisabled = position === 0 && index === 0;
    byId("next").ariaDisabled = position === round.tracks.length - 1 && !session;

    const lastDone = track.sessions.slice(0, index).findLast((earlier) => !earlier.refused);
    const hops = lastDone?.hop + 1 || 0;
    const wait = session ? null : track.wait;
    fill(byId("network"), this.figure.draw({ session, initiator: track.initiator, hops, wait }));
    this.#showProgress();
    fill(byId("step"), session ? this.#session(session) : this.#ending(track));
    this.onMove();
  }

  #showProgress() {
    const { track, index } = this;
    const progress = byId("progress");
    if (progress.track !== track) {
      progress.track = track;
      fill(progress, track.sessions.length > MOST_DOTS ? this.#slider() : this.#dots());
    }
    progress.querySelectorAll("button").forEach((dot, at) => {
      dot.ariaCurrent = at === index ? "step" : null;
    });
    progress.querySelectorAll("input").forEach((slider) => (slider.value = index));
  }

  #dots() {
    const { track } = this;
    const dot = (kind, label, text, index) => {
      const click = () => this.go(track, index);
      return html(`button.dot.${kind}`, { type: "button", "aria-label": label, click }, text);
    };
    return [
      track.sessions.map((session, index) => {
        const label = `${session.signer} to ${session.forwarder}, ${outcomeOf(session)}`;
        return dot(session.refused ? "refused" : "", label, session.refused ? "✕" : "✓", index);
      }),
      dot("end", "The outcome", "end", track.sessions.length),
    ];
  }

  #slider() {
    const { track } = this;
    const input = ({ target }) => this.go(track, target.valueAsNumber);
    const max = track.sessions.length;
    return html("input", { type: "range", max, "aria-label": "Step", input });
  }

  #session(session) {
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
    if (phase === "order" && track.sessions.some(isLater)) return "Recorded later";
    return RECORD_NAME;
  }

  #story({ phase, signer, forwarder, initiator, hop, attempt }) {
    const named = (player) => (isTraitor(player) ? `${player} (a traitor)` : player);
    const [from, to] = [named(signer), named(forwarder)];
    let signing = `${from} adds its own order to ${initiator}'s package and signs it to ${to}.`;
    if (attempt > 1) signing = `${from} signs to ${to} again, with fresh key.`;
    else if (phase === "order") signing = `The general, ${from}, signs an order to ${to}.`;
    else if (phase === "relay") signing = `${from} signs orders that it holds straight to ${to}.`;
    else if (hop === 0) signing = `${from} starts a package with its order and signs it to ${to}.`;
    return `${signing} To have it verified, ${forwarder} must forward it to the CA.`;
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
        "The CA refuses it.",
        ` ${capital(refusal(refused))}. `,
        WHY_IT_MATTERS[refused],
        "Nothing is recorded",
        session.track.sessions.some(isRetry) ? `, and ${signer} tries again.` : ".",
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
    return box("held", "✓", "The CA accepts it.", why);
  }

  #ending(track) {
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
        missing.length > 0 && `The CA has no order on record for ${listed(missing)}.`,
      ),
      listView(round.ring.map((owner) => ({ owner, order: round.recordOf(owner) }))),
    ];
  }

  #whyEmpty() {
    return this.round.number > setup.trace_rounds && !this.round.waits.length
      ? `Uneventful rounds are logged up to trace_rounds, which was ${setup.trace_rounds}.`
      : "None reached the CA.";
  }

  #gatheringEnding({ initiator, sessions, wait }) {
    const { round } = this;
    const decision = round.decisions.find((decision) => decision.node === initiator);
    const isHome = sessions.some(({ hop, refused }) => hop === round.ring.length - 1 && !refused);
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
    let outcome = `${initiator} does not decide.`;
    if (round.faulty.includes(initiator)) {
      const standing = isTraitor(initiator) ? "is a traitor" : "was struck by a fault";
      outcome = `${initiator} ${standing}, so what it decides does not count.`;
    } else if (decision) {
      const when = decision.recovered ? "After recovery, " : "";
      outcome = [`${when}${initiator} decides `, chip(decision.order), " ", ruling(list)];
    }
    return [
      html("h3", heading),
      html("p", text),
      html("p", outcome),
      list && listView(round.ring.map((owner, slot) => ({ owner, order: list[slot] }))),
    ];
  }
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
