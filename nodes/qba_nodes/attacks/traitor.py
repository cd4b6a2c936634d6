"""A Byzantine player: an honest one whose frames pass through its attacks' hooks."""

from typing import Any

from qba_core.machine import Message
from qba_core.orders import Orders
from qba_core.plan import LINK, RUNNER, player_names
from qba_core.player import Environment, Player
from qba_core.wire import frames
from qba_core.wire.events import LeftRound
from qba_core.wire.frames import Frame, round_of
from qba_nodes.attacks.hooks import Hooked
from qba_nodes.config import ByzantineConfig

_OF_THE_CLOCK = (frames.Open, frames.Tick, frames.Close)


class Traitor(Hooked, Player):
    """It is mixed into a protocol's own player, which it comes before."""

    def __init__(
        self, name: str, plan: Any, environment: Environment, byzantine: ByzantineConfig
    ) -> None:
        super().__init__(name, plan, environment)
        talkers = dict.fromkeys((*plan.keyed_nodes, *player_names(plan.players)))
        self._trusted = (LINK, *plan.services)
        # Hook the handlers, not `receive`: a frame that was parked is seen once, when it is due.
        self._honest_routes = self._routes
        self._routes = {
            peer: handlers if peer in (LINK, RUNNER) else dict.fromkeys(handlers, self._on_hooked)
            for peer, handlers in self._routes.items()
        }
        if plan.deals_pads:  # Attacks see them, and can show them to a twin.
            self._routes[LINK] = self._routes[LINK] | {frames.Pads: self._on_hooked}
        self.arm(byzantine, [node for node in talkers if node != name])

    def start(self, now_s: float) -> None:
        self.start_timers(now_s)
        super().start(now_s)

    def wake(self, now_s: float) -> None:
        sent = len(self.outbox)
        super().wake(now_s)
        self.run_timers()
        self.wake_s = min([self.next_timer_s, *[role.wake_s for role in self.roles.values()]])
        if len(self.outbox) > sent:
            self._hook_outbox(sent)

    def receive(self, now_s: float, sender: str, message: Message) -> None:
        sent = len(self.outbox)
        super().receive(now_s, sender, message)
        if len(self.outbox) > sent:
            self._hook_outbox(sent)

    def handle(self, sender: str, frame: Frame) -> None:
        """Let the honest player act on a frame, and tell the attacks what it has learnt."""
        handler = self._honest_routes[sender].get(type(frame), _ignore)
        if not isinstance(frame, _OF_THE_CLOCK):
            handler(sender, frame)
        elif isinstance(frame, frames.Open):
            self.deadline_s[frame.round] = self.now_s + self.plan.phases_s[0]
            handler(sender, frame)
            self._tell("on_open", frame.round, frame.round)
        elif isinstance(frame, frames.Tick):
            self.deadline_s[frame.round] = self.now_s + self.plan.phase_s(frame.step)
            handler(sender, frame)
            self._tell("on_tick", frame.round, frame.round, frame.step)
        else:
            self.deadline_s.pop(frame.round, None)
            handler(sender, frame)
            self._tell("on_close", frame.round, frame.round)

    def honest_copy(self, order: bytes) -> Player:
        environment = self.environment._replace(orders=Orders(fixed=order))
        copy: Player = environment.protocol.player(self.name, self.plan, environment)
        copy.incarnation = self.incarnation
        return copy

    def _on_hooked(self, sender: str, frame: Frame) -> None:
        if "on_receive" in self.used_hooks and (
            (round := round_of(frame)) in self.roles or sender in self._trusted
        ):
            if (seen := self._filter("on_receive", round, sender, frame)) is None:
                if type(frame) is frames.Close and self.plan.return_orders:
                    self.report(LeftRound(self.now_s, self.name, round))
                return
            frame = seen
        self.handle(sender, frame)

    def concerned(self, about: Any, value: object) -> tuple[str, ...]:
        return () if about in self._trusted else (about,)


def _ignore(sender: str, frame: Frame) -> None:
    pass
