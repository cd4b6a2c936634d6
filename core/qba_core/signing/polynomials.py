"""Polynomials over GF(2), held in integers: bit i is the coefficient of x^i.

A modulus p(x) is named by its degree, `bits`, and by `polynomial`, its terms below x^bits.
"""

from collections.abc import Callable
from functools import cache
from itertools import count, filterfalse
from math import isqrt

# A fair source fails a draw at most one time in 16, so this many failures mean a broken one.
MAX_DRAWS = 64

_TABLE_BYTES = 512  # below this, a table look-up for each byte beats folding
_CHUNK_BYTES = 1 << 15  # the integers of one fold stay in the processor's cache


def _multiplier(factor: int) -> Callable[[int], int]:
    """Carry-less multiplication, in one pass over `factor` for each four bits of the other."""
    multiples = [0, factor]
    for _ in range(3):
        factor <<= 1
        multiples += [multiple ^ factor for multiple in multiples]

    def multiply(other: int) -> int:
        product = 0
        for shift in range(0, other.bit_length(), 4):
            product ^= multiples[other >> shift & 15] << shift
        return product

    return multiply


def _coprime(a: int, b: int) -> bool:
    while b:
        while (shift := a.bit_length() - b.bit_length()) >= 0:
            a ^= b << shift
        a, b = b, a
    return a == 1


class Modulus:
    """Arithmetic modulo p(x)."""

    __slots__ = ("_overflow", "bits", "full")

    def __init__(self, bits: int, polynomial: int) -> None:
        self.bits = bits
        self.full = full = 1 << bits | polynomial
        # Entry t is the multiple of p(x) that cancels a byte t above the top of a remainder.
        overflow, multiple = [0], full
        for _ in range(8):
            overflow += [entry ^ multiple for entry in overflow]
            multiple <<= 1
            if multiple >> bits & 1:
                multiple ^= full
        self._overflow = overflow

    def square(self, value: int) -> int:
        # Squaring moves bit i to bit 2i, as reading binary digits in base 4 does.
        value = int(f"{value:b}", 4)
        bits, overflow = self.bits, self._overflow
        for shift in range(bits - 2 & ~7, -1, -8):
            value ^= overflow[value >> bits + shift] << shift
        return value

    def absorb(self, state: int, data: bytes) -> int:
        """The remainder of `data` followed by bytes whose own remainder is `state`."""
        view = memoryview(data).cast("B")
        if len(view) > _TABLE_BYTES:
            state, view = 0, memoryview(self._fold(state, view))
        top, overflow = self.bits - 8, self._overflow
        for byte in view[::-1]:
            state = (state << 8 | byte) ^ overflow[state >> top]
        return state

    def _fold(self, state: int, view: memoryview) -> bytes:
        """A few bytes with the same remainder as `view` followed by `state`."""
        size_log2 = (8 * min(len(view), _CHUNK_BYTES) - 1).bit_length()
        powers = [2]  # entry k is x^(2^k) mod p(x)
        for _ in range(size_log2):
            powers.append(self.square(powers[-1]))

        whole_bytes = (len(view) - 1) // _CHUNK_BYTES * _CHUNK_BYTES
        last = view[whole_bytes:]
        value = state << 8 * len(last) | int.from_bytes(last, "little")
        for end in range(whole_bytes, 0, -_CHUNK_BYTES):
            # The product's spill past the chunk is folded too, or it would grow with each chunk.
            spill = value >> 8 * _CHUNK_BYTES
            value ^= spill << 8 * _CHUNK_BYTES ^ _multiplier(spill)(powers[-1])
            value = _multiplier(value)(powers[-1])
            value ^= int.from_bytes(view[end - _CHUNK_BYTES : end], "little")

        for k in range(size_log2 - 1, 8, -1):
            high = value >> (1 << k)
            value ^= high << (1 << k) ^ _multiplier(high)(powers[k])
        return value.to_bytes((value.bit_length() + 7) >> 3, "little")

    def digest(self, remainder: int, seed: int) -> int:
        """The hash of a message with this remainder: bit i is <x^i * remainder, seed>."""
        bits, full = self.bits, self.full
        digest = 0
        for i in range(bits):
            digest |= ((remainder & seed).bit_count() & 1) << i
            remainder <<= 1
            if remainder >> bits:
                remainder ^= full
        return digest

    def is_irreducible(self) -> bool:
        """Rabin's test: p(x) divides x^(2^n) + x, and shares no root with a smaller field."""
        if not self.full & 1 or not self.full.bit_count() & 1:
            return False  # x or x + 1 divides it
        subfields = _largest_subfields(self.bits)
        power = 2
        for k in range(1, self.bits + 1):
            power = self.square(power)
            if k in subfields and not _coprime(self.full, power ^ 2):
                return False
        return power == 2


