// What a person can do. Each deed is one call of the API, and its effect comes back as events.

const token = new URLSearchParams(location.search).get("token");

const CLOCK = "clock"; // It stands for synchrony, so it has no link to cut.

// The delay that each adds to every link.
const SPEEDS_MS = { "Full speed": 0, Slow: 150, Slower: 400 };

async function ask(action, body) {
  const headers = { Authorization: `Bearer ${token}`, "Content-Type": "application/json" };
  const request = { method: "POST", headers, body: JSON.stringify(body) };
  state.refusal = await fetch(`api/${action}`, request)
    .then((response) => response.json())
    .then((answer) => answer.error, () => "The server did not answer.");
  if (state.refusal) drawn.delete(showInspector); // Its lists must show what is so.
  redraw();
}

const strike = (kind, ...nodes) => ask("inject", { kind, nodes });
const toggleLink = (pair) => strike(isCut(pair) ? "heal" : "cut", ...pair);

function select(node) {
  state.selected = node === state.selected ? null : node;
  redraw();
}

function setUpCommand() {
  if (live.orders) {
    const choices = live.orders.map((order) => html("option", order));
    byId("order").replaceWith(html("select", { id: "order", "aria-label": "The order" }, choices));
  } else byId("order").value = "attack";
  const option = (value, text) => html("option", { value }, text);
  fill(byId("general"), option("", "Usual general"), players.map((p) => option(p, `From ${p}`)));
  byId("command").onsubmit = (event) => {
    event.preventDefault();
    ask("submit", { order: byId("order").value, general: byId("general").value || null, wait: false });
  };
}

function showSpeeds() {
  const button = ([name, delay_ms]) => {
    const latency_ms = live.latency_ms + delay_ms;
    const attributes = {
      type: "button",
      title: delay_ms ? `Add ${delay_ms} ms to every link` : "The scenario's own latency",
      "aria-pressed": String(latencyMs() === latency_ms),
      "data-focus": name,
      click: () => ask("impair", { latency_ms, real_time: delay_ms > 0 }),
    };
    return html("button", attributes, name);
  };
  refill(byId("speeds"), Object.entries(SPEEDS_MS).map(button));
}

function showInspector() {
  const { selected: node, status } = state;
  if (!node) {
    const hint = "Click a node to kill it or to choose its attack. Click a link to cut it.";
    return fill(byId("inspector"), html("p.quiet.hint", hint));
  }
  const isVital = isService(node) && setup.services.length === 1;
  const deeds = {
    up: { [isVital ? "Kill, and end the run" : "Kill"]: "kill", Pause: "pause", "Cut off": "partition" },
    killed: { Restart: "restart" },
    paused: { Resume: "resume", Kill: "kill" },
    partitioned: { Reconnect: "heal", Kill: "kill" },
  }[status.down[node] ?? "up"];
  const button = ([name, kind], at) => {
    const click = () => strike(kind, node);
    return html(`button.${kind}`, { type: "button", "data-focus": `deed ${at}`, click }, name);
  };
  const attack = live.attacks[status.byzantine[node]?.[0]];
  refill(
    byId("inspector"),
    html(
      "div.controls",
      html("h3", shortName(node)),
      deeds ? Object.entries(deeds).map(button) : html("span.quiet", troubleOf(node)),
      !isService(node) && attackChoice(node),
      node !== CLOCK && linkChoice(node),
    ),
    attack && html("p.note", withCode(attack.tries), attack.role === "general" && GENERALS_ONLY),
  );
}

const GENERALS_ONLY = " It acts only as the general.";
const ROLE_HEADINGS = { general: "As general", lieutenant: "As lieutenant", either: "In any role" };

function attackChoice(player) {
  const own = isTraitor(player) ? attacksOf(player) : "";
  const option = (value, text = value) => html("option", { value, selected: value === own && "" }, text);
  const change = ({ target: { value: attack } }) =>
    attack ? ask("corrupt", { player, attack }) : ask("restore", { player });
  const byRole = groupBy(Object.keys(live.attacks), (name) => live.attacks[name].role);
  return html(
    "select",
    { id: "attack", "aria-label": `${player}'s attack`, "data-focus": "attack", change },
    option("", "No attack"),
    own && !Object.hasOwn(live.attacks, own) ? option(own) : null,
    [...byRole].map(([role, names]) =>
      html("optgroup", { label: ROLE_HEADINGS[role] }, names.map((name) => option(name))),
    ),
  );
}

function linkChoice(node) {
  const peers = [...players, ...setup.services].filter((peer) => peer !== node && peer !== CLOCK);
  const option = (peer) =>
    html("option", { value: peer }, `${isCut([node, peer]) ? "Mend" : "Cut"} to ${shortName(peer)}`);
  const change = ({ target }) => target.value && toggleLink([node, target.value]);
  return html(
    "select",
    { id: "peer", "aria-label": `${node}'s links`, "data-focus": "peer", change },
    html("option", { value: "" }, "A link…"),
    peers.map(option),
  );
}
