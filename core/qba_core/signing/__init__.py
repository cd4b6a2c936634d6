"""One-time universal hashing quantum digital signatures (OTUH-QDS).

The C kernel does the work if it was built, unless QBANET_KERNEL=python. `KERNEL` names the path.
"""

import os
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

from qba_core.signing import fallback
from qba_core.signing.arguments import (
    MAX_BITS,
    MIN_BITS,
    checked_bits,
    checked_message,
    checked_vector,
)
from qba_core.signing.fallback import MARKER

__all__ = [
    "KERNEL",
    "MARKER",
    "MAX_BITS",
    "MIN_BITS",
    "Scheme",
    "is_irreducible",
    "remainder",
    "toeplitz_hash",
    "xor",
]


def _choose_path() -> ModuleType:
    if os.environ.get("QBANET_KERNEL", "").strip().lower() == "python":
        return fallback
    try:
        return import_module("qba_core.signing._kernel")
    except ImportError:
        return fallback


if TYPE_CHECKING:  # both paths have the fallback's types
    from qba_core.signing import fallback as _path
    from qba_core.signing.fallback import Scheme, xor
else:
    _path = _choose_path()
    Scheme, xor = _path.Scheme, _path.xor

KERNEL: str = _path.KERNEL


def toeplitz_hash(message: bytes, bits: int, polynomial: int, seed: int) -> int:
    """The LFSR-based Toeplitz hash of `message`, as an integer of `bits` bits (8 to 256).

    Bit i of `polynomial` is the coefficient of x^i, with x^bits left out; it need not be
    irreducible. `seed` is the matrix's first column. Message bit j is bit j % 8 of byte j // 8.

    This is the bare hash: zero bytes appended to the message do not change it.
    """
    bits = checked_bits(bits)
    polynomial = checked_vector("polynomial", polynomial, bits)
    seed = checked_vector("seed", seed, bits)
    return _path.toeplitz_hash(checked_message(message), bits, polynomial, seed)


def remainder(message: bytes, bits: int, polynomial: int) -> int:
    """M(x) mod p(x), where message bit j is the coefficient of x^j."""
    bits = checked_bits(bits)
    polynomial = checked_vector("polynomial", polynomial, bits)
    return _path.remainder(checked_message(message), bits, polynomial)


def is_irreducible(bits: int, polynomial: int) -> bool:
    """Whether x^bits + `polynomial` is irreducible over GF(2)."""
    bits = checked_bits(bits)
    return _path.is_irreducible(bits, checked_vector("polynomial", polynomial, bits))
