"""Cascade (Brassard and Salvail, 1993), with all the blocks of a pass bisected at once.

One end holds the reference string and answers questions about its parities. The other asks, and
flips its own bits. The questions show where the errors are. BB84's bound allows for that, since it
treats bit errors and phase errors apart.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from itertools import count, pairwise

import numpy as np
from numpy.typing import NDArray

from qba_physics.signal.hashing import Bits

Positions = NDArray[np.intp]
Shuffle = tuple[int, int, int, int]
"""A public order of some bits: the seed, the first bit, how many bits, and the pass."""
Ask = Callable[[Shuffle, Positions], Bits]
"""Get the reference's parity of the first so many bits of a shuffle."""

_FRAME_BITS = 1 << 19  # Longer frames gain nothing, and fall out of the cache.
_GROWTH = (1, 4, 64)
_MISS_PROBABILITY = 1e-5
_UNKNOWN = 2


class Responder:
    """The end whose string is the reference."""

    def __init__(self, bits: Bits) -> None:
        self.disclosed_bits = 0
        self._bits = bits
        self._prefixes: dict[Shuffle, Bits] = {}

    def parities(self, shuffle: Shuffle, lengths: Positions) -> Bits:
        if shuffle not in self._prefixes:
            _, first, _, number = shuffle
            if number == 0:  # A new frame: no more will be asked of the last.
                self._prefixes.clear()
            self._prefixes[shuffle] = np.bitwise_xor.accumulate(self._bits[first:][_order(shuffle)])
        self.disclosed_bits += len(lengths)
        return self._prefixes[shuffle][lengths - 1]


def correct(bits: Bits, error_rate: float, seed: int, ask: Ask) -> Bits:
    """Return the reference string, but for a small chance that verification must catch."""
    corrected = bits.copy()
    first_block = 2 ** math.ceil(-math.log2(min(0.25, max(error_rate, 1e-4))) - 0.25)
    edges = np.linspace(0, len(bits), -(-len(bits) // _FRAME_BITS) + 1).astype(int).tolist()
    for first, end in pairwise(edges):
        _correct_frame(corrected[first:end], first_block, (seed, first, end - first), ask)
    return corrected


def _correct_frame(bits: Bits, first_block: int, frame: tuple[int, int, int], ask: Ask) -> None:
    passes: list[_Pass] = []
    largest_block = 2 ** max(0, len(bits).bit_length() - 3)
    miss_probability = 1.0
    for number in count():
        block = min(largest_block, first_block * _GROWTH[min(number, len(_GROWTH) - 1)])
        passes.append(_Pass(bits, block, (*frame, number), ask))
        # A pair of errors hides from a pass only by sharing a block.
        miss_probability = 1.0 if passes[-1].odd.any() else miss_probability * block / len(bits)
        if miss_probability < _MISS_PROBABILITY or len(bits) == 1 == number:
            return
        # A flip makes a block odd in every other pass. The smallest blocks are cheapest to search.
        while cheapest := next((each for each in passes if each.odd.any()), None):
            errors = cheapest.find_errors()
            bits[errors] ^= 1
            for each in passes:
                each.flip(errors)


class _Pass:
    """The asking end's bits in one shuffle, and the parities that it has been told."""

    def __init__(self, bits: Bits, block: int, shuffle: Shuffle, ask: Ask) -> None:
        self._block, self._shuffle, self._ask = block, shuffle, ask
        self._order = _order(shuffle)
        self._place = np.empty_like(self._order)
        self._place[self._order] = np.arange(len(bits), dtype=np.int32)
        self._rows = np.pad(bits[self._order], (0, -len(bits) % block)).reshape(-1, block)
        self._told = np.full(len(bits) + 1, _UNKNOWN, dtype=np.uint8)
        self._told[0] = 0
        edges = self._reference(np.arange(len(self._rows) + 1) * block)
        self.odd = edges[:-1] ^ edges[1:] ^ np.bitwise_xor.reduce(self._rows, axis=1)

    def find_errors(self) -> Positions:
        """Bisect every odd block down to one wrong bit."""
        blocks = np.flatnonzero(self.odd)
        starts, each = blocks * self._block, np.arange(len(blocks))
        own = np.bitwise_xor.accumulate(self._rows[blocks], axis=1)
        before = self._reference(starts)
        agreeing = np.zeros_like(blocks)
        step = self._block
        while step := step // 2:
            middle = agreeing + step
            same = self._reference(starts + middle) ^ before == own[each, middle - 1]
            agreeing[same] = middle[same]
        return np.asarray(self._order[starts + agreeing], dtype=np.intp)

    def flip(self, positions: Positions) -> None:
        blocks, offsets = np.divmod(self._place[positions], self._block)
        self._rows[blocks, offsets] ^= 1
        np.bitwise_xor.at(self.odd, blocks, 1)

    def _reference(self, lengths: Positions) -> Bits:
        lengths = np.minimum(lengths, len(self._order))
        if len(new := lengths[self._told[lengths] == _UNKNOWN]):
            self._told[new] = self._ask(self._shuffle, new)
        return self._told[lengths]


@lru_cache(maxsize=1)  # Both ends need it, one just after the other.
def _order(shuffle: Shuffle) -> NDArray[np.int32]:
    return np.random.default_rng(shuffle).permutation(shuffle[2]).astype(np.int32)
