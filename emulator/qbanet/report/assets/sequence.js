// The round as a sequence diagram, a page at a time. A row is a line of text beside the lifelines.

const ROWS_PER_PAGE = 50;
const MOST_LANES = 12; // Beside any service's. In a larger network a page has only those that it needs.

function sequenceRows(round, rowOf) {
  const steps = round.steps.map((step) => ({ time_s: step.time_s, step, ...rowOf(step) }));
  const decisions = round.decisions.map((decision) => ({
    time_s: decision.time_s,
    lanes: [decision.node],
    isTrouble: decision.recovered,
    decision,
  }));
  const events = [...round.notes, ...round.clock].map((event) => ({
    time_s: event.time_s,
    lanes: [event.target ?? event.player ?? event.node].filter((node) => players.includes(node)),
    isTrouble: event.event !== "closed",
    event,
  }));
  // In whole ticks, so that a round's last step stays before its closing.
  const ticks = (row) => Math.round((row.time_s - round.start_s) * data.ticks_per_s);
  return [...steps, ...decisions, ...events].sort((a, b) => ticks(a) - ticks(b));
}

const isBand = ({ event, lanes }) =>
  event &&
  !event.attack &&
  !lanes.length &&
  (isService(event.node) || ["faulted", "closed"].includes(event.event));

/** Rows of one likeness become the first of them, which lists them all as `alike`. */
function fold(rows, likenessOf, endsStretch) {
  const [folded, firsts] = [[], new Map()];
  for (const row of rows) {
    const likeness = likenessOf(row);
    if (likeness && firsts.has(likeness)) {
      firsts.get(likeness).alike.push(row);
      continue;
    }
    if (endsStretch(row)) firsts.clear();
    folded.push({ ...row, alike: [row] });
    firsts.set(likeness, folded.at(-1));
  }
  return folded;
}

const inOrder = (names) => players.filter((player) => names.includes(player));
const actOf = ({ event }) => event?.attack && `${event.node} ${event.attack}`;

function paginate(rows) {
  const pages = [];
  for (const row of rows) {
    const page = pages.at(-1);
    const added = row.lanes.filter((lane) => !page?.lanes.has(lane)).length;
    if (!page || page.rows.length >= ROWS_PER_PAGE || page.lanes.size + added > MOST_LANES) {
      pages.push({ rows: [], lanes: new Set(players.length <= MOST_LANES ? players : []) });
    }
    pages.at(-1).rows.push(row);
    for (const lane of row.lanes) pages.at(-1).lanes.add(lane);
  }
  return pages;
}

class Sequence {
  constructor(round, stepper) {
    Object.assign(this, { round, stepper, rows: sequenceRows(round, this.rowOf) });
    const isLong = this.rows.length > 2 * ROWS_PER_PAGE;
    const hasTrouble = this.rows.some((row) => row.isTrouble);
    byId("filter").value = !isLong ? "all" : hasTrouble ? "trouble" : "track";
    byId("filter").onchange = () => this.refilter();
    byId("earlier").onclick = () => this.turnTo(this.number - 1);
    byId("later").onclick = () => this.turnTo(this.number + 1);
    byId("page").oninput = ({ target }) => this.turnTo(target.valueAsNumber);
  }

  /** Keep up with the stepper. */
  follow() {
    const { track, step } = this.stepper;
    if (!this.pages || (byId("filter").value === "track" && track !== this.track)) this.refilter();
    for (const row of byId("rows").children) {
      row.ariaCurrent = row.steps?.includes(step) ? "step" : null;
    }
  }

  refilter() {
    const track = (this.track = this.stepper.track);
    const test = {
      all: () => true,
      trouble: (row) => row.isTrouble,
      track: ({ step, decision }) =>
        step?.track === track || (decision && decision.node === track.player),
    }[byId("filter").value];
    const rows = this.rows.filter(test);
    const isDigest = byId("filter").value === "trouble" && rows.length > ROWS_PER_PAGE;
    this.pages = paginate(
      isDigest
        ? fold(rows, (row) => this.#likenessOf(row), (row) => isBand(row) || row.event?.action)
        : fold(rows, actOf, () => true),
    );
    byId("pager").hidden = this.pages.length < 2;
    byId("page").max = this.pages.length - 1;
    if (this.pages.length) this.turnTo(0);
    else fill(byId("rows"), html("p.quiet", "There is nothing of this kind in this round."));
  }

  turnTo(number) {
    const page = this.pages[number];
    if (!page) return;
    this.number = byId("page").value = number;
    byId("earlier").ariaDisabled = number === 0;
    byId("later").ariaDisabled = number === this.pages.length - 1;
    fill(byId("page-label"), `${whole(number + 1)} of ${whole(this.pages.length)}`);
    const lanes = [...players.filter((player) => page.lanes.has(player)), ...this.services];
    this.x = (lane) => `${((lanes.indexOf(lane) + 0.5) * 100) / lanes.length}%`;
    this.lanes = lanes;
    fill(byId("rows"), this.#heading(), page.rows.map((row) => this.#row(row)));
    this.follow();
  }

  #likenessOf(row) {
    const { step, decision, event } = row;
    if (step) return this.likenessOf(step);
    if (decision) return `decides ${decision.order.digest}`;
    return event.event === "overdue" ? `waits ${event.phase} ${event.peers}` : actOf(row);
  }

  #heading() {
    const name = (lane) =>
      html(
        "b",
        { title: isTraitor(lane) && `traitor: ${attacksOf(lane)}` },
        isTraitor(lane) && html("span.diamond"),
        shortName(lane),
      );
    return html("div.row.names", html("time", "Time"), html("div.lanes", this.lanes.map(name)));
  }

