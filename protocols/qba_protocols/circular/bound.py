"""The failure probability of a round as it really runs, and the signature length that it needs."""

from functools import lru_cache

from msgspec import Struct

from qba_core.plan import RUN_ID_DIGITS
from qba_core.signing import MARKER, MAX_BITS, MIN_BITS
from qba_core.wire.codec import encode
from qba_protocols.circular.package import Session


class Exposure(Struct, frozen=True, kw_only=True):
    """All that a round lets an adversary try."""

    players: int
    tolerate: int
    attempts: int
    recovery_steps: int
    max_order_bytes: int
    cas: int = 1  # A session has a signature for each.

    def signed_bytes(self, bits: int, orders: int) -> int:
        """The longest signed bytes, marker aside, of a package with this many orders."""
        name = f"p{self.players}"
        signatures = bytes(orders * self.cas * -(-2 * bits // 8))
        header = (
            "0" * RUN_ID_DIGITS,
            Session(2**63, "gather", name, self.players, name, name, self.attempts),
            [self.max_order_bytes] * orders,
            bytes(orders),
            signatures,
            signatures,
        )
        return len(encode(header)) + orders * self.max_order_bytes

    def epsilon(self, bits: int) -> float:
        """A union bound over every session that a dishonest forwarder may try to forge."""
        slots = self.players - 1
        # The CA hashes anything up to the longest package, whatever the phase.
        longest_bits = 8 * (self.signed_bytes(bits, slots) + len(MARKER))
        sessions = max(
            # Each dishonest lieutenant gets an order, a hop of every gathering, and the relays
            # of the honest ones. With a dishonest general there is one such lieutenant fewer.
            dishonest * (1 + slots + self.recovery_steps * (slots - dishonest))
            for dishonest in range(1, max(self.tolerate, 1) + 1)
        )
        return min(1.0, self.cas * self.attempts * sessions * longest_bits * 2.0 ** (1 - bits))

    @lru_cache(64)  # noqa: B019 (A search asks for each trial, and this holds only numbers.)
    def least_bits(self, epsilon: float) -> int | None:
        """The shortest signature that keeps the bound within epsilon, if any does."""
        bits = MIN_BITS
        while bits <= MAX_BITS and self.epsilon(bits) > epsilon:
            bits += 8
        candidates = range(max(bits - 7, MIN_BITS), min(bits, MAX_BITS) + 1)
        return next((n for n in candidates if self.epsilon(n) <= epsilon), None)
