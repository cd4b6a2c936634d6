"""Default deadlines and channel timers.

A deadline is a bound on what honest nodes need, so each term is pessimistic. Only a round that
stalls ever waits for one.
"""

import math
from dataclasses import dataclass

from qba_broker.channels.channel import CHUNK_BYTES, Tuning
from qba_broker.weather import REORDER_S, Path
from qba_core.keys.supply import MAX_BLOCK_BYTES
from qba_core.wire.frames import FRAME_OVERHEAD_BYTES

# What a busy two-core machine may take, with the embedded broker and no C kernel.
SCHEDULING_S = 0.25
SESSION_S = 0.006
BATCHED_SESSION_S = 0.0015
BYTES_PER_S = 20e6

_RESEND_FAILURE = 1e-6  # Budget for so many resends that one hop needs more this rarely.


@dataclass(frozen=True, kw_only=True)
class Load:
    players: int
    in_flight: int
    attempts: int
    package_bytes: int
    path: Path

    def tuning(self) -> Tuning:
        path = self.path
        frame_bytes = max(self.package_bytes, MAX_BLOCK_BYTES) + FRAME_OVERHEAD_BYTES
        lossy = self._packet_failure > 0
        acknowledge_s = 0.004 if lossy else 0.1
        round_trip_s = 2 * (self._delay_s + min(self._wave_bytes, CHUNK_BYTES) * path.s_per_byte)
        return Tuning(
            max_batch_bytes=CHUNK_BYTES + frame_bytes,
            max_queued_bytes=32 * 2**20 + 2 * self.attempts * self._wave_bytes,
            acknowledge_s=acknowledge_s,
            resend_s=round_trip_s + (0.02 + 0.001 * self.players if lossy else 1.0),
            quick_resends=2 * self._resends + 3,
            # With many rounds in flight, a short wait saves far more CPU than it costs time.
            linger_s=0.002 if self.in_flight >= 16 else 0.0,
        )

    def order_s(self) -> float:
        # Key has to reach the general, then come `open`, `signed` and `verify`.
        return 6 * (SCHEDULING_S + self._transit_s) + self._work_s(3 * (self.players - 1))

    def gather_s(self) -> float:
        hops = self.players - 1
        return (
            8 * SCHEDULING_S
            + 3 * hops * self.attempts * self._transit_s
            + self._work_s(2 * hops**2)
        )

    def step_s(self) -> float:
        # `tick`, `help`, `signed` and `verify`.
        sessions = (self.players - 1) * (self.players - 2)
        return 4 * (SCHEDULING_S + self._transit_s) + self._work_s(sessions)

    def idle_step_s(self) -> float:
        return SCHEDULING_S + 3 * self._delay_s

    @property
    def _packet_failure(self) -> float:
        return 1 - (1 - self.path.loss) * (1 - self.path.corruption)

    @property
    def _resends(self) -> int:
        failure = self._packet_failure
        return math.ceil(math.log(_RESEND_FAILURE) / math.log(failure)) if failure else 0

    @property
    def _delay_s(self) -> float:
        return self.path.latency_s + self.path.jitter_s + (REORDER_S if self.path.reordering else 0)

    @property
    def _wave_bytes(self) -> int:
        """What one link may have to carry at once."""
        return self.in_flight * self.players * (self.package_bytes + FRAME_OVERHEAD_BYTES)

    @property
    def _transit_s(self) -> float:
        sending_s = self._wave_bytes * self.path.s_per_byte
        # Each chunk that is lost holds up those behind it.
        losses = self._resends + 2 * self._packet_failure * self._wave_bytes / CHUNK_BYTES
        return self._delay_s + sending_s + losses * self.tuning().resend_s

    def _work_s(self, sessions: int) -> float:
        moving_s = self.in_flight * 2 * self.package_bytes / BYTES_PER_S
        return sessions * (SESSION_S + (self.in_flight - 1) * BATCHED_SESSION_S + moving_s)
