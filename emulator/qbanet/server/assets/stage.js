// The report's figure, with what is happening drawn on top, and its nodes and links to click.

const MOST_MOVING = 80;
const MOST_CLICKABLE_PLAYERS = 16; // With more, links lie too close. The inspector still cuts them.
const LEAST_FLIGHT_MS = 900;

const moving = svg("g.moving");
let networkFigure = null;

function showNetwork() {
  const { status, round, selected } = state;
  const general = round?.general ?? live.general;
  const figure = view.live.figureOf({ general, faulty: Object.keys(status.down) });
  const conductOf = figure.conductOf.bind(figure);
  figure.conductOf = (player) => troubleOf(player) ?? conductOf(player);
  const drawing = view.live.draw(figure);
  drawing.setAttribute("role", "group");
  drawing.querySelector(":scope > [data-node]").before(linksView(figure), moving);
  for (const element of drawing.querySelectorAll("[data-node]")) {
    const { node } = element.dataset;
    element.classList.toggle("down", Object.hasOwn(status.down, node));
    if (node === selected) element.prepend(svg("circle.halo", { r: reachOf(figure, node) + 6 }));
    const order = round?.outputs.get(node)?.order;
    if (order && figure.isRoomy && !isTraitor(node)) element.append(decisionMark(order));
    asButton(element, shortName(node), () => select(node));
  }
  refill(byId("network"), drawing);
  fill(byId("network-legend"), figure.legend());
  networkFigure = figure;
}

const reachOf = (figure, node) => (isService(node) ? 32 / Math.min(2, setup.services.length) : figure.marginOf(node) - 4);

const decisionMark = (order) =>
  svg(
    `g.decision.tint-${order.tint}`,
    { transform: "translate(17 17)" },
    svg("rect", { x: -9, y: -9, width: 18, height: 18, rx: 5 }),
    svg("text", order.letter),
  );

function linksView(figure) {
  const clickable = players.length <= MOST_CLICKABLE_PLAYERS ? view.live.links(figure) : [];
  const pairs = new Map([...clickable, ...state.status.cut_links].map((p) => [pairKey(p), p]));
  const link = ([one, other]) => {
    const cut = isCut([one, other]);
    const d = view.live.pathOf(figure, one, other);
    const label = `${cut ? "Mend" : "Cut"} the link between ${fullName(one)} and ${fullName(other)}`;
    const path = svg("path.reach", { d });
    // Not at the middle, where links cross.
    const at = path.getPointAtLength(0.42 * path.getTotalLength());
    const mark = cut && [svg("path.severed", { d }), verdictBadge(true, at)];
    const element = svg("g.wire", svg("title", label), path, mark);
    element.addEventListener("click", () => toggleLink([one, other]));
    return element;
  };
  return svg("g", [...pairs.values()].map(link));
}

function asButton(element, label, press) {
  const attributes = { role: "button", tabindex: 0, "aria-label": label, "data-focus": label };
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.addEventListener("click", press);
  element.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" && event.key !== " ") return;
    event.preventDefault();
    press();
  });
}

/** Like `fill`, but the keyboard keeps its place. */
function refill(element, ...children) {
  const held = element.contains(document.activeElement) && document.activeElement.dataset.focus;
  fill(element, children);
  const heirs = [...element.querySelectorAll("[data-focus]")];
  heirs.find((heir) => heir.dataset.focus === held)?.focus({ preventScroll: true });
}

/** A frame is reported once it has arrived, so it moves here just after it really did. */
function fly(step) {
  if (moving.childElementCount >= MOST_MOVING) return;
  const flight = svg("g", networkFigure.message(step));
  const routes = [...flight.querySelectorAll(".route")];
  const duration = Math.max(LEAST_FLIGHT_MS, 2 * (routes.length + 1) * latencyMs());
  if (flight.querySelector(".refused")) moving.append(flight); // On top, where it is seen.
  else moving.prepend(flight);
  const fading = flight.animate({ opacity: [0, 1, 1, 0], offset: [0, 0.05, 0.7, 1] }, duration);
  fading.onfinish = () => flight.remove();
  if (matchMedia("(prefers-reduced-motion)").matches) return;
  const leg_ms = (0.6 * duration) / routes.length;
  routes.forEach((route, at) => {
    const dot = flight.appendChild(svg("circle.frame", { r: 6 }));
    dot.style.offsetPath = `path("${route.getAttribute("d")}")`;
    dot.animate(
      { offsetDistance: ["0%", "100%"], opacity: [1, 1] },
      { duration: leg_ms, delay: at * leg_ms, easing: "ease-in-out" },
    );
  });
}
