"""One of several CAs under one-time authentication, where each of its votes costs key."""

from msgspec.structs import replace

from qba_core.machine import Message
from qba_core.plan import LINK
from qba_core.wire.events import Event, Waiting
from qba_core.wire.frames import Open, TagCover
from qba_protocols.circular.cas.authority import Certifier
from qba_protocols.circular.cas.clock import SharedRound
from qba_protocols.circular.cas.plan import SeveralCasPlan
from qba_protocols.circular.frames import Echo


class TagCertifier(Certifier):
    """It sends no echo or ready for a round until it has said `open` for that round.

    A CA serves rounds that it has yet to open, so traitors can have it vote on their sessions of
    many rounds at once. Those votes would spend the tags that are reserved for the open rounds.
    Holding them costs no honest session its deadline: every honest CA says `open` within one delay
    of a player's opening the round, and a session needs two to reach it.
    """

    def __init__(self, name: str, plan: SeveralCasPlan, incarnation: bytes) -> None:
        super().__init__(name, plan, incarnation)
        self._last_said = 0
        self._cas_have_key = False  # Whether the links between the CAs cover a round.
        self._early_votes: dict[int, list[tuple[str, Message]]] = {}  # By round.

    def receive(self, now_s: float, sender: str, message: Message) -> None:
        sent = len(self.outbox)
        super().receive(now_s, sender, message)
        self._sort_outbox(sent)

    def wake(self, now_s: float) -> None:
        sent = len(self.outbox)
        super().wake(now_s)
        self._sort_outbox(sent)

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

    def forget(self, round: SharedRound) -> None:
        super().forget(round)
        self._early_votes.pop(round.number, None)

    def _sort_outbox(self, start: int) -> None:
        produced, self.outbox[start:] = self.outbox[start:], []
        for receiver, message in produced:
            if isinstance(message, Echo) and (number := message.session.round) > self._last_said:
                self._early_votes.setdefault(number, []).append((receiver, message))
                continue
            self.outbox.append((receiver, message))
            if isinstance(message, Open) and message.round > self._last_said:
                self._last_said = message.round
                self.outbox.append((LINK, message))  # The rounds set how much key goes to tags.
                for number in sorted(n for n in self._early_votes if n <= message.round):
                    self.outbox += self._early_votes.pop(number)
