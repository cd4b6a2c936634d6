"""Circular quantum Byzantine agreement, as a plug-in.

Algorithm 1 is in algorithm.py, for the players, and in records.py, for the CA. The paper has no way
to end a stalled round; ours is in recovery.py.
"""

from collections.abc import Collection, Iterator
from typing import Any, ClassVar

from qba_core import paper
from qba_core.comparison import Contender
from qba_core.machine import Machine
from qba_core.player import Environment
from qba_core.protocol import Design, Protocol, Request
from qba_protocols.circular import algorithm, design, recovery
from qba_protocols.circular.audit import AuditedPlayer
from qba_protocols.circular.authority import Authority
from qba_protocols.circular.events import Audit, Verified
from qba_protocols.circular.frames import OWN_FRAMES
from qba_protocols.circular.options import CircularOptions
from qba_protocols.circular.plan import CA, CircularPlan
from qba_protocols.circular.player import Player

_ATTACKS = {
    "equivocate": "general:Equivocate",
    "withhold": "general:Withhold",
    "double-order": "general:DoubleOrder",
    "forge": "forgery:Forge",
    "extend": "forgery:Extend",
    "substitute": "tampering:Substitute",
    "tamper-signature": "tampering:TamperSignature",
    "omit": "tampering:Omit",
    "collide": "tampering:Collide",
    "replay": "forgery:Replay",
    "lie-keys": "forgery:LieKeys",
    "false-reject": "forgery:FalseReject",
    "use-leak": "forgery:UseLeak",
    "selective": "stalling:Selective",
    "late-reveal": "stalling:LateReveal",
    "impersonate": "noise:Impersonate",
    "garbage": "noise:Garbage",
    "flood": "noise:Flood",
    "chaos": "chaos:Chaos",
    "coalition": "coalition:Coalition",
    "script": "script:Script",
}
_CA_ATTACKS = {
    "accept-forgery": "ca:AcceptForgery",
    "split-verdicts": "ca:SplitVerdicts",
    "refuse-all": "ca:RefuseAll",
    "leak-share": "ca:LeakShare",
    "skew-clock": "ca:SkewClock",
    "spoil-tags": "ca:SpoilTags",
    "late-certificate": "ca:LateCertificate",
    "collude": "collusion:Collude",
}


class Circular(Protocol):
    """Weng and others: orders go round the ring of lieutenants, and a CA verifies each hop."""

    promise = "Agreement with up to N − 2 traitors, in N² − N signatures."
    needs = "A trusted certificate authority (CA), with a key link to each player."

    # To change a rule, subclass one of these three.
    General: type[algorithm.General] = algorithm.General
    Lieutenant: type[recovery.RecoveringLieutenant] = recovery.RecoveringLieutenant
    Records: type[recovery.RecoveryRecords] = recovery.RecoveryRecords

    Options = CircularOptions
    Plan: ClassVar[type[CircularPlan]] = CircularPlan
    frames: ClassVar[tuple[Any, ...]] = OWN_FRAMES
    events: ClassVar[tuple[Any, ...]] = (Audit,)
    service_events: ClassVar[tuple[Any, ...]] = (Verified, Audit)
    player = Player
    pairwise_links = False
    frames_as_objects = True
    attacks = {name: f"{__name__}.attacks.{place}" for name, place in _ATTACKS.items()}
    service_attacks = {name: f"{__name__}.cas.attacks.{at}" for name, at in _CA_ATTACKS.items()}
    corrupt_service = f"{__name__}.cas.traitor:CorruptCa"
    replicated = f"{__name__}.cas:SeveralCas"
    traitor = f"{__name__}.traitor:SessionTraitor"
    auditor = f"{__name__}.auditor:SessionAuditor"
    adversary = f"{__name__}.adversary:CircularAdversary"
    view = f"{__name__}.view:RingView"

    contenders = (
        Contender(
            least_players=paper.CIRCULAR.least_players,
            key_links=paper.CIRCULAR.quantum_channels,
            counts="signatures",
            count=paper.CIRCULAR.sessions,
            remark="circular needs a CA that all trust. It is not among the N, and never silent.",
        ),
    )

    options: CircularOptions

    def services(self) -> tuple[str, ...]:
        return (CA,)

    @classmethod
    def title_of(cls, service: str) -> str:
        return "the CA" if service == CA else super().title_of(service)

    def most_traitors(self, players: int) -> int:
        return players - 2

    def design(self, request: Request) -> Design:
        return design.design(self.options, request)

    def node(self, name: str, plan: Any, environment: Environment) -> Machine:
        if name == CA:
            return Authority(plan, self.Records)
        return (AuditedPlayer if plan.audit else Player)(name, plan, environment)

    def least_round_s(self, request: Request, plan: Any, network: Any) -> dict[str, float]:
        return design.least_round_s(request, plan, network)

    def paper_consensus_per_s(self, request: Request, key_bits_per_s: float) -> float:
        return design.paper_consensus_per_s(self.options, request, key_bits_per_s)

    def unused(self, given: Collection[str]) -> Iterator[tuple[str, str]]:
        if "protocol.epsilon" in given and self.options.signature_bits:
            yield "protocol.epsilon", "protocol.signature_bits sets the signature's length"
        for key in ("protocol.tolerate_cas", "protocol.key_pace"):
            if key in given and len(self.services()) == 1:
                yield key, "there is only one CA"
        if "deadlines.step_s" in given and self.options.on_stall == "abort":
            yield "deadlines.step_s", 'with protocol.on_stall = "abort" there is no recovery'
