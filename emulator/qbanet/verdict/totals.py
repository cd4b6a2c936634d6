"""What the settled rounds add up to."""

from collections import Counter, defaultdict
from collections.abc import Iterable

from msgspec.structs import replace

from qbanet.verdict.gaps import Gaps
from qbanet.verdict.judgement import Judgement
from qbanet.verdict.outcomes import FEW_ROUNDS, RoundOutcome, outcome_of
from qbanet.verdict.result import Cause, PropertyCounts

MOST_LINES = 20


class RoundTotals:
    def __init__(self) -> None:
        self.judged = 0
        self.agreed = 0
        self.decided = 0  # By every honest lieutenant, of whom there was at least one.
        self.aborted = 0  # By some of them, as the protocol allows.
        self.recovered = 0
        self.unchecked = 0
        self.most_faulty = 0  # Players, in one round.
        self.last_output_s = 0.0  # An allowed abort is one too.
        self.last: Judgement | None = None
        self.first_incomplete: dict[Cause, Judgement] = {}  # For each way to be so.
        self.first_unchecked: Judgement | None = None
        self.first_fork: Judgement | None = None
        self.first_unexcused: Judgement | None = None  # It went wrong, and a fault had struck.
        self.violations: list[str] = []  # Those that neither chance nor an outage explains.
        self.spoiled_violations: list[str] = []
        self.stalls: list[str] = []
        self.late: list[str] = []
        self.uncompared: list[str] = []  # Outputs that came after their rounds were added.
        self.gaps = Gaps()
        self._answers: dict[str, Counter[str]] = defaultdict(Counter)  # By property and state.
        self._few: dict[int, Judgement] = {}

    def add(self, judgement: Judgement, *, may_be_chance: bool = False) -> None:
        """A violation that may be chance is left to `Failures`."""
        self.judged += 1
        self.agreed += judgement.verdict == "agreed"
        self.most_faulty = max(self.most_faulty, len(judgement.faulty))
        if self.judged <= FEW_ROUNDS and judgement.general:
            self._few[judgement.round] = judgement
        self._count_outputs(judgement)
        for name, (state, why) in judgement.answers.items():
            self._answers[name][state] += 1
            if state == "not_checked" and why:
                self.gaps.add(judgement.round, why)
        if judgement.verdict != "agreed":
            self._note_setback(judgement, may_be_chance)
        if judgement.faulty:
            if judgement.unchecked:
                self.unchecked += 1
                self.first_unchecked = self.first_unchecked or judgement
            if judgement.fork:
                self.first_fork = self.first_fork or judgement
        if judgement.stalls or judgement.late:
            note(self.stalls, (f"round {judgement.round}: {line}" for line in judgement.stalls))
            note(self.late, (f"round {judgement.round}: {line}" for line in judgement.late))

    def add_second_output(self, round: int, player: str) -> None:
        """It came after its round was added."""
        violation = f"IC1: {player} gave a second output"
        note(self.violations, [f"round {round}, {violation}"])
        if (counts := self._answers["integrity"])["held"]:
            counts.update(held=-1, broken=1)
        if shown := self._few.get(round):
            violations = [*shown.violations, violation]
            self._few[round] = replace(shown, verdict="violated", violations=violations)

    def add_uncompared_output(self, round: int, player: str) -> None:
        note(self.uncompared, [f"{player}'s in round {round}"])
        self.gaps.add(round, f"{player}'s output, since it came after the round was forgotten")

    def properties(self) -> dict[str, PropertyCounts]:
        return {name: PropertyCounts(**counts) for name, counts in self._answers.items()}

    def outcomes(self) -> list[RoundOutcome]:
        """Those of a long run are left out, since its first few would mislead."""
        few = sorted(self._few) if self.judged <= FEW_ROUNDS else []
        return [outcome_of(self._few[round]) for round in few]

    def _count_outputs(self, judgement: Judgement) -> None:
        decisions = judgement.decisions.values()
        is_decided = bool(decisions) and not judgement.undecided
        if is_decided or judgement.abort_allowed:
            self.decided += is_decided
            self.aborted += not is_decided
            self.recovered += is_decided and any(each.recovered for each in decisions)
            self.last_output_s = max(self.last_output_s, judgement.output_s)
        # A run that is cut short leaves rounds that had hardly begun. Show one that says something.
        if self.last is None or (
            judgement.round > self.last.round
            and (decisions or judgement.stalls or judgement.aborts)
        ):
            self.last = judgement

    def _note_setback(self, judgement: Judgement, may_be_chance: bool) -> None:
        if judgement.outage:
            note(self.spoiled_violations, violations_in(judgement))
        elif not may_be_chance:
            note(self.violations, violations_in(judgement))
        if cause := _why_incomplete(judgement):
            first = self.first_incomplete.setdefault(cause, judgement)
            self.first_incomplete[cause] = min(first, judgement, key=lambda each: each.round)
        if judgement.struck - judgement.faulty and (judgement.stalls or judgement.undecided):
            self.first_unexcused = self.first_unexcused or judgement


def _why_incomplete(judgement: Judgement) -> Cause | None:
    """A round that failed by chance may have had a lieutenant that never decided, too."""
    if judgement.outage:
        return "outage"
    if judgement.has_no_honest_lieutenant:
        return "no-honest-lieutenant"
    if judgement.abort_allowed:
        return "aborted"
    is_unfinished = judgement.verdict == "incomplete" or judgement.breaks("termination")
    return "undecided" if is_unfinished else None


def violations_in(judgement: Judgement) -> list[str]:
    return [f"round {judgement.round}, {violation}" for violation in judgement.violations]


def note(lines: list[str], more: Iterable[str]) -> None:
    lines += list(more)[: MOST_LINES - len(lines)]
