// Building elements. Text only ever becomes a text node or an attribute, never markup.

const data = JSON.parse(document.getElementById("data").textContent);
const { setup, result } = data.summary;
const players = Array.from({ length: setup.players }, (_, index) => `p${index + 1}`);

const byId = (id) => document.getElementById(id);

/** Spells out control and direction characters, which could hide or reorder their neighbours. */
function visible(text) {
  return String(text).replace(/(?![\u200c\u200d])[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/gu, (character) => {
    const code = character.codePointAt(0).toString(16);
    return code.length <= 2 ? `\\x${code.padStart(2, "0")}` : `\\u${code.padStart(4, "0")}`;
  });
}

/** Children may be nested in arrays. False, null and undefined ones are left out. */
function append(element, ...children) {
  for (const child of children.flat(Infinity)) {
    if (child instanceof Node) element.append(child);
    else if (child !== false && child != null) element.append(visible(child));
  }
  return element;
}

function fill(element, ...children) {
  element.replaceChildren();
  return append(element, children);
}

function create(namespace, selector, [first, ...rest]) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElementNS(`http://www.w3.org/${namespace}`, tag);
  element.classList.add(...classes.filter(Boolean));
  if (first?.constructor !== Object) return append(element, first, rest);
  for (const [name, value] of Object.entries(first)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value !== false && value != null) element.setAttribute(name, visible(value));
  }
  return append(element, rest);
}

/** html("p.quiet", { title: "optional attributes and listeners" }, ...children) */
const html = (selector, ...rest) => create("1999/xhtml", selector, rest);
const svg = (selector, ...rest) => create("2000/svg", selector, rest);

const withCode = (text) => text.split("`").map((run, at) => (at % 2 ? html("code", run) : run));
const notice = (label, ...text) => html("p.notice", html("b", label, " "), text);
const card = (id, title, ...body) => html("div.card", { id }, html("h3", title), body);
const legendItem = (shape, text) =>
  html("span", svg("svg", { viewBox: "-12 -9 24 18" }, shape), text);

function table(headings, rows) {
  const head = html("tr", headings.map((heading) => html("th", heading)));
  const body = rows.map((cells) => html("tr", cells.map((cell) => html("td", cell))));
  const whole = html("table", html("thead", head), html("tbody", body));
  return html("div.scroll", { tabindex: 0 }, whole);
}

function groupBy(items, keyOf) {
  const groups = new Map();
  for (const item of items) {
    const key = keyOf(item);
    if (!groups.has(key)) groups.set(key, []);
    groups.get(key).push(item);
  }
  return groups;
}
