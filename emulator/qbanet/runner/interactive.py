"""The director of a network that stays up, and takes its orders and faults from a user."""

import math
from collections import deque
from collections.abc import Collection
from typing import Any, NamedTuple, Protocol

from msgspec.structs import replace

from qba_core.plan import RUNNER, player_names
from qba_core.wire import events, frames
from qba_core.wire.events import Event
from qba_nodes.config import ByzantineConfig
from qbanet.planning.changes import NetworkChange
from qbanet.planning.setup import describe
from qbanet.runner import senders
from qbanet.runner.director import Director
from qbanet.runner.faults import FaultStep
from qbanet.runner.rejoins import NETWORK
from qbanet.runner.stage import Stage, Trigger
from qbanet.runner.tickets import Ticket, Tickets
from qbanet.scenario.faults import LINK_KINDS
from qbanet.scenario.schema import Fault, FaultKind
from qbanet.verdict import log
from qbanet.verdict.judgement import Judgement
from qbanet.verdict.log import BROKER

OUTAGE_PATIENCE_S = 60.0  # How long an order waits for the user to bring the clock back.


class Listener(Protocol):
    def see(self, event: Event) -> None: ...
    def see_finished(self, ticket: Ticket) -> None: ...
    def see_change(self) -> None: ...


class _Turn(NamedTuple):
    from_round: int
    player: str
    traitors: dict[str, ByzantineConfig]  # All of them, from then on.


