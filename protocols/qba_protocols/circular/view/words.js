// What the page says of the CA, sessions and recovery.

view.names = { ca: "CA" };

Object.assign(view.words, {
  traitors: isTraitor("ca")
    ? "No honest player was told who they are."
    : "Neither the CA nor any honest player was told who they are.",
  stepper: "Step through it one signature at a time, and see what the CA saw.",
  holdings: "A list has one slot for each lieutenant: the order that the general gave it.",
  sequence:
    "A solid arrow is a signed package. The dotted line takes it on to the CA, which accepts (✓) " +
    "or refuses (✕). Choose a row to see inside the package.",
  trouble: "refusals, retries, faults and recovery",
  links: "Each player makes its key with the CA, over a link of its own.",
  late: "after recovery",
  stalled: "recovered",
  accepts: "The CA accepts it.",
  refuses: "The CA refuses it.",
  noList: "The list was not logged.",
  signing:
    `Each signature, even a refused one, uses up 3n = ${3 * setup.signature_bits} bits on the ` +
    "signer's link and as many on the forwarder's. Only rounds that closed are counted.",
  tags: "The paper's rate leaves this key out.",
});

view.inWords = (event) => {
  switch (event.event) {
    case "overdue": {
      const peers = listed(event.peers, 4);
      return event.phase === "help"
        ? `${event.node} asked for help, and ${peers} did not answer`
        : `${event.node}'s ${event.phase} to ${peers} was not verified in time`;
    }
    case "closed":
      return event.node === "runner" ? "Every honest lieutenant has ended the round" : null;
    case "ticked":
      return event.step ? `Recovery step ${event.step} begins` : "Deadline: the order phase closes";
    case "stalled":
      return `Deadline: gathering closes with ${count(event.waits.length, "gathering")} unfinished`;
    default:
      return null;
  }
};

view.remarksOn = ({ sessions }) => {
  const judged = sessions.map(([, , , , , , check]) => ({ refused: data.codes.checks[check] }));
  const refused = judged.filter(isRefused).length;
  return [refused && `${refused} refused`];
};

view.notices = () =>
  setup.ca_record === "signature" &&
    notice(
      "As printed.",
      "This CA keeps each order's signature, as the paper has it, and not the order itself. ",
      "A lieutenant learns that signature's key, so it can make another order that passes.",
    );

view.gist = () => {
  const refused = result.refusals ? whole(result.refusals) : "none";
  const recovered = result.rounds > 1 ? ` in ${count(result.recovered_rounds, "round")}` : "";
  return [
    result.signatures + result.refusals &&
      `The CA accepted ${count(result.signatures, "signature")} and refused ${refused}.`,
    result.recovered_rounds && `Recovery was needed${recovered}.`,
  ];
};

view.defenceAgainst = (attack) => {
  const { defence } = data.words.attacks[attack];
  if (attack === "collide" && setup.ca_record === "signature") {
    return "None. This CA kept only signatures, and the false order fits the same signature.";
  }
  if (defence.startsWith("Several CAs") && setup.services.length === 1) {
    return `None with one CA. ${defence}`;
  }
  const isOff = !setup.recovery_steps && /recovery/i.test(defence);
  return isOff ? `${defence} But recovery was off, as in the paper.` : defence;
};

view.outcomesOf = (gang) => {
  const refused = data.refusals.filter(([player]) => gang.includes(player));
  const they = gang.length > 1 ? "they" : gang[0];
  return [...groupBy(refused, ([, role, check]) => `${role} ${check}`).values()].map(
    (rows) => {
      const [, role, check] = rows[0];
      const packages = count(rows.reduce((sum, row) => sum + row[3], 0), "package");
      return check === "objection"
        ? `${packages} that the CA had accepted went no further.`
        : `The CA refused ${packages} that ${they} ${role}: ${refusal(check)}.`;
    },
  );
};

view.rateNote = () => {
  if (result.paper_consensus_per_s != null) {
    return [
      "The paper divides one link's key rate by the key for all N²\u00a0−\u00a0N signatures. ",
      "It leaves out that links can run at once, and all classical delay. ",
    ];
  }
  return linked.length > 0
    ? "Key servers state no rate, so the paper's formula gives none. "
    : "Key was unlimited here, so the paper's formula gives no rate. To compare the two, " +
        "run with --set link.kgp=bb84. ";
};

view.settings = () => [
  ["The CA keeps", `each ${setup.ca_record}`],
  ["Recovery", setup.recovery_steps ? count(setup.recovery_steps, "step") : "off"],
];
