"""The runner's state machine, the same for every engine.

It waits for every node to start, lets the clock open rounds, strikes with faults, passes each event
to the log and the tally, and at the end asks the nodes to stop.
"""

import math
from collections.abc import Callable
from typing import Any

from msgspec.structs import force_setattr

from qba_core.machine import Message
from qba_core.plan import LINK, RUNNER, player_names
from qba_core.wire import events, frames
from qba_core.wire.events import Event
from qba_nodes.guard import has_user_code
from qbanet.planning.blueprint import Blueprint
from qbanet.runner import senders
from qbanet.runner.allowance import Allowance
from qbanet.runner.clocks import OF_THE_CLOCK, Clocks
from qbanet.runner.dead_ends import DeadEnds
from qbanet.runner.faults import Faults, FaultStep
from qbanet.runner.health import PATIENCE_S, Health
from qbanet.runner.lifecycle import Lifecycle
from qbanet.runner.rejoins import NETWORK, Rejoins
from qbanet.runner.stage import OVER, Stage, Trigger
from qbanet.runner.striker import Rewire, Striker
from qbanet.verdict import log
from qbanet.verdict.judgement import Judgement
from qbanet.verdict.log import BROKER


class Director(Lifecycle):
    """An engine sets `act`, calls `acted` when each step is done, and runs until `idle`."""

    def __init__(
        self,
        blueprint: Blueprint,
        write: Callable[[Event], None] | None = None,
        on_settled: Callable[[Judgement], None] = lambda _: None,
    ) -> None:
        super().__init__(blueprint, write, on_settled, self._on_judged)
        plan, setup, protocol = blueprint.plan, blueprint.setup, self._protocol
        clocks = [clock for clock in plan.clocks if clock not in setup.byzantine]
        spare = max(0, plan.spare_clocks + len(clocks) - len(plan.clocks))
        self.faults = Faults(blueprint.faults, clocks, spare)
        self.act: Callable[[FaultStep], None] = self.acted
        self.rewire: Rewire | None = None  # If not set, frames tell the nodes of cut links.
        self.use_packets: Callable[[], None] = lambda: None  # `sim` does without until told.
        self.unstarted = set(plan.nodes)

        self._rounds = Allowance(setup)
        self._dead_ends = DeadEnds(plan, setup, self._rounds)
        self._vital: tuple[str, ...] = (plan.clock, LINK)  # The run cannot outlast one of these.
        self._screened: set[Any] = senders.OF_ANY_NODE  # Logged only if they are news.
        self._clocks: Clocks | None = None
        if clocks != [plan.clock]:
            self._clocks = Clocks(plan, setup, self._rounds, self.faults, self.tally.checker)
            self._dead_ends, self._vital = self._clocks, (LINK,)
            self._screened = self._screened | OF_THE_CLOCK
        self._last_order: tuple[bytes | None, str] = None, ""
        self._rejoins = Rejoins(
            [player for player in player_names(plan.players) if player not in setup.byzantine],
            self.faults,
            grace_s=blueprint.grace_s,
            patience_s=PATIENCE_S,
        )
        self._striker = Striker(self, self.faults, self._rejoins, protocol)
        for fault in blueprint.faults:
            if fault.after:
                self._striker.arm(fault)
        self._health = Health(
            plan, self.tally.checker, self._rejoins, self._vital, virtual=setup.engine == "sim"
        )
        self._traitors = set(setup.byzantine)
        self._unstopped: set[str] = set()  # Asked to stop, and yet to answer.
        self._may_send = senders.permitted(blueprint, protocol, self._traitors)
        self._unlogged: dict[type, Callable[..., None]] = {
            events.Alive: self._on_alive,
            events.Output: lambda _: None,
            events.LeftRound: lambda _: None,
        }
        self._handlers: dict[type, Callable[..., None]] = {
            events.Started: self._on_started,
            events.Stopped: self._on_stopped,
            events.Opened: self._on_opened,
            events.Waiting: self._dead_ends.see_waiting,
            events.Dry: self._on_dry,
        }
        if self._clocks and self._clocks.needs_stand_in:
            ends = (events.Decided, events.Undecided)
            self._handlers |= dict.fromkeys(ends, lambda _: self._advance())

    @property
    def window_time_s(self) -> float:
        """How far the run has come in the window of passes."""
        began_s = self._rounds.gate.began_s
        return 0.0 if began_s is None else self.now_s - began_s

    @property
    def waiting_for_key(self) -> list[str]:
        return self._dead_ends.waiting_for_key

    @property
    def waiting_for_user(self) -> bool:
        """Whether nothing can move until another fault is injected, which ends an outage."""
        return (
            bool(self.faults.outage) and self.faults.next_s == math.inf and not self._striker.acting
        )

    @property
    def waiting_for_contact(self) -> bool:
        return self._rounds.gate.began_s is not None and not self._rounds.gate.is_open(self.now_s)

    # Called by the engine

    def receive(self, now_s: float, sender: str, message: Message) -> None:
        self.now_s = now_s
        kind = type(message)
        if kind not in self._may_send[sender] or self.stage in OVER:
            return
        event: Event = message  # type: ignore[assignment]
        if event.node != sender or getattr(event, "round", 0) > self._rounds.allowed:
            return
        self._health.heard(sender, now_s)
        if kind in self._unlogged:
            self._unlogged[kind](event)
            return
        if kind in self._screened and not self._is_news(event):
            return
        time_s = event.time_s if abs(event.time_s - now_s) < 1e9 else now_s
        # To 7 places. Rounding to a whole number is far faster.
        force_setattr(event, "time_s", round((time_s - (self._epoch_s or 0)) * 1e7) / 1e7)
        self.record(event)
        if kind in self._handlers:
            self._handlers[kind](event)
        if self._striker.armed and self._striker.see(event):
            self._advance()

    def wake(self, now_s: float) -> None:
        self.now_s = now_s
        self._health.discount_own_stop(now_s)
        if self._health.beat(now_s):
            self._check_health()
        self._advance()

    def acted(self, step: FaultStep) -> None:
        self._health.progressed(self.now_s)
        self._striker.acted(step)
        self._advance()

    def crashed(self, now_s: float, crash: log.Crash) -> None:
        role, clean = self.blueprint.roles.get(crash.node), crash.status == "exit status 0"
        owes_stop = crash.node in self._unstopped and not clean  # Else `stopped` is on the way.
        cause = f"{self._title(crash.node)} died unexpectedly ({crash.status})"
        is_users = owes_stop and role and has_user_code(role)
        if is_users and not self.cause and self._move(Trigger.USER_CODE_DIED):
            self.cause = cause
        if self.stage not in (Stage.STOPPING, Stage.FINISHED):
            self.crashes.append(crash)
            self.abandon(now_s, cause)
        elif owes_stop:
            self._unstopped.remove(crash.node)
            self._advance()

    def finish(self, now_s: float, cause: str | None = None) -> None:
        """Ask the nodes for their last events."""
        self.now_s = now_s
        if self._move(Trigger.FINISH):
            if cause is None and self.tally.judged_rounds < self._rounds.last:
                cause = f"the network was closed during round {self._rounds.last}"
            self.cause = cause
            self._health.progressed(now_s)
            self._unstopped = {node for node in self.plan.nodes if node not in self.faults.down}
            self.outbox += [(node, frames.Stop()) for node in sorted(self._unstopped)]
            self._advance()

    # Events

    def _is_news(self, event: Event) -> bool:
        """Saying `started` or `stopped` out of turn must not hold the run up, or fill the log."""
        node = event.node
        if self._clocks and type(event) in OF_THE_CLOCK:
            return self._clocks.is_news(event)
        if isinstance(event, events.Stopped):
            return node in self._unstopped
        if node in self._vital or node in self.unstarted or node in self._rejoins.starting:
            return True
        return node not in self._rejoins and node not in self._traitors

    def _on_alive(self, event: events.Alive) -> None:
        if self._rejoins.answered(event.node):
            self._advance()

    def _on_started(self, event: events.Started) -> None:
        if event.node in self._rejoins.starting:
            self._on_restarted(event.node)
        elif event.node in self.unstarted:
            self.unstarted.remove(event.node)
            if not self.unstarted:
                self._move(Trigger.ALL_STARTED)
                self.faults.begin(self.now_s)
                self._health.begin(self.now_s)
        elif event.node in self._vital and not self.unstarted:
            title = self._title(event.node)
            self.finish(self.now_s, f"{title} restarted, and has lost its key and records")
        elif not self.unstarted:
            # Restarted by something other than us, such as a container's restart policy.
            self._striker.log_step(FaultStep("kill", event.node, log.UNPLANNED + event.node))
            self._on_restarted(event.node)
        self._advance()

    def _on_restarted(self, node: str) -> None:
        """Repeat what may have gone to its old process."""
        self._striker.welcome(node)
        if node in self._unstopped:
            self.outbox.append((node, frames.Stop()))
        elif node in self.plan.clocks and self._rounds.told:
            self.outbox.append((node, self._go(self._rounds.told)))

    def _on_stopped(self, event: events.Stopped) -> None:
        self._unstopped.discard(event.node)
        if not self._unstopped:
            self._advance()

    def _on_opened(self, event: events.Opened) -> None:
        self._dead_ends.stop_waiting()
        self._rounds.see_opened(event.round)
        self._health.progressed(self.now_s)
        order = self._order_of(event.round)
        if order is not self._last_order[0]:
            self._last_order = order, events.digest(order)
        digest, preview = self._last_order[1], events.preview(order)
        self.record(log.Ordered(event.time_s, RUNNER, event.round, digest, preview, len(order)))
        self.faults.within_round(event.round, self.now_s)
        self.wake_s = min(self.wake_s, self.faults.next_s)

    def _order_of(self, round: int) -> bytes:
        return self.blueprint.orders.of(round) or b""

    def _on_dry(self, event: events.Dry) -> None:
        if event.node not in (self.plan.clock, LINK):
            # The clock would go on, and take the player for faulty.
            self.finish(self.now_s, f"{event.node}'s link has no key: {event.cause}")
            return
        self._dead_ends.see_dry(event)
        self._health.progressed(self.now_s)

    def _on_judged(self, judgement: Judgement) -> None:
        self._health.progressed(self.now_s)
        if self._rounds.is_running_low(self.tally.judged_rounds):
            self.wake_s = self.now_s

    # Deciding what to do next

    def _advance(self) -> None:
        self._health.discount_own_stop(self.now_s)
        if self.stage not in (Stage.RUNNING, Stage.STOPPING):
            return
        judged = self.tally.judged_rounds
        if self.stage is Stage.RUNNING and judged == self._rounds.allowed < self._rounds.last:
            self.faults.before_round(judged + 1, self.now_s)
        if self._striker.strike(stopping=self.stage is Stage.STOPPING):
            self._lose_clock("killed")
            return
        self._note_returns()

        ready = not self._rejoins
        judged = self.tally.judged_rounds
        if self.stage is Stage.STOPPING:
            self.idle = False
            if not self._unstopped:
                self._move(Trigger.ALL_STOPPED)
        elif judged == self._rounds.last and self.blueprint.setup.rounds:
            self.finish(self.now_s)
        else:
            # A roll call outlasts an outage, which only the user's next fault may end.
            done = judged == self._rounds.last and not self._striker.acting
            self.idle = done and (ready or bool(self.faults.outage))
            if ready and not self._striker.acting:
                self._allow_rounds(judged)
            self._tell_clock()
            if self._clocks and self._clocks.needs_stand_in and self._stand_in(self._clocks):
                self._advance()
                return
        self.wake_s = min(
            self._health.beat_s,
            self.faults.next_s,
            self._rejoins.next_s,
            self._rounds.gate.next_s(self.now_s),
        )

    def _note_returns(self) -> None:
        for node in self._rejoins.due(self.now_s):
            if node not in (*self.plan.clocks, BROKER, NETWORK) and node not in self.faults.down:
                self.record(log.Recovered(self.elapsed_s, RUNNER, node))
        self._striker.log_lateness()

    def _held_round(self) -> float:
        """The first round that must wait for something to be done."""
        return self.faults.next_round

    def _allow_rounds(self, judged: int) -> None:
        if self._rounds.extend(judged, before_round=self._held_round()):
            self._health.progressed(self.now_s)

    def _tell_clock(self) -> None:
        first = self._rounds.gate.began_s is None
        last = self._rounds.go(self.now_s, outage=bool(self.faults.outage))
        if last is None:
            return
        if first and any(link.sky for link in self.blueprint.setup.links.values()):
            self.record(log.Synced(self.elapsed_s, RUNNER, self.window_time_s))
        self.outbox += [(clock, self._go(last)) for clock in self.plan.clocks]
        if not last:
            self._dead_ends.stop_waiting()

    def _stand_in(self, clocks: Clocks) -> bool:
        """Return whether a round has opened or closed."""
        said = None
        for said in clocks.stand_in(self.elapsed_s, self._general_of):
            self.record(said)
            if isinstance(said, events.Opened):
                self._on_opened(said)
        return said is not None

    def _general_of(self, round: int) -> str:
        named = self._go(round).generals
        return named[-1] if named else self.plan.general_of(round)

    def _go(self, last_round: int) -> frames.Go:
        return frames.Go(last_round)

    def _lose_clock(self, how: str) -> None:
        plan, cause = self.plan, f"{self._title(self.plan.clock)} was {how}"
        if self._clocks and plan.clocks[1:]:
            most = f"{plan.spare_clocks} of {len(plan.clocks)}"
            self.abandon(self.now_s, f"{self._clocks.losses()}, and the run can spare {most}")
        else:
            self.abandon(self.now_s, f"{cause}; it is a single point of failure")

    def _awaits_nothing(self) -> bool:
        outage = self.faults.outage
        will_end = bool(outage) and all(map(self.faults.will_return, outage))
        return self.idle or bool(self._striker.acting) or will_end

    def _check_health(self) -> None:
        now_s, health, outage = self.now_s, self._health, self.faults.outage
        if self._awaits_nothing():
            health.expect_nothing(now_s)
        elif self.stage is Stage.STOPPING:
            if health.is_slow_to_stop(now_s):
                self._unstopped.clear()
        elif any(clock in outage for clock in self.plan.clocks):
            self._lose_clock("lost for good")
        elif silent := health.unanswered_pings(now_s):
            self.silent = silent
            self.abandon(now_s, health.silence_of(" or ".join(silent)))
        elif silent := health.missing_events(now_s, self.elapsed_s):
            self.silent = silent
            self.finish(now_s, health.silence_of(", ".join(silent)))
        else:
            self._end_if_no_round_can_open()
            self.outbox += [(node, frames.Ping()) for node in health.pinged]

    def _end_if_no_round_can_open(self) -> None:
        judged, quiet_s = self.tally.judged_rounds, self._health.quiet_s(self.now_s)
        if end := self._dead_ends.find(self.now_s, quiet_s=quiet_s, judged=judged):
            if end.is_planned:
                self._rounds.end_after(judged)
            else:
                self.finish(self.now_s, end.cause)
