"""A discrete-event network of state machines, with no packets and no channels."""

import itertools
import math
import sys
import traceback
from collections.abc import Callable, Iterator
from functools import partial
from heapq import heappop, heappush
from pathlib import Path
from random import Random
from typing import Any, NamedTuple, Protocol

from cryptography.hazmat.primitives.ciphers import Cipher
from cryptography.hazmat.primitives.ciphers.algorithms import ChaCha20

from qba_broker.channels.tagger import Tagger
from qba_broker.connection import RECONNECT_GRACE_S
from qba_broker.impairment import CLEAR, OURS, Impairment, Line, line_of
from qba_core.clock import Clock
from qba_core.machine import Machine, Message
from qba_core.meter import Meter
from qba_core.plan import LINK, RUNNER
from qba_core.wire.codec import encode
from qba_core.wire.frames import MultiTagged, Tagged
from qba_nodes.build import build_machine
from qba_nodes.guard import CodeError, build_guarded, has_user_code
from qba_nodes.printing import Printed
from qbanet.engines.sim import traffic
from qbanet.runner.director import Director
from qbanet.runner.faults import FaultStep
from qbanet.verdict.log import BROKER, Crash

# Each pair of nodes has a seeded delay in this range, so that another seed interleaves otherwise.
HOP_S = (5e-6, 15e-6)

_UNCOUNTED_FRAMES = 128
_CIPHER_PAYS_FROM_BYTES = 4096


class Idling(Protocol):
    idle: bool


class SimulatedNode:
    __slots__ = (
        "absent",
        "absent_since_s",
        "downlink",
        "encodes",
        "held",
        "is_bare",
        "machine",
        "meter",
        "name",
        "routes",
        "sent",
        "tagger",
        "timer_s",
        "troubles",
        "uplink",
    )

    def __init__(self, machine: Machine, *, encodes: bool = False) -> None:
        self.name = machine.name
        self.machine = machine
        self.encodes = encodes
        self.tagger: Tagger | None = None
        self.is_bare = True  # Whether nothing stands between its machine and the network.
        self.routes: dict[str, tuple[SimulatedNode, float, Impairment | None]] = {}
        self.timer_s = math.inf
        self.troubles: set[str] = set()
        self.absent = False  # Whether it is dead, paused or away from the broker.
        self.absent_since_s = 0.0
        self.held: list[tuple[str, Any]] = []
        self.meter = machine.meter  # It outlasts a restart.
        self.sent: list[tuple[str, Message]] | None = None  # If it is metered: not yet counted.
        self.uplink: Line | None = None
        self.downlink: Line | None = None


class _Arrival(NamedTuple):
    """A frame or a packet that has come as far as its receiver's downlink."""

    sender: str
    message: Any
    size_bytes: int


