"""The orders that a user has submitted, each from then until all of its round's events are in."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from qba_core.wire import events
from qbanet.verdict.judgement import Judgement


@dataclass(slots=True, eq=False)
class Ticket:
    round: int
    general: str
    order: bytes
    outputs: dict[str, bytes] = field(default_factory=dict)
    playing: set[str] = field(default_factory=set)  # Who may yet report on the round.
    judgement: Judgement | None = None
    give_up_s: float = math.inf  # On those players.
    is_roll_called: bool = False


class Tickets:
    def __init__(self, reporters: Collection[str]) -> None:
        """`reporters` are the players that say when they have left a round."""
        self.reporters = set(reporters)
        self._tickets: dict[int, Ticket] = {}
        self._judged: list[Ticket] = []

    def __len__(self) -> int:
        return len(self._tickets)

    def __getitem__(self, round: int) -> Ticket:
        return self._tickets[round]

    @property
    def next_s(self) -> float:
        return min((ticket.give_up_s for ticket in self._judged), default=math.inf)

    def add(self, round: int, general: str, order: bytes) -> None:
        self._tickets[round] = Ticket(round, general, order, playing=set(self.reporters))

    def unjudged(self, through: int) -> list[Ticket]:
        found = []
        for ticket in self._tickets.values():
            if ticket.round > through:
                break
            if not ticket.judgement:
                found.append(ticket)
        return found

    def has_any_before(self, round: int) -> bool:
        return next(iter(self._tickets), round) < round

    def see_opened(self, event: events.Opened) -> None:
        self._tickets[event.round].playing.difference_update(event.without)

    def see_output(self, event: events.Output) -> None:
        if ticket := self._tickets.get(event.round):
            ticket.outputs.setdefault(event.node, event.order)

    def see_left(self, event: events.LeftRound) -> bool:
        """Return whether that was all that a judged round waited for."""
        if (ticket := self._tickets.get(event.round)) is None:
            return False
        ticket.playing.discard(event.node)
        return bool(ticket.judgement) and not ticket.playing

    def see_judged(self, judgement: Judgement, give_up_s: float) -> None:
        """A late event has its round judged again, and then the latest judgement stands."""
        if ticket := self._tickets.get(judgement.round):
            if ticket.judgement is None:
                ticket.give_up_s = give_up_s
                self._judged.append(ticket)
            ticket.judgement = judgement

    def quiet(self, now_s: float, down: Collection[str]) -> Iterator[Ticket]:
        """The judged rounds on which no further report is awaited."""
        for ticket in self._judged.copy():
            if ticket.give_up_s <= now_s or all(player in down for player in ticket.playing):
                ticket.playing, ticket.give_up_s = set(), math.inf
                yield ticket

    def remove(self, ticket: Ticket) -> None:
        self._judged.remove(ticket)
        del self._tickets[ticket.round]
