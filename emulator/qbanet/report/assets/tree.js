// A lieutenant's tree of majorities, for the views that ask for this script.
//
// A branch is { route, votes, value, branches }, and a vote is { who, order, heard }. `heard` is
// what that player said, and `order` is what counts: the value of its branch, if it has one.

/** `trees` maps lieutenants to their roots. */
function treePart(round, trees, lede) {
  const title = html("h3", "A lieutenant's tree of routes");
  const names = players.filter((player) => trees.has(player));
  if (!names.length) {
    const why =
      round.number > setup.trace_rounds
        ? `Trees are logged up to trace_rounds, which was ${setup.trace_rounds}.`
        : "The page holds no honest lieutenant's tree for this round.";
    return [title, html("p.lede", why)];
  }
  const body = html("div.card", { id: "tree" });
  const draw = (name) => {
    const decision = round.decisionOf(name);
    const why = round.aborts[name];
    fill(
      body,
      branchView(trees.get(name), name, true),
      decision && html("p.outcome", `${name} decides `, chip(decision.order)),
      why && html("p.outcome", `${name} aborts, whatever the majority: ${why}.`),
    );
  };
  draw(names[0]);
  const choice = html(
    "select",
    { id: "lieutenant", change: ({ target }) => draw(target.value) },
    names.map((name) => html("option", name)),
  );
  return [
    html("div.heading", title, html("label", "Lieutenant", choice)),
    html("p.lede", lede, " A small letter is what a player said, where its route outvoted that."),
    body,
  ];
}

function branchView({ route, votes, value, branches }, owner, isOpen = false) {
  const name = (player) => [isTraitor(player) && html("span.diamond"), player];
  const vote = ({ who, order, heard }) =>
    html(
      "span.vote",
      { title: order ? nameOf(order) : "missing" },
      html("small", who === owner ? "own" : name(who)),
      letter(order),
      heard !== order && html("s", heard?.letter ?? "–"),
    );
  const row = html(
    "div.branch",
    html("b.path", route.map((player, at) => [at > 0 && " → ", name(player)])),
    html("div.votes", votes.map(vote)),
    html("div", chip(value), html("small", tallyInWords(votes, route.length === 1))),
  );
  if (!branches.length) return html("div.leaf", row);
  // A large tree is drawn only as far as it is opened.
  const inner = html("div.branches");
  const grow = () =>
    inner.hasChildNodes() || fill(inner, branches.map((branch) => branchView(branch, owner)));
  if (isOpen) grow();
  return html("details", { open: isOpen && "", toggle: grow }, html("summary", row), inner);
}

function tallyInWords(votes, isRoot) {
  if (isRoot && !setup.by_majority) return "by the scenario's own rule";
  const cast = votes.filter((vote) => vote.order);
  if (!cast.length) return "nothing came";
  const most = Math.max(...[...groupBy(cast, (vote) => vote.order).values()].map((g) => g.length));
  const hasMajority = 2 * most > cast.length;
  const absent = votes.filter((vote) => !vote.heard || !vote.order).map((vote) => vote.who);
  if (absent.length) {
    const rule = hasMajority ? "the majority of what came" : "no majority, so the default";
    return `no entry for ${listed(absent, 3)}: ${rule}`;
  }
  return hasMajority ? `majority: ${most} of ${cast.length}` : "no majority: the default";
}
