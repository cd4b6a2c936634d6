// The star of key links and the ring of lieutenants, with one session drawn on top.

const CENTRE = { x: 240, y: 232 };
const RING_RADIUS = 142;
const GENERAL_AT = { x: 240, y: 34 };
const NODE_RADIUS = 20;
const CA_RADIUS = 25;
const LEAST_LABELLED_RADIUS = 13;

const polar = (angle, radius) => ({
  x: CENTRE.x + radius * Math.sin(angle),
  y: CENTRE.y - radius * Math.cos(angle),
});
const xy = ({ x, y }) => `${x.toFixed(1)} ${y.toFixed(1)}`;
const distance = (a, b) => Math.hypot(b.x - a.x, b.y - a.y);

function towards(from, to, length) {
  const share = length / distance(from, to);
  return { x: from.x + (to.x - from.x) * share, y: from.y + (to.y - from.y) * share };
}

function arrowhead(kind, from, tip, size = 1) {
  const degrees = (Math.atan2(tip.y - from.y, tip.x - from.x) * 180) / Math.PI;
  const transform = `translate(${xy(tip)}) rotate(${degrees}) scale(${size})`;
  return svg(`path.head.${kind}`, { d: "M2 0L-9 -6L-9 6Z", transform });
}

/** A traitor is a diamond, a player that a fault has struck is dashed, and the rest are plain. */
function playerShape(kind, radius) {
  if (kind !== "traitor") return svg(`circle.shape.${kind}`, { r: radius });
  const reach = radius * 1.25;
  return svg("path.shape.traitor", { d: `M0 ${-reach}L${reach} 0L0 ${reach}L${-reach} 0Z` });
}

const verdictBadge = (isRefused, at) =>
  svg(
    `g.badge.${isRefused ? "refused" : "accepted"}`,
    { transform: `translate(${xy(at)})` },
    svg("circle", { r: 10 }),
    svg("path", { d: isRefused ? "M-4 -4L4 4M4 -4L-4 4" : "M-4.5 0L-1 3.5L4.5 -3.5" }),
  );

const pauseBadge = () =>
  svg("g.badge.stalled", svg("circle", { r: 10 }), svg("path", { d: "M-3 -4V4M3 -4V4" }));

class NetworkFigure {
  constructor(round) {
    this.round = round;
    this.pitch = (2 * Math.PI) / round.ring.length;
    this.radius = Math.min(NODE_RADIUS, this.pitch * RING_RADIUS * 0.3);
    this.isRoomy = this.radius >= LEAST_LABELLED_RADIUS;
  }

  angleOf(lieutenant) {
    return (this.round.slotOf.get(lieutenant) + 0.5) * this.pitch;
  }

  placeOf(player) {
    return player === this.round.general ? GENERAL_AT : polar(this.angleOf(player), RING_RADIUS);
  }

  /** How far from a player's centre an arrow ends. */
  marginOf(player) {
    const radius = player === this.round.general ? NODE_RADIUS : this.radius;
    return radius * (isTraitor(player) ? 1.25 : 1) + 4;
  }

  kindOf(player) {
    if (isTraitor(player)) return "traitor";
    return this.round.faulty.includes(player) ? "faulty" : "honest";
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
      svg(`path.key-link.${this.isRoomy ? "" : "faint"}`, {
        d: players.map((player) => `M${xy(CENTRE)}L${xy(this.placeOf(player))}`).join(""),
      }),
      svg("circle.ring", { cx: CENTRE.x, cy: CENTRE.y, r: RING_RADIUS }),
      this.isRoomy && round.ring.map((lieutenant) => this.#direction(lieutenant)),
      hops > 0 && this.#arc("done", this.angleOf(initiator), hops * this.pitch),
      session && this.#session(session),
      svg(
        "g.ca",
        { transform: `translate(${xy(CENTRE)})` },
        svg("rect", { x: -25, y: -20, width: 50, height: 40, rx: 9 }),
        svg("text", "CA"),
      ),
      players.map((player) => this.#player(player)),
      wait && this.#stall(wait),
      this.#captions([...active, initiator].filter(Boolean)),
    );
  }

  #direction(lieutenant) {
    const middle = this.angleOf(lieutenant) + this.pitch * 0.5;
    const [from, tip] = [middle - 0.02, middle + 0.02].map((angle) => polar(angle, RING_RADIUS));
    return arrowhead("ring", from, tip, 0.7);
  }

