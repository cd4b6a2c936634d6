"""Which players and links a fault has touched, and when. The checker excuses no more than that."""

import math
from collections.abc import Collection

from qba_core.wire import events
from qbanet.scenario.names import is_link
from qbanet.verdict import log

_UNDOES = {"resume": "pause", "heal": "cut", "start": "kill"}


class Excuses:
    def __init__(self, players: Collection[str]) -> None:
        self._players = players
        self._troubles: dict[str, set[str]] = {}
        self._since_s: dict[str, float] = {}
        self._back_s: dict[str, float] = {}
        self._ready_s: dict[str, float] = {}
        self._restarted: set[str] = set()

    def see(self, event: log.Faulted | log.Recovered | events.Started) -> None:
        if isinstance(event, log.Recovered):
            self._restarted.discard(event.player)
            self._undo(event.player, event.time_s, "kill", "starting")
            self._ready_s[event.player] = min(self._ready_s.get(event.player, 0), event.time_s)
        elif isinstance(event, events.Started):
            self._undo(event.node, event.time_s, "starting")
        elif event.target in self._players or is_link(event.target):
            self._on_fault(event.target, event.action, event.time_s)

    def struck(self, opened_s: float) -> frozenset[str]:
        """Those that have been dead, paused or cut off at some time since a round opened."""
        if not (self._troubles or self._back_s):
            return frozenset()
        back = (player for player, back_s in self._back_s.items() if opened_s <= back_s)
        return frozenset((*self._troubles, *back))

    def returning(self, opened_s: float) -> frozenset[str]:
        """Those whose peers may not have known by then that they were back."""
        return frozenset(player for player, ready_s in self._ready_s.items() if opened_s <= ready_s)

    def away_since(self, opened_s: float) -> frozenset[str]:
        return frozenset(player for player in self._troubles if self._since_s[player] < opened_s)

    def _on_fault(self, player: str, action: log.Action, time_s: float) -> None:
        if player not in self._troubles:
            self._since_s[player] = time_s
        troubles = self._troubles.setdefault(player, set())
        if action == "kill":
            self._restarted.add(player)
            troubles.clear()
        if action == "start":
            troubles.add("starting")  # Until it reports.
        if action in _UNDOES:
            self._undo(player, time_s, _UNDOES[action])
        else:
            troubles.add(action)

    def _undo(self, player: str, time_s: float, *undone: str) -> None:
        if player not in self._troubles:
            return
        self._troubles[player].difference_update(undone)
        if not self._troubles[player]:
            del self._troubles[player]
            self._back_s[player] = time_s
            # A restart loses frames until every peer has heard of it. A pause or a partition only
            # delays them, so catching up is allowed as long as the fault itself lasted.
            catching_up_s = (
                math.inf if player in self._restarted else time_s - self._since_s[player]
            )
            self._ready_s[player] = max(self._ready_s.get(player, 0), time_s + catching_up_s)
