// Follows the stream, and draws each part again when what it shows has changed.

const REDRAW_MS = 40;

const outputsOf = ({ round }) => round && [round.number, round.general, round.outputs.size];
const castOf = ({ status }) => [status.down, status.byzantine, status.cut_links];

// Each part, and what it depends on. A part that is left alone keeps its open lists and its clicks.
const PARTS = new Map([
  [showNetwork, () => [castOf(state), outputsOf(state), state.selected]],
  [showInspector, () => [castOf(state), state.selected]],
  [showSpeeds, latencyMs],
  [showRoster, () => [castOf(state), outputsOf(state), state.status.key_pools]],
  [showHeadline, () => [state.round, state.status.submitted_rounds, state.status.waiting_for_key]],
  [showStory, () => state.lines],
  [showNotices, () => [castOf(state), state.connection, state.refusal]],
]);
const drawn = new Map();
const flights = [];
let timer = null;

function redraw() {
  timer ??= setTimeout(() => {
    timer = null;
    fill(byId("connection"), state.connection).className = state.connection;
    byId("send").disabled = state.connection !== "live";
    if (!state.status) return;
    for (const [show, inputs] of PARTS) {
      const shown = JSON.stringify(inputs());
      if (drawn.get(show) !== shown) show();
      drawn.set(show, shown);
    }
    flights.splice(0).forEach(fly);
  }, REDRAW_MS);
}

function follow() {
  const stream = new EventSource(`api/events?after=0&token=${encodeURIComponent(token)}`);
  stream.onmessage = (message) => {
    const event = JSON.parse(message.data);
    const step = view.live.stepOf(event);
    see(event, step);
    const isNews = Number(message.lastEventId) > live.last_id && !document.hidden;
    if (step && isNews && flights.length < MOST_MOVING) flights.push(step);
    state.connection = state.status?.running === false ? "stopped" : "live";
    if (state.connection === "stopped") stream.close();
    redraw();
  };
  stream.onerror = () => {
    state.connection = "lost";
    redraw();
  };
}

const about = [`${setup.protocol} protocol`, count(setup.players, "player"), `${setup.engine} engine`];
fill(byId("about"), about.join(" · "));
setUpCommand();
follow();
redraw();
