// A session in the sequence diagram: to its forwarder, and on to the CA.

view.Sequence = class extends Sequence {
  get services() {
    return ["ca"];
  }

  rowOf(session) {
    return {
      lanes: [session.signer, session.forwarder],
      isTrouble: session.refused || session.attempt > 1 || session.phase === "relay",
      kind: outcomeOf(session),
    };
  }

  arrows({ signer, forwarder, refused }) {
    return [
      this.line("request", forwarder, "ca", 19, 19),
      this.line("request", forwarder, forwarder, 10, 19),
      this.arrow(signer, forwarder, 10),
      this.at("ca", verdictBadge(refused, { x: 0, y: 0 }), 17),
    ];
  }

  likenessOf({ phase, signer, attempt, refused }) {
    return [phase, signer, attempt, refused].join();
  }

  describe(session, alike) {
    const forwarders = listed(inOrder(alike.map((each) => each.forwarder)), 4);
    const what = {
      order: `Order for ${forwarders}`,
      gather:
        alike.length > 1
          ? `${session.signer} to ${forwarders} in ${alike.length} gatherings`
          : `${session.initiator}'s gathering, hop ${session.hop + 1}`,
      relay: `Relay from ${session.signer} to ${forwarders}`,
    }[session.phase];
    const outcome = html("b", `${capital(outcomeOf(session))}: `);
    return [
      what,
      session.attempt > 1 && html("b", `, attempt ${session.attempt}`),
      session.refused && [". ", outcome, refusal(session.refused)],
    ];
  }
};
