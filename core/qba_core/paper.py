"""The paper's formulas, as printed.

Weng et al., "Scalable and highly fault-tolerant circular quantum Byzantine agreement". They count
no headers, retries or recovery, so a real run needs a slightly longer signature.
"""

import math
from collections.abc import Callable

from msgspec import Struct


def forgery_bound(message_bits: int, signature_bits: int) -> float:
    """Bound the chance of forging one signature."""
    return math.ldexp(message_bits, 1 - signature_bits)


def failure_bound(
    *, players: int, faulty: int, order_bits: int, signature_bits: int, cas: int = 1
) -> float:
    """Bound the chance that one round breaks a Byzantine condition: the paper's epsilon_QBA.

    The paper has one signature to a session. With `cas` of them, each counts.
    """
    longest_package_bits = (players - 1) * order_bits + (2 * players - 3) * cas * signature_bits
    order = forgery_bound(order_bits, signature_bits)
    package = forgery_bound(longest_package_bits, signature_bits)
    loyal_general = faulty * (order + (players - faulty - 1) * package)
    disloyal_general = (faulty - 1) * (players - faulty) * package
    return cas * max(loyal_general, disloyal_general)


def least_signature_bits(
    *, players: int, faulty: int, order_bits: int, epsilon: float, cas: int = 1
) -> int:
    """Return the shortest signature whose failure bound is at most `epsilon`.

    With no faulty player the bound is 0 at any length, so the answer is that for one.
    """
    if not epsilon > 0:
        raise ValueError(f"epsilon must be above 0, not {epsilon}")
    bits = 1
    while epsilon < failure_bound(
        players=players, faulty=max(faulty, 1), order_bits=order_bits, signature_bits=bits, cas=cas
    ):
        bits += 1
    return bits


def signatures_per_s(key_bits_per_s: float, signature_bits: int) -> float:
    """Return the signature rate: each signature spends three keys of its own length."""
    return key_bits_per_s / (3 * signature_bits)


def consensus_per_s(key_bits_per_s: float, *, players: int, signature_bits: int) -> float:
    """Return the consensus rate, from the key rate of the weakest link."""
    return signatures_per_s(key_bits_per_s, signature_bits) / circular_sessions(players)


def circular_sessions(players: int) -> int:
    """Return the signature sessions in one honest round."""
    return players * players - players


class Scaling(Struct, frozen=True):
    """A column of the paper's table of multiparty protocols."""

    name: str
    least_players: Callable[[int], int]
    """From the number of faulty players."""
    sessions: Callable[[int, int], int]
    """From the numbers of players and of faulty players."""
    quantum_channels: Callable[[int], int]
    """From the number of players."""


QKD_BASED = Scaling(
    name="QKD-based",
    least_players=lambda faulty: 3 * faulty + 1,
    sessions=lambda players, faulty: sum(math.perm(players - 1, r + 1) for r in range(faulty + 1)),
    quantum_channels=lambda players: math.comb(players, 2),
)
RECURSIVE = Scaling(
    name="recursive",
    least_players=lambda faulty: 2 * faulty + 1,
    sessions=lambda players, faulty: sum(math.perm(players - 1, r + 2) for r in range(faulty)),
    quantum_channels=lambda players: math.comb(players, 2),
)
CIRCULAR = Scaling(
    name="circular",
    least_players=lambda faulty: faulty + 2,
    sessions=lambda players, _faulty: circular_sessions(players),
    quantum_channels=lambda players: players,
)
MULTIPARTY_PROTOCOLS = (QKD_BASED, RECURSIVE, CIRCULAR)
