"""What a network and a busy machine may do to a frame: the terms of deadlines and channel timers.

Each is a bound on what honest nodes need, and so is pessimistic.
"""

import math
from typing import ClassVar

from msgspec import Struct

from qba_broker.channels.channel import CHUNK_BYTES, WINDOW_BYTES, Tuning
from qba_broker.impairment import REORDER_S, LinkQuality
from qba_core.keys.supply import MAX_BLOCK_BYTES
from qba_core.wire.frames import FRAME_OVERHEAD_BYTES

# What a busy two-core machine may take, with the embedded broker and no C kernel.
_EXCHANGE_S = 0.006
_BATCHED_EXCHANGE_S = 0.0015  # Further rounds and further attempts come in batches.
_BYTES_PER_S = 20e6

_RESEND_FAILURE = 1e-6  # Budget for so many resends that one hop needs more this rarely.


class Timing(Struct, frozen=True, kw_only=True):
    scheduling_s: ClassVar[float] = 0.25

    players: int
    in_flight: int
    frame_bytes: int
    path: LinkQuality  # The worst.

    @property
    def delay_s(self) -> float:
        return self.path.latency_s + self.path.jitter_s + (REORDER_S if self.path.reordering else 0)

    @property
    def transit_s(self) -> float:
        """One frame's way to a peer, behind a burst of others, with its resends."""
        return self.delay_s + self.carrying_s(self.players) + self._resends * self._resend_s

    @property
    def trip_s(self) -> float:
        return self.scheduling_s + self.transit_s

    @property
    def grace_s(self) -> float:
        """For a player that is back: its greeting and the answer, then `join` and key."""
        return 4 * self.trip_s

    def carrying_s(self, frames: int) -> float:
        """So many frames of full length over one link, for each round in flight."""
        size_bytes = self._bytes_of(frames)
        s_per_byte = max(self.path.s_per_byte, 2 * self.delay_s / WINDOW_BYTES)
        # Each chunk that is lost holds up those behind it.
        losses = 2 * self._packet_failure * size_bytes / CHUNK_BYTES
        return size_bytes * s_per_byte + losses * self._resend_s

    def work_s(self, exchanges: int, attempts: int = 1) -> float:
        """The CPU for so many exchanges of a few frames, such as signatures, in each round."""
        moving_s = self.in_flight * 2 * (self.frame_bytes - FRAME_OVERHEAD_BYTES) / _BYTES_PER_S
        first_s = max(_EXCHANGE_S, attempts * _BATCHED_EXCHANGE_S)
        return exchanges * (first_s + (self.in_flight - 1) * _BATCHED_EXCHANGE_S + max(moving_s, 0))

    def step_s(self, frames_per_peer: int) -> float:
        """A step in which each player may send to every other, and say that it is there."""
        exchanges = self.players * (self.players - 1) // 2
        return 4 * self.trip_s + self.work_s(exchanges) + 2 * self.carrying_s(frames_per_peer)

    def tuning(self, queued_frames: int) -> Tuning:
        frame_bytes = max(self.frame_bytes, MAX_BLOCK_BYTES + FRAME_OVERHEAD_BYTES)
        return Tuning(
            max_batch_bytes=CHUNK_BYTES + frame_bytes,
            max_queued_bytes=32 * 2**20 + 2 * self._bytes_of(queued_frames),
            acknowledge_s=0.004 if self._packet_failure else 0.1,
            resend_s=self._resend_s,
            quick_resends=2 * self._resends + 3,
            greetings=2 * self._resends + 1,  # Each pair greets, so needless repeats are costly.
            # With many rounds in flight, a short wait saves far more CPU than it costs time.
            linger_s=0.002 if self.in_flight >= 16 else 0.0,
        )

    @property
    def _packet_failure(self) -> float:
        return 1 - (1 - self.path.loss) * (1 - self.path.corruption)

    @property
    def _resends(self) -> int:
        failure = self._packet_failure
        return math.ceil(math.log(_RESEND_FAILURE) / math.log(failure)) if failure else 0

    @property
    def _resend_s(self) -> float:
        chunk_s = min(self._bytes_of(self.players), CHUNK_BYTES) * self.path.s_per_byte
        slack_s = 0.02 + 0.001 * self.players if self._packet_failure else 1.0
        return 2 * (self.delay_s + chunk_s) + slack_s

    def _bytes_of(self, frames: int) -> int:
        return self.in_flight * frames * self.frame_bytes
