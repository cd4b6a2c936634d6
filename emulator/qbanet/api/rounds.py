"""What comes of an order, and the state of a network between and during rounds."""

from collections.abc import Callable, Coroutine, Generator, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

from qba_core.plan import Plan
from qbanet.runner.tickets import Ticket
from qbanet.scenario.names import player_number
from qbanet.scenario.schema import AgreementVerdict
from qbanet.verdict.facts import quoted
from qbanet.verdict.judgement import Judgement
from qbanet.verdict.outcomes import outcome_of
from qbanet.verdict.totals import violations_in

Trouble = Literal["killed", "paused", "partitioned", "rejoining"]

_DEFAULTED = "The default order was decided in place of the one that was submitted."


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
    outputs: dict[str, bytes] = field(default_factory=dict)
    """What each player really output, the excused too. A traitor's word is never taken."""
    defaulted: bool = False
    """Whether the honest lieutenants decided the default order in place of the submitted one."""
    outcome: str = ""
    """What the honest lieutenants did, in a few words."""
    warnings: list[str] = field(default_factory=list)
    """What makes the verdict mean less than it seems to."""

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


def round_of(ticket: Ticket, plan: Plan, remarks: Iterable[str]) -> Round:
    judgement = ticket.judgement
    assert judgement
    decisions = {
        name: ticket.outputs[name] for name in judgement.decisions if name in ticket.outputs
    }
    defaulted = {*decisions.values()} == {plan.default_order} != {ticket.order}
    return Round(
        number=judgement.round,
        general=judgement.general or "",
        verdict=judgement.verdict,
        decisions=decisions,
        recovered=any(decision.recovered for decision in judgement.decisions.values()),
        explanation="\n".join([*_explanation(judgement, defaulted), *remarks]),
        byzantine={player: list(names) for player, names in judgement.byzantine.items()},
        excused=sorted(judgement.excused),
        outputs=dict(sorted(ticket.outputs.items(), key=lambda item: player_number(item[0]))),
        defaulted=defaulted,
        outcome=outcome_of(judgement).outcome,
        warnings=[*[_DEFAULTED] * defaulted, *_warnings(judgement, plan.tolerate)],
    )


def _explanation(judgement: Judgement, defaulted: bool) -> Iterator[str]:
    round, outage = judgement.round, judgement.outage
    decided = ", ".join(f"{name} {quoted(each)}" for name, each in judgement.decisions.items())
    yield f"Round {round} under {judgement.general}: {judgement.verdict}."
    yield f"Decided: {decided or 'no honest lieutenant'}."
    if defaulted:
        yield _DEFAULTED
    for title, items in (
        ("Did not decide", judgement.undecided),
        ("Byzantine or faulty", sorted(judgement.faulty)),
        ("Excused, but disagreed", [judgement.fork] if judgement.fork else []),
        ("Not checked", [judgement.unchecked] if judgement.unchecked else []),
        ("Spoiled", [outage] if outage else []),
        ("Violated", [] if outage else violations_in(judgement)),
        ("Stalled", [f"round {round}: {line}" for line in judgement.stalls[:5]]),
        ("Timing was broken", [f"round {round}: {line}" for line in judgement.late[:5]]),
    ):
        if items:
            yield f"{title}: {'; '.join(items)}."


def _warnings(judgement: Judgement, tolerate: int) -> Iterator[str]:
    """A result has these too, but only once the network has stopped."""
    if (faulty := len(judgement.faulty)) > tolerate:
        yield f"Agreement is not promised: {faulty} Byzantine or faulty, and {tolerate} tolerated."
    if judgement.late:
        where = f"round {judgement.round}: {judgement.late[0]}"
        yield f"Timing was broken, so agreement is not promised: {where}."
    if judgement.unchecked:
        yield f"Faults left a condition unchecked: {judgement.unchecked}."
    if judgement.fork:
        yield f"An excused lieutenant disagreed: {judgement.fork}."
