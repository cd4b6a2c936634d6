// The live page: each session crosses the ring or the star, and goes on to the CA.

Object.assign(view.live, {
  figureOf: (round) =>
    new RingFigure({ ...round, ring: players.filter((one) => one !== round.general), waits: [] }),
  draw: (figure) => figure.draw({}),
  stepOf: (event) => event.event === "verified" && event.refused !== "objection" && event,
  stepName: "signature",

  refusalsIn({ event, signer, forwarder, refused }) {
    if (event !== "verified" || !isRefused({ refused })) return [];
    return [[`The CA refuses ${signer} → ${forwarder}: ${refusal(refused)}`, 1]];
  },

  links: ({ rim }) => [
    ...players.flatMap((player) => setup.services.map((service) => [player, service])),
    ...rim.map((lieutenant, slot) => [lieutenant, rim[(slot + 1) % rim.length]]),
  ],
  pathOf: (figure, one, other) => figure.pathBetween(one, other),
});
