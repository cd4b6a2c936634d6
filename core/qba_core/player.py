"""A player of any protocol. It follows the clock, and plays a role in each open round."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from qba_core.backlog import Backlog, Held
from qba_core.machine import Handlers, Machine
from qba_core.orders import Decision, Orders
from qba_core.plan import LINK, RUNNER, lieutenants_of, player_names
from qba_core.wire import events, frames
from qba_core.wire.codec import decoder_for, encode


class Environment(NamedTuple):
    """All that a node has beside the plan."""

    protocol: Any
    random_bytes: Callable[[int], bytes]
    orders: Orders
    decision: Decision


class Role:
    """One player's part in one round. Override the hooks that you need."""

    def __init__(self, player: Any, round: int, general: str, without: tuple[str, ...]) -> None:
        self.player = player
        self.name: str = player.name
        self.plan = player.plan
        self.round = round
        self.general = general
        self.lieutenants = lieutenants_of(player.plan.players, general)
        self.without = without  # Players that the round goes on without.
        self.pads: dict[str, bytes] = {}  # By peer, if the design's links have `dealt_pads`.
        self.awaited_pads: set[str] = set()  # The peers for which they have yet to come.
        self.step = 0
        self.commanded = self.decided = self.aborted = self.finished = False
        self.wake_s = math.inf

    @property
    def options(self) -> Any:
        return self.player.environment.protocol.options

    # Hooks

    def begin(self) -> None:
        """The round has opened. Make any state here."""

    def on_pads(self) -> None:
        """All of the round's `pads` have come. The order and peers' frames may come before."""

    def command(self, order: bytes) -> None:
        """This player is the general, and has been given that order."""

    def receive(self, sender: str, frame: Any) -> None:
        """One of the protocol's frames has come. Its fields have their types, but may be lies."""

    def tick(self, step: int) -> None:
        """A deadline has passed, and that step begins. The first is step 0, which has no tick."""

    def close(self) -> None:
        """The round is over. This is a lieutenant's last chance to decide."""

    # Tools

    def send(self, peer: str, frame: frames.Frame, messages: int = 1) -> None:
        """`messages` is what the frame counts for in the result."""
        if peer not in self.without:
            self.player.send(self, peer, frame, messages)

    def majority(self, orders: Sequence[bytes | None]) -> bytes:
        """The scenario's decision function. None stands for an order that has not come."""
        order: bytes = self.player.environment.decision(orders, self.plan.default_order)
        return order

    def decide(self, order: bytes, holds: Sequence[bytes | None] = ()) -> None:
        """Output an order. `holds` is the list that it was chosen from, for the report."""
        self.decided = True
        player, recovered = self.player, self.step > 0
        traced = recovered or self.plan.audit or self.round <= self.plan.trace_rounds
        if self.plan.return_orders:
            player.report(events.Output(player.now_s, self.name, self.round, order))
        player.report(
            events.Decided(
                player.now_s,
                self.name,
                round=self.round,
                digest=events.digest(order),
                preview=events.preview(order),
                size_bytes=len(order),
                recovered=recovered,
                holds=events.labels(holds) if traced and holds else (),
            )
        )

    def abort(self, why: str) -> None:
        """Output nothing. That needs the protocol's `may_abort`, and a faulty player to blame."""
        self.aborted = True
        now_s, why = self.player.now_s, why[:200] or "it gave no reason"
        self.player.report(events.Undecided(now_s, self.name, self.round, abort=why))

    def finish(self) -> None:
        """Nothing is left to do. Once every player has said so, the round closes early."""
        if not self.finished:
            self.finished = True
            self.player.outbox.append((self.plan.clock, frames.Finished(self.round)))

    def overdue(self, peers: Iterable[str], phase: str = "frame") -> None:
        """Report the peers from which something was due by the deadline that has just passed."""
        if awaited := [peer for peer in peers if peer not in self.without]:
            now_s, step = self.player.now_s, max(self.step, 0)
            self.player.report(events.Overdue(now_s, self.name, self.round, phase, step, awaited))

    # Called by the player

    def open(self) -> None:
        self.wake_s = self.player.now_s + self.plan.phase_s(0) / 2
        self.begin()

    def advance(self, step: int) -> None:
        self.step = step
        self.wake_s = self.player.now_s + self.plan.phase_s(step) / 2
        self.tick(step)

    def wake(self) -> None:
        """By mid-phase all honest frames for us have been sent. Show the clock that we are here."""
        self.wake_s = math.inf
        if not self.finished:
            self.player.outbox.append((self.plan.clock, frames.Present(self.round, self.step)))

    def end(self, *, late: bool) -> None:
        if not late:
            self.close()
        if not (self.decided or self.aborted) and self.name != self.general:
            self.player.report(events.Undecided(self.player.now_s, self.name, self.round, late))