  #arc(kind, from, sweep) {
    const [start, middle, end] = [0, 0.5, 1].map((part) => polar(from + sweep * part, RING_RADIUS));
    const arc = `A${RING_RADIUS} ${RING_RADIUS} 0 0 1`;
    return svg(`path.route.${kind}`, { d: `M${xy(start)}${arc} ${xy(middle)}${arc} ${xy(end)}` });
  }

  #session(session) {
    const isRefused = session.refused && session.refused !== "objection";
    const forwarder = this.placeOf(session.forwarder);
    const start = towards(forwarder, CENTRE, this.marginOf(session.forwarder));
    const tip = towards(CENTRE, forwarder, CA_RADIUS + 9);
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
    const sweep = this.pitch - (this.marginOf(forwarder) + 1) / RING_RADIUS;
    const [before, tip] = [sweep - 0.06, sweep].map((part) => polar(from + part, RING_RADIUS));
    return [this.#arc("signed", from, sweep - 0.02), arrowhead("signed", before, tip)];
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
      svg("path.route.signed", { d: `M${xy(from)}Q${xy(control)} ${xy(tip)}` }),
      arrowhead("signed", control, tip, length < 60 ? 0.7 : 1),
    ];
  }

  #player(player) {
    const kind = this.kindOf(player);
    const isGeneral = player === this.round.general;
    const least = kind === "honest" ? 0 : 4.5;
    return svg(
      `g.player.${kind}`,
      { transform: `translate(${xy(this.placeOf(player))})`, "data-player": player },
      svg("title", kind === "traitor" ? `${player}: traitor, ${attacksOf(player)}` : player),
      playerShape(kind, isGeneral ? NODE_RADIUS : Math.max(this.radius, least)),
      (isGeneral || this.isRoomy) && svg("text", player),
    );
  }

  /** Words beside the players. On a crowded ring, names for as many as have room. */
  #captions(active) {
    const { general, ring } = this.round;
    const conduct = (player) => {
      const text = isTraitor(player) ? attacksOf(player) : "fault";
      return text.length > 16 ? `${text.slice(0, 15)}…` : text;
    };
    const isMarked = (player) => this.kindOf(player) !== "honest";
    const wanted = this.isRoomy
      ? ring.filter(isMarked)
      : [active.filter(isMarked), active, ring.filter(isMarked), ring]
          .flat()
          .filter((player) => player !== general);
    const taken = [];
    const captions = wanted.map((player) => {
      const angle = this.angleOf(player);
      const at = polar(angle, RING_RADIUS + Math.max(this.marginOf(player), 10) + 4);
      const isNotable = active.includes(player) || isMarked(player);
      const room = isNotable ? 30 : 62;
      const clashes = (other) =>
        Math.abs(other.y - at.y) < room / 2.4 && distance(other, at) < room;
      if (!this.isRoomy && taken.some(clashes)) return null;
      taken.push(at);
      const lean = Math.sin(angle);
      const anchor = Math.abs(lean) < 0.15 ? "middle" : lean > 0 ? "start" : "end";
      const text = this.isRoomy ? conduct(player) : player;
      const room_px = 240 - Math.abs(at.x - CENTRE.x);
      return svg(
        `text.caption.${this.kindOf(player)}.${active.includes(player) ? "active" : ""}`,
        { x: at.x, y: at.y - 4 * Math.cos(angle), "text-anchor": anchor },
        text.length * 6.6 > room_px ? `${text.slice(0, room_px / 6.6 - 1)}…` : text,
      );
    });
    const side = { y: GENERAL_AT.y };
    return [
      captions,
      svg("text.caption", { ...side, x: GENERAL_AT.x - 32, "text-anchor": "end" }, "general"),
      isMarked(general) &&
        svg(`text.caption.${this.kindOf(general)}`, { ...side, x: 272 }, conduct(general)),
    ];
  }

  legend() {
    const kinds = new Set(players.map((player) => this.kindOf(player)));
    const words = { honest: "honest", traitor: "traitor", faulty: "struck by a fault" };
    return [
      Object.entries(words).map(
        ([kind, text]) => kinds.has(kind) && legendItem(playerShape(kind, 6.5), text),
      ),
      legendItem(svg("path.key-link", { d: "M-11 0H11" }), "quantum key link"),
      legendItem(svg("path.ring", { d: "M-11 0H11" }), "ring"),
      this.round.waits.length > 0 &&
        legendItem(svg("g", { transform: "scale(0.75)" }, pauseBadge()), "stalled here"),
    ];
  }
}
