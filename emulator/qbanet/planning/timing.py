"""Default deadlines and channel timers.

A deadline is a bound on what honest nodes need, so each term is pessimistic. Only a round that
stalls ever waits for one.
"""

import math
from dataclasses import dataclass

from qba_broker.channels.channel import CHUNK_BYTES, WINDOW_BYTES, Tuning
from qba_broker.weather import REORDER_S, Path
from qba_core.keys.supply import MAX_BLOCK_BYTES
from qba_core.wire.frames import FRAME_OVERHEAD_BYTES

# What a busy two-core machine may take, with the embedded broker and no C kernel.
SCHEDULING_S = 0.25
SESSION_S = 0.006
BATCHED_SESSION_S = 0.0015
BYTES_PER_S = 20e6

_RESEND_FAILURE = 1e-6  # Budget for so many resends that one hop needs more this rarely.

# An honest forwarder serves every session that the protocol has, so traitors can fill its link to
# the CA: with all of gathering and three steps of relays, each at every attempt and of full length.
_JUNK_WAVES = 4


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
            max_queued_bytes=32 * 2**20 + (_JUNK_WAVES + 2) * self.attempts * self._wave_bytes,
            acknowledge_s=acknowledge_s,
            resend_s=round_trip_s + (0.02 + 0.001 * self.players if lossy else 1.0),
            quick_resends=2 * self._resends + 3,
            greetings=2 * self._resends + 1,  # Each pair greets, so needless repeats are costly.
            # With many rounds in flight, a short wait saves far more CPU than it costs time.
            linger_s=0.002 if self.in_flight >= 16 else 0.0,
        )

    def order_s(self) -> float:
        # Key has to reach the general, then come `open`, `signed` and `verify`.
        trips_s = 6 * (SCHEDULING_S + self._transit_s)
        return trips_s + self._work_s(3 * (self.players - 1)) + _JUNK_WAVES * self._junk_s

    def gather_s(self) -> float:
        hops = self.players - 1
        return (
            8 * SCHEDULING_S
            + 3 * hops * self.attempts * self._transit_s
            + self._work_s(2 * hops**2)
            + _JUNK_WAVES * self._junk_s
        )

    def step_s(self) -> float:
        # `tick`, `help`, `signed` and `verify`.
        trips_s = 4 * (SCHEDULING_S + self._transit_s)
        sessions = (self.players - 1) * (self.players - 2)
        return trips_s + self._work_s(sessions) + _JUNK_WAVES * self._junk_s

    def grace_s(self) -> float:
        # A player that is back: its greeting and the answer, then `join` and key.
        return 4 * (SCHEDULING_S + self._transit_s)

    def idle_step_s(self) -> float:
        return SCHEDULING_S + 3 * self._delay_s + self._junk_s  # Or junk would pile up.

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
    def _wave_s(self) -> float:
        s_per_byte = max(self.path.s_per_byte, 2 * self._delay_s / WINDOW_BYTES)
        # Each chunk that is lost holds up those behind it.
        losses = 2 * self._packet_failure * self._wave_bytes / CHUNK_BYTES
        return self._wave_bytes * s_per_byte + losses * self.tuning().resend_s

    @property
    def _junk_s(self) -> float:
        return self.attempts * self._wave_s

    @property
    def _transit_s(self) -> float:
        return self._delay_s + self._wave_s + self._resends * self.tuning().resend_s

    def _work_s(self, sessions: int) -> float:
        moving_s = self.in_flight * 2 * self.package_bytes / BYTES_PER_S
        return sessions * (SESSION_S + (self.in_flight - 1) * BATCHED_SESSION_S + moving_s)
