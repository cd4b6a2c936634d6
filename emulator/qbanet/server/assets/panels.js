// The round under way, each player's part in it, and the story so far.

function showHeadline() {
  const { round, status } = state;
  const queued = status.submitted_rounds - (round?.number ?? status.finished_rounds);
  let waiting = queued > 0 && `${count(queued, "order")} waiting`;
  if (status.waiting_for_key.length) waiting += ` for the key of ${listed(status.waiting_for_key)}`;
  const parts = round ? roundHeadline(round) : [
    html("h2", "Ready for an order"),
    html("p.quiet", `The general, ${live.general}, will send it to its lieutenants. `,
      `The protocol is set to tolerate ${count(setup.tolerate, "traitor")}.`),
  ];
  fill(byId("headline"), parts, queued > 0 && html("p.quiet", `${waiting}.`));
}

function roundHeadline(round) {
  const { number, general, verdict, outcome, warnings = [], ordered, stage, steps, refused } = round;
  const { stepName } = view.live;
  const isTraced = number <= setup.trace_rounds;
  const facts = [
    `Round ${whole(number)} under ${general}`,
    isTraced ? count(steps, stepName) : `${stepName}s are logged only up to trace_rounds`,
    refused && `${whole(refused)} refused`,
  ];
  const told = outcome?.replace(/^(?!p\d)./, capital);
  const doing = round.isStill ? "Waiting for a deadline" : "Under way";
  return [
    verdict ? html(`h1.${verdict}`, verdictWord(verdict)) : html("h1.running", doing),
    html("p.outcome", told ?? stage ?? (ordered && ["The order is ", chip(ordered)])),
    html("p.quiet", facts.filter(Boolean).join(" · ")),
    warnings.map((warning) => html("p.notice", warning)),
  ];
}

function showRoster() {
  const { round, status } = state;
  const general = round?.general ?? live.general;
  const pools = status.key_pools;
  const row = (player) => {
    const output = round?.outputs.get(player);
    const conduct = [
      player === general && "general",
      isTraitor(player) && html("b.broken", attacksOf(player)),
      troubleOf(player) && html("b.open", troubleOf(player)),
    ].filter(Boolean);
    const click = () => select(player);
    return [
      html("button.link", { type: "button", "data-focus": player, click }, player),
      conduct.length ? conduct.map((part, at) => [at > 0 && ", ", part]) : "honest",
      ...(pools[player] ? [poolView(pools[player])] : []),
      output?.order ? chip(output.order) : html("span.quiet", output?.instead ?? "–"),
    ];
  };
  const headings = ["Player", "Conduct", ...(pools[players[0]] ? ["Key pool"] : []), "Decided"];
  const top = byId("roster").firstChild?.scrollTop ?? 0;
  refill(byId("roster"), table(headings, players.map(row)));
  byId("roster").firstChild.scrollTop = top;
}

let mostKeyRounds = 1;

/** Where a protocol's clock knows only how long the key will last, full is the most seen. */
function poolView({ key_bits, capacity_bits, rounds }) {
  mostKeyRounds = Math.max(mostKeyRounds, rounds);
  const bar = html("i");
  const share = key_bits == null ? rounds / mostKeyRounds : key_bits / capacity_bits;
  bar.style.width = `${100 * Math.min(1, share)}%`;
  const amount = key_bits == null ? count(rounds, "round") : bits(key_bits);
  const title = `Enough for ${count(rounds, "round")} at worst`;
  return html("span.pool", { title }, html("span", bar), html("small", amount));
}

function showStory() {
  const item = ({ kind, words, who, times }) =>
    html(
      `li.${kind}`,
      typeof words === "function" ? words(inOrder(who)) : words,
      times > 1 &&
        html("small", kind === "fired" ? `, and ${count(times - 1, "more act")}` : ` ×${whole(times)}`),
    );
  fill(byId("lines"), state.lines.length ? state.lines.map(item) : html("li", "Nothing yet."));
}

function showNotices() {
  const { status, connection, refusal } = state;
  const struck = players.filter((player) => isTraitor(player) || status.down[player]).length;
  fill(
    byId("notices"),
    refusal && notice("Refused.", refusal),
    connection === "stopped" &&
      notice(
        "The network has stopped.",
        status.cause && `${status.cause.replace(/^(?!p\d)./, capital)}. `,
        "The terminal says where its results and report are.",
      ),
    connection === "lost" && notice("No connection.", "The server is gone, or has a new token."),
    struck > setup.tolerate &&
      notice(
        "Agreement is not promised.",
        `Traitors and players that are down: ${struck}. This network tolerates ${setup.tolerate}.`,
      ),
  );
}
