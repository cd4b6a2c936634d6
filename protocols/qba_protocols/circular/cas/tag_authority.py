"""One of several CAs under one-time authentication, where each of its votes costs key."""

from msgspec.structs import replace

from qba_core.plan import LINK
from qba_core.wire.events import Event, Waiting
from qba_core.wire.frames import Open, TagCover
from qba_protocols.circular.cas.authority import Certifier
from qba_protocols.circular.cas.plan import SeveralCasPlan


class TagCertifier(Certifier):
    """It tells the key link of each round, and the runner which key it waits for."""

    def __init__(self, name: str, plan: SeveralCasPlan, incarnation: bytes) -> None:
        super().__init__(name, plan, incarnation)
        self._cas_have_key = False  # Whether the links between the CAs cover a round.

    def report(self, event: Event) -> None:
        """The runner ends a run that waits for a dry link, so it must know which key we lack."""
        if isinstance(event, Waiting) and event.players and not self._cas_have_key:
            event = replace(event, players=self.other_cas)
        super().report(event)

    def _on_cover(self, sender: str, cover: TagCover) -> None:
        if cover.player != self.name:
            super()._on_cover(sender, cover)
            return
        self._cas_have_key = cover.rounds > 0
        if self._waiting:  # So that it is reported again, if it lasts.
            self._waiting = replace(self._waiting, players=[])
            self.open_rounds()

    def say_open(self, round: int) -> None:
        # The rounds set how much key goes to tags.
        self.outbox.append((LINK, Open(round, self.plan.general_of(round))))
        super().say_open(round)
