// All that a protocol's view may change in the live page. Its `live.js` runs after this.

view.live = {
  /** `round` has a `general`, and the `faulty` players. */
  figureOf: (round) => new NetworkFigure(round),
  draw: (figure) => figure.draw(),
  /** What the figure's `message` should draw for an event, if anything. Asked once for each. */
  stepOf: ({ event, sender, node }) => event === "received" && { sender, receiver: node },
  stepName: "frame",
  /** Sentences on what the event says was refused, and how many times. */
  refusalsIn: (event, step) => [],
  /** The pairs of nodes whose links can be clicked. */
  links: (figure) => players.flatMap((one, at) => players.slice(at + 1).map((other) => [one, other])),
  pathOf: (figure, one, other) => `M${xy(figure.placeOf(one))}L${xy(figure.placeOf(other))}`,
};
