// The live page: a check that fails is a refusal.

view.live.refusalsIn = ({ event, node, what, positions, wrong, passed }) =>
  event === "checked" && !passed
    ? [[`${node} rejects the ${what}: ${whole(wrong)} of ${count(positions, "position")} wrong`, 1]]
    : [];
