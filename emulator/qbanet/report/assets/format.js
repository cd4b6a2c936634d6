// Numbers, names and events in words.

const whole = (number) => Math.round(number).toLocaleString("en");
const count = (number, noun) => `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;
const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

function figure(number) {
  if (Math.abs(number) >= 100) return whole(number);
  if (number && Math.abs(number) < 1e-3) return number.toExponential(1);
  return String(Number(number.toPrecision(3)));
}

function inUnits(number, units) {
  const [size, unit] = units.find(([size]) => Math.abs(number) >= size) ?? units.at(-1);
  return number ? `${figure(number / size)}\u00a0${unit}` : "0";
}

const TIME_UNITS = [[3600, "h"], [1, "s"], [1e-3, "ms"], [1e-6, "µs"]];
const BIT_UNITS = [[1e9, "Gbit"], [1e6, "Mbit"], [1e3, "kbit"], [1, "bit"]];
const chance = (probability) => probability.toExponential(1);
const percent = (share) => (share >= 1e-4 || !share ? `${figure(100 * share)}%` : chance(share));
const duration = (seconds) => inUnits(seconds, TIME_UNITS);
const bits = (number) => inUnits(number, BIT_UNITS);

function listed(names, most = 6) {
  if (names.length > most) {
    return `${names.slice(0, most - 1).join(", ")} and ${names.length - most + 1} more`;
  }
  return names.length > 1 ? `${names.slice(0, -1).join(", ")} and ${names.at(-1)}` : names.join();
}

let traitors = result.byzantine; // Those of the round on show, since a player can turn.
const isTraitor = (player) => Object.hasOwn(traitors, player);
const attacksOf = (player) => traitors[player].join(" + ");
const isService = (node) => setup.services.includes(node);
const shortName = (node) => view.names[node] ?? node;
const isUnique = (node) => node === "broker" || (isService(node) && !/\d$/.test(node));
const fullName = (node) => (isUnique(node) ? `the ${shortName(node)}` : node);
const named = (player) => (isTraitor(player) ? `${player} (a traitor)` : player);
const refusal = (check) => data.words.checks[check];

/** A node, or a link such as "p2-p3". */
function partName(name) {
  const [one, other] = name.split("-").map(fullName);
  return other ? `the link between ${one} and ${other}` : one;
}

const FAULT_WORDS = {
  kill: "is killed",
  start: "is started again",
  pause: "is paused",
  resume: "resumes",
  cut: "is cut off",
  heal: "is connected again",
};

/** A sentence for any event that is neither a step nor a decision. */
function inWords(event) {
  const own = view.inWords(event);
  if (own) return own;
  const service = (word) => (isService(word) ? fullName(word) : word);
  switch (event.event) {
    case "fired":
      return `${event.node} ${event.note.replace(/\w+/g, service)} (${event.attack})`;
    case "overdue":
      return `${event.node} waited in vain for ${listed(event.peers, 4)}`;
    case "undecided":
      return `${event.node} aborts: ${event.abort}`;
    case "faulted": {
      const deed = FAULT_WORDS[event.action];
      const target = partName(event.target).replace(/^the /, "The ");
      return `${target} ${event.target.includes("-") ? deed.replace(" off", "") : deed}`;
    }
    case "struck":
      return `The fault “${event.fault}” is in effect, at most ${duration(event.late_s)} late`;
    case "turned":
      return event.attacks.length
        ? `${event.player} turns traitor (${event.attacks.join(" + ")}), from round ${event.from_round}`
        : `${event.player} is honest again, from round ${event.from_round}`;
    case "impaired": {
      const [one, other] = event.nodes;
      const links = other ? partName(`${one}-${other}`) : one ? `${fullName(one)}'s links` : "every link";
      const keys = Object.entries(event.settings).map(([key, value]) => `${key} = ${value ?? "none"}`);
      return `On ${links}, ${keys.join(", ") || "all is as in the scenario"}`;
    }
    case "rejoined":
      return `${event.player} rejoins, and its old key is voided`;
    case "recovered":
      return `${partName(event.player).replace(/^the /, "The ")} counts as ready again`;
    case "dry":
      return `${event.player}'s link will yield no more key: ${event.cause}`;
    case "ticked":
      return `Deadline: step ${event.step} begins`;
    case "stalled":
      return "The first deadline finds the round unfinished";
    default:
      return `${capital(fullName(event.node))} closes the round`;
  }
}
