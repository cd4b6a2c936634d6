"""Frames and events as MessagePack. Decoding validates every field."""

from collections.abc import Sequence
from functools import cache
from typing import Any

from msgspec import DecodeError, msgpack

from qba_core.wire.events import NodeEvent
from qba_core.wire.frames import AnyFrame, Frame

_encoder = msgpack.Encoder()
encode = _encoder.encode
encode_into = _encoder.encode_into


class PeerError(Exception):
    """A peer sent something that no honest node sends."""


@cache
def _decoder(events: bool) -> msgpack.Decoder[Any]:
    return msgpack.Decoder(list[NodeEvent] if events else list[AnyFrame])


def decode_batch(
    data: bytes | bytearray | memoryview, *, events: bool = False
) -> Sequence[Frame | NodeEvent]:
    """The frames, or the events, of a MessagePack array."""
    try:
        batch: list[Frame | NodeEvent] = _decoder(events).decode(data)
    except (DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise PeerError(str(error)) from None
    return batch
