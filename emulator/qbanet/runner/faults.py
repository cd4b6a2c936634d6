"""Turns a scenario's faults into actions on nodes, and knows who is down."""

import heapq
import itertools
import math
from collections import deque
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from qbanet.planning.setup import describe
from qbanet.scenario.faults import LINK_KINDS, links_of
from qbanet.scenario.names import ends_of, is_link
from qbanet.scenario.schema import Fault
from qbanet.verdict.log import BROKER, Action

# Each kind's action, and the one that follows after `for_s`.
_ACTIONS: dict[str, tuple[Action, Action | None]] = {
    "kill": ("kill", None),
    "restart": ("kill", "start"),
    "broker-restart": ("kill", "start"),
    "pause": ("pause", "resume"),
    "resume": ("resume", None),
    "partition": ("cut", "heal"),
    "heal": ("heal", None),
    "cut": ("cut", "heal"),
    "split": ("cut", "heal"),
}
_UNDOES: dict[Action, Action] = {"start": "kill", "resume": "pause", "heal": "cut"}

# A node, a link or the broker; or the links among some nodes; or with None, all that is down.
_Target = str | frozenset[str] | None


class FaultStep(NamedTuple):
    action: Action
    target: str
    fault: str


class Faults:
    def __init__(self, faults: Iterable[Fault], clocks: Sequence[str], spare: int = 0) -> None:
        """The run needs those services to keep time, but for `spare` of them."""
        self.clocks, self._spare = clocks, spare
        self.down: dict[str, set[Action]] = {}  # What has been done to each target, and not undone.
        self._timed = [fault for fault in faults if fault.at_s is not None]
        untimed = (fault for fault in faults if fault.at_s is None and fault.after is None)
        by_round = sorted(untimed, key=lambda fault: fault.at_round or 1)
        # A node's fault strikes between rounds, so that it is exact. The broker's strikes once its
        # round has opened, so that frames are in flight.
        self._between_rounds = deque(f for f in by_round if f.kind != "broker-restart")
        self._within_rounds = deque(f for f in by_round if f.kind == "broker-restart")
        self._agenda: list[tuple[float, int, Action, _Target, str]] = []
        self._numbers = itertools.count()

    @property
    def next_s(self) -> float:
        return self._agenda[0][0] if self._agenda else math.inf

    @property
    def next_round(self) -> float:
        """The first round that must wait for a fault."""
        return self._between_rounds[0].at_round or 1 if self._between_rounds else math.inf

    @property
    def outage(self) -> list[str]:
        """The clocks that are down, if too many are, and the broker. Nothing moves then."""
        if not self.down:
            return []
        lost = [clock for clock in self.clocks if clock in self.down]
        return lost * (len(lost) > self._spare) + [BROKER] * (BROKER in self.down)

    @property
    def cut_links(self) -> list[str]:
        return [target for target in self.down if is_link(target)]

    def begin(self, now_s: float) -> None:
        for fault in self._timed:
            self.schedule(fault, now_s + (fault.at_s or 0))

    def before_round(self, round: int, now_s: float) -> None:
        while self.next_round <= round:
            self.schedule(self._between_rounds.popleft(), now_s)

    def within_round(self, round: int, now_s: float) -> None:
        while self._within_rounds and (self._within_rounds[0].at_round or 1) <= round:
            self.schedule(self._within_rounds.popleft(), now_s)

    def schedule(self, fault: Fault, time_s: float) -> None:
        first, then = _ACTIONS[fault.kind]
        targets = _targets_of(fault)
        for target in targets:
            self._add(time_s, first, target, fault)
        if then == "start" or (then and fault.for_s is not None):
            for target in targets:
                self._add(time_s + (fault.for_s or 0), then, target, fault)

    def will_return(self, target: str) -> bool:
        """Whether all that is wrong with a target is due to be undone."""
        coming = {_UNDOES.get(action) for _, _, action, t, _ in self._agenda if t in (target, None)}
        return self.down.get(target, set()) <= coming

    def due(self, now_s: float) -> list[FaultStep]:
        """The steps to take now. One that would change nothing is left out, so it never fired."""
        steps = []
        while self.next_s <= now_s:
            _, _, action, target, fault = heapq.heappop(self._agenda)
            for name in self._named_by(target):
                if self._changes(action, name):
                    steps.append(FaultStep(action, name, fault))
        return steps

    def _named_by(self, target: _Target) -> list[str]:
        if isinstance(target, frozenset):  # One node stands for all of its links.
            wanted = min(len(target), 2)
            return [link for link in self.cut_links if len(target & {*ends_of(link)}) == wanted]
        return [target] if target else list(self.down)

    def _add(self, time_s: float, action: Action, target: _Target, fault: Fault) -> None:
        heapq.heappush(self._agenda, (time_s, next(self._numbers), action, target, describe(fault)))

    def _changes(self, action: Action, target: str) -> bool:
        done = self.down.pop(target, set())
        if action in _UNDOES:
            changes = _UNDOES[action] in done
            done.discard(_UNDOES[action])
        elif changes := action not in done and "kill" not in done:
            done = {action} if action == "kill" else done | {action}
        if done:
            self.down[target] = done
        return changes


def _targets_of(fault: Fault) -> list[_Target]:
    if fault.kind in LINK_KINDS:
        return [*links_of(fault)]
    if not fault.nodes:
        return [BROKER if fault.kind == "broker-restart" else None]
    return [*fault.nodes, frozenset(fault.nodes)] if fault.kind == "heal" else [*fault.nodes]
