"""What a protocol declares in order to be in `qbanet compare`."""

from collections.abc import Callable, Mapping
from typing import Any, Literal

from msgspec import Struct

Formula = Callable[[int, int], int]  # From N and f.


class Contender(Struct, frozen=True, kw_only=True):
    """A protocol, or one variant of it. It has a row for each f that it promises to tolerate."""

    variant: str = ""
    options: Mapping[str, Any] = {}  # The variant's keys of `[protocol]`.
    least_players: Callable[[int], int]  # From f.
    key_links: Callable[[int], int]  # From N.
    counts: Literal["signatures", "messages"] = "messages"  # Which of the result's figures.
    count: Formula | None = None  # That figure for an honest round.
    tags: Formula | None = None  # Its one-time tags, if batching makes them fewer than the count.
    largest_count: int = 10_000  # What `sim` gets through in a few seconds. No larger round is run.
    remark: str = ""  # What a reader needs to know to compare it fairly.
