// The live page: each session crosses the ring or the star, and goes on to the CA.

const HAS_SEVERAL_CAS = setup.services.length > 1;
const MOST_REMEMBERED = 10_000;
const seenSessions = new Set();

/** Each of several CAs reports its vote and its certificate. A session is drawn once. */
function endsSession({ event, round, initiator, step, signer, forwarder, attempt, refused }) {
  if (!HAS_SEVERAL_CAS) return event === "verified";
  const key = [round, initiator, step, signer, forwarder, attempt, Boolean(refused)].join();
  const isEnding = event === "certified" || (event === "verified" && refused);
  if (!isEnding || seenSessions.has(key)) return false;
  if (seenSessions.size >= MOST_REMEMBERED) seenSessions.clear();
  seenSessions.add(key);
  return true;
}

Object.assign(view.live, {
  figureOf: (round) =>
    new view.Figure({ ...round, ring: players.filter((one) => one !== round.general), waits: [] }),
  draw: (figure) => figure.draw({}),
  stepOf: (event) => event.refused !== "objection" && endsSession(event) && event,
  stepName: "signature",

  refusalsIn(_event, session) {
    if (!session?.refused) return [];
    const { signer, forwarder, refused } = session;
    const who = HAS_SEVERAL_CAS ? "A CA" : "The CA";
    return [[`${who} refuses ${signer} → ${forwarder}: ${refusal(refused)}`, 1]];
  },

  links: ({ rim }) => [
    ...(HAS_SEVERAL_CAS ? [] : players.map((player) => [player, "ca"])),
    ...rim.map((lieutenant, slot) => [lieutenant, rim[(slot + 1) % rim.length]]),
  ],
  pathOf: (figure, one, other) => figure.pathBetween(one, other),
});
