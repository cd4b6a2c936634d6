"""Decides when a node that is back from a fault counts as ready.

A peer that has not yet heard of a restart sends to the old process, and those frames are lost. No
timer says when a peer has its connection back, so the runner calls the roll. Once all have
answered, a player gets a grace in which to exchange greetings and draw key.
"""

import math
from collections.abc import Collection

from qba_broker.connection import RECONNECT_GRACE_S
from qba_core.plan import LINK
from qbanet.runner.faults import Faults
from qbanet.verdict.log import BROKER

NETWORK = "network"  # It is called like a node that is back, once it has been changed.


class Rejoins:
    def __init__(
        self, honest: Collection[str], faults: Faults, *, grace_s: float, patience_s: float
    ) -> None:
        self.starting: set[str] = set()  # Restarted, and yet to report.
        self.honest, self.grace_s = honest, grace_s
        self._faults, self._patience_s = faults, patience_s
        self._drained_s = 0.0
        self._ready_s: dict[str, float] = {}  # Infinite during a roll call.
        self._unanswered: set[str] = set()
        self._give_up_s = math.inf

    def __contains__(self, node: str) -> bool:
        return node in self.starting or node in self._ready_s

    def __bool__(self) -> bool:
        return bool(self.unreported or self._ready_s)

    @property
    def unreported(self) -> set[str]:
        """The starting nodes that no further fault keeps from reporting."""
        return self.starting - self._faults.down.keys()

    @property
    def next_s(self) -> float:
        return min([self._give_up_s, *self._ready_s.values()])

    def forget(self, node: str) -> None:
        self.starting.discard(node)
        self._ready_s.pop(node, None)

    def call_roll(self, now_s: float, node: str) -> list[str]:
        """Note that a node, or the broker, is back. Return those who must answer a ping."""
        self.starting.discard(node)
        self._ready_s[node] = math.inf
        self._give_up_s = now_s + self._patience_s
        self._unanswered = self._awaited()
        return sorted(self._unanswered)

    def await_drain(self, until_s: float) -> None:
        """Until then, packets that are on their way keep the network from being ready."""
        self._drained_s = max(self._drained_s, until_s)

    def postpone(self, by_s: float) -> None:
        self._give_up_s += by_s

    def answered(self, node: str) -> bool:
        """Return whether the answer was awaited."""
        awaited = node in self._unanswered
        self._unanswered.discard(node)
        return awaited

    def due(self, now_s: float) -> list[str]:
        """The nodes that have become ready."""
        if not self._ready_s and not self._unanswered:
            self._give_up_s = math.inf
            return []
        if self._faults.outage:
            self._give_up_s = math.inf  # The roll is called again when it is over.
        elif self._give_up_s <= now_s or not self._unanswered & self._awaited():
            self._end_roll_call(now_s)
        ready = [node for node, ready_s in self._ready_s.items() if ready_s <= now_s]
        for node in ready:
            del self._ready_s[node]
        return ready

    def _end_roll_call(self, now_s: float) -> None:
        self._unanswered, self._give_up_s = set(), math.inf
        for node, ready_s in self._ready_s.items():
            # Byzantine players are not called, and they have to reconnect too.
            grace_s = RECONNECT_GRACE_S if node in (*self._faults.clocks, BROKER) else self.grace_s
            due_s = max(now_s, self._drained_s) if node == NETWORK else now_s + grace_s
            self._ready_s[node] = min(ready_s, due_s)

    def _awaited(self) -> set[str]:
        return {LINK, *self._faults.clocks, *self.honest} - self._faults.down.keys() - self.starting