@cache
def _largest_subfields(bits: int) -> frozenset[int]:
    """n / q for each prime q that divides n."""
    divisors = [d for d in range(2, bits + 1) if bits % d == 0]
    return frozenset(bits // q for q in divisors if all(q % d for d in divisors if d < q))


@cache
def _field(bits: int) -> tuple[int, ...]:
    """The exponents, falling, of the irreducible polynomial of degree n that is least."""

    def has_small_factor(low: int) -> bool:
        # Most do, and a gcd with x^(2^k - 1) + 1 shows it far sooner than the full test.
        periods = (1, 3, 7, 15, 31, 63, 127)
        return not all(_coprime(1 << bits % period ^ low, 1 << period | 1) for period in periods)

    candidates = filterfalse(has_small_factor, count(1, 2))
    low = next(low for low in candidates if Modulus(bits, low).is_irreducible())
    return (bits, *(i for i in reversed(range(low.bit_length())) if low >> i & 1))


def draw_irreducible(bits: int, random_bytes: Callable[[int], bytes]) -> int:
    """A uniform irreducible polynomial: the minimal polynomial of a random element of GF(2^n).

    Each irreducible polynomial of degree n has exactly n roots in that field.
    """
    size = (bits + 7) >> 3
    for _ in range(MAX_DRAWS):
        drawn = bytes(memoryview(random_bytes(size)))
        if len(drawn) != size:
            raise ValueError(f"random_bytes({size}) returned {len(drawn)} bytes")
        element = int.from_bytes(drawn, "little") & (1 << bits) - 1
        degree, recurrence = _shortest_recurrence(_power_sequence(_field(bits), element))
        if degree == bits:
            return _reverse(recurrence >> 1, bits)
    raise ValueError(f"random_bytes is not random: {MAX_DRAWS} draws gave no polynomial")


def _reverse(value: int, bits: int) -> int:
    return int(f"{value:0{bits}b}"[::-1], 2)


def _power_sequence(field: tuple[int, ...], element: int) -> list[int]:
    """The top coefficient of each of the element's first 2n powers.

    That of u * v is the parity of u & mask(v), so baby steps u and giant steps v need only
    about 3 * sqrt(n) products.
    """
    bits = field[0]
    babies, times_element = [1], _multiplier(element)
    for _ in range(isqrt(3 * bits)):
        babies.append(_divide(times_element(babies[-1]), field)[1])
    giant, times_stride = 1, _multiplier(babies.pop())
    sequence: list[int] = []
    while len(sequence) < 2 * bits:
        mask = _reverse(_divide(giant << bits, field)[0], bits)
        sequence += [(baby & mask).bit_count() & 1 for baby in babies]
        giant = _divide(times_stride(giant), field)[1]
    return sequence[: 2 * bits]


def _divide(value: int, field: tuple[int, ...]) -> tuple[int, int]:
    """Quotient and remainder, in few steps because the field's other terms are few and low."""
    quotient = 0
    while high := value >> field[0]:
        quotient ^= high
        for exponent in field:
            value ^= high << exponent
    return quotient, value


def _shortest_recurrence(sequence: list[int]) -> tuple[int, int]:
    """Berlekamp-Massey: the length and connection polynomial of the sequence's shortest LFSR."""
    length, current, previous, window = 0, 1, 1, 0
    for step, bit in enumerate(sequence):
        window = window << 1 | bit
        previous <<= 1
        if (current & window).bit_count() & 1:
            if 2 * length <= step:
                length, current, previous = step + 1 - length, current ^ previous, current
            else:
                current ^= previous
    return length, current
