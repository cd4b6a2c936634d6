"""The channel to one peer: batches go in, and come out at the other end once each and in order.

Brokers drop messages silently, even at QoS 1, so delivery rests on our own sequence numbers,
acknowledgements and window. Data flows only once each end knows the other's incarnation, so nothing
sent to a node before it restarted can be replayed to it afterwards.
"""

import math
from collections import Counter, deque
from typing import Annotated

from msgspec import Meta, Struct

from qba_broker.channels.packet import HELLO, MORE, Buffer, Direction, Header
from qba_core.meter import Meter
from qba_core.wire.codec import PeerError, encode_into

CHUNK_BYTES = 256 * 1024  # The most; a broker may force less.
WINDOW_CHUNKS = 256
WINDOW_BYTES = 4 * 1024 * 1024
REPLAY_WINDOW_PACKETS = 1024

_ARRAY32 = b"\xdd\0\0\0\0"
BATCH_HEADER_BYTES = len(_ARRAY32)
_RESEND_BYTES = 64 * 1024
_SLOW_RESEND_S = 1.0
_HELLO_INTERVAL_S = 0.2
_SEEN_MASK = (1 << REPLAY_WINDOW_PACKETS) - 1


class Tuning(Struct, frozen=True, kw_only=True):
    """The limits and timers of a run's channels."""

    max_batch_bytes: Annotated[int, Meta(description="A longer batch is dropped.")]
    max_queued_bytes: Annotated[int, Meta(description="The most to queue for one peer.")]
    acknowledge_s: Annotated[float, Meta(description="Acknowledge a chunk within this time.")] = 0.1
    resend_s: Annotated[float, Meta(description="Resend after this long with no progress.")] = 1.0
    quick_resends: Annotated[int, Meta(description="After this many, wait a second more.")] = 3
    greetings: Annotated[int, Meta(description="The most HELLOs for one connection.")] = 1
    linger_s: Annotated[float, Meta(description="Wait this long for more frames to batch.")] = 0.0
    chunk_bytes: Annotated[
        int, Meta(ge=1, le=CHUNK_BYTES, description="Send no longer chunk: the broker's limit.")
    ] = CHUNK_BYTES


