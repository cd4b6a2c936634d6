// What the page knows. It follows from the stream of events alone.

const live = JSON.parse(byId("live").textContent);
const MOST_LINES_KEPT = 80;

const state = {
  status: null,
  connection: "connecting",
  round: null, // The latest to open.
  lines: [], // The latest first.
  selected: null,
  refusal: null,
};

const NARRATED = new Set([
  ...["fired", "overdue", "ticked", "stalled", "faulted", "rejoined", "recovered", "dry"],
  ...["turned", "impaired", "struck"],
]);

function openRound({ round: number, general }) {
  const [orders, outputs] = [new Map(), new Map()];
  state.round = { number, general, orders, outputs, steps: 0, refused: 0, stage: null };
}

/** Letters are dealt anew in each round, as in the report. */
function orderIn(round, { digest, preview = "", size_bytes }) {
  const at = round.orders.size;
  const order = { digest: digest.slice(0, 12), preview, size_bytes, letter: letterOf(at) };
  if (!round.orders.has(digest)) round.orders.set(digest, { ...order, tint: at % TINTS });
  return round.orders.get(digest);
}

/** A line with the same `likeness` as an earlier one is counted there, and moves to the top. */
function say(kind, words, { likeness, who, times = 1 } = {}) {
  const at = likeness ? state.lines.findIndex((line) => line.likeness === likeness) : -1;
  const [line] = at < 0 ? [{ kind, words, likeness, who: [], times: 0 }] : state.lines.splice(at, 1);
  if (who) line.who.push(who);
  else line.times += times;
  state.lines.unshift(line);
  state.lines.length = Math.min(state.lines.length, MOST_LINES_KEPT);
}

let stillness = null;

/** A round that stands still waits for a deadline, which a viewer could take for a hang. */
function hearOf(round) {
  round.isStill = false;
  clearTimeout(stillness);
  stillness = setTimeout(() => {
    round.isStill = true;
    redraw();
  }, 1000 + 4 * (state.status ? latencyMs() : 0));
}

function see(event, step) {
  const round = event.round === state.round?.number ? state.round : null;
  if (round && step) round.steps += 1;
  if (round) hearOf(round);
  for (const [words, times] of view.live.refusalsIn(event, step)) {
    if (round) round.refused += times;
    say("refused", words, { likeness: `${event.round} ${words}`, times });
  }
  if (NARRATED.has(event.event)) narrate(event, round);
  else SEERS[event.event]?.(event, round);
}

function narrate(event, round) {
  const words = inWords(event);
  const isClock = event.event === "ticked" || event.event === "stalled";
  if (round && isClock) round.stage = words;
  const likeness = event.round && `${event.round} ${event.attack ? actOf({ event }) : words}`;
  say(event.event, words, { likeness });
}

const SEERS = {
  status(status) {
    state.status = status;
    traitors = status.byzantine;
  },
  opened: openRound,
  ordered(event, round) {
    if (!round) return;
    const order = (round.ordered = orderIn(round, event));
    say("opened", () => [`Round ${whole(round.number)}: ${round.general} is given `, chip(order)]);
  },
  decided(event, round) {
    if (!round) return;
    const order = orderIn(round, event);
    round.outputs.set(event.node, { order });
    const words = (who) => [`${listed(who, 5)} ${who[1] ? "decide" : "decides"} `, chip(order)];
    say("decided", words, { likeness: `${event.round} ${event.digest}`, who: event.node });
  },
  undecided(event, round) {
    round?.outputs.set(event.node, { instead: event.abort ? "aborted" : "no decision" });
    if (event.abort) say("refused", inWords(event));
  },
  judged({ round: number, verdict, warnings, ...event }, round) {
    const outcome = event.outcome.replace(/after a stall(?=$|;)/, view.words.late);
    if (round) Object.assign(round, { verdict, outcome, warnings });
    for (const warning of warnings) say("warning", warning);
    say(`judged.${verdict}`, `Round ${whole(number)} ${verdictWord(verdict).toLowerCase()}: ${outcome}`);
  },
  missed: ({ count: missed }) => say("missed", `Not shown: ${count(missed, "earlier event")}`),
};

const latencyMs = () => state.status.network.latency_ms ?? 0;
const verdictWord = (verdict) => (verdict === "violated" ? BREACH : capital(verdict));
const pairKey = (pair) => [...pair].sort().join();
const isCut = (pair) => state.status.cut_links.some((cut) => pairKey(cut) === pairKey(pair));
const DOWN_WORDS = { partitioned: "cut off" };
const troubleOf = (node) => DOWN_WORDS[state.status.down[node]] ?? state.status.down[node];
