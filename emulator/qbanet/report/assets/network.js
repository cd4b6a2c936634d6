// The players, the services and their links, with one message drawn on top.

const CENTRE = { x: 240, y: 232 };
const RIM_RADIUS = 142;
const NODE_RADIUS = 20;
const LEAST_LABELLED_RADIUS = 13;
const IS_KEYED = setup.signature_bits != null || result.epsilon_authentication != null;
const LINK_KIND = IS_KEYED ? "key-link" : "channel";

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
  /** The players of the `rim` stand in a circle, the first of them `turn` places from its top. */
  constructor(round, rim = players, turn = -players.indexOf(round.general)) {
    Object.assign(this, { round, rim, turn });
    this.pitch = (2 * Math.PI) / rim.length;
    this.radius = Math.min(NODE_RADIUS, this.pitch * RIM_RADIUS * 0.3);
    this.isRoomy = this.radius >= LEAST_LABELLED_RADIUS;
  }

  angleOf(player) {
    return (this.rim.indexOf(player) + this.turn) * this.pitch;
  }

  placeOf(node) {
    if (!isService(node)) return polar(this.angleOf(node), RIM_RADIUS);
    const index = setup.services.indexOf(node);
    return !setup.pairwise_links && index === 0 ? CENTRE : { x: 40, y: 50 + 48 * index };
  }

  radiusOf(player) {
    return this.radius;
  }

  /** How far from a player's centre an arrow ends. */
  marginOf(player) {
    return this.radiusOf(player) * (isTraitor(player) ? 1.25 : 1) + 4;
  }

  kindOf(player) {
    if (isTraitor(player)) return "traitor";
    return this.round.faulty.includes(player) ? "faulty" : "honest";
  }

  draw(message, watched) {
    const active = [message?.sender, message?.receiver ?? watched].filter(Boolean);
    const links = setup.pairwise_links ? "to each other" : `to ${fullName(setup.services[0])}`;
    const description =
      `${setup.players} players are linked ${links}. The general is ${this.round.general}.`;
    return svg(
      "svg",
      { viewBox: "0 24 480 400", role: "img", "aria-label": description },
      this.links(),
      message && this.message(message),
      setup.services.map((service) => this.service(service, this.placeOf(service))),
      players.map((player) => this.player(player)),
      this.captions(active),
    );
  }

  links() {
    const places = players.map((player) => this.placeOf(player));
    const pairs = setup.pairwise_links
      ? places.flatMap((one, index) => places.slice(0, index).map((other) => [one, other]))
      : places.map((place) => [CENTRE, place]);
    return svg(`path.${LINK_KIND}.${this.isRoomy ? "" : "faint"}`, {
      d: pairs.map(([one, other]) => `M${xy(one)}L${xy(other)}`).join(""),
    });
  }

  message({ sender, receiver }) {
    const [from, to] = [this.placeOf(sender), this.placeOf(receiver)];
    const tip = towards(to, from, this.marginOf(receiver));
    return [
      svg("path.route.sent", { d: `M${xy(from)}L${xy(towards(tip, from, 4))}` }),
      arrowhead("sent", from, tip),
    ];
  }

  service(name, at) {
    return svg(
      `g.service.${isTraitor(name) ? "traitor" : ""}`,
      { transform: `translate(${xy(at)})`, "data-node": name },
      svg("rect", { x: -25, y: -20, width: 50, height: 40, rx: 9 }),
      svg("text", shortName(name)),
    );
  }

  player(player) {
    const kind = this.kindOf(player);
    const radius = this.radiusOf(player);
    const least = kind === "honest" ? 0 : 4.5;
    return svg(
      `g.player.${kind}`,
      { transform: `translate(${xy(this.placeOf(player))})`, "data-node": player },
      svg("title", kind === "traitor" ? `${player}: traitor, ${attacksOf(player)}` : player),
      playerShape(kind, Math.max(radius, least)),
      radius >= LEAST_LABELLED_RADIUS && svg("text", player),
    );
  }

  conductOf(player) {
    if (this.kindOf(player) === "honest") return "";
    const text = isTraitor(player) ? attacksOf(player) : "fault";
    return text.length > 16 ? `${text.slice(0, 15)}…` : text;
  }

  /** Words beside the players of the rim. If it is crowded, names for as many as have room. */
  captions(active) {
    const { rim } = this;
    const roleOf = (player) => player === this.round.general && "general";
    const isMarked = (player) => this.kindOf(player) !== "honest" || roleOf(player);
    const wanted = this.isRoomy
      ? rim.filter(isMarked)
      : [active.filter(isMarked), active, rim.filter(isMarked), rim]
          .flat()
          .filter((player) => rim.includes(player));
    const taken = [];
    return wanted.map((player) => {
      const angle = this.angleOf(player);
      const at = polar(angle, RIM_RADIUS + Math.max(this.marginOf(player), 10) + 4);
      const isNotable = active.includes(player) || isMarked(player);
      const room = isNotable ? 30 : 62;
      const clashes = (other) =>
        Math.abs(other.y - at.y) < room / 2.4 && distance(other, at) < room;
      if (!this.isRoomy && taken.some(clashes)) return null;
      taken.push(at);
      const lean = Math.sin(angle);
      const anchor = Math.abs(lean) < 0.15 ? "middle" : lean > 0 ? "start" : "end";
      const words = [roleOf(player), this.isRoomy ? this.conductOf(player) : player];
      const text = words.filter(Boolean).join(", ");
      const room_px = 240 - Math.abs(at.x - CENTRE.x);
      return svg(
        `text.caption.${this.kindOf(player)}.${active.includes(player) ? "active" : ""}`,
        { x: at.x, y: at.y - 4 * Math.cos(angle), "text-anchor": anchor },
        text.length * 6.6 > room_px ? `${text.slice(0, room_px / 6.6 - 1)}…` : text,
      );
    });
  }

  legend() {
    const kinds = new Set(players.map((player) => this.kindOf(player)));
    const words = { honest: "honest", traitor: "traitor", faulty: "struck by a fault" };
    return [
      Object.entries(words).map(
        ([kind, text]) => kinds.has(kind) && legendItem(playerShape(kind, 6.5), text),
      ),
      legendItem(
        svg(`path.${LINK_KIND}`, { d: "M-11 0H11" }),
        IS_KEYED ? "quantum key link" : "authenticated channel",
      ),
    ];
  }
}
