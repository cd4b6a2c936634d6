import pickle
import random
from functools import reduce

import pytest

from core.signing import reference
from qba_core import signing

WIDTHS = [8, 9, 52, 63, 64, 65, 67, 128, 129, 192, 255, 256]


def signed(path, bits, parts=(b"header", b"attack")):
    generator = random.Random(bits)
    scheme = path.Scheme(bits)
    key = generator.randbytes(scheme.key_bytes)
    return scheme, key, scheme.sign(key, parts, generator.randbytes), parts


def flip(data, bit):
    return (int.from_bytes(data, "little") ^ 1 << bit).to_bytes(len(data), "little")


@pytest.mark.parametrize("bits", WIDTHS)
def test_a_signature_has_the_documented_layout_and_verifies(path, bits):
    scheme, key, signature, parts = signed(path, bits)
    polynomial = scheme.polynomial(key, signature)
    assert signature == reference.signature(bits, key, b"".join(parts), polynomial)
    assert (scheme.bits, scheme.key_bytes) == (bits, -(-3 * bits // 8))
    assert scheme.signature_bytes == len(signature)
    assert scheme.verify(key, signature, parts) is True


def test_the_example_in_the_docs(path):
    key, drawn = bytes.fromhex("0123456789ab"), bytes.fromhex("cdef")
    assert path.Scheme(16).sign(key, (b"attack",), lambda size: drawn).hex() == "b753004d"


def test_only_the_concatenation_of_the_parts_matters(path):
    generator = random.Random(0)
    parts = tuple(generator.randbytes(size) for size in (3, 0, 40_001, 8, 1, 1030, 0, 7, 600, 13))
    scheme, key, signature, _ = signed(path, 67, parts)
    whole = b"".join(parts)
    assert scheme.verify(key, signature, (whole,))
    assert scheme.verify(key, signature, (bytearray(whole[:5]), memoryview(whole)[5:]))
    assert not scheme.verify(key, signature, parts[::-1])


def test_a_12_mb_order_is_signed_to_its_last_bit(path):
    order = random.Random(0).randbytes(125_003) * 100
    scheme, key, signature, parts = signed(path, 80, (b"header", order))
    assert signing.Scheme(80).verify(key, signature, parts)
    assert not scheme.verify(key, signature, (b"header", order[:-1], flip(order[-1:], 7)))


def test_the_marker_defeats_appended_zeros(path):
    scheme, key, signature, parts = signed(path, 64)
    for suffix in (b"\x00", signing.MARKER, signing.MARKER + b"\x00"):
        assert not scheme.verify(key, signature, (*parts, suffix))


def test_any_changed_bit_is_refused_and_so_are_stray_high_bits(path):
    scheme, key, signature, parts = signed(path, 67, (b"go",))
    for bit in range(8 * scheme.signature_bytes):
        assert scheme.verify(key, flip(signature, bit), parts) is False
    for bit in range(0, 3 * 67, 5):
        assert not scheme.verify(flip(key, bit), signature, parts)
    for bit in range(16):
        assert not scheme.verify(key, signature, (flip(b"go", bit),))


def test_a_signature_of_the_wrong_length_is_refused(path):
    scheme, key, signature, parts = signed(path, 64)
    for wrong in (b"", signature[:-1], signature + b"\x00", signature * 1000):
        assert scheme.verify(key, wrong, parts) is False


@pytest.mark.parametrize(("polynomial", "valid"), [(0x1B, True), (0, False), (0x15, False)])
def test_a_reducible_polynomial_is_refused_though_the_digest_fits(path, polynomial, valid):
    scheme, key, _, _ = signed(path, 64)
    assert reference.is_irreducible(1 << 64 | polynomial) is valid
    assert scheme.verify(key, reference.signature(64, key, b"go", polynomial), (b"go",)) is valid


def test_whoever_holds_the_key_can_change_the_message_and_keep_the_signature(path):
    """Why the CA must keep the order itself, and not only its signature."""
    order = bytes(range(128))
    scheme, key, signature, _ = signed(path, 64, (order,))
    multiple = (1 << 64 | scheme.polynomial(key, signature)) << 100
    forged = path.xor(order, multiple.to_bytes(128, "little"))
    assert forged != order
    assert scheme.verify(key, signature, (forged,))


def test_the_best_blind_forgery_succeeds_as_predicted_and_under_the_bound():
    """The forger adds a product of irreducibles, and wins if the signer drew one of them."""
    bits, guesses, trials = 10, 4, 2000
    candidates = [1 << bits | p for p in range(2**bits) if signing.is_irreducible(bits, p)]
    forged = reduce(reference.product, candidates[:guesses]).to_bytes(6, "little")
    generator, scheme, wins = random.Random(0), signing.Scheme(bits), 0
    for _ in range(trials):
        key = generator.randbytes(scheme.key_bytes)
        wins += scheme.verify(key, scheme.sign(key, (bytes(6),), generator.randbytes), (forged,))
    assert wins / trials == pytest.approx(guesses / len(candidates), rel=0.35)
    assert wins / trials < 8 * len(forged) * 2 ** (1 - bits)


@pytest.mark.parametrize("bits", WIDTHS)
def test_keys_tile_a_block_with_no_bit_shared_or_skipped(path, bits):
    scheme = path.Scheme(bits)
    block = random.Random(bits).randbytes(3 * bits)  # exactly eight keys
    keys = [scheme.key_at(block, index) for index in range(8)]
    assert {len(key) for key in keys} == {scheme.key_bytes}
    joined = sum(int.from_bytes(key, "little") << 3 * bits * i for i, key in enumerate(keys))
    assert joined == int.from_bytes(block, "little")
    for short, index in ((block, 8), (block, -1), (block, 2**70), (block[:-1], 7), (b"", 0)):
        with pytest.raises(IndexError, match=f"has no key {index}"):
            scheme.key_at(short, index)


def test_xor(path):
    assert path.xor(b"\x00\xff\x0f\x00", b"\x00\x0f\x0f\x00") == b"\x00\xf0\x00\x00"
    assert path.xor(b"", b"") == b""
    with pytest.raises(ValueError, match="cannot XOR 1 bytes with 2 bytes"):
        path.xor(b"a", b"ab")


def test_the_callers_own_mistakes_are_errors(path):
    scheme, key, signature, parts = signed(path, 64)
    for call in (
        lambda: scheme.sign(key[1:], parts, random.randbytes),
        lambda: scheme.verify(key[1:], signature, parts),
        lambda: scheme.polynomial(key[1:], signature),
    ):
        with pytest.raises(ValueError, match="key must be 24 bytes, not 23"):
            call()
    with pytest.raises(ValueError, match="signature must be 16 bytes, not 0"):
        scheme.polynomial(key, b"")
    with pytest.raises(TypeError, match="parts must be a tuple"):
        scheme.verify(key, signature, b"attack")
    with pytest.raises(TypeError):
        scheme.verify(key, signature, (b"header", "attack"))
    with pytest.raises(TypeError):
        scheme.verify(key, signature)
    for bits in (7, 257, 2**70):
        with pytest.raises(ValueError, match=f"bits must be from 8 to 256, not {bits}"):
            path.Scheme(bits)
    with pytest.raises(TypeError, match="bits must be an integer, not float"):
        path.Scheme(64.0)


def test_a_scheme_can_be_pickled(path):
    copy = pickle.loads(pickle.dumps(path.Scheme(bits=67)))
    assert (repr(copy), copy.key_bytes) == ("Scheme(67)", 26)
