"""What comes of an order, and the state of a network between and during rounds."""

from collections.abc import Callable, Coroutine, Generator, Iterable
from dataclasses import dataclass, field
from typing import Any, Literal

from qbanet.runner.tickets import Ticket
from qbanet.scenario.schema import AgreementVerdict
from qbanet.verdict.checker import quoted

Trouble = Literal["killed", "paused", "partitioned", "rejoining"]


@dataclass(frozen=True, kw_only=True)
class Round:
    """What came of one order."""

    number: int
    general: str
    verdict: AgreementVerdict
    decisions: dict[str, bytes]
    """Each honest lieutenant that decided, and its output."""
    recovered: bool
    explanation: str = field(repr=False)
    byzantine: dict[str, list[str]] = field(default_factory=dict)
    """Each traitor in this round, and its attacks."""
    excused: list[str] = field(default_factory=list)
    """The other players that a fault kept from being judged."""

    @property
    def order(self) -> bytes:
        """The order that was agreed. If none was, an AssertionError explains why."""
        __tracebackhide__ = True
        if self.verdict != "agreed" or not self.decisions:
            raise AssertionError(self.explanation)
        return next(iter(self.decisions.values()))

    def __repr__(self) -> str:
        return f"<{self.explanation}>"


@dataclass(frozen=True)
class PendingRound:
    """An order that has been submitted. Await it for its `Round`; cancelling that stops nothing."""

    number: int
    general: str
    done: Callable[[], bool] = field(repr=False)
    _outcome: Callable[[], Coroutine[Any, Any, Round]] = field(repr=False)

    def __await__(self) -> Generator[Any, None, Round]:
        return self._outcome().__await__()


@dataclass(frozen=True, kw_only=True)
class Status:
    """A network as it is now."""

    running: bool
    cause: str | None
    """What ended the run early."""
    submitted_rounds: int
    finished_rounds: int
    down: dict[str, Trouble]
    cut_links: list[tuple[str, str]]
    byzantine: dict[str, list[str]]
    network: dict[str, Any]
    """The scenario's `[network]`, with every change."""
    waiting_for_key: list[str]


def round_of(ticket: Ticket, remarks: Iterable[str]) -> Round:
    judgement, outage = ticket.judgement, ticket.outage
    assert judgement
    verdict = "incomplete" if outage else judgement.verdict
    decisions = judgement.decisions
    decided = ", ".join(f"{name} {quoted(decision)}" for name, decision in decisions.items())
    lines = [
        f"Round {judgement.round} under {judgement.general}: {verdict}.",
        f"Decided: {decided or 'no honest lieutenant'}.",
    ]
    for title, items in (
        ("Did not decide", judgement.undecided),
        ("Byzantine or faulty", sorted(judgement.faulty)),
        ("Not checked", [judgement.unchecked] if judgement.unchecked else []),
        ("Spoiled", [outage] if outage else []),
        ("Violated", [] if outage else judgement.violations),
        ("Stalled", judgement.stalls[:5]),
        ("Timing was broken", judgement.late[:5]),
    ):
        if items:
            lines.append(f"{title}: {'; '.join(items)}.")
    return Round(
        number=judgement.round,
        general=judgement.general or "",
        verdict=verdict,
        decisions={name: ticket.outputs[name] for name in decisions if name in ticket.outputs},
        recovered=any(decision.recovered for decision in decisions.values()),
        explanation="\n".join([*lines, *remarks]),
        byzantine={player: list(names) for player, names in judgement.byzantine.items()},
        excused=sorted(judgement.faulty - judgement.byzantine.keys()),
    )
