"""What a scenario's `[network]` does to packets. Every engine applies it at the sender."""

import math
from collections import Counter
from random import Random

from msgspec import Struct

from qba_core.plan import CLOCK, LINK, RUNNER

REORDER_S = 0.02

_OURS = (CLOCK, LINK, RUNNER)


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

    def between(self, one: str, other: str) -> LinkQuality:
        if one in _OURS or other in _OURS:
            return CLEAR  # Those channels belong to the emulator, not to the emulated network.
        if not self.overrides:
            return self.default
        for keys in ((f"{one}-{other}", f"{other}-{one}"), (one, other)):
            if qualities := [self.overrides[key] for key in keys if key in self.overrides]:
                return worst(qualities)
        return self.default

    def worst(self) -> LinkQuality:
        return worst([self.default, *self.overrides.values()])


class Impairment:
    """One direction of one path, with its seeded luck."""

    def __init__(self, quality: LinkQuality, random: Random, injected: Counter[str]) -> None:
        self.quality = quality
        self._random = random
        self._injected = injected
        self._free_s = self._last_arrival_s = -math.inf

    def arrival_s(self, now_s: float, size_bytes: int) -> float:
        """When something sent now arrives. It never overtakes what was sent before it."""
        quality = self.quality
        self._free_s = max(self._free_s, now_s) + size_bytes * quality.s_per_byte
        arrival_s = self._free_s + quality.latency_s + quality.jitter_s * self._random.random()
        self._last_arrival_s = max(self._last_arrival_s, arrival_s)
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
