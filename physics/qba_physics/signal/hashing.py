"""Toeplitz hashing of bit strings, for verification and privacy amplification."""

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, next_fast_len, rfft

Bits = NDArray[np.uint8]
"""One bit in each element."""

_MOST_DIRECT_ROWS = 512


def random_bits(count: int, generator: np.random.Generator) -> Bits:
    return np.unpackbits(generator.integers(256, size=-(-count // 8), dtype=np.uint8), count=count)


def toeplitz(bits: Bits, diagonals: Bits) -> Bits:
    """Multiply by the matrix whose entry (i, j) is diagonals[i - j + len(bits) - 1].

    For uniform diagonals, two different strings collide with probability 2 ** -rows.
    """
    columns = len(bits)
    rows = len(diagonals) - columns + 1
    if rows <= _MOST_DIRECT_ROWS:
        backwards = bits[::-1].copy()
        sums = [np.count_nonzero(diagonals[i : i + columns] & backwards) for i in range(rows)]
        return (np.array(sums, dtype=np.int64) & 1).astype(np.uint8)
    # What wraps around lands outside the rows that are kept. Doubles hold these sums exactly.
    size = next_fast_len(len(diagonals), real=True)
    spectrum = rfft(diagonals, size)
    spectrum *= rfft(bits, size)
    convolution = irfft(spectrum, size, overwrite_x=True)[columns - 1 : columns - 1 + rows]
    return np.asarray(np.rint(convolution).astype(np.int64) & 1, dtype=np.uint8)