class World:
    def __init__(self, director: Director, *, metered: bool = False) -> None:
        self.now_s = 0.0
        self.director = director
        self.nodes = {RUNNER: SimulatedNode(director)}
        self.logs: Path | None = None  # The folder for what users' code prints.
        self.on_delivery: Callable[[float, str, str, Any], None] | None = None  # To watch frames.
        self._printed: dict[str, Printed] = {}
        self._blueprint = director.blueprint
        self._network = director.blueprint.network
        self._random = Random(director.plan.seed)
        # (time, tie-break, node, sender, message). No sender: a timer, a step or an arrival.
        self._agenda: list[tuple[float, int, SimulatedNode, str | None, Any]] = []
        self._numbers = itertools.count()
        self._broker_down = False
        self._returning: SimulatedNode | None = None  # It catches up within a step of the runner's.
        self._metered = metered
        self._meters: dict[str, Meter] = {}
        self._has_long_orders = director.plan.max_order_bytes > traffic.LONG_ORDER_BYTES
        self._most_uncounted = 0 if director.plan.max_order_bytes > 2**16 else _UNCOUNTED_FRAMES
        director.act = self._schedule_step

    def start(self) -> None:
        self.director.start(0.0)
        name = ""
        try:
            for name in self.director.plan.nodes:
                self.nodes[name] = SimulatedNode(self._build(name), encodes=self._encodes(name))
            self._lay_lines()
            self._add_meters()
            for name in self.director.plan.nodes:
                self._boot(self.nodes[name])
        except Exception as error:
            self._crash(name, error)

    @property
    def next_s(self) -> float:
        return self._agenda[0][0] if self._agenda else math.inf

    def run(self, steps: int, until: Idling | None = None) -> bool:
        """Take at most this many steps, until the director is idle, or `until`. Say if it is."""
        agenda, watched, settle = self._agenda, until or self.director, self._settle
        node, unwatched = self.nodes[RUNNER], self.on_delivery is None
        try:
            settle(node)
            for _ in range(steps):
                if watched.idle:
                    break
                now_s, _, node, sender, message = heappop(agenda)
                self.now_s = now_s
                if sender is None:
                    self._on_timer(node, message)
                elif node.absent:
                    self._on_absent(node, sender, message)
                elif node.is_bare and unwatched:  # As below, less the calls that do nothing.
                    machine = node.machine
                    machine.receive(now_s, sender, message)
                    if machine.outbox or machine.wake_s < node.timer_s:
                        settle(node)
                else:
                    self._deliver(node, sender, message)
                    settle(node)
        except Exception as error:
            node = self._returning or node
            if node.name == RUNNER and not isinstance(error, CodeError):
                raise
            self._crash(node.name, error)
        return watched.idle

    def _lay_lines(self) -> None:
        for name, node in self.nodes.items():
            node.uplink = line_of(name, self._network.uplinks, node.meter)
            node.downlink = line_of(name, self._network.downlinks, node.meter)

    def _add_meters(self) -> None:
        for name, node in self.nodes.items() if self._metered else ():
            if name not in OURS:
                node.sent, self._meters[name] = [], node.meter
                node.meter.catch_up = self._count_all

    def _count_all(self) -> None:
        for node in self.nodes.values():
            if node.sent:
                traffic.count(node.sent, node.meter, self._meters, long=self._has_long_orders)

    def _encodes(self, name: str) -> bool:
        """Whether its frames are encoded and decoded, since they may be such as no wire carries."""
        role = self._blueprint.roles[name]
        return has_user_code(role) or not role.protocol.load().frames_as_objects

    def _build(self, name: str) -> Machine:
        random = Random(self._random.getrandbits(64))
        random_bytes = partial(_key_bytes, random) if name == LINK else random.randbytes
        plan, role = self.director.plan, self._blueprint.roles[name]
        if not has_user_code(role):
            return build_machine(name, plan, role, random_bytes)
        self._printed[name] = Printed(self.logs and self.logs / f"{name}.log")
        return build_guarded(name, plan, role, random_bytes, self._printed[name])

    def _connect(self, node: SimulatedNode) -> None:
        """Give a new machine what stands between it and the network."""
        plan = self.director.plan
        if plan.auth == "one-time" and node.name in plan.keyed_nodes:
            node.tagger, node.is_bare = Tagger(node.machine), False

    def _boot(self, node: SimulatedNode) -> None:
        self._connect(node)
        node.machine.start(self.now_s)
        self._settle(node)

    def _deliver(self, node: SimulatedNode, sender: str, message: Any) -> None:
        if self.on_delivery:
            self.on_delivery(self.now_s, sender, node.name, message)
        (node.tagger or node.machine).receive(self.now_s, sender, message)

    def _settle(self, node: SimulatedNode) -> None:
        """Send what a machine has produced, and set its timer."""
        machine, now_s = node.machine, self.now_s
        outbox = machine.outbox
        if node.tagger:
            node.tagger.seal()
        if outbox and not node.absent:
            name, routes, reported = node.name, node.routes, False
            agenda, numbers = self._agenda, self._numbers
            for receiver, message in self._over_the_wire(outbox) if node.encodes else outbox:
                if receiver in routes:
                    route = routes[receiver]
                elif receiver == RUNNER:
                    self.director.receive(now_s, name, message)
                    reported = True
                    continue
                elif laid := self._route(node, receiver):
                    route = laid
                else:
                    continue
                peer, delay_s, impairment = route
                if impairment:
                    is_weighed = impairment.quality.s_per_byte or node.uplink or peer.downlink
                    size_bytes = traffic.size_bytes(message) if is_weighed else 0
                    arrival_s = impairment.arrival_s(now_s, size_bytes) + delay_s
                    if peer.downlink:
                        self._send_to_downlink(arrival_s, peer, name, message, size_bytes)
                        continue
                else:
                    arrival_s = now_s + delay_s
                heappush(agenda, (arrival_s, next(numbers), peer, name, message))
            if (sent := node.sent) is not None:
                sent += outbox
                if len(sent) > self._most_uncounted:
                    traffic.count(sent, node.meter, self._meters, long=self._has_long_orders)
            outbox.clear()
            runner = reported and self.nodes[RUNNER]
            if runner and (runner.machine.outbox or runner.machine.wake_s < runner.timer_s):
                self._settle(runner)
        if machine.wake_s < node.timer_s:
            self._set_timer(node, machine.wake_s)

    def _send_to_downlink(
        self, arrival_s: float, peer: SimulatedNode, sender: str, message: Any, size_bytes: int
    ) -> None:
        """Its turn there depends on what else has come by then."""
        arrival = _Arrival(sender, message, size_bytes)
        heappush(self._agenda, (arrival_s, next(self._numbers), peer, None, arrival))

    def _set_timer(self, node: SimulatedNode, time_s: float) -> None:
        node.timer_s = time_s if time_s > self.now_s else self.now_s
        heappush(self._agenda, (node.timer_s, next(self._numbers), node, None, None))

    def _route(
        self, node: SimulatedNode, receiver: str
    ) -> tuple[SimulatedNode, float, Impairment | None] | None:
        if receiver not in self.nodes:
            return None
        network, impairment = self._network, None
        quality = network.between(node.name, receiver)
        has_line = node.uplink or self.nodes[receiver].downlink
        if quality != CLEAR or (has_line and network.is_limited(node.name, receiver)):
            injected = node.machine.injected
            impairment = Impairment(quality, self._random, injected, node.meter, node.uplink)
        delay_s = self._random.uniform(*HOP_S)
        if receiver == LINK:  # So that it hears what a player says at its start before `go` acts.
            delay_s = HOP_S[0]
        route = node.routes[receiver] = self.nodes[receiver], delay_s, impairment
        return route

    def _over_the_wire(self, outbox: list[tuple[str, Message]]) -> Iterator[tuple[str, Message]]:
        """Each message as its receiver would decode it, if at all."""
        for receiver, message in outbox:
            if type(message) in (Tagged, MultiTagged):
                yield receiver, message
            elif peer := self.nodes.get(receiver):
                for decoded in peer.machine.decoder.batch(encode([message]), peer.machine.dropped):
                    yield receiver, decoded

    def _on_timer(self, node: SimulatedNode, step: FaultStep | _Arrival | None) -> None:
        if isinstance(step, _Arrival):
            sender, message, size_bytes = step
            at_s = node.downlink.through_s(self.now_s, size_bytes) if node.downlink else self.now_s
            heappush(self._agenda, (at_s, next(self._numbers), node, sender, message))
            return
        if step:
            self.apply(step)
            self.director.now_s = self.now_s
            self.director.acted(step)
        elif node.timer_s == self.now_s:
            node.timer_s = math.inf
            if node.troubles - {"cut"} or (node.absent and isinstance(node.machine, Clock)):
                return  # `_update` sets it again.
            if node.machine.wake_s <= self.now_s:
                node.machine.wake(self.now_s)
        else:
            return
        self._settle(node)

    # Faults

    def _schedule_step(self, step: FaultStep) -> None:
        first = next(self._numbers) - sys.maxsize  # Ahead of frames that arrive at this instant.
        heappush(self._agenda, (self.now_s, first, self.nodes[RUNNER], None, step))

    def _on_absent(self, node: SimulatedNode, sender: str, message: Any) -> None:
        if "kill" not in node.troubles:  # A real channel would resend it.
            node.held.append((sender, message))

    def apply(self, step: FaultStep) -> None:
        """Strike or heal now. The director is not told."""
        if step.target == BROKER:
            self._broker_down = step.action == "kill"
            for name in self.director.plan.nodes:
                self._update(self.nodes[name])
            return
        node = self.nodes[step.target]
        if step.action == "start":
            node.machine, node.held = self._build(node.name), []
            node.machine.meter, node.encodes = node.meter, self._encodes(node.name)
            node.troubles.clear()
            node.absent, node.absent_since_s = self._broker_down, self.now_s
            self._boot(node)
            return
        if step.action in ("resume", "heal"):
            node.troubles.discard("pause" if step.action == "resume" else "cut")
        else:
            node.troubles.add(step.action)
        self._update(node)

    def _update(self, node: SimulatedNode) -> None:
        was_absent, node.absent = node.absent, bool(node.troubles) or self._broker_down
        if node.absent == was_absent:
            return
        node.machine.set_connected(self.now_s, not node.absent)
        if node.absent:
            node.absent_since_s = self.now_s
            return
        if isinstance(node.machine, Clock):
            node.machine.hold(self.now_s - node.absent_since_s + RECONNECT_GRACE_S)
        self._on_return(node)

    def _on_return(self, node: SimulatedNode) -> None:
        held, node.held, self._returning = node.held, [], node
        for sender, message in held:
            self._deliver(node, sender, message)
        self._returning = None
        self._settle(node)

    def _crash(self, name: str, error: Exception) -> None:
        if isinstance(error, CodeError):
            name, status, printed = error.node, error.status, self._printed[error.node]
            details = error.details()
        else:
            status, printed = f"raised {type(error).__name__}", Printed()
            details = "".join(traceback.format_exception(error))
        printed.write(details.encode(errors="backslashreplace"))
        lines = printed.tail.decode(errors="replace").splitlines()[-12:]
        log = str(printed.log) if printed.log else None
        crash = Crash(node=name, status=status, last_lines=lines, log=log)
        self.director.crashed(self.now_s, crash)


def _key_bytes(random: Random, count: int) -> bytes:
    """A cipher fills a pool ten times as fast as `randbytes`, once it has been set up."""
    if count < _CIPHER_PAYS_FROM_BYTES:
        return random.randbytes(count)
    return Cipher(ChaCha20(random.randbytes(32), bytes(16)), None).encryptor().update(bytes(count))
