"""A corrupt CA, alone or among several; and a Byzantine player that has several."""

from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from qba_core.keys.pool import Pool
from qba_core.machine import Machine, Message
from qba_core.orders import Orders
from qba_core.plan import LINK, RUNNER, player_names
from qba_core.player import Environment
from qba_core.signing import Scheme, xor
from qba_core.wire import events
from qba_core.wire.frames import Frame, KeyBlock, round_of
from qba_nodes.attacks.hooks import Hooked
from qba_nodes.config import ByzantineConfig
from qba_protocols.circular.cas.attacks.base import CaAttack
from qba_protocols.circular.cas.delegate import Delegate, JointPlayer
from qba_protocols.circular.frames import Claim, Verify
from qba_protocols.circular.package import Session
from qba_protocols.circular.plan import CA, ORDER_PHASE
from qba_protocols.circular.traitor import SessionTraitor


class _JointTraitor(SessionTraitor, JointPlayer):
    """Its attacks can send to `ca`, which is every CA, or to any one of them."""

    def __init__(self, name: str, plan: Any, *arguments: Any) -> None:
        super().__init__(name, plan, *arguments)
        self.peers = [CA, *(peer for peer in self.peers if peer not in plan.cas)]
        self._trusted = (*self._trusted, CA)
        for ca in plan.cas:
            self._routes.setdefault(ca, {})

    def honest_copy(self, order: bytes) -> JointPlayer:
        environment = self.environment._replace(orders=Orders(fixed=order))
        copy = JointPlayer(self.name, self.plan, environment)
        copy.pool = self.pool
        return copy


class CorruptDelegate(Delegate):
    def __init__(
        self, name: str, plan: Any, environment: Environment, byzantine: ByzantineConfig
    ) -> None:
        self._byzantine = byzantine
        super().__init__(name, plan, environment)

    def build_player(self, environment: Environment) -> JointPlayer:
        traitor = _JointTraitor(self.name, self.plan, environment, self._byzantine)
        self.attacks = traitor.attacks
        return traitor


class _OpenRound(Struct):
    general: str
    step: int = ORDER_PHASE


class CorruptCa(Hooked):
    """It runs an honest CA, whose frames pass through its attacks' hooks."""

    plain_attack = CaAttack

    def __init__(
        self, name: str, plan: Any, environment: Environment, byzantine: ByzantineConfig
    ) -> None:
        super().__init__(name, plan)
        self.environment = environment
        self._copies: list[Machine] = []
        self._honest: Any = self._new_ca()
        self.decoder, self.last_opened = self._honest.decoder, 0
        self.roles: dict[int, _OpenRound] = {}
        peers = [node for node in plan.nodes if node not in (name, LINK)]
        self._routes = {node: {} for node in (*peers, LINK, RUNNER)}
        # The attacks' own copy of the key, and what they have been asked so far.
        self._pools = {
            player: Pool(Scheme(plan.signature_bits)) for player in player_names(plan.players)
        }
        self._keys: dict[Session, bytes] = {}
        self._requests: dict[Session, Verify] = {}
        self.arm(byzantine, peers)

    def start(self, now_s: float) -> None:
        self.start_timers(now_s)
        self._honest.start(now_s)
        self._pass_on(len(self.outbox))

    def receive(self, now_s: float, sender: str, message: Message) -> None:
        self.now_s, sent = now_s, len(self.outbox)
        if handler := self._routes[sender].get(type(message)):
            handler(sender, message)
        elif sender in (LINK, RUNNER):
            if isinstance(message, KeyBlock):
                self._pools[message.player.partition("-")[0]].add(message.first_pad, message.key)
            for machine in (self._honest, *self._copies):
                machine.receive(now_s, sender, message)
            self.stopped = self._honest.stopped
        elif isinstance(message, Frame) and (
            seen := self._filter("on_receive", round_of(message), sender, message)
        ):
            self.handle(sender, seen)
        self._pass_on(sent)

    def wake(self, now_s: float) -> None:
        self.now_s, sent = now_s, len(self.outbox)
        if self._honest.wake_s <= now_s:
            self._honest.wake(now_s)
        self.run_timers()
        self._pass_on(sent)

    def handle(self, sender: str, frame: Frame) -> None:
        if isinstance(frame, Claim | Verify) and sender in self._pools:
            self._learn(sender, frame)
        self._honest.receive(self.now_s, sender, frame)

    def honest_copy(self, order: bytes) -> Machine:
        self._copies.append(self._new_ca())
        return self._copies[-1]

    def concerned(self, about: Any, value: object) -> tuple[str, ...]:
        """A session's frames concern the player that sends or gets them. The clock concerns all."""
        return (about,) if about in self._pools and hasattr(value, "session") else ()

    def _new_ca(self) -> Machine:
        machine: Machine = self.environment.protocol.node(self.name, self.plan, self.environment)
        return machine

    def _learn(self, sender: str, frame: Claim | Verify) -> None:
        session, key = frame.session, self._pools[sender].take(frame.pad)
        if key is None:
            return
        if isinstance(frame, Claim):
            self._keys[session] = key
            self._tell("on_claim", session.round, session, key)
        else:
            self._requests[session] = replace(frame, share=key)
        if session in self._keys and session in self._requests:
            request = self._requests.pop(session)
            share = xor(self._keys.pop(session), request.share)
            self._tell("on_session", session.round, request, share)

    def _pass_on(self, start: int) -> None:
        honest = self._honest
        while honest.outbox:  # A hook may deliver a frame, and so bring more.
            produced, honest.outbox = honest.outbox, []
            self.outbox += produced
            for receiver, message in produced:
                if receiver == RUNNER:
                    self._follow(message)
        self._hook_outbox(start)
        self.wake_s = min(honest.wake_s, self.next_timer_s)
        if honest.outbox:
            self._pass_on(len(self.outbox))

    def _follow(self, event: Message) -> None:
        """The honest CA's reports say what its clock has done."""
        if isinstance(event, events.Opened):
            self.last_opened = round = event.round
            for skipped in [number for number in self.roles if number not in self._honest.rounds]:
                self._forget(skipped)
            self.roles[round] = _OpenRound(event.general)
            self.deadline_s[round] = self.now_s + self.plan.phases_s[0]
            self._tell("on_open", round, round)
        elif isinstance(event, events.Ticked):
            if role := self.roles.get(event.round):
                role.step = event.step
            self.deadline_s[event.round] = self.now_s + self.plan.phase_s(event.step)
            self._tell("on_tick", event.round, event.round, event.step)
        elif isinstance(event, events.Closed):
            self._forget(event.round)
            self._tell("on_close", event.round, event.round)

    def _forget(self, round: int) -> None:
        self.roles.pop(round, None)
        self.deadline_s.pop(round, None)
        over = round - self.plan.in_flight  # A frame can come after its round has closed.
        self._keys = {each: key for each, key in self._keys.items() if each.round > over}
        self._requests = {each: one for each, one in self._requests.items() if each.round > over}
