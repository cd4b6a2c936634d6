"""Counts frames that travel as objects. Encoding many at once to weigh them costs far less."""

from collections import defaultdict
from collections.abc import Mapping

from qba_core.machine import Message
from qba_core.meter import Meter
from qba_core.wire.codec import encode
from qba_core.wire.frames import Frame

LONG_ORDER_BYTES = 4096


def count(
    sent: list[tuple[str, Message]], meter: Meter, meters: Mapping[str, Meter], *, long: bool
) -> None:
    """Move what one node has sent to its meter and to its peers'."""
    batches: dict[str, list[Message]] = defaultdict(list)
    for receiver, message in sent:
        batches[receiver].append(message)
    sent.clear()
    for receiver, batch in batches.items():
        if peer := meters.get(receiver):
            frames = len(batch)
            header_bytes = 1 if frames < 16 else 3 if frames < 2**16 else 5
            size = sum(map(size_bytes, batch)) if long else len(encode(batch)) - header_bytes
            meter.sent_frames += frames
            meter.sent_bytes += size
            peer.received_frames += frames
            peer.received_bytes += size


def size_bytes(message: Message) -> int:
    return message._size_bytes() if isinstance(message, Frame) else len(encode(message))
