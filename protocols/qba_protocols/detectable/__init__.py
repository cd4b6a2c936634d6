"""The three-party protocols, which broadcast one bit with lists of correlated symbols.

A player's steps are in player.py, each source's checks in rules.py, and the source in source.py.
"""

from collections.abc import Collection, Iterator
from typing import Any

from qba_core.clock import StepClock
from qba_core.comparison import Contender
from qba_core.machine import Machine
from qba_core.plan import CLOCK, LINK
from qba_core.player import Environment
from qba_core.protocol import Design, Protocol, Request
from qba_core.wire.frames import Close, Open
from qba_protocols.detectable import design
from qba_protocols.detectable.frames import LINK_FRAMES, PEER_FRAMES, Checked, Dealt, Excerpt
from qba_protocols.detectable.options import DetectableOptions
from qba_protocols.detectable.player import BITS, ListHolder, Party

_ATTACKS = {"split": "Split", "forge": "Forge", "false-alarm": "FalseAlarm"}


class SourceClock(StepClock):
    """It also tells the source when a round opens and closes."""

    def on_open(self, round: int, general: str, without: tuple[str, ...]) -> None:
        super().on_open(round, general, without)
        if not self.plan.links:  # Else the link has been told.
            self.outbox.append((LINK, Open(round, general, without)))

    def end_round(self, round: int) -> None:
        self.outbox.append((LINK, Close(round)))
        super().end_round(round)


class Detectable(Protocol):
    """Fitzi, Gaertner, Smania, Rahaman, Guba and others: one bit among three players."""

    promise = "Agreement on a bit with 1 traitor among 3 players, except at a stated rate."
    needs = "A source of entangled states, or of single qutrits, and authenticated channels."

    Options = DetectableOptions
    defaults = {"players": 3, "order": "1"}
    orders = BITS
    frames = (*PEER_FRAMES, *LINK_FRAMES)
    events = (Checked, Excerpt)
    service_events = (Dealt,)
    role = Party
    player = ListHolder
    problem = "detectable-broadcast"
    may_abort = True
    frames_as_objects = True
    attacks = {name: f"{__name__}.attacks:{kind}" for name, kind in _ATTACKS.items()}
    link = f"{__name__}.source:Dealer"
    traitor = f"{__name__}.attacks:ListTraitor"
    auditor = f"{__name__}.auditor:ListAuditor"
    adversary = f"{__name__}.adversary:ListAdversary"
    view = f"{__name__}.view:ListView"
    contenders = tuple(
        Contender(
            variant=source,
            options={"source": source},
            least_players=lambda _: 3,
            key_links=lambda _: 3,
            remark="detectable carries one bit, and can fail by chance. Its source is trusted and "
            "takes no time, so its rate leaves out the making of its states.",
        )
        for source in ("aharonov", "hardy", "qutrit", "singlet")
    )

    options: DetectableOptions

    def most_traitors(self, players: int) -> int:
        return 1

    def design(self, request: Request) -> Design:
        return design.design(self.options, request)

    def node(self, name: str, plan: Any, environment: Environment) -> Machine:
        return SourceClock(name, plan) if name == CLOCK else super().node(name, plan, environment)

    def unused(self, given: Collection[str]) -> Iterator[tuple[str, str]]:
        yield from super().unused(given)
        source = self.options.source
        if "protocol.decision" in given:
            yield "protocol.decision", "this protocol takes no majority"
        if "protocol.qutrit_weights" in given and source != "qutrit":
            yield "protocol.qutrit_weights", f'protocol.source is "{source}"'
        for key in ("protocol.leak", "protocol.length_share", "protocol.consistent_share"):
            if key in given and source == "hardy":
                yield key, "with Hardy pairs a receiver shows no evidence"
