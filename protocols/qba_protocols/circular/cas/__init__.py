"""The circular protocol with K CAs, of which t < K/3 may be corrupt.

The players' part of Algorithm 1 is unchanged: delegate.py shows them the K CAs as one. The CAs
certify each record among themselves (authority.py), by the rules in records.py, and keep one clock
(clock.py). No CA can keep a deadline, so the lieutenants do (lieutenant.py).
"""

from typing import Any

from qba_core.machine import Machine
from qba_core.player import Environment
from qba_core.protocol import Design, Request
from qba_core.wire.events import Keyless
from qba_protocols.circular import Circular
from qba_protocols.circular.cas import design
from qba_protocols.circular.cas.authority import Certifier
from qba_protocols.circular.cas.delegate import Delegate
from qba_protocols.circular.cas.events import Certified, Spent, Tallied
from qba_protocols.circular.cas.lieutenant import PunctualLieutenant
from qba_protocols.circular.cas.plan import SeveralCasPlan, ca_names
from qba_protocols.circular.cas.tag_authority import TagCertifier
from qba_protocols.circular.design import paper_consensus_per_s
from qba_protocols.circular.frames import AMONG_CAS
from qba_protocols.circular.options import CircularOptions


class SeveralCas(Circular):
    """Weng and others' ring, with each hop certified by several CAs."""

    Lieutenant = PunctualLieutenant

    Plan = SeveralCasPlan
    frames = (*Circular.frames, *AMONG_CAS)
    events = (*Circular.events, Keyless, Spent)
    service_events = (*Circular.service_events, Certified, Tallied)
    attacks = {**Circular.attacks, "divide": f"{__name__}.attacks.divide:Divide"}
    link = f"{__name__}.link:CaLinks"
    traitor = f"{__name__}.traitor:CorruptDelegate"
    player = Delegate  # type: ignore[assignment]
    auditor = f"{__name__}.auditor:CasAuditor"
    adversary = f"{__name__}.adversary:CasAdversary"
    view = f"{__name__}.view:CasView"

    def __init__(self, options: CircularOptions, cas: int = 0) -> None:
        """A node is not told `cas` here. Its plan names them."""
        super().__init__(options)
        self.cas = ca_names(cas)
        if options.auth == "one-time":
            self.link = f"{__name__}.tag_link:CaTagLinks"  # type: ignore[misc]

    def services(self) -> tuple[str, ...]:
        return self.cas

    def spare_services(self) -> int:
        given, most = self.options.tolerate_cas, (len(self.cas) - 1) // 3
        return most if given is None else min(given, most)  # `design` refuses a higher one.

    def spare_hubs(self) -> int:
        return 0 if self.options.key_pace == "slowest" else self.spare_services()

    def key_pace_in_words(self) -> str:
        cas, spare = len(self.cas), self.spare_hubs()
        if not spare:
            return (
                "The CAs' key links differ, and rounds keep to the pace of the slowest CA, so no "
                "CA counts as faulty for lack of key."
            )
        return (
            f"The CAs' key links differ, and rounds keep to the pace of the fastest {cas - spare} "
            f"of the {cas} CAs. A slower one runs out of key and counts as faulty, which spends "
            'the tolerance for corrupt CAs. protocol.key_pace = "slowest" keeps the tolerance, at '
            "a lower rate."
        )

    @classmethod
    def title_of(cls, service: str) -> str:
        return service if service[-1].isdigit() else super().title_of(service)

    def design(self, request: Request) -> Design:
        return design.design(self.options, request, self.cas, self.spare_services())

    def node(self, name: str, plan: Any, environment: Environment) -> Machine:
        if name in plan.cas:
            kind = TagCertifier if plan.auth == "one-time" else Certifier
            return kind(name, plan, environment.random_bytes(8))
        return Delegate(name, plan, environment)

    def least_round_s(self, request: Request, plan: Any, network: Any) -> dict[str, float]:
        return design.least_round_s(request, plan, network)

    def paper_consensus_per_s(self, request: Request, key_bits_per_s: float) -> float:
        return paper_consensus_per_s(self.options, request, key_bits_per_s, len(self.cas))
