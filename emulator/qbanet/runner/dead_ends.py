"""Finds that no further round can open: a link has run dry, or the last pass is over."""

from typing import NamedTuple

from qba_core.plan import Plan
from qba_core.wire import events
from qbanet.runner.allowance import Allowance
from qbanet.runner.health import HEARTBEAT_S
from qbanet.verdict.log import Setup


class DeadEnd(NamedTuple):
    cause: str
    is_planned: bool  # The run was to last as long as its passes.


class DeadEnds:
    def __init__(self, plan: Plan, setup: Setup, rounds: Allowance) -> None:
        self.waiting_for_key: list[str] = []
        self._plan, self._setup, self._rounds = plan, setup, rounds
        self._clock_may_go_on = False
        self._held_until_s = 0.0
        self._dry_causes: dict[str, str] = {}  # By link.

    def see_waiting(self, event: events.Waiting) -> None:
        self.waiting_for_key = event.players if self._rounds.told else []
        self._clock_may_go_on = event.may_go_on

    def see_dry(self, event: events.Dry) -> None:
        self._dry_causes[event.player] = event.cause

    def see_hold(self, now_s: float, hold_s: float) -> None:
        """The running deadlines are put off. Call this before the plan's times are changed."""
        self._held_until_s = max(self._held_until_s, now_s + self._plan.round_s) + hold_s

    def stop_waiting(self) -> None:
        self.waiting_for_key = []

    def find(self, now_s: float, *, quiet_s: float, judged: int) -> DeadEnd | None:
        """`quiet_s` is how long the run has stood still."""
        setup, rounds = self._setup, self._rounds
        spans_window = bool(setup.window_s and judged)
        # Key that a link made before it ran dry may still be on its way, so give it time.
        if quiet_s >= HEARTBEAT_S and (link := self._hopeless_link()):
            cause = f"{link}'s link has no key: {self._dry_causes[link]}"
            return DeadEnd(cause, spans_window and bool(setup.links[link].passes))
        # Likewise a round that opened at the last moment may not have been reported yet.
        if rounds.gate.has_shut_for_good(now_s - HEARTBEAT_S) and judged >= rounds.opened:
            cause = "the stations do not all see the satellite again in the window"
            return DeadEnd(cause, spans_window)
        return None

    def _hopeless_link(self) -> str | None:
        """A dry link for which the next round would wait for ever."""
        if self._clock_may_go_on or not self._dry_causes:
            return None
        links = self._plan.links_by_name()
        names = (name for name in reversed(self._dry_causes) if name in links)
        dry = {end: name for name in names for end in links[name].ends}
        awaited = self.waiting_for_key
        if self._plan.dry_link_s is not None and not dry.keys() >= set(awaited):
            return None  # Once the slow links have filled, the dry ones may be few enough.
        return next((dry[player] for player in awaited if player in dry), None)
