"""The limits of the hash, and checks that name the argument at fault."""

from operator import index

MIN_BITS = 8
MAX_BITS = 256


def _integer(name: str, value: int) -> int:
    try:
        return index(value)
    except TypeError:
        raise TypeError(f"{name} must be an integer, not {type(value).__name__}") from None


def checked_bits(bits: int) -> int:
    bits = _integer("bits", bits)
    if not MIN_BITS <= bits <= MAX_BITS:
        raise ValueError(f"bits must be from {MIN_BITS} to {MAX_BITS}, not {bits}")
    return bits


def checked_vector(name: str, value: int, bits: int) -> int:
    """A seed or a polynomial, which must fit in `bits` bits."""
    value = _integer(name, value)
    if value >> bits:
        has_top_term = name == "polynomial" and value >> bits == 1
        hint = f"; leave out the x^{bits} term" if has_top_term else ""
        raise ValueError(f"{name} must be from 0 to 2**{bits} - 1, not {value:#x}{hint}")
    return value


def checked_message(message: bytes) -> bytes:
    if type(message) is bytes:
        return message
    try:
        return bytes(memoryview(message))
    except TypeError:
        hint = "; encode the text first" if isinstance(message, str) else ""
        raise TypeError(f"message must be bytes, not {type(message).__name__}{hint}") from None
