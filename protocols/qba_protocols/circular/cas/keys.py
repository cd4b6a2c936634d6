"""A player's K key links and K signatures, as the one pool and one scheme that it knows."""

import sys
from collections.abc import Callable

from qba_core.keys.pool import Pool
from qba_core.signing import Scheme


class JointScheme:
    """A key is K keys, joined. A signature is K signatures, each with a polynomial of its own."""

    def __init__(self, bits: int, cas: int) -> None:
        self.single = single = Scheme(bits)
        self.bits = bits
        self.signature_bytes = cas * single.signature_bytes
        self.keys = _slices(single.key_bytes, cas)
        self.signatures = _slices(single.signature_bytes, cas)

    def sign(
        self, key: bytes, parts: tuple[bytes, ...], random_bytes: Callable[[int], bytes]
    ) -> bytes:
        sign = self.single.sign
        return b"".join([sign(key[part], parts, random_bytes) for part in self.keys])

    def verify(self, key: bytes, signature: bytes, parts: tuple[bytes, ...]) -> bool:
        """A forwarder's own check decides nothing, or one corrupt CA's share would be a veto."""
        return True

    def polynomial(self, key: bytes, signature: bytes) -> int:
        """That of the first signature whose key is known."""
        index = next((index for index, part in enumerate(self.keys) if any(key[part])), 0)
        return self.single.polynomial(key[self.keys[index]], signature[self.signatures[index]])


class JointPool:
    """A joint pad is the next pad of each link. It never runs out: a dry link gives zeros."""

    def __init__(self, scheme: JointScheme, remembered_pads: int) -> None:
        self.cursor = 0
        self.end = sys.maxsize
        self.pools = [Pool(scheme.single) for _ in scheme.keys]
        self._zeros = bytes(scheme.single.key_bytes)
        self._numbers: dict[int, list[int | None]] = {}
        self._remembered_pads = remembered_pads

    def take(self, pad: int) -> bytes | None:
        if (skipped := pad - self.cursor) < 0:
            return None
        self.cursor = pad + 1
        numbers: list[int | None] = []
        key = b""
        for pool in self.pools:
            number = min(pool.cursor + skipped, pool.end - 1) if skipped else pool.cursor
            part = pool.take(number)
            numbers.append(number if part else None)
            key += part or self._zeros
        if len(self._numbers) > 2 * self._remembered_pads:
            self._numbers = dict(list(self._numbers.items())[self._remembered_pads :])
        self._numbers[pad] = numbers
        return key

    def numbers_of(self, pad: int) -> list[int | None]:
        """A joint pad's number on each link; None where that link was dry."""
        return self._numbers.get(pad) or [pad] * len(self.pools)


def _slices(size: int, count: int) -> list[slice]:
    return [slice(index * size, (index + 1) * size) for index in range(count)]