class Channel:
    def __init__(
        self,
        *,
        name: str,
        peer: str,
        run: str,
        secret: bytes,
        incarnation: int,
        tuning: Tuning,
        dropped: Counter[str],
        public: bool = False,
        meter: Meter | None = None,
    ) -> None:
        self.meter = meter
        self._name, self._incarnation, self._tuning, self._dropped = (
            name,
            incarnation,
            tuning,
            dropped,
        )
        self._outward = Direction(secret, run, name, peer, public=public)
        self._inward = Direction(secret, run, peer, name, public=public)
        self._counter = 0
        self._peer_incarnation = 0
        self._greeting = False
        self._greetings_left = 0
        self._greeted_s = -math.inf
        self._reset()

    def _reset(self) -> None:
        self._batch, self._batch_frames = bytearray(_ARRAY32), 0
        self._queued: deque[tuple[int, Buffer]] = deque()
        self._queued_bytes = 0
        self._unacknowledged: deque[tuple[int, int, Buffer]] = deque()
        self._unacknowledged_bytes = self._next_sequence = 0
        self._resends = self._resend_bytes = 0
        self._resend_s = self._acknowledge_s = math.inf

        self._highest_counter = self._seen = 0
        self._expected = self._unanswered_chunks = self._unanswered_bytes = 0
        self._ahead: dict[int, tuple[int, Buffer]] = {}
        self._partial: bytearray | None = bytearray()  # None while an overlong batch is skipped.

    @property
    def wake_s(self) -> float:
        return min(self._resend_s, self._acknowledge_s)

    @property
    def delivered(self) -> bool:
        return not (self._batch_frames or self._queued or self._unacknowledged)

    # Sending

    def send(self, message: object) -> None:
        encode_into(message, self._batch, -1)
        self._batch_frames += 1
        if len(self._batch) >= CHUNK_BYTES // 2:
            self._end_batch()

    def send_batch(self, batch: Buffer) -> None:
        if self._queued_bytes > self._tuning.max_queued_bytes:
            self._dropped["peer too far behind"] += 1
            return
        view, chunk_bytes = memoryview(batch), self._tuning.chunk_bytes
        self._queued_bytes += len(view)
        for start in range(0, len(view), chunk_bytes):
            end = start + chunk_bytes
            self._queued.append((MORE if end < len(view) else 0, view[start:end]))

    def greet(self) -> None:
        """Our connection is new, so whatever was in flight may be lost.

        Where packets get lost the greeting is repeated, since either end may have restarted unseen.
        """
        self._greeting, self._greetings_left = True, self._tuning.greetings
        self._resends, self._resend_bytes, self._resend_s = 0, 2 * WINDOW_BYTES, math.inf

    def flush(self, now_s: float) -> list[bytes]:
        """The packets to publish now."""
        packets = []
        if self._resend_s <= now_s:
            self._resends += 1
            self._resend_bytes = max(self._resend_bytes, _RESEND_BYTES)
            self._greeting |= not self._peer_incarnation or self._greetings_left > 0
            self._resend_s = math.inf
        if self._greeting:
            self._greeting, self._greetings_left = False, max(0, self._greetings_left - 1)
            packets.append(self._packet(HELLO, 0, b""))
        if self._resend_bytes:
            for sequence, flags, chunk in self._unacknowledged:
                packets.append(self._packet(flags, sequence, chunk))
                self._resend_bytes -= len(chunk)
                if self._resend_bytes <= 0:
                    break
            self._resend_bytes = 0
        while (
            self._peer_incarnation
            and (self._queued or self._batch_frames)
            and len(self._unacknowledged) < WINDOW_CHUNKS
            and self._unacknowledged_bytes < WINDOW_BYTES
        ):
            if not self._queued:
                self._end_batch()
            flags, chunk = self._queued.popleft()
            self._queued_bytes -= len(chunk)
            self._unacknowledged.append((self._next_sequence, flags, chunk))
            self._unacknowledged_bytes += len(chunk)
            packets.append(self._packet(flags, self._next_sequence, chunk))
            self._next_sequence += 1
        if self._acknowledge_s <= now_s:
            packets.append(self._packet(0, 0, b""))
        if self._resend_s == math.inf and (self._greetings_left or not self.delivered):
            slow = self._resends >= self._tuning.quick_resends
            self._resend_s = now_s + self._tuning.resend_s + slow * _SLOW_RESEND_S
        return packets

    def _end_batch(self) -> None:
        batch = self._batch
        batch[1:5] = self._batch_frames.to_bytes(4)
        if meter := self.meter:
            meter.sent_frames += self._batch_frames
            meter.sent_bytes += len(batch) - BATCH_HEADER_BYTES
        self._batch, self._batch_frames = bytearray(_ARRAY32), 0
        self.send_batch(batch)

    def _packet(self, flags: int, sequence: int, payload: Buffer) -> bytes:
        self._counter += 1
        self._acknowledge_s = math.inf
        self._unanswered_chunks = self._unanswered_bytes = 0
        header = Header(
            flags,
            self._name,
            self._incarnation,
            self._counter,
            self._peer_incarnation,
            self._expected,
            sequence,
        )
        return self._outward.seal(header, payload)

    # Receiving

    def receive(self, now_s: float, header: Header, packet: bytes) -> list[Buffer]:
        """The batches that this packet completes. Raise PeerError if it must be dropped."""
        payload = self._inward.open(header, packet)
        if header.life < self._peer_incarnation or not header.life:
            raise PeerError("replayed packet")
        if header.life > self._peer_incarnation:
            if self._peer_incarnation:
                self._reset()  # What we queued was for a process that is gone.
            self._peer_incarnation, self._resends, self._resend_s = header.life, 0, math.inf
        self._check_fresh(header.counter)

        if header.flags & HELLO and now_s - self._greeted_s >= _HELLO_INTERVAL_S:
            self._greeted_s = self._acknowledge_s = now_s
            self._resends, self._resend_bytes = 0, 2 * WINDOW_BYTES
        if header.peer_life != self._incarnation:
            self._acknowledge_s = now_s
            if payload:
                raise PeerError("packet for an earlier life")
            return []
        if self._greetings_left:
            self._greetings_left, self._resend_s = 0, math.inf
        while self._unacknowledged and self._unacknowledged[0][0] < header.acknowledged:
            self._unacknowledged_bytes -= len(self._unacknowledged.popleft()[2])
            self._resends, self._resend_s = 0, math.inf
        return self._take_chunk(now_s, header, payload) if payload else []

    def _check_fresh(self, counter: int) -> None:
        age = self._highest_counter - counter
        if age < 0:
            self._seen = (self._seen << min(-age, REPLAY_WINDOW_PACKETS) | 1) & _SEEN_MASK
            self._highest_counter = counter
        elif age >= REPLAY_WINDOW_PACKETS or self._seen >> age & 1:
            raise PeerError("replayed packet")
        else:
            self._seen |= 1 << age

    def _take_chunk(self, now_s: float, header: Header, payload: Buffer) -> list[Buffer]:
        ahead = header.sequence - self._expected
        if (
            len(payload) > CHUNK_BYTES
            or ahead >= WINDOW_CHUNKS
            or (ahead > 0 and sum(len(held) for _, held in self._ahead.values()) > WINDOW_BYTES)
        ):
            raise PeerError("outside the window")
        self._unanswered_chunks += 1
        self._unanswered_bytes += len(payload)
        urgent = (
            ahead < 0  # A resend: our acknowledgement was lost or slow.
            or self._unanswered_chunks >= WINDOW_CHUNKS // 4
            or self._unanswered_bytes >= WINDOW_BYTES // 4
        )
        due_s = now_s if urgent else now_s + self._tuning.acknowledge_s
        self._acknowledge_s = min(self._acknowledge_s, due_s)
        if ahead >= 0:
            self._ahead[header.sequence] = header.flags, payload
        batches = []
        while self._expected in self._ahead:
            batch = self._assemble(*self._ahead.pop(self._expected))
            self._expected += 1
            if batch:
                batches.append(batch)
        return batches

    def _assemble(self, flags: int, chunk: Buffer) -> Buffer | None:
        if self._partial is not None:
            if not self._partial and not flags & MORE:
                return chunk
            self._partial += chunk
            if len(self._partial) > self._tuning.max_batch_bytes:
                self._partial = None
                self._dropped["batch too long"] += 1
        if flags & MORE:
            return None
        batch, self._partial = self._partial, bytearray()
        return batch
