"""The page's data as JSON that is safe inside a script element, and of a known size."""

from typing import Any

import msgspec

from qbanet.scenario.schema import MAX_PLAYERS


def embed(value: object) -> bytes:
    """Without `<`, no text can end the element or open a comment."""
    return msgspec.json.encode(value).replace(b"<", b"\\u003c")


def embed_within(value: object, most_bytes: int) -> bytes:
    """Cut long strings and lists, ever shorter, until it fits."""
    plain = msgspec.to_builtins(value)
    length = 1024
    while len(encoded := embed(_clipped(plain, length))) > most_bytes and length > 16:
        length //= 2
    return encoded


def clip(text: str, length: int) -> str:
    return text if len(text) <= length else text[:length] + "…"


def _clipped(value: Any, length: int) -> Any:
    if isinstance(value, str):
        return clip(value, length)
    if isinstance(value, dict):
        items = list(value.items())[:MAX_PLAYERS]
        return {clip(key, max(length, 64)): _clipped(item, length) for key, item in items}
    if isinstance(value, list | tuple):
        return [_clipped(item, length) for item in value[: length // 4]]
    return value
