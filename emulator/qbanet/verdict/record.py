"""All that the events have said about one round."""

import math
from collections.abc import Mapping

from msgspec import Struct

from qba_core.wire import events
from qba_core.wire.events import Decided, Event
from qbanet.verdict import log
from qbanet.verdict.absences import Absence


class RoundRecord(Struct):
    number: int
    byzantine: Mapping[str, list[str]]  # The round's traitors, and their attacks.
    general: str | None = None
    ordered: log.Ordered | None = None
    opened_s: float = 0.0
    closed_s: float = math.inf
    ticks_s: list[float] = []
    stalled: events.Stalled | None = None
    keyless: frozenset[str] = frozenset()  # The players that it went on without, for lack of key.
    absences: list[Absence] = []  # Those that may have touched it.
    decided: dict[str, Decided] = {}  # Each player's first decision.
    decided_again: dict[str, Decided] = {}
    undecided: dict[str, events.Undecided] = {}
    overdue: list[events.Overdue] = []

    @property
    def closed(self) -> bool:
        return self.closed_s < math.inf

    @property
    def waits(self) -> list[events.Wait]:
        return self.stalled.waits if self.stalled else []

    def has_heard(self, player: str) -> bool:
        """Whether that player has said how the round ended for it."""
        return player in self.decided or player in self.undecided

    def add(self, event: Event) -> None:
        if isinstance(event, Decided):
            if event.node in self.decided:
                self.decided_again.setdefault(event.node, event)
            else:
                self.decided[event.node] = event
        elif isinstance(event, events.Opened):
            self.general, self.opened_s = event.general, event.time_s
            self.keyless = self.keyless.union(event.without)
        elif isinstance(event, log.Ordered):
            self.ordered = event
        elif isinstance(event, events.Closed):
            self.closed_s = event.time_s
        elif isinstance(event, events.Ticked):
            self.ticks_s.append(event.time_s)
        elif isinstance(event, events.Stalled):
            self.stalled = event
        elif isinstance(event, events.Undecided):
            earlier = self.undecided.get(event.node)
            self.undecided[event.node] = earlier if earlier and earlier.abort else event
        elif isinstance(event, events.Overdue):
            self.overdue.append(event)
        elif isinstance(event, events.Keyless) and event.stranded:
            self.keyless |= {event.node}
