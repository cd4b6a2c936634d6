"""When each node or link was dead, paused or cut off, as the log's faults tell it."""

import math
from collections.abc import Collection
from dataclasses import dataclass, field

from qba_core.wire import events
from qbanet.scenario.names import is_link
from qbanet.verdict import log

_UNDOES = {"resume": "pause", "heal": "cut", "start": "kill"}


@dataclass(eq=False, slots=True)
class Absence:
    """One stretch of time for which a node or a link was away. It is updated until it is over."""

    target: str
    start_s: float
    end_s: float = math.inf
    delivered_s: float = math.inf  # By then, the frames that it delayed should have arrived.
    caught_up_s: float = math.inf  # From then on, nothing that it does is late through this fault.
    is_crash: bool = False  # A crash loses state and frames. Any other fault only delays them.
    troubles: set[str] = field(default_factory=set)  # The faults that have yet to be undone.


class Absences:
    def __init__(self, nodes: Collection[str], resumption_s: float | None = None) -> None:
        """It follows those nodes, and every link. `resumption_s` is as in the log's setup."""
        self.resumption_s = math.inf if resumption_s is None else resumption_s
        self._nodes = nodes
        self._recent: list[Absence] = []
        self._current: dict[str, Absence] = {}

    def see(self, event: log.Faulted | log.Recovered | events.Started) -> Absence | None:
        """Return the absence that the event begins, if any."""
        if isinstance(event, log.Recovered):
            self._undo(event.player, event.time_s, "kill", "starting")
            for absence in self._recent:
                if absence.target == event.player and not absence.troubles:
                    absence.caught_up_s = min(absence.caught_up_s, event.time_s)
        elif isinstance(event, events.Started):
            self._undo(event.node, event.time_s, "starting")
        elif event.target in self._nodes or is_link(event.target):
            return self._on_fault(event.target, event.action, event.time_s)
        return None

    def touching(self, opened_s: float) -> list[Absence]:
        """Those that may touch a round which opened then. Rounds must be asked about in order."""
        self._recent = [each for each in self._recent if each.caught_up_s >= opened_s]
        return self._recent.copy()

    def struck(self, opened_s: float) -> frozenset[str]:
        """The targets that have been away at some time since a round opened."""
        return frozenset(each.target for each in self.touching(opened_s) if each.end_s >= opened_s)

    def _on_fault(self, target: str, action: log.Action, time_s: float) -> Absence | None:
        absence = self._current.get(target)
        if action in _UNDOES:
            if absence and action == "start":
                absence.troubles.add("starting")  # It is away until it reports.
            self._undo(target, time_s, _UNDOES[action])
            return None
        begun = None
        if absence is None:
            absence = begun = self._current[target] = Absence(target, time_s)
            self._recent.append(absence)
        if action == "kill":
            absence.is_crash = True
            absence.troubles.clear()
        absence.troubles.add(action)
        return begun

    def _undo(self, target: str, time_s: float, *undone: str) -> None:
        if absence := self._current.get(target):
            absence.troubles.difference_update(undone)
            if not absence.troubles:
                del self._current[target]
                absence.end_s = time_s
                # After a crash, frames are lost until every peer has heard of the restart, which
                # `recovered` tells. Delayed frames get as long to catch up as the fault lasted.
                if not absence.is_crash:
                    absence.caught_up_s = time_s + (time_s - absence.start_s)
                    absence.delivered_s = min(absence.caught_up_s, time_s + self.resumption_s)