class InteractiveDirector(Director):
    """Call `attend` before the run starts. Each of the user's calls needs the engine's `poke`."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.finished_rounds = self.turns_done = 0
        self.pools: dict[str, events.Pools] = {}  # Each clock's latest reading.
        self._owing_pools: set[str] = set()
        self._listener: Listener | None = None
        self._tickets = Tickets(player_names(self.plan.players))
        self._turns: deque[_Turn] = deque()
        self._restored: str | None = None  # Its peers may hold what it sent for later rounds.
        self._absent: set[str] = set()  # Those yet to answer a roll call after a spoiled round.
        self._stuck_since_s = math.inf
        self._unlogged |= {events.Output: self._tickets.see_output, events.LeftRound: self._on_left}
        self._unlogged[events.Pools] = self._on_pools

    def attend(self, listener: Listener, own_programs: Collection[str]) -> None:
        self._listener = listener
        self._tickets.reporters.difference_update(own_programs)

    @property
    def submitted_rounds(self) -> int:
        return self._rounds.last

    @property
    def rejoining(self) -> list[str]:
        return [node for node in self.plan.nodes if node in self._rejoins]

    @property
    def has_struck(self) -> bool:
        """Whether every fault that is due is in effect and, between rounds, got over."""
        is_ready = bool(self._tickets or self.faults.outage or not self._rejoins)
        return is_ready and not self._striker.is_busy

    # Called for the user

    def submit(self, now_s: float, order: bytes, general: str | None) -> Ticket:
        self.now_s = now_s
        round = self._rounds.add_round()
        self._tickets.add(round, general or self.plan.general_of(round), order)
        self._advance()
        return self._tickets[round]

    def inject(self, now_s: float, fault: Fault) -> None:
        self.now_s = now_s
        if fault.kind in LINK_KINDS:
            self.use_packets()
        if fault.after is None:
            self._schedule(fault)
        else:
            self.record(log.Armed(self.elapsed_s, RUNNER, describe(fault)))
            self._striker.arm(fault)
        self._advance()

    def read_pools(self) -> None:
        """Ask each clock for a new reading, unless it still owes the last."""
        if self.stage is Stage.RUNNING:
            asked = [clock for clock in self.plan.clocks if clock not in self._owing_pools]
            self._owing_pools.update(asked)
            self.outbox += [(clock, frames.ReadPools()) for clock in asked]

    def mend(self, now_s: float) -> None:
        """Undo all faults, and forget those that wait for a moment."""
        self.now_s = now_s
        self._striker.armed.clear()
        cures: dict[str, FaultKind] = {"kill": "restart", "pause": "resume", "cut": "heal"}
        for target, troubles in self.faults.down.items():
            for kind in sorted(map(cures.__getitem__, troubles)):
                if target == BROKER:
                    self._schedule(Fault(kind="broker-restart"))
                else:
                    self._schedule(Fault(kind=kind, nodes=() if kind == "heal" else (target,)))
        self._advance()

    def _schedule(self, fault: Fault) -> None:
        self.faults.schedule(replace(fault, at_round=self.tally.judged_rounds + 1), self.now_s)

    def impair(self, now_s: float, change: NetworkChange) -> None:
        self.now_s = now_s
        self.use_packets()
        self.record(log.Impaired(self.elapsed_s, RUNNER, change.nodes, change.settings))
        self._dead_ends.see_hold(now_s, change.retuning.hold_s)
        change.retuning.apply_to(self.plan, self.blueprint.tuning)
        self._rejoins.grace_s = change.grace_s
        self._striker.retune(change.retuning)
        self._advance()

    def turn(self, now_s: float, player: str, traitors: dict[str, ByzantineConfig]) -> int:
        """Give a player its new part in the orders submitted from now on.

        Return what `turns_done` will be once it has it.
        """
        self.now_s = now_s
        self._turns.append(_Turn(self._rounds.last + 1, player, traitors))
        ordinal = self.turns_done + len(self._turns)
        self._advance()
        return ordinal

    # Events

    def record(self, event: Event) -> None:
        if self._listener:
            self._listener.see(event)
        super().record(event)

    def _on_alive(self, event: events.Alive) -> None:
        self._absent.discard(event.node)
        super()._on_alive(event)

    def _on_pools(self, event: events.Pools) -> None:
        self.pools[event.node] = event
        self._owing_pools.discard(event.node)

    def _on_opened(self, event: events.Opened) -> None:
        self._tickets.see_opened(event)
        super()._on_opened(event)

    def _on_left(self, event: events.LeftRound) -> None:
        if self._tickets.see_left(event):
            self._advance()

    def _on_judged(self, judgement: Judgement) -> None:
        super()._on_judged(judgement)
        self._tickets.see_judged(judgement, self.now_s + self._rejoins.grace_s)
        self.wake_s = min(self.wake_s, self.now_s)

    def _on_restarted(self, node: str) -> None:
        super()._on_restarted(node)
        self._owing_pools.discard(node)
        if self.stage is Stage.RUNNING:
            unjudged = self._tickets.unjudged(self._rounds.allowed)
            self._send_orders([ticket for ticket in unjudged if ticket.general == node])

    # Deciding what to do next

    def _move(self, trigger: Trigger) -> bool:
        if (moved := super()._move(trigger)) and self._listener:
            self._listener.see_change()
        return moved

    def _advance(self) -> None:
        super()._advance()
        if not self.over:
            self.idle = self.idle and not (self._tickets or self._turns)
            self.wake_s = min(self.wake_s, self._tickets.next_s)
        if self._listener:
            self._listener.see_change()

    def _note_returns(self) -> None:
        super()._note_returns()
        self._finish_rounds()
        while self.stage is Stage.RUNNING and self._is_settled():
            if self._restored:
                self._wipe_traces(self._restored)
            elif self._turns and not self._tickets.has_any_before(self._turns[0].from_round):
                self._take_turn(*self._turns.popleft())
            else:
                break

    def _finish_rounds(self) -> None:
        outages = self.tally.outages
        for ticket in self._tickets.quiet(self.now_s, self.faults.down):
            judgement = ticket.judgement
            assert judgement
            if outages.may_explain(judgement):
                if not ticket.is_roll_called:  # Only after one is every lost connection known.
                    ticket.is_roll_called = True
                    self._absent = set(self._rejoins.call_roll(self.now_s, BROKER))
                    self.outbox += [(name, frames.Ping()) for name in sorted(self._absent)]
                if BROKER in self._rejoins and not self.faults.outage:
                    continue
                absent = self._absent - self.faults.down.keys()
                ticket.judgement = outages.applied_to(judgement, absent)
            self._tickets.remove(ticket)
            self.finished_rounds += 1
            if self._listener:
                self._listener.see_finished(ticket)

    def _is_settled(self) -> bool:
        return not (self._rejoins or self._striker.acting or self.faults.outage)

    def _take_turn(
        self, from_round: int, player: str, traitors: dict[str, ByzantineConfig]
    ) -> None:
        """Players restart, so that no honest process has ever run an attack or known of one."""
        roles = self.blueprint.roles
        attacks = [attack.name for attack in traitors[player].attacks] if player in traitors else []
        self.record(log.Turned(self.elapsed_s, RUNNER, player, attacks, from_round))
        for name in player_names(self.plan.players):
            if roles[name].byzantine != traitors.get(name):  # Accomplices change too.
                roles[name] = replace(roles[name], byzantine=traitors.get(name))
                self._restart(name, even_if_away=name == player)
        self._traitors = set(traitors)
        self._may_send = senders.permitted(self.blueprint, self._protocol, traitors)
        self._rejoins.honest = [p for p in player_names(self.plan.players) if p not in traitors]
        self.turns_done += 1
        if not attacks:  # Its last frames must have come first, and it may be dead already.
            self._restored = player
            self._rejoins.await_drain(self.now_s + self._rejoins.grace_s)
            self._striker.expect_back(NETWORK)

    def _wipe_traces(self, traitor: str) -> None:
        """Else a frame of the traitor's would count as the honest player's, in a later round."""
        self._restored = None
        services = self.plan.clocks if self.plan.clocks[1:] else ()  # One alone keeps nothing.
        for node in (*services, *player_names(self.plan.players)):
            if "kill" not in self.faults.down.get(node, ()):
                self.outbox.append((node, frames.ForgetTraitor(traitor)))
        self._striker.expect_back(NETWORK)

    def _restart(self, player: str, *, even_if_away: bool) -> None:
        troubles = self.faults.down.get(player)
        if not troubles:
            self._striker.begin(FaultStep("kill", player, ""))
            self._striker.begin(FaultStep("start", player, ""))
        elif even_if_away and "kill" not in troubles:  # That ends its pause or partition.
            self._schedule(Fault(kind="restart", nodes=(player,)))
            self._striker.strike(stopping=False)

    def _held_round(self) -> float:
        return min(super()._held_round(), self._turns[0].from_round if self._turns else math.inf)

    def _allow_rounds(self, judged: int) -> None:
        allowed = self._rounds.allowed
        super()._allow_rounds(judged)
        self._send_orders([self._tickets[n + 1] for n in range(allowed, self._rounds.allowed)])

    def _send_orders(self, tickets: list[Ticket]) -> None:
        self.outbox += [(one.general, frames.Order(one.round, one.order)) for one in tickets]

    def _go(self, last_round: int) -> frames.Go:
        unopened = range(self._rounds.opened + 1, last_round + 1)
        generals = tuple(self._tickets[round].general for round in unopened)
        is_as_planned = generals == tuple(map(self.plan.general_of, unopened))
        return frames.Go(last_round, () if is_as_planned else generals)

    def _order_of(self, round: int) -> bytes:
        return self._tickets[round].order

    def _awaits_nothing(self) -> bool:
        if self.idle or not self.faults.outage or self.stage is not Stage.RUNNING:
            self._stuck_since_s = math.inf
            return super()._awaits_nothing()
        self._stuck_since_s = min(self._stuck_since_s, self.now_s)
        return self.now_s - self._stuck_since_s < OUTAGE_PATIENCE_S or super()._awaits_nothing()
