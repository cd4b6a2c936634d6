"""What the rounds that have been judged add up to."""

from collections.abc import Iterable

from qbanet.verdict.checker import Judgement
from qbanet.verdict.outages import may_be_spoiled
from qbanet.verdict.outcomes import FEW_ROUNDS, RoundOutcome, outcome_of

_MOST_LINES = 20


class RoundTotals:
    def __init__(self) -> None:
        self.judged = 0
        self.decided = 0  # By every honest lieutenant.
        self.aborted = 0  # By some of them, as the protocol allows.
        self.recovered = 0
        self.unwatched = 0  # With no honest lieutenant.
        self.unchecked = 0
        self.most_faulty = 0  # Players, in one round.
        self.last_output_s = 0.0  # An allowed abort is one too.
        self.last: Judgement | None = None
        self.first_undecided: Judgement | None = None
        self.first_blocked: Judgement | None = None  # An allowed abort, and nobody decided.
        self.first_unchecked: Judgement | None = None
        self.violations: list[str] = []
        self.firm_violations: list[str] = []  # Those that no outage could explain.
        self.stalls: list[str] = []
        self.late: list[str] = []
        self._few: list[Judgement] = []

    def add(self, judgement: Judgement) -> None:
        self.judged += 1
        if self.judged <= FEW_ROUNDS and judgement.general:
            self._few.append(judgement)
        decisions = judgement.decisions.values()
        if not judgement.undecided:
            self.decided += 1
            self.recovered += any(decision.recovered for decision in decisions)
            self.unwatched += not decisions
            self.last_output_s = max(self.last_output_s, judgement.decided_s)
        elif judgement.abort_allowed:
            self.aborted += 1
            self.last_output_s = max(self.last_output_s, judgement.aborted_s)
            if not decisions:
                self.first_blocked = self.first_blocked or judgement
        elif self.first_undecided is None:
            self.first_undecided = judgement
        # A run that is cut short leaves rounds that had hardly begun. Show one that says something.
        if self.last is None or (
            judgement.round > self.last.round
            and (decisions or judgement.stalls or judgement.aborts)
        ):
            self.last = judgement
        if judgement.violations:
            _note(self.violations, judgement.violations)
            if not may_be_spoiled(judgement):
                _note(self.firm_violations, judgement.violations)
        if judgement.stalls:
            _note(self.stalls, judgement.stalls)
        if judgement.unchecked:
            self.unchecked += 1
            self.first_unchecked = self.first_unchecked or judgement
        self.most_faulty = max(self.most_faulty, len(judgement.faulty))

    def outcomes(self, *, after_outage: bool) -> list[RoundOutcome]:
        """Those of a long run are left out, since its first few would mislead."""
        few = sorted(self._few, key=lambda each: each.round) if self.judged <= FEW_ROUNDS else []
        return [outcome_of(judgement, after_outage=after_outage) for judgement in few]

    def add_late(self, line: str) -> None:
        _note(self.late, [line])


def _note(lines: list[str], more: Iterable[str]) -> None:
    lines += list(more)[: _MOST_LINES - len(lines)]
