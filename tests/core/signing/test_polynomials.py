import random
from collections import Counter
from functools import cache, reduce

import pytest

from core.signing import reference
from qba_core import signing


def draw(path, bits, random_bytes):
    scheme = path.Scheme(bits)
    key = bytes(scheme.key_bytes)
    return scheme.polynomial(key, scheme.sign(key, (), random_bytes))


@cache
def irreducibles(bits):
    return {p for p in range(2**bits) if reference.is_irreducible(1 << bits | p)}


# The counts are Gauss's: the sum of mobius(d) * 2^(n/d) over the divisors d of n, divided by n.
@pytest.mark.parametrize(("bits", "number"), [(8, 30), (9, 56), (10, 99), (11, 186), (12, 335)])
def test_every_small_polynomial_is_classified(path, bits, number):
    found = {p for p in range(2**bits) if path.is_irreducible(bits, p)}
    assert found == irreducibles(bits)
    assert len(found) == number


@pytest.mark.parametrize(
    "degrees",
    [
        (32, 32),
        (128, 128),
        (33, 34),
        # Each product below divides x^(2^n) + x, and no one subfield holds all its roots.
        (30, 20, 10),
        (33, 22, 11),
        (96, 64, 32),
        (105, 70, 35),
        (126, 84, 42),
    ],
)
def test_a_product_of_large_factors_is_reducible(path, degrees):
    generator = random.Random(1)
    factors = [1 << degree | draw(signing, degree, generator.randbytes) for degree in degrees]
    bits = sum(degrees)
    assert not path.is_irreducible(bits, reduce(reference.product, factors) ^ 1 << bits)


@pytest.mark.parametrize("bits", [8, 9, 10])
def test_each_irreducible_comes_from_exactly_n_draws(path, bits):
    """Exact uniformity, by trying every random value."""
    counts = Counter()
    for element in range(2**bits):
        # x, which is 2, is never refused, so it stands in for the draw after a refusal.
        supply = [2, element]
        polynomial = draw(path, bits, lambda size, s=supply: s.pop().to_bytes(size, "little"))
        if supply:
            counts[polynomial] += 1
    assert counts == dict.fromkeys(irreducibles(bits), bits)


@pytest.mark.parametrize("bits", [52, 64, 67, 130])
def test_the_polynomial_is_the_drawn_elements_minimal_polynomial(path, bits):
    element = int.from_bytes(random.Random(bits).randbytes(-(-bits // 8)), "little") % 2**bits
    full = 1 << bits | draw(path, bits, random.Random(bits).randbytes)
    assert reference.is_irreducible(full)
    assert reference.evaluate(full, element, reference.field(bits)) == 0


def test_a_broken_random_source_is_an_error_and_not_a_hang(path):
    with pytest.raises(ValueError, match="not random"):
        draw(path, 64, bytes)
    with pytest.raises(ValueError, match=r"random_bytes\(8\) returned 3 bytes"):
        draw(path, 64, lambda size: b"abc")
    with pytest.raises(TypeError):
        draw(path, 64, lambda size: size)
    with pytest.raises(ZeroDivisionError):
        draw(path, 64, lambda size: size / 0)
