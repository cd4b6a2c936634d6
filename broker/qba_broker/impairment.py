"""What a scenario's `[network]` does to packets. The sender applies all but a downlink's limit."""

import math
from collections import Counter
from collections.abc import Mapping
from random import Random

from msgspec import Struct

from qba_core.meter import Meter
from qba_core.plan import CLOCK, LINK, RUNNER

REORDER_S = 0.02

OURS = (CLOCK, LINK, RUNNER)  # Their channels belong to the emulator, not to the emulated network.


class LinkQuality(Struct, frozen=True, kw_only=True):
    """The classical link between two nodes, the same each way."""

    latency_s: float = 0.0
    jitter_s: float = 0.0
    s_per_byte: float = 0.0
    loss: float = 0.0
    duplication: float = 0.0
    reordering: float = 0.0
    corruption: float = 0.0

    @property
    def mangles_packets(self) -> bool:
        return bool(self.loss or self.duplication or self.reordering or self.corruption)


CLEAR = LinkQuality()


def worst(qualities: list[LinkQuality]) -> LinkQuality:
    if len(qualities) == 1:
        return qualities[0]
    return LinkQuality(
        **{key: max(getattr(q, key) for q in qualities) for key in LinkQuality.__struct_fields__}
    )


class NetworkModel(Struct, frozen=True, kw_only=True):
    """Every path of a network. An override is keyed by a node, or by a pair such as "p1-p2"."""

    default: LinkQuality = CLEAR
    overrides: dict[str, LinkQuality] = {}
    # By node: the seconds for each byte on a line that all of its peers share.
    uplinks: dict[str, float] = {}
    downlinks: dict[str, float] = {}

    def between(self, one: str, other: str) -> LinkQuality:
        if one in OURS or other in OURS:
            return CLEAR
        if not self.overrides:
            return self.default
        for keys in ((f"{one}-{other}", f"{other}-{one}"), (one, other)):
            if qualities := [self.overrides[key] for key in keys if key in self.overrides]:
                return worst(qualities)
        return self.default

    def worst(self) -> LinkQuality:
        return worst([self.default, *self.overrides.values()])

    def is_limited(self, sender: str, receiver: str) -> bool:
        """Whether a shared line lies between them."""
        has_line = sender in self.uplinks or receiver in self.downlinks
        return has_line and sender not in OURS and receiver not in OURS


class Line:
    """A node's whole uplink or downlink. Packets take their turns on it as they come."""

    def __init__(self, s_per_byte: float, meter: Meter) -> None:
        self._s_per_byte, self._meter = s_per_byte, meter
        self._free_s = -math.inf

    def through_s(self, now_s: float, size_bytes: int) -> float:
        self._free_s = max(self._free_s, now_s) + size_bytes * self._s_per_byte
        self._meter.sending_s += self._free_s - now_s
        return self._free_s


def line_of(node: str, lines: Mapping[str, float], meter: Meter) -> Line | None:
    return Line(lines[node], meter) if node in lines else None


class Impairment:
    """One direction of one path, with its seeded luck."""

    def __init__(
        self,
        quality: LinkQuality,
        random: Random,
        injected: Counter[str],
        meter: Meter,
        uplink: Line | None,
    ) -> None:
        self._meter, self._uplink = meter, uplink
        self.quality = quality
        self._random = random
        self._injected = injected
        self._free_s = self._last_arrival_s = -math.inf

    def arrival_s(self, now_s: float, size_bytes: int) -> float:
        """When something sent now arrives. It never overtakes what was sent before it."""
        quality = self.quality
        if self._uplink:
            now_s = self._uplink.through_s(now_s, size_bytes)
        left_s = self._free_s if self._free_s > now_s else now_s
        if size_bytes:
            left_s = self._free_s = left_s + size_bytes * quality.s_per_byte
            self._meter.sending_s += left_s - now_s
        arrival_s = left_s + quality.latency_s + quality.jitter_s * self._random.random()
        self._meter.travelling_s += arrival_s - left_s
        if arrival_s > self._last_arrival_s:
            self._last_arrival_s = arrival_s
        return self._last_arrival_s

    def carry(self, now_s: float, packet: bytes) -> list[tuple[float, bytes]]:
        """Each copy of a packet that arrives, and when."""
        quality = self.quality
        arrival_s = self.arrival_s(now_s, len(packet))
        if self._strikes("loss", quality.loss):
            return []
        if self._strikes("corruption", quality.corruption):
            damaged = bytearray(packet)
            damaged[self._random.randrange(len(packet))] ^= 1 << self._random.randrange(8)
            packet = bytes(damaged)
        if self._strikes("reordering", quality.reordering):
            arrival_s += REORDER_S * self._random.random()
        return [(arrival_s, packet)] * (1 + self._strikes("duplication", quality.duplication))

    def _strikes(self, fault: str, chance: float) -> bool:
        struck = chance > 0 and self._random.random() < chance
        if struck:
            self._injected[fault] += 1
        return struck
