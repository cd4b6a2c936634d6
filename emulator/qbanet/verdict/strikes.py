"""How late the faults that were tied to a moment of the protocol took effect."""

from collections import OrderedDict
from collections.abc import Callable, Iterator
from typing import Any

from qba_core.wire import events
from qbanet.verdict import log

_REMEMBERED_ROUNDS = 4096


class Strikes:
    def __init__(self, setup: log.Setup) -> None:
        self._fired: set[str] = set()
        self._struck: dict[str, log.Struck] = {}  # The latest strike of each fault.
        self._missed: set[str] = set()  # Those that came once their round had closed.
        self._closed_s: OrderedDict[int, float] = OrderedDict()
        self.handlers: dict[type, Callable[[Any], None]] = {}
        if setup.faults or setup.rounds is None:
            self.handlers = {
                log.Faulted: lambda event: self._fired.add(event.fault),
                log.Struck: self._on_struck,
                events.Closed: self._on_closed,
            }

    def late_s(self) -> dict[str, float]:
        return {fault: struck.late_s for fault, struck in self._struck.items()}

    def warnings(self, round: int | None = None) -> Iterator[str]:
        for fault, struck in self._struck.items():
            if struck.late_s and round in (None, struck.round):
                over = f" Round {struck.round} may have been over." * (fault in self._missed)
                yield f"The fault '{fault}' struck up to {1000 * struck.late_s:,.2f} ms late.{over}"

    def _on_struck(self, event: log.Struck) -> None:
        if event.fault in self._fired:  # Else it changed nothing.
            self._struck[event.fault] = event
            self._missed.discard(event.fault)
            self._compare(event)

    def _on_closed(self, event: events.Closed) -> None:
        self._closed_s[event.round] = event.time_s
        if len(self._closed_s) > _REMEMBERED_ROUNDS:
            self._closed_s.popitem(last=False)
        for struck in self._struck.values():
            if struck.round == event.round:
                self._compare(struck)

    def _compare(self, struck: log.Struck) -> None:
        if self._closed_s.get(struck.round, struck.time_s) < struck.time_s:
            self._missed.add(struck.fault)