  #row(row) {
    const { time_s, lanes: [lane], step, kind, decision, event, alike } = row;
    const inView = alike.filter(({ lanes }) => lanes.every((each) => this.lanes.includes(each)));
    const serviceLane = event?.attack && this.services[0];
    const marks = (shape) => inView.map(({ lanes: [each = serviceLane] }) => each && this.at(each, shape()));
    const who = inOrder(alike.map(({ lanes }) => lanes[0]));
    const since_s = time_s - this.round.start_s;
    const time = html("time", since_s < 0 ? "before" : duration(since_s));
    const drawn = (...shapes) =>
      svg(
        "svg.lanes",
        { "aria-hidden": true },
        this.lanes.map((name) => this.line("lifeline", name, name, 0, "100%")),
        shapes,
      );
    if (step) {
      const click = () => {
        this.stepper.goTo(step);
        byId("walk").scrollIntoView({ block: "nearest" });
      };
      const steps = alike.map((each) => each.step);
      const text = html("span", this.describe(step, steps));
      const parts = [time, drawn(inView.map((each) => this.arrows(each.step))), text];
      return Object.assign(html(`button.row.${kind}`, { type: "button", click }, parts), { steps });
    }
    if (decision) {
      const square = () => svg("rect.decided", { x: -5, y: -5, width: 10, height: 10 });
      const deed = html("b", `${listed(who, 4)} ${who.length > 1 ? "decide" : "decides"} `);
      return html("div.row", time, drawn(marks(square)), html("span", deed, chip(decision.order)));
    }
    let text = inWords(event);
    if (who.length > 1) text += `; likewise ${listed(who.filter((name) => name !== lane), 3)}`;
    else if (alike.length > 1 && event.attack) text += `, and acted ${count(alike.length - 1, "more time")}`;
    if (isBand(row)) return html("div.row.band", time, html("span", text));
    const shape = () =>
      ({ fired: playerShape("traitor", 4.5), overdue: pauseBadge() })[event.event] ??
      playerShape("faulty", 6);
    return html(`div.row.${event.event}`, time, drawn(marks(shape)), html("span", text));
  }

  // What a view may override

  /** Lanes after the players'. */
  get services() {
    return [];
  }

  /** The players of a step, sender first, whether it is trouble, and the class of its row. */
  rowOf({ sender, receiver }) {
    return { lanes: [sender, receiver], isTrouble: isTraitor(sender), kind: "" };
  }

  arrows({ sender, receiver }) {
    return this.arrow(sender, receiver, 14);
  }

  /** In a long list of trouble, steps of one likeness between two deadlines share a row. */
  likenessOf({ sender, kind }) {
    return `${sender} ${kind}`;
  }

  describe({ sender, kind, text }, alike) {
    const receivers = listed(inOrder(alike.map((step) => step.receiver)), 4);
    const rest = alike.length > 1 ? ` (${count(alike.length, "message")})` : text && `: ${text}`;
    return [html("b", `${capital(kind)} from ${sender} to ${receivers}`), rest];
  }

  // Shapes

  arrow(from, to, y) {
    const way = this.lanes.indexOf(to) > this.lanes.indexOf(from) ? 1 : -1;
    return [
      this.line("sent", from, to, y, y),
      this.at(from, svg("circle.head.sent", { r: 2.5 }), y),
      this.at(to, arrowhead("sent", { x: -way, y: 0 }, { x: 0, y: 0 }, 0.7), y),
    ];
  }

  line(kind, from, to, y1, y2) {
    return svg(`line.${kind}`, { x1: this.x(from), x2: this.x(to), y1, y2 });
  }

  at(lane, shape, y = 14) {
    return svg("svg", { x: this.x(lane), y }, shape);
  }
}

view.Sequence = Sequence;
