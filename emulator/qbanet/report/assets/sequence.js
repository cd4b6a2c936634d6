// The round as a sequence diagram, a page at a time. A row is a line of text beside the lifelines.

const ROWS_PER_PAGE = 50;
const MOST_LANES = 12; // Beside the CA's. In a larger network a page has only those that it needs.

function sequenceRows(round) {
  const sessions = round.sessions.map((session) => ({
    time_s: session.time_s,
    lanes: [session.signer, session.forwarder],
    isTrouble: session.refused || session.attempt > 1 || session.phase === "relay",
    session,
  }));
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
    repeats: 0,
  }));
  // In whole ticks, so that a round's last session stays before its closing.
  const ticks = (row) => Math.round((row.time_s - round.start_s) * data.codes.ticks_per_s);
  return [...sessions, ...decisions, ...events].sort((a, b) => ticks(a) - ticks(b));
}

/** A traitor's acts that follow each other share a row. */
function foldRepeats(rows) {
  const folded = [];
  for (const row of rows) {
    const last = folded.at(-1);
    const isRepeat =
      row.event?.attack &&
      row.event.attack === last?.event?.attack &&
      row.lanes[0] === last.lanes[0];
    if (isRepeat) folded[folded.length - 1] = { ...last, repeats: last.repeats + 1 };
    else folded.push(row);
  }
  return folded;
}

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
    Object.assign(this, { round, stepper, rows: sequenceRows(round) });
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
    const { track, session } = this.stepper;
    if (!this.pages || (byId("filter").value === "track" && track !== this.track)) this.refilter();
    for (const row of byId("rows").children) {
      row.ariaCurrent = session && row.session === session ? "step" : null;
    }
  }

  refilter() {
    const track = (this.track = this.stepper.track);
    const test = {
      all: () => true,
      trouble: (row) => row.isTrouble,
      track: ({ session, decision }) =>
        session?.track === track || (decision && decision.node === track.initiator),
    }[byId("filter").value];
    this.pages = paginate(foldRepeats(this.rows.filter(test)));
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
    const lanes = [...players.filter((player) => page.lanes.has(player)), "ca"];
    this.x = (lane) => `${((lanes.indexOf(lane) + 0.5) * 100) / lanes.length}%`;
    this.lanes = lanes;
    fill(byId("rows"), this.#heading(), page.rows.map((row) => this.#row(row)));
    this.follow();
  }

  #heading() {
    const name = (lane) =>
      html(
        "b",
        { title: isTraitor(lane) && `traitor: ${attacksOf(lane)}` },
        isTraitor(lane) && html("span.diamond"),
        lane === "ca" ? "CA" : lane,
      );
    return html("div.row.names", html("time", "Time"), html("div.lanes", this.lanes.map(name)));
  }

  #row({ time_s, lanes: [lane], session, decision, event, repeats }) {
    const since_s = time_s - this.round.start_s;
    const time = html("time", since_s < 0 ? "before" : duration(since_s));
    const drawn = (...shapes) =>
      svg(
        "svg.lanes",
        { "aria-hidden": true },
        this.lanes.map((name) => this.#line("lifeline", name, name, 0, "100%")),
        shapes,
      );
    if (session) {
      const click = () => {
        this.stepper.goTo(session);
        byId("walk").scrollIntoView({ block: "nearest" });
      };
      const kind = `button.row.${outcomeOf(session)}`;
      const text = html("span", sessionInWords(session));
      const row = html(kind, { type: "button", click }, time, drawn(this.#arrows(session)), text);
      return Object.assign(row, { session });
    }
    if (decision) {
      const mark = svg("rect.decided", { x: -5, y: -5, width: 10, height: 10 });
      const text = html("span", html("b", `${lane} decides `), chip(decision.order));
      return html("div.row", time, drawn(this.#at(lane, mark)), text);
    }
    const text = inWords(event) + (repeats ? `, and acted ${count(repeats, "more time")}` : "");
    if (event.node === "ca" ? !lane : event.event === "faulted" && !lane) {
      return html("div.row.band", time, html("span", text));
    }
    const shape = { fired: playerShape("traitor", 4.5), overdue: pauseBadge() }[event.event];
    const mark = lane && this.#at(lane, shape ?? playerShape("faulty", 6));
    return html(`div.row.${event.event}`, time, drawn(mark), html("span", text));
  }

  #arrows(session) {
    const { signer, forwarder } = session;
    const way = this.lanes.indexOf(forwarder) > this.lanes.indexOf(signer) ? 1 : -1;
    const origin = { x: 0, y: 0 };
    return [
      this.#line("request", forwarder, "ca", 19, 19),
      this.#line("request", forwarder, forwarder, 10, 19),
      this.#line("signed", signer, forwarder, 10, 10),
      this.#at(signer, svg("circle.head.signed", { r: 2.5 }), 10),
      this.#at(forwarder, arrowhead("signed", { x: -way, y: 0 }, origin, 0.7), 10),
      this.#at("ca", verdictBadge(session.refused, origin), 17),
    ];
  }

  #line(kind, from, to, y1, y2) {
    return svg(`line.${kind}`, { x1: this.x(from), x2: this.x(to), y1, y2 });
  }

  #at(lane, shape, y = 14) {
    return svg("svg", { x: this.x(lane), y }, shape);
  }
}

function sessionInWords(session) {
  const what = {
    order: `Order for ${session.forwarder}`,
    gather: `${session.initiator}'s gathering, hop ${session.hop + 1}`,
    relay: `Relay from ${session.signer} to ${session.forwarder}`,
  }[session.phase];
  const outcome = html("b", `${capital(outcomeOf(session))}: `);
  return [
    what,
    session.attempt > 1 && html("b", `, attempt ${session.attempt}`),
    session.refused && [". ", outcome, refusal(session.refused)],
  ];
}
