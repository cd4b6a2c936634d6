"""The hash against a tuned CRC, and a signature session against Ed25519."""

import os
import random

import anycrc

from benchmarks.yardstick import Row, best_cpu_s, ed25519_s
from qba_core.signing import Scheme, fallback, toeplitz_hash

_HASH_BYTES = 125_000


def _hash_row(bits: int, least_ratio: float) -> Row:
    generator = random.Random(bits)
    message = generator.randbytes(_HASH_BYTES)
    polynomial, seed = generator.getrandbits(bits) | 1, generator.getrandbits(bits)
    crc = anycrc.Model("CRC64-XZ").calc
    crc_s = best_cpu_s(lambda: crc(message))
    hash_s = best_cpu_s(lambda: toeplitz_hash(message, bits, polynomial, seed))
    return Row(
        work=f"Hash of 125 KB, n = {bits}",
        measured=f"{_HASH_BYTES / hash_s / 1e9:.3g} GB/s",
        yardstick=f"anycrc CRC-64, {_HASH_BYTES / crc_s / 1e9:.3g} GB/s",
        ratio=crc_s / hash_s,
        target=f"at least {least_ratio}",
        met=crc_s / hash_s >= least_ratio,
    )


def _session_row(scheme: Scheme, note: str = "", most_fraction: int | None = None) -> Row:
    key, parts = os.urandom(scheme.key_bytes), (os.urandom(128),)

    def session() -> None:
        signature = scheme.sign(key, parts, os.urandom)
        if not (scheme.verify(key, signature, parts) and scheme.verify(key, signature, parts)):
            raise RuntimeError("a true signature was refused")

    session_s, yardstick_s = best_cpu_s(session), ed25519_s()
    return Row(
        work=f"Sign and two verifications, 128 bytes, n = {scheme.bits}{note}",
        measured=f"{session_s * 1e6:,.1f} µs",
        yardstick=f"Ed25519, {yardstick_s * 1e6:.3g} µs",
        ratio=session_s / yardstick_s,
        target=f"at most 1/{most_fraction}" if most_fraction else "",
        met=session_s * most_fraction <= yardstick_s if most_fraction else None,
    )


def measure() -> list[Row]:
    return [
        _hash_row(64, least_ratio=0.7),
        _hash_row(67, least_ratio=0.25),
        _hash_row(128, least_ratio=0.25),
        _session_row(Scheme(64), most_fraction=15),
        _session_row(Scheme(67)),
        _session_row(Scheme(128)),
        _session_row(fallback.Scheme(64), note=", without the kernel"),
    ]
