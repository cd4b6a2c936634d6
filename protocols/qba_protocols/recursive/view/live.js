// The live page: a lieutenant tells of the sessions that it refused just before its output.

view.live.refusalsIn = ({ event, node, refused = {} }) =>
  Object.entries(event === "sessions" ? refused : {}).map(([check, times]) => [
    `${node} refuses: ${refusal(check)}`,
    times,
  ]);
