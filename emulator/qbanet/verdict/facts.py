"""What a property is given about a round, and what it answers."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from msgspec import Struct

from qba_core.wire.events import Decided
from qbanet.verdict import log

State = Literal["held", "broken", "not_checked"]


class Facts(Struct, frozen=True, kw_only=True):
    """One round, as the honest players ended it. A traitor or an excused player is not honest."""

    general: str | None
    general_is_traitor: bool
    ordered: log.Ordered | None  # What the general was told to send.
    lieutenants: list[str]  # The honest ones. The next four fields are about these alone.
    decisions: list[Decided]  # Each one's first.
    digests: set[str]  # Of the orders in those decisions.
    undecided: list[str]
    aborts: dict[str, str]  # Those of `undecided` that aborted, and why.
    excused: frozenset[str]  # The players that a fault made miss something.
    early_decisions: list[Decided]  # Those that the excused made before the fault struck them.
    repeaters: list[tuple[str, str]]  # Lieutenants, excused or not, that gave two outputs, and how.
    has_fault: bool  # Whether a traitor, an excused player or a cut link could explain an abort.
    may_abort: bool

    def has_aborted_by_the_rules(self, lieutenant: str) -> bool:
        return self.may_abort and lieutenant in self.aborts


class Answer(NamedTuple):
    state: State
    why: str = ""


HELD = Answer("held")


def broken(why: str) -> Answer:
    return Answer("broken", why)


def not_checked(why: str = "") -> Answer:
    """Give a reason only if there was something to check. The result then warns of it."""
    return Answer("not_checked", why)


def who_decided(decisions: Iterable[Decided]) -> str:
    """As in `p2, p3 decided "attack"; p4 decided "retreat"`."""
    camps: dict[str, list[Decided]] = {}
    for decision in decisions:
        camps.setdefault(decision.digest, []).append(decision)
    return "; ".join(
        f"{', '.join(decision.node for decision in camp)} decided {quoted(camp[0])}"
        for camp in camps.values()
    )


def quoted(order: Decided | log.Ordered) -> str:
    """An order for a person to read: its text if that is short, else its size and digest."""
    if order.size_bytes <= 40 and order.preview.isprintable() and "\\x" not in order.preview:
        return f'"{order.preview}"'
    return f"{order.size_bytes:,} bytes with SHA-256 {order.digest[:12]}"
