// The lists that the honest lieutenants decided on. Equal lists are shown once.

const MOST_LISTS = 8;
const MOST_IN_KEY = 16;

/** How the majority rule reads a list. Of a user's own rule, the page knows nothing. */
function ruling(list) {
  if (!list || !setup.by_majority) return "";
  const filled = list.filter(Boolean);
  if (!filled.length) return "Every slot is empty, so the default order applies.";
  const most = Math.max(...[...groupBy(filled, (order) => order).values()].map((g) => g.length));
  const slots = count(filled.length, "filled slot");
  return 2 * most > filled.length
    ? `That order is in ${most} of the ${slots}, a majority.`
    : `No order has more than half of the ${slots}, so the default order applies.`;
}

function showHoldings(round) {
  const isTraced = round.sessions.length > 0;
  const lists = round.decisions.map((decision) => ({ decision, list: round.listOf(decision) }));
  const groups = groupBy(lists, ({ decision, list }) =>
    [decision.order, ...(list ?? [])].map((order) => order?.letter).join(),
  );
  const row = (who, remark, list, outcome) =>
    html(
      "div.holding",
      html("p", html("b", who), html("small", remark)),
      list ? slotsOf(round, list, isTraced) : html("p.quiet", "The list was not logged."),
      html("p", outcome),
    );

  const decided = [...groups.values()].slice(0, MOST_LISTS).map((group) => {
    const [{ decision, list }] = group;
    const names = group.map((member) => member.decision.node);
    const recovered = group.filter((member) => member.decision.recovered).length;
    const remark = [
      names.length > 1 ? `${names.length} honest lieutenants, one list` : "honest lieutenant",
      recovered && (recovered < names.length ? `${recovered} after recovery` : "after recovery"),
    ];
    const outcome = ["Decided ", chip(decision.order), html("small", ruling(list))];
    return row(listed(names, 5), remark.filter(Boolean).join("; "), list, outcome);
  });
  const given = round.ordered && [
    isTraitor(round.general) ? "Was told to order " : "Ordered ",
    chip(round.ordered),
  ];
  fill(
    byId("lists"),
    row(RECORD_NAME, `${round.general}'s orders, as verified`, isTraced && round.recorded, given),
    decided,
    groups.size > MOST_LISTS && html("p.quiet", `And ${groups.size - MOST_LISTS} more lists.`),
    round.undecided.length > 0 && notice("No decision:", `${listed(round.undecided, 12)}.`),
    orderKey(round),
  );
}

function slotsOf(round, list, isTraced) {
  const entries = round.ring.map((owner, slot) => {
    const order = list[slot] ?? null;
    return { owner, order, differs: isTraced && order && order !== round.recorded[slot] };
  });
  return slotGrid(entries);
}

function orderKey(round) {
  const orders = [...new Set([...round.recorded, ...round.orders])].filter(Boolean);
  const rows = orders.map((order) => [
    letter(order),
    order.preview == null ? html("span.quiet", "not logged") : html("bdi.text", order.preview),
    order.size_bytes == null ? "" : whole(order.size_bytes),
    html("code", order.digest),
  ]);
  return html(
    "div.key",
    orders.length <= MOST_IN_KEY && html("p.chips", orders.map(chip)),
    html(
      "details",
      html("summary", `${count(orders.length, "order")} in this round, with digests`),
      table(["", "First 64 bytes", "Bytes", "SHA-256 begins"], rows),
    ),
  );
}
