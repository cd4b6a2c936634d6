// Several CAs: where each stands in the figure, and how each voted on a session.

const CAS = setup.services;
const ECHO_QUORUM = Math.floor((CAS.length + setup.tolerate_services) / 2) + 1;
const MEMBERS_RADIUS = Math.min(18 + 4 * CAS.length, 56);
const MEMBER_SCALE = Math.min(1, 8 / CAS.length);

data.words.checks.uncertified = "too few CAs vouched for it";
view.names = { ca: "CAs" };

Object.assign(view.words, {
  traitors: "No honest player or CA was told who they are.",
  stepper: "Step through it one signature at a time, and see how each CA voted.",
  sequence:
    "A solid arrow is a signed package. The dotted line takes it on to the CAs, which certify it " +
    "(✓) or not (✕). Choose a row to see inside the package, and each CA's vote.",
  links: "Each player makes key with each CA, over a link of their own.",
  accepts: "The CAs certify it.",
  refuses: "The CAs do not certify it.",
  signing:
    `Each session has a signature for each CA, and each of those uses up 3n = ` +
    `${3 * setup.signature_bits} bits on the signer's link to that CA and as many on the forwarder's.`,
});

view.Round = class extends RingRound {
  unpackSession(row) {
    const votes = row.at(-1).map(([number, code]) => [`ca${number}`, data.codes.checks[code]]);
    return { ...super.unpackSession(row), votes: new Map(votes) };
  }
};

class HubFigure extends RingFigure {
  hubRadius = MEMBERS_RADIUS + 22 * MEMBER_SCALE;

  placeOf(node) {
    if (!isService(node)) return node === "ca" ? CENTRE : super.placeOf(node);
    const turn = (CAS.indexOf(node) - 0.5) / CAS.length;
    return polar(2 * Math.PI * turn, MEMBERS_RADIUS);
  }

  draw(scene) {
    this.votes = scene.session?.votes;
    const figure = super.draw(scene);
    figure.ariaLabel =
      `Each of ${CAS.length} CAs has a key link to each of ${setup.players} players. The general ` +
      `is ${this.round.general}, and the lieutenants form a ring.`;
    return figure;
  }

  service() {
    const member = (ca) => {
      const kind = isTraitor(ca) ? "traitor" : this.votes?.has(ca) === false ? "silent" : "";
      return svg(
        `g.service.member.${kind}`,
        { transform: `translate(${xy(this.placeOf(ca))}) scale(${MEMBER_SCALE})`, "data-node": ca },
        svg("title", isTraitor(ca) ? `${ca}: corrupt, ${attacksOf(ca)}` : ca),
        svg("rect", { x: -17, y: -11, width: 34, height: 22, rx: 6 }),
        svg("text", ca),
      );
    };
    return [svg("circle.hub", { cx: CENTRE.x, cy: CENTRE.y, r: this.hubRadius }), CAS.map(member)];
  }
}

view.Figure = HubFigure;

view.Stepper = class extends RingStepper {
  describe(session) {
    const [heading, story, judgement, ...rest] = super.describe(session);
    const votes = session.refused !== "objection" && votesView(session);
    return [heading, story, judgement, votes, ...rest];
  }
};

function votesView({ votes, refused }) {
  const vote = (ca) => {
    if (isTraitor(ca)) return html("li.refuses", html("b", ca), " is corrupt: its word is left out");
    if (!votes.has(ca)) return html("li.quiet", html("b", ca), " cast no vote");
    const check = votes.get(ca);
    return check
      ? html("li.refuses", { title: capital(refusal(check)) }, html("b", ca), ` ✕ ${check}`)
      : html("li", html("b", ca), " ✓ valid");
  };
  const isSpare = !refused && CAS.some((ca) => !isTraitor(ca) && !votes.has(ca));
  return [
    html(
      "p.label",
      `Each CA's vote. A certificate takes ${ECHO_QUORUM} of ${CAS.length}`,
      isSpare ? ", and need not wait for the rest." : ".",
    ),
    html("ul.votes", CAS.map(vote)),
  ];
}

view.gist = () => {
  const refused = result.refusals ? whole(result.refusals) : "none";
  const recovered = result.rounds > 1 ? ` in ${count(result.recovered_rounds, "round")}` : "";
  const struck = CAS.filter((ca) => data.summary.incidents.some(({ target }) => target === ca));
  return [
    struck.length && `Faults struck ${listed(struck)}.`,
    result.signatures + result.refusals &&
      `The ${CAS.length} CAs certified ${count(result.signatures, "session")}, ` +
        `and honest ones refused ${refused}.`,
    result.recovered_rounds && `Recovery was needed${recovered}.`,
  ];
};

const ringDefence = view.defenceAgainst;
view.defenceAgainst = (attack) => capital(ringDefence(attack).replace(/^Several CAs: /, ""));

const ringOutcomesOf = view.outcomesOf;
view.outcomesOf = (gang) =>
  ringOutcomesOf(gang).map((line) => line.replace("The CA refused", "Honest CAs refused"));

// Each CA has pools of its own, and the log has only those of whichever closed a round first.
view.cards = () => [];

const ringSettings = view.settings;
view.settings = () => [
  ["CAs", `K = ${CAS.length}, set to tolerate ${whole(setup.tolerate_services)} corrupt or lost`],
  ...ringSettings(),
];
