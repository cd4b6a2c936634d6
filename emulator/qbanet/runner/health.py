"""Nothing may hang: every wait of the runner's ends here if what it waits for is lost."""

import math
from collections.abc import Sequence

from qba_core.plan import Plan
from qbanet.runner.rejoins import Rejoins
from qbanet.verdict.checker import Checker

HEARTBEAT_S = 2.0
PATIENCE_S = 15.0

_QUIET_HEARTBEAT_S = 14.0
_STOPPING_S = 10.0


class Health:
    def __init__(
        self, plan: Plan, checker: Checker, rejoins: Rejoins, vital: Sequence[str], *, virtual: bool
    ) -> None:
        self.beat_s = math.inf  # When the next check is due.
        self.pinged = vital  # At each beat.
        self._progress_s = 0.0  # When the run last moved on.
        self._heard_s = dict.fromkeys(self.pinged, 0.0)
        self._checker, self._rejoins, self._virtual = checker, rejoins, virtual
        self._plan = plan

    @property
    def _patience_s(self) -> float:
        phases_s = self._plan.phases_s  # They follow changes to the network.
        return PATIENCE_S + min(phases_s[0] + phases_s[-1], 4 * PATIENCE_S)

    def begin(self, now_s: float) -> None:
        self._heard_s = dict.fromkeys(self._heard_s, now_s)
        self.beat_s = now_s + HEARTBEAT_S

    def heard(self, node: str, now_s: float) -> None:
        if node in self._heard_s:
            self._heard_s[node] = now_s

    def progressed(self, now_s: float) -> None:
        self._progress_s = now_s

    def quiet_s(self, now_s: float) -> float:
        """How long the run has stood still."""
        return now_s - self._progress_s

    def beat(self, now_s: float) -> bool:
        """Return whether a check is due, and if so set the next."""
        if self.beat_s > now_s:
            return False
        # In virtual time no node dies unseen, so a round that is open needs little watching.
        quiet = self._virtual and self._checker.rounds
        self.beat_s = now_s + (_QUIET_HEARTBEAT_S if quiet else HEARTBEAT_S)
        return True

    def discount_own_stop(self, now_s: float) -> None:
        """A late heartbeat means that we were stopped. The nodes were not silent, only unheard."""
        if (late_s := now_s - self.beat_s) > HEARTBEAT_S / 2:
            self.beat_s = now_s
            self._heard_s = {node: min(now_s, s + late_s) for node, s in self._heard_s.items()}
            self._progress_s = min(now_s, self._progress_s + late_s)
            self._rejoins.postpone(late_s)

    def expect_nothing(self, now_s: float) -> None:
        """The silence until now was no node's fault."""
        self._heard_s, self._progress_s = dict.fromkeys(self._heard_s, now_s), now_s

    def is_slow_to_stop(self, now_s: float) -> bool:
        return self.quiet_s(now_s) > _STOPPING_S

    def unanswered_pings(self, now_s: float) -> list[str]:
        return [node for node, time_s in self._heard_s.items() if now_s - time_s > self._patience_s]

    def missing_events(self, now_s: float, elapsed_s: float) -> list[str]:
        """The nodes that owe an event which no deadline of the clock's will force."""
        if self.quiet_s(now_s) <= self._patience_s:
            return []
        owing = set(self._rejoins.unreported)
        for round in self._checker.rounds.values():
            if elapsed_s - round.closed_s > PATIENCE_S + self._plan.phases_s[-1]:
                owing.update(self._checker.unheard(round))
        return sorted(owing)

    def silence_of(self, nodes: str) -> str:
        return f"nothing came from {nodes} for {self._patience_s:.0f} s"
