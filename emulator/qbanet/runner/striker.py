"""Takes the faults' steps as they fall due, and logs each, with how late it came."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import msgspec
from msgspec import Struct

from qba_broker.retuning import Retuning
from qba_core.machine import Message
from qba_core.plan import LINK, RUNNER, Plan
from qba_core.wire import frames
from qba_core.wire.events import Event
from qbanet.planning.setup import describe
from qbanet.runner.faults import Faults, FaultStep
from qbanet.runner.rejoins import NETWORK, Rejoins
from qbanet.scenario.faults import trigger_of
from qbanet.scenario.names import ends_of, is_link
from qbanet.scenario.patterns import Pattern
from qbanet.scenario.schema import Fault
from qbanet.verdict import log
from qbanet.verdict.log import BROKER
from qbanet.verdict.tally import Tally

Rewire = Callable[[list[tuple[str, str]], Retuning | None], None]


class Host(Protocol):
    """The director."""

    plan: Plan
    tally: Tally
    now_s: float
    outbox: list[tuple[str, Message]]
    act: Callable[[FaultStep], None]
    rewire: Rewire | None

    @property
    def elapsed_s(self) -> float: ...
    def record(self, event: Event) -> None: ...


class _Armed(Struct):
    fault: Fault
    pattern: Pattern
    left: int  # Matching events until it strikes.


class _Triggered(NamedTuple):
    fault: str
    event: Event


class Striker:
    def __init__(self, host: Host, faults: Faults, rejoins: Rejoins, protocol: Any) -> None:
        self.acting = 0  # Steps that the engine has yet to finish.
        self.armed: list[_Armed] = []  # Faults that wait for an event.
        self._host, self._faults, self._rejoins, self._protocol = host, faults, rejoins, protocol
        self._triggered: list[_Triggered] = []
        self._retuning: Retuning | None = None  # The latest.

    @property
    def is_busy(self) -> bool:
        """Whether a step has yet to take effect. In an outage no node can say that it has."""
        return bool(self.acting) or (NETWORK in self._rejoins and not self._faults.outage)

    def arm(self, fault: Fault) -> None:
        plan = self._host.plan
        trigger = trigger_of(fault.after, plan.players, self._protocol, plan.services)
        self.armed.append(_Armed(fault, *trigger))

    def see(self, event: Event) -> bool:
        """Return whether that was the moment for a fault."""
        for armed in self.armed:
            armed.left -= armed.pattern.matches(event)
        if not (due := [armed.fault for armed in self.armed if not armed.left]):
            return False
        self.armed = [armed for armed in self.armed if armed.left]
        for fault in due:
            self._faults.schedule(fault, self._host.now_s)
            self._triggered.append(_Triggered(describe(fault), event))
        return True

    def strike(self, *, stopping: bool) -> bool:
        """Take the steps that are due. Return whether one has ended the clock."""
        links, killed = [], set()
        for step in self._faults.due(self._host.now_s):
            if stopping and step.target != BROKER:
                continue
            self.log_step(step)
            if is_link(step.target):
                links.append(step)
                continue
            self.begin(step)
            if step.action == "kill" and step.target in self._host.plan.clocks:
                killed.add(step.target)
                if self._is_fatal(killed):
                    return True
        if links:
            self._rewire(None)
            self.expect_back(*(step.target for step in links if step.action == "heal"))
        return False

    def _is_fatal(self, just_killed: set[str]) -> bool:
        """A clock that restarts at once is never among those that are down."""
        plan, faults = self._host.plan, self._faults
        killed = just_killed | {each for each in plan.clocks if "kill" in faults.down.get(each, ())}
        lost = [clock for clock in faults.outage if clock in plan.clocks]
        return len(killed) > plan.spare_clocks or not all(map(faults.will_return, lost))

    def begin(self, step: FaultStep) -> None:
        if step.action == "start" and step.target != BROKER:
            self._rejoins.starting.add(step.target)
        elif step.action == "kill":
            self._rejoins.forget(step.target)
        self.acting += 1
        self._host.act(step)

    def acted(self, step: FaultStep) -> None:
        self.acting -= 1
        is_back = step.action in ("resume", "heal") or step[:2] == ("start", BROKER)
        if is_back and step.target not in self._rejoins.starting:  # Else its report is to come.
            self.expect_back(step.target)

    def log_step(self, step: FaultStep) -> None:
        host = self._host
        host.record(log.Faulted(host.elapsed_s, RUNNER, *step, host.tally.checker.judged_through))

    def log_lateness(self) -> None:
        """Once the faults that events have triggered are in effect."""
        if self._triggered and not self.is_busy:
            triggered, self._triggered = self._triggered, []
            time_s = self._host.elapsed_s
            for fault, event in triggered:
                late_s, round = _rounded(time_s - event.time_s), getattr(event, "round", 0)
                self._host.record(log.Struck(time_s, RUNNER, fault, late_s, round))

    def expect_back(self, *returned: str) -> None:
        called: list[str] = []
        for name in returned:
            called = self._rejoins.call_roll(self._host.now_s, name)
        self._host.outbox += [(name, frames.Ping()) for name in called]

    def welcome(self, node: str) -> None:
        """A node has restarted, and knows the network only as it was at the start."""
        if not self._host.rewire and (self._retuning or self._faults.cut_links):
            self._tell(node, self._retuning)
        self.expect_back(node)

    def retune(self, retuning: Retuning) -> None:
        self._retuning = retuning
        self._rewire(retuning)

    def _rewire(self, retuning: Retuning | None) -> None:
        host = self._host
        if host.rewire:
            host.rewire([ends_of(link) for link in self._faults.cut_links], retuning)
        else:
            for node in host.plan.nodes:
                if node != LINK and "kill" not in self._faults.down.get(node, ()):
                    self._tell(node, retuning)
            self.expect_back(NETWORK)  # A node's answer shows that it has been told.

    def _tell(self, node: str, retuning: Retuning | None) -> None:
        links = (ends for ends in map(ends_of, self._faults.cut_links) if node in ends)
        peers = tuple(other if one == node else one for one, other in links)
        encoded = msgspec.json.encode(retuning) if retuning else b""
        self._host.outbox.append((node, frames.SetNetwork(peers, encoded)))


def _rounded(time_s: float) -> float:
    return max(0.0, round(time_s, 7))
