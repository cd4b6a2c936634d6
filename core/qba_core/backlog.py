"""Frames that a player cannot act on yet. Each sender has its own room, from the budget."""

from collections import Counter
from collections.abc import Callable, Iterator

from qba_core.machine import Message
from qba_core.plan import Plan
from qba_core.wire.frames import round_of

Held = tuple[str, Message]


class Backlog:
    def __init__(self, name: str, plan: Plan, drop: Callable[[str, str, int], None]) -> None:
        """`drop` is told the reason, the sender and the round of a frame that finds no room."""
        self._name, self._plan, self._drop = name, plan, drop
        self._early: dict[int, list[Held]] = {}
        self._keyless: list[Held] = []
        self._counts: Counter[str] = Counter()

    def __iter__(self) -> Iterator[Held]:
        for held in (self._keyless, *self._early.values()):
            yield from held

    def hold_for_key(self, sender: str, message: Message) -> None:
        if self._take_room(sender, round_of(message)):
            self._keyless.append((sender, message))

    def hold_for_round(self, round: int, sender: str, message: Message) -> None:
        if self._take_room(sender, round):
            self._early.setdefault(round, []).append((sender, message))

    def release_keyless(self) -> list[Held]:
        held, self._keyless = self._keyless, []
        return self._released(held)

    def release_through(self, round: int) -> list[Held]:
        """Earlier rounds' frames come out too. After a restart, those rounds will never open."""
        if not self._early:
            return []
        due = sorted(number for number in self._early if number <= round)
        return self._released([held for number in due for held in self._early.pop(number)])

    def forget(self, sender: str) -> None:
        for held in (self._keyless, *self._early.values()):
            held[:] = [each for each in held if each[0] != sender]
        del self._counts[sender]

    def _take_room(self, sender: str, round: int) -> bool:
        # What an honest sender can have sent for the open rounds, and for the one after.
        room = (self._plan.in_flight + 1) * self._plan.most_frames(sender, self._name)
        if self._counts[sender] >= room:
            self._drop("too many waiting", sender, round)
            return False
        self._counts[sender] += 1
        return True

    def _released(self, held: list[Held]) -> list[Held]:
        for sender, _ in held:
            self._counts[sender] -= 1
        return held
