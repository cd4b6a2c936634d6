"""A state machine with its channels: packets go in, and packets come out."""

import math
from collections.abc import Callable, Mapping

from qba_broker.channels.channel import BATCH_HEADER_BYTES, Channel, Tuning
from qba_broker.channels.packet import read_header
from qba_broker.channels.tagger import Tagger
from qba_broker.impairment import OURS
from qba_core.machine import Machine
from qba_core.wire.codec import PeerError


class Endpoint:
    def __init__(
        self, machine: Machine, secrets: Mapping[str, bytes], *, incarnation: int, tuning: Tuning
    ) -> None:
        self.machine = machine
        self.tuning = tuning
        self.wake_s = math.inf  # When the channels next need `flush`.
        self.channels = {
            peer: Channel(
                name=machine.name,
                peer=peer,
                run=machine.plan.run,
                secret=secret,
                incarnation=incarnation,
                tuning=tuning,
                dropped=machine.dropped,
                public=machine.plan.is_public(machine.name, peer),
                meter=None if machine.name in OURS or peer in OURS else machine.meter,
            )
            for peer, secret in secrets.items()
        }
        tagged = machine.plan.auth == "one-time" and machine.name in machine.plan.keyed_nodes
        self._tagger = Tagger(machine) if tagged else None
        self.deliver = (self._tagger or machine).receive  # Takes a frame that has been decoded.
        self.before_flush: Callable[[], None] | None = self._tagger.seal if self._tagger else None
        self._touched: dict[str, None] = {}  # An ordered set, so that `sim` repeats exactly.

    def greet(self) -> None:
        """Call at each new connection."""
        for channel in self.channels.values():
            channel.greet()
        self._touched = dict.fromkeys(self.channels)

    def receive(self, now_s: float, packet: bytes) -> None:
        machine = self.machine
        try:
            header = read_header(packet)
            sender = header.sender
            if sender not in self.channels:
                raise PeerError("unknown sender")
            self._touched[sender] = None
            batches = self.channels[sender].receive(now_s, header, packet)
        except PeerError as error:
            machine.dropped[str(error)] += 1
            return
        for batch in batches:
            deliver = self.deliver
            messages = machine.decoder.batch(batch, machine.dropped)
            if meter := self.channels[sender].meter:
                meter.received_frames += len(messages)
                meter.received_bytes += max(0, len(batch) - BATCH_HEADER_BYTES)
            for message in messages:
                deliver(now_s, sender, message)

    def flush(self, now_s: float) -> list[tuple[str, bytes]]:
        """The packets to publish now, each with its receiver.

        A message for a node to which there is no channel stays in the outbox, for `sim` to carry.
        """
        if self.before_flush:
            self.before_flush()
        channels, touched, unsent = self.channels, self._touched, []
        for peer, message in self.machine.outbox:
            if channel := channels.get(peer):
                channel.send(message)
                touched[peer] = None
            else:
                unsent.append((peer, message))
        self.machine.outbox[:] = unsent
        if self.wake_s <= now_s:
            self.wake_s = math.inf
            touched |= {peer: None for peer in channels if channels[peer].wake_s < math.inf}
        packets = []
        for peer in touched:
            channel = channels[peer]
            packets += [(peer, packet) for packet in channel.flush(now_s)]
            self.wake_s = min(self.wake_s, channel.wake_s)
        touched.clear()
        return packets