class Player(Machine):
    def __init__(self, name: str, plan: Any, environment: Environment) -> None:
        super().__init__(name, plan)
        self.environment = environment
        self.decoder = decoder_for((*frames.HARNESS_FRAMES, *environment.protocol.frames))
        self.roles: dict[int, Any] = {}
        self.backlog = Backlog(name, plan, self.note_dropped)
        self.last_opened = 0
        self.incarnation = environment.random_bytes(8)
        self._submitted: dict[int, bytes] = {}
        self._sent: dict[int, Counter[str]] = {}  # By round and peer, like `_received`.
        self._received: dict[int, Counter[str]] = {}
        self._messages: Counter[int] = Counter()
        self._pad_links = [one for one in plan.links if name in one.ends and any(one.dealt_pads)]
        self._early_pads: dict[int, dict[str, bytes]] = {}  # They can overtake `open`.

        from_peer = self.peer_handlers()
        self._routes |= {peer: from_peer for peer in player_names(plan.players) if peer != name}
        self._routes[RUNNER][frames.Order] = self._on_order
        self._routes[RUNNER][frames.ForgetTraitor] = self._on_forget
        self._routes[LINK] = {frames.Pads: self._on_pads}
        self._routes[plan.clock] = {
            frames.Open: self._on_open,
            frames.Tick: self._on_tick,
            frames.Close: self._on_close,
        }

    def peer_handlers(self) -> Handlers:
        return dict.fromkeys(self.environment.protocol.frames, self._on_frame)

    def role_for(self, frame: frames.Open) -> Role:
        role: Role = self.environment.protocol.role(self, frame.round, frame.general, frame.without)
        return role

    def start(self, now_s: float) -> None:
        self.outbox.append((LINK, frames.Join(self.incarnation)))
        super().start(now_s)

    def wake(self, now_s: float) -> None:
        self.now_s, self.wake_s = now_s, math.inf
        for role in self.roles.values():
            if role.wake_s <= now_s:
                role.wake()
            self.wake_s = min(self.wake_s, role.wake_s)

    def send(self, role: Role, peer: str, frame: frames.Frame, messages: int) -> None:
        """What breaks the protocol's own design would be dropped or starved, so say it now."""
        plan, kind = self.plan, type(frame).__name__
        if type(frame) not in self._routes.get(peer, ()) or peer in plan.services:
            raise ValueError(f"{kind} is not among `frames`, or {peer!r} is no other player")
        if (size := len(encode(frame))) > plan.max_frame_bytes:
            raise ValueError(f"{kind} has {size:,} bytes, more than the design's max_frame_bytes")
        sent = self._sent.setdefault(role.round, Counter())
        sent[peer] += 1
        if sent[peer] > plan.frames_per_peer:
            raise ValueError(f"{peer} is sent more frames than the design's frames_per_peer")
        self._messages[role.round] += messages
        self.outbox.append((peer, frame))

    def hold_until_open(self, round: int, sender: str, frame: frames.Frame) -> None:
        if round <= self.last_opened:
            self.dropped["closed round"] += 1
        else:
            self.backlog.hold_for_round(round, sender, frame)

    def take_up(self, held: list[Held]) -> None:
        for sender, message in held:
            Machine.receive(self, self.now_s, sender, message)

    def _on_frame(self, sender: str, frame: Any) -> None:
        plan, round = self.plan, frame.round
        if (size := len(encode(frame))) > plan.max_frame_bytes:
            self.dropped["wrong size"] += 1
        elif (role := self.roles.get(round)) is None:
            self.hold_until_open(round, sender, frame)
        elif (received := self._received.setdefault(round, Counter()))[
            sender
        ] >= plan.frames_per_peer:
            self.dropped["too many frames"] += 1
        else:
            received[sender] += 1
            if round <= plan.trace_rounds:
                kind, text = type(frame).__name__.lower(), frame.describe()
                self.report(events.Received(self.now_s, self.name, round, sender, kind, size, text))
            role.receive(sender, frame)

    def _on_open(self, _sender: str, frame: frames.Open) -> None:
        round = self.last_opened = frame.round
        role = self.roles[round] = self.role_for(frame)
        role.open()
        self.wake_s = min(self.wake_s, role.wake_s)
        if self._pad_links:
            self._await_pads(role)
        if frame.general == self.name:
            order = self._submitted.get(round, self.environment.orders.of(round))
            self._submitted = {n: later for n, later in self._submitted.items() if n > round}
            self._command(role, order)
        self.take_up(self.backlog.release_through(round))

    def _await_pads(self, role: Role) -> None:
        role.pads = self._early_pads.get(role.round, {})
        self._early_pads = {n: pads for n, pads in self._early_pads.items() if n > role.round}
        dealt = (link for link in self._pad_links if link.pads_dealt_under(role.general))
        peers = {end for link in dealt for end in link.ends}
        role.awaited_pads = peers - {self.name, *role.without, *role.pads}
        if not role.awaited_pads:
            role.on_pads()

    def _on_pads(self, _sender: str, frame: frames.Pads) -> None:
        if frame.life != self.incarnation:  # Before a restart, it may have used them.
            return
        if role := self.roles.get(frame.round):
            role.pads[frame.peer] = frame.key
            role.awaited_pads.discard(frame.peer)
            if not role.awaited_pads:
                role.on_pads()
        elif frame.round > self.last_opened:
            self._early_pads.setdefault(frame.round, {})[frame.peer] = frame.key

    def _on_order(self, _sender: str, frame: frames.Order) -> None:
        if role := self.roles.get(frame.round):
            self._command(role, frame.order)
        elif frame.round > self.last_opened:
            self._submitted[frame.round] = frame.order

    def _on_forget(self, _sender: str, frame: frames.ForgetTraitor) -> None:
        self.backlog.forget(frame.player)

    def _command(self, role: Role, order: bytes | None) -> None:
        if order is not None and role.general == self.name and not role.commanded:
            role.commanded = True
            role.command(order)

    def _on_tick(self, _sender: str, frame: frames.Tick) -> None:
        if role := self.roles.get(frame.round):
            role.advance(frame.step)
            self.wake_s = min(self.wake_s, role.wake_s)

    def _on_close(self, _sender: str, frame: frames.Close) -> None:
        if role := self.roles.pop(frame.round, None):
            role.end(late=frame.late)
            if self._sent or self._received:
                self._forget(frame.round)
        if self.plan.return_orders:
            self.report(events.LeftRound(self.now_s, self.name, frame.round))

    def _on_stop(self, sender: str, frame: frames.Stop) -> None:
        # `stop` can overtake the last `close`. What a role does at its end must still be seen.
        for role in self.roles.values():
            if role.decided or role.aborted:
                role.end(late=False)
        for round in list(self._messages):
            self._forget(round)
        super()._on_stop(sender, frame)

    def _forget(self, round: int) -> None:
        self._sent.pop(round, None)
        self._received.pop(round, None)
        if messages := self._messages.pop(round, 0):
            self.report(events.Counted(self.now_s, self.name, round, messages))
