import json
import random
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from core.signing import reference
from qba_core import signing

VECTORS = json.loads(Path(__file__).with_name("hash_vectors.json").read_text())["cases"]


def test_matches_the_reference_vectors(path):
    for case in VECTORS:
        polynomial, seed, digest = (int(case[key], 16) for key in ("polynomial", "seed", "digest"))
        message = bytes.fromhex(case["message"])
        assert path.toeplitz_hash(message, case["bits"], polynomial, seed) == digest


@settings(
    max_examples=60,
    derandomize=True,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(message=st.binary(max_size=80), bits=st.integers(8, 256), data=st.data())
def test_is_the_papers_column_recurrence_for_any_polynomial(path, message, bits, data):
    polynomial, seed = (data.draw(st.integers(0, 2**bits - 1)) for _ in range(2))
    expected = reference.toeplitz_hash(message, bits, polynomial, seed)
    assert path.toeplitz_hash(message, bits, polynomial, seed) == expected


@pytest.mark.parametrize("bits", [8, 64, 65, 128, 150, 256])
def test_remainder_at_each_length_where_the_method_changes(path, bits):
    generator = random.Random(bits)
    for size in (*range(18), 511, 512, 513, 1023, 1024, 1025, 1543, 32768, 32769, 98304, 100_003):
        polynomial = generator.getrandbits(bits)
        # Built as quotient * p(x) + remainder, since long division would be slow.
        remainder = generator.getrandbits(min(bits, 8 * size))
        quotient = generator.getrandbits(max(0, 8 * size - bits))
        value = reference.product(quotient, 1 << bits | polynomial) ^ remainder
        assert path.remainder(value.to_bytes(size, "little"), bits, polynomial) == remainder


def test_appended_zeros_leave_the_bare_hash_unchanged():
    digests = {signing.toeplitz_hash(b"attack" + bytes(n), 64, 0x1B, 12345) for n in (0, 1, 5000)}
    assert digests == {reference.toeplitz_hash(b"attack", 64, 0x1B, 12345)}


@pytest.mark.parametrize("message", [b"ace", bytearray(b"ace"), memoryview(b"abcde")[::2]])
def test_takes_any_bytes_like_message_and_keywords(message):
    digest = signing.toeplitz_hash(message=message, bits=8, polynomial=0x1B, seed=7)
    assert digest == reference.toeplitz_hash(b"ace", 8, 0x1B, 7)


@pytest.mark.parametrize(
    ("arguments", "error", "text"),
    [
        (("text", 8, 1, 1), TypeError, "message must be bytes, not str; encode"),
        ((5, 8, 1, 1), TypeError, "message must be bytes, not int"),
        ((b"", 7, 1, 1), ValueError, "bits must be from 8 to 256, not 7"),
        ((b"", 257, 1, 1), ValueError, "bits must be from 8 to 256, not 257"),
        ((b"", 8.0, 1, 1), TypeError, "bits must be an integer, not float"),
        ((b"", 8, 0x11B, 1), ValueError, r"leave out the x\^8 term"),
        ((b"", 8, -1, 1), ValueError, r"polynomial must be from 0 to 2\*\*8 - 1"),
        ((b"", 8, 1, 256), ValueError, r"seed must be from 0 to 2\*\*8 - 1"),
        ((b"", 8, 1, b"1"), TypeError, "seed must be an integer, not bytes"),
    ],
)
def test_a_bad_argument_is_named(arguments, error, text):
    with pytest.raises(error, match=text):
        signing.toeplitz_hash(*arguments)


def test_remainder_and_is_irreducible_check_their_arguments_too():
    assert signing.remainder(b"\x00\x01", 8, 0x1B) == 0x1B
    assert signing.is_irreducible(8, 0x1B)
    with pytest.raises(ValueError, match="polynomial"):
        signing.remainder(b"", 8, 0x11B)
    with pytest.raises(ValueError, match="polynomial"):
        signing.is_irreducible(8, 0x11B)
