"""Drives a kernel built with sanitizers, from the directory named on the command line."""

import contextlib
import ctypes
import random
import sys


def exact(data):
    """A buffer with no spare byte after it, where bytes would keep a terminating zero."""
    return (ctypes.c_char * len(data)).from_buffer_copy(data)


def exercise(kernel, bits):
    generator = random.Random(bits)
    scheme = kernel.Scheme(bits)
    block = exact(generator.randbytes(3 * bits))
    key = exact([scheme.key_at(block, index) for index in range(8)][bits % 8])
    sizes = [bits * 7, *range(bits % 12), 70_000 * (bits % 50 == 0)]
    parts = tuple(exact(generator.randbytes(size)) for size in sizes)

    signature = scheme.sign(key, parts, lambda size: exact(generator.randbytes(size)))
    assert scheme.verify(key, exact(signature), parts)
    polynomial = scheme.polynomial(key, exact(signature))
    assert kernel.is_irreducible(bits, polynomial)
    assert kernel.toeplitz_hash(parts[0], bits, polynomial, 1) & 1 == (
        kernel.remainder(parts[0], bits, polynomial) & 1
    )
    assert kernel.xor(key, key) == bytes(len(key))
    for size in (0, len(signature) - 1, len(signature), 100):
        scheme.verify(key, exact(generator.randbytes(size)), parts)

    for mistake in (
        lambda: scheme.sign(key, (*parts, "text"), generator.randbytes),
        lambda: scheme.sign(key, parts, lambda size: b""),
        lambda: scheme.verify(b"", signature, parts),
        lambda: scheme.polynomial(key, b"1"),
        lambda: scheme.key_at(block, 8),
        lambda: kernel.remainder(b"", bits, 1 << 300),
    ):
        with contextlib.suppress(TypeError, ValueError, IndexError, OverflowError):
            mistake()
            raise AssertionError("a mistake was accepted")


if __name__ == "__main__":
    sys.path.insert(0, sys.argv[1])
    import _kernel

    for name in ("c-vpclmul", "c-pclmul", "c-pmull", "c-portable"):
        if _kernel.use(name):
            for bits in range(8, 257):
                exercise(_kernel, bits)
            print(name)
