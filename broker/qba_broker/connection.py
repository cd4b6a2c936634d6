"""Drives an endpoint in real time, over an MQTT broker."""

import asyncio
import math
import time
from collections.abc import Callable
from functools import partial
from random import Random

import msgspec

from qba_broker.address import Address, topic
from qba_broker.channels.channel import CHUNK_BYTES
from qba_broker.channels.endpoint import Endpoint
from qba_broker.channels.packet import read_header
from qba_broker.impairment import CLEAR, OURS, Impairment, NetworkModel, line_of
from qba_broker.loop import first_of, now_s
from qba_broker.reconnector import Reconnector
from qba_broker.timekeeper import Timekeeper
from qba_core.clock import Clock
from qba_core.plan import RUNNER
from qba_core.wire.codec import PeerError
from qba_core.wire.events import Disconnected, Event, Fitted, Reconnected
from qba_core.wire.frames import SetNetwork

RECONNECT_GRACE_S = 2.0


class Connection:
    """`run` serves the endpoint until it is cancelled; `after_pump` sees each change of state."""

    def __init__(
        self,
        endpoint: Endpoint,
        address: Address,
        network: NetworkModel,
        after_pump: Callable[[], None],
    ) -> None:
        self.endpoint = endpoint
        self._machine = machine = endpoint.machine
        self._after_pump = after_pump
        self._loop = asyncio.get_running_loop()
        self._failure: asyncio.Future[None] = self._loop.create_future()
        name, plan = machine.name, machine.plan
        self._topics = {peer: topic(plan.run, peer, name) for peer in (*endpoint.channels, name)}
        self._impair(network)
        meter, cpu_before_s = machine.meter, time.process_time()
        meter.catch_up = lambda: setattr(meter, "cpu_s", time.process_time() - cpu_before_s)
        self._cut_peers: frozenset[str] = frozenset()
        machine.obey(SetNetwork, self._on_set_network)
        self._broker = Reconnector(
            address,
            name,
            topic(plan.run, name, "+"),
            on_packet=self._on_packet,
            on_connected=self._on_connected,
            on_lost=self._on_lost,
        )
        self._heard_s = 0.0  # When the broker last gave a sign of life.
        self._is_lost = False
        self.connected = self._broker.connected
        self._timekeeper = (
            Timekeeper(machine, self.connected, partial(self._post, name), self.poke)
            if isinstance(machine, Clock)
            else None
        )
        self._timer: asyncio.Handle | None = None
        self._timer_s = math.inf

    def cut(self) -> None:
        """Drop the connection, and stay away until `heal`."""
        self._broker.cut()
        self._machine.set_connected(now_s(), False)

    def heal(self) -> None:
        self._broker.heal()

    def poke(self) -> None:
        """Call after changing the machine from outside."""
        self._pump_at(0)

    async def run(self) -> None:
        jobs = [self._broker.run(), self._failure]
        if self._timekeeper:
            jobs.append(self._timekeeper.run())
        try:
            await first_of(*jobs)
        finally:
            if self._timer:
                self._timer.cancel()

    def _impair(self, network: NetworkModel) -> None:
        machine = self._machine
        name, seed, meter = machine.name, machine.plan.seed, machine.meter
        uplink = line_of(name, network.uplinks, meter)
        self._downlink = line_of(name, network.downlinks, meter)
        self._impairments = {
            peer: Impairment(
                quality, Random(f"{seed} {name} {peer}"), machine.injected, meter, uplink
            )
            for peer in self.endpoint.channels
            if (quality := network.between(name, peer)) != CLEAR or network.is_limited(name, peer)
        }

    def _on_set_network(self, _sender: str, frame: SetNetwork) -> None:
        if frame.retuning:
            from qba_broker.retuning import Retuning  # Few runs need it.

            retuning = msgspec.json.decode(frame.retuning, type=Retuning)
            retuning.retune(self._machine, self.endpoint.tuning)
            self._impair(retuning.network)
        before, self._cut_peers = self._cut_peers, frozenset(frame.cut_peers)
        if frame.retuning or before - self._cut_peers:  # Resend now, over the network as it is.
            self.endpoint.greet()

    def _on_packet(self, packet: bytes) -> None:
        self._heard_s = now_s()
        if self._timekeeper and self._timekeeper.take_echo(packet):
            return
        if self._cut_peers or self._downlink:
            sender = _claimed_sender(packet)  # A false name gets a packet no further than this.
            if sender in self._cut_peers:  # A user's program, or a restarted node, knows of no cut.
                return
            if self._downlink and sender not in OURS:
                time_s = now_s()
                through_s = self._downlink.through_s(time_s, len(packet))
                self._loop.call_later(through_s - time_s, self._receive, packet)
                return
        self._receive(packet)

    def _receive(self, packet: bytes) -> None:
        time_s = now_s()
        try:
            self.endpoint.receive(time_s, packet)
        except Exception as error:  # paho would swallow it, and the node would limp on.
            self._fail(error)
        linger_s = self.endpoint.tuning.linger_s
        self._pump_at(time_s + linger_s if linger_s else 0)

    def _pump_at(self, time_s: float) -> None:
        if time_s < self._timer_s and not self._failure.done():
            if self._timer:
                self._timer.cancel()
            self._timer_s = time_s
            if time_s:  # uvloop's timers count whole milliseconds, and may round down.
                self._timer = self._loop.call_later(max(time_s - now_s(), 0.001), self._pump)
            else:
                self._timer = self._loop.call_soon(self._pump)

    def _pump(self) -> None:
        self._timer, self._timer_s = None, math.inf
        machine, time_s = self._machine, now_s()
        keeps_own_time = self._timekeeper is not None
        try:
            if machine.wake_s <= time_s and not keeps_own_time:
                machine.wake(time_s)
            for peer, packet in self.endpoint.flush(time_s):
                if peer in self._impairments:
                    self._send_through_impairment(time_s, peer, packet)
                else:
                    self._post(peer, packet)
            self._after_pump()
        except Exception as error:
            self._fail(error)
        self._pump_at(min(self.endpoint.wake_s, math.inf if keeps_own_time else machine.wake_s))

    def _send_through_impairment(self, time_s: float, peer: str, packet: bytes) -> None:
        for arrival_s, copy in self._impairments[peer].carry(time_s, packet):
            self._loop.call_later(arrival_s - time_s, self._post, peer, copy)

    def _post(self, peer: str, packet: bytes) -> None:
        if peer not in self._cut_peers:
            self._broker.post(self._topics[peer], packet)

    def _fail(self, error: Exception) -> None:
        if not self._failure.done():
            self._failure.set_exception(error)

    def _on_lost(self) -> None:
        self._is_lost, time_s = True, now_s()
        self._machine.set_connected(time_s, False)
        self._report(Disconnected(time_s, self._machine.name, time_s - self._heard_s))

    def _on_connected(self, first: bool) -> None:
        self._heard_s = now_s()
        self._machine.set_connected(self._heard_s, True)
        if self._is_lost:
            self._is_lost = False
            self._report(Reconnected(self._heard_s, self._machine.name))
        if first:
            if (chunk_bytes := self.endpoint.tuning.chunk_bytes) < CHUNK_BYTES:
                self._report(Fitted(now_s(), self._machine.name, chunk_bytes))
            self._machine.start(now_s())
        elif isinstance(self._machine, Clock):
            self._machine.hold(RECONNECT_GRACE_S)  # The players have to reconnect too.
        self.endpoint.greet()
        self.poke()

    def _report(self, event: Event) -> None:
        if event.node == RUNNER:
            self._machine.receive(event.time_s, RUNNER, event)
        else:
            self._machine.report(event)


def _claimed_sender(packet: bytes) -> str:
    try:
        return read_header(packet).sender
    except PeerError:
        return ""
