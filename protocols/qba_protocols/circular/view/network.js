// The star of key links and the ring of lieutenants, with one session drawn on top.

const GENERAL_AT = { x: 240, y: 34 };

class RingFigure extends NetworkFigure {
  hubRadius = 25;

  constructor(round) {
    super(round, round.ring, 0.5);
  }

  placeOf(player) {
    return player === this.round.general ? GENERAL_AT : super.placeOf(player);
  }

  radiusOf(player) {
    return player === this.round.general ? NODE_RADIUS : this.radius;
  }

  /** `hops` of the gathering that `initiator` started are done, then a `session` or a `wait`. */
  draw({ session, initiator, hops, wait }) {
    const { round } = this;
    const active = [session?.signer, session?.forwarder, wait?.waits_for].filter(Boolean);
    const description =
      `The CA has a key link to each of ${setup.players} players. The general is ` +
      `${round.general}, and the lieutenants form a ring.`;
    return svg(
      "svg",
      { viewBox: "0 0 480 424", role: "img", "aria-label": description },
      this.links(),
      svg("circle.ring", { cx: CENTRE.x, cy: CENTRE.y, r: RIM_RADIUS }),
      this.isRoomy && round.ring.map((lieutenant) => this.#direction(lieutenant)),
      hops > 0 && this.#arc("done", this.angleOf(initiator), hops * this.pitch),
      session && this.message(session),
      this.service("ca", CENTRE),
      players.map((player) => this.player(player)),
      wait && this.#stall(wait),
      this.captions([...active, initiator].filter(Boolean)),
    );
  }

  captions(active) {
    const { general } = this.round;
    const side = { y: GENERAL_AT.y };
    return [
      super.captions(active),
      svg("text.caption", { ...side, x: GENERAL_AT.x - 32, "text-anchor": "end" }, "general"),
      this.kindOf(general) !== "honest" &&
        svg(`text.caption.${this.kindOf(general)}`, { ...side, x: 272 }, this.conductOf(general)),
    ];
  }

  legend() {
    return [
      super.legend(),
      legendItem(svg("path.ring", { d: "M-11 0H11" }), "ring"),
      this.round.waits.length > 0 &&
        legendItem(svg("g", { transform: "scale(0.75)" }, pauseBadge()), "stalled here"),
    ];
  }

  /** The way that frames take between two nodes. */
  pathBetween(one, other) {
    if (isService(one) || isService(other)) {
      return `M${xy(this.placeOf(one))}L${xy(this.placeOf(other))}`;
    }
    const { rim } = this;
    const leads = (a, b) => rim.includes(a) && rim[(rim.indexOf(a) + 1) % rim.length] === b;
    const first = leads(one, other) ? one : leads(other, one) && other;
    const route = first
      ? this.#arc("", this.angleOf(first), this.pitch)
      : this.#flight({ signer: one, forwarder: other })[0];
    return route.getAttribute("d");
  }

  #direction(lieutenant) {
    const middle = this.angleOf(lieutenant) + this.pitch * 0.5;
    const [from, tip] = [middle - 0.02, middle + 0.02].map((angle) => polar(angle, RIM_RADIUS));
    return arrowhead("ring", from, tip, 0.7);
  }

  #arc(kind, from, sweep) {
    const [start, middle, end] = [0, 0.5, 1].map((part) => polar(from + sweep * part, RIM_RADIUS));
    const arc = `A${RIM_RADIUS} ${RIM_RADIUS} 0 0 1`;
    return svg(`path.route.${kind}`, { d: `M${xy(start)}${arc} ${xy(middle)}${arc} ${xy(end)}` });
  }

  message(session) {
    const isRefused = session.refused && session.refused !== "objection";
    const forwarder = this.placeOf(session.forwarder);
    const start = towards(forwarder, CENTRE, this.marginOf(session.forwarder));
    const tip = towards(CENTRE, forwarder, this.hubRadius + 9);
    const kind = isRefused ? "refused" : "accepted";
    return [
      session.phase === "gather" && this.isRoomy ? this.#hop(session) : this.#flight(session),
      svg(`path.route.${kind}`, { d: `M${xy(start)}L${xy(tip)}` }),
      arrowhead(kind, start, tip),
      verdictBadge(isRefused, towards(start, tip, distance(start, tip) * 0.42)),
    ];
  }

  /** A pause sign beside the player that holds the gathering up. */
  #stall({ waits_for }) {
    const at = towards(this.placeOf(waits_for), CENTRE, this.marginOf(waits_for) + 12);
    return svg("g", { transform: `translate(${xy(at)}) scale(1.2)` }, pauseBadge());
  }

  #hop({ signer, forwarder }) {
    const from = this.angleOf(signer);
    const sweep = this.pitch - (this.marginOf(forwarder) + 1) / RIM_RADIUS;
    const [before, tip] = [sweep - 0.06, sweep].map((part) => polar(from + part, RIM_RADIUS));
    return [this.#arc("sent", from, sweep - 0.02), arrowhead("sent", before, tip)];
  }

  /** A curve that keeps clear of the CA. Between crowded neighbours it loops inwards. */
  #flight({ signer, forwarder }) {
    const [from, to] = [this.placeOf(signer), this.placeOf(forwarder)];
    const length = distance(from, to);
    const middle = towards(from, to, length / 2);
    const across = { x: middle.x + (to.y - from.y), y: middle.y - (to.x - from.x) };
    const outwards = distance(towards(middle, across, 1), CENTRE) > distance(middle, CENTRE);
    const bend = length < 60 ? -36 : Math.max(0, 120 - 1.6 * distance(middle, CENTRE));
    const control = towards(middle, across, outwards ? bend : -bend);
    const tip = towards(to, control, this.marginOf(forwarder));
    return [
      svg("path.route.sent", { d: `M${xy(from)}Q${xy(control)} ${xy(tip)}` }),
      arrowhead("sent", control, tip, length < 60 ? 0.7 : 1),
    ];
  }
}

view.Figure = RingFigure;
