"""The judgement of one round: who was honest in it, and what its problem's properties answer."""

from collections.abc import Mapping
from functools import partial

from msgspec import Struct
from msgspec.structs import replace

from qba_core.plan import player_names
from qba_core.wire.events import Decided
from qbanet.scenario.names import ends_of, is_link
from qbanet.scenario.schema import AgreementVerdict
from qbanet.verdict import log
from qbanet.verdict.excuses import Excuses
from qbanet.verdict.facts import Answer, Facts, quoted
from qbanet.verdict.properties import problem_named
from qbanet.verdict.reading import Reading, late_lines
from qbanet.verdict.record import RoundRecord

_MOST_LINKS = 6


class Judgement(Struct, frozen=True, kw_only=True):
    """A result puts the round's number before each of `violations`, `stalls` and `late`."""

    round: int
    general: str | None
    verdict: AgreementVerdict
    answers: Mapping[str, Answer]  # By property.
    violations: list[str]
    decisions: dict[str, Decided]  # Of the honest lieutenants, as are the next two.
    undecided: list[str]
    aborts: dict[str, str]  # Those of `undecided` that said why.
    abort_allowed: bool  # Whether all of `undecided` aborted, as the protocol allows.
    byzantine: Mapping[str, list[str]]  # The traitors in this round, and their attacks.
    faulty: frozenset[str]  # The traitors and the excused.
    opened_s: float
    closed_s: float
    output_s: float  # When the last of `decisions` or `aborts` came.
    stalls: list[str] = []  # Who waited for whom, whether or not recovery followed.
    late: list[str] = []  # Where an honest frame missed its deadline.
    struck: frozenset[str] = frozenset()  # Players that a fault touched, excused or not.
    away: frozenset[str] = frozenset()  # Players that were down for all of its first phase.
    cut_links: frozenset[str] = frozenset()  # Classical links that were cut in it, as `p2-p3`.
    fork: str | None = None  # An excused lieutenant's output that differs from another.
    outage: str | None = None  # What may have spoiled it. Its verdict is then "incomplete".

    @property
    def excused(self) -> frozenset[str]:
        return self.faulty.difference(self.byzantine)

    @property
    def has_no_honest_lieutenant(self) -> bool:
        return not (self.decisions or self.undecided)

    @property
    def latency_s(self) -> float | None:
        """From its opening to its last decision, if every honest lieutenant has decided."""
        is_timed = self.general and self.decisions and not self.undecided
        return max(0.0, self.output_s - self.opened_s) if is_timed else None

    @property
    def unchecked(self) -> str | None:
        """A property that an excuse left unchecked, and why. If validity is one, it is named."""
        gaps = [a.why for a in self.answers.values() if a.state == "not_checked" and a.why]
        return gaps[-1] if gaps else None

    def breaks(self, property: str) -> bool:
        return self.answers[property].state == "broken"


class Judge:
    def __init__(self, setup: log.Setup, reading: Reading) -> None:
        self._setup, self._reading = setup, reading
        self._players = player_names(setup.players)
        self._problem = problem_named(setup.problem, may_abort=setup.may_abort)
        self._excuses = Excuses(setup, reading)

    def unheard(self, round: RoundRecord) -> list[str]:
        """The honest lieutenants that have yet to say how a round ended."""
        honest = self._lieutenants(round, self._excuses.faulty_in(round))
        return [name for name in honest if not round.has_heard(name)]

    def judge(self, round: RoundRecord) -> Judgement:
        faulty = self._excuses.faulty_in(round)
        cut_links = _cut_links(round) if round.absences else frozenset()
        facts = self._facts(round, faulty, cut_links)
        verdict, answers, violations = self._problem.judge(facts)
        stalls = self._reading.stalls(round, faulty) if round.stalled else []
        is_eventful = stalls or facts.undecided or violations
        late = _cuts_in_words(cut_links, faulty) if is_eventful else []
        if is_eventful or round.overdue:
            late += late_lines(round, faulty, self._reading)
        # In a protocol that fails by chance, a noisy source can be what a player aborts for.
        has_cause = facts.has_fault or bool(self._setup.failure_rates)
        all_aborted = 0 < len(facts.aborts) == len(facts.undecided) and not violations
        aborts_s = [round.undecided[name].time_s for name in facts.aborts]
        judgement = Judgement(
            round=round.number,
            general=round.general,
            verdict=verdict,
            answers=answers,
            violations=violations,
            decisions={decision.node: decision for decision in facts.decisions},
            undecided=facts.undecided,
            aborts=facts.aborts,
            abort_allowed=facts.may_abort and has_cause and all_aborted,
            byzantine=round.byzantine,
            faulty=faulty,
            opened_s=round.opened_s,
            closed_s=round.closed_s,
            output_s=max([0.0, *aborts_s, *[decision.time_s for decision in facts.decisions]]),
            stalls=stalls,
            late=late,
        )
        if not (round.absences or facts.excused):
            return judgement
        return replace(
            judgement,
            struck=self._excuses.struck(round, lambda each, _: each.end_s >= round.opened_s),
            away=_away(round),
            cut_links=cut_links,
            fork=_fork_in(round, faulty, facts.excused),
        )

    def _lieutenants(self, round: RoundRecord, faulty: frozenset[str]) -> list[str]:
        return [name for name in self._players if name != round.general and name not in faulty]

    def _facts(self, round: RoundRecord, faulty: frozenset[str], cuts: frozenset[str]) -> Facts:
        lieutenants = self._lieutenants(round, faulty)
        decisions = [round.decided[name] for name in lieutenants if name in round.decided]
        excused = faulty.difference(round.byzantine)
        undecided = [name for name in lieutenants if name not in round.decided]
        reasons = ((name, round.undecided.get(name)) for name in undecided)
        return Facts(
            general=round.general,
            general_is_traitor=round.general in round.byzantine,
            ordered=round.ordered,
            lieutenants=lieutenants,
            decisions=decisions,
            digests={decision.digest for decision in decisions},
            undecided=undecided,
            aborts={name: said.abort for name, said in reasons if said and said.abort},
            early_decisions=self._early_decisions(round, excused) if excused else [],
            repeaters=self._repeaters(round) if round.decided_again or round.undecided else [],
            excused=excused,
            has_fault=bool(faulty or (cuts and round.stalled)),
            may_abort=self._setup.may_abort,
        )

    def _early_decisions(self, round: RoundRecord, excused: frozenset[str]) -> list[Decided]:
        decisions = (round.decided.get(name) for name in sorted(excused) if name != round.general)
        struck_s = partial(self._excuses.first_struck_s, round)
        return [each for each in decisions if each and each.time_s <= struck_s(each.node)]

    def _repeaters(self, round: RoundRecord) -> list[tuple[str, str]]:
        """Only a crash can make an honest lieutenant forget that it has given an output."""
        found = []
        for name in self._lieutenants(round, frozenset(round.byzantine)):
            first, ending = round.decided.get(name), round.undecided.get(name)
            if again := round.decided_again.get(name):
                deed, time_s = "decided twice", again.time_s
            elif first and ending and ending.abort:
                deed, time_s = "both decided and aborted", max(first.time_s, ending.time_s)
            else:
                continue
            if time_s <= self._excuses.first_struck_s(round, name, by_crash=True):
                found.append((name, deed))
        return found


def _cut_links(round: RoundRecord) -> frozenset[str]:
    """In a round that stalled, a link that was still catching up counts as cut."""
    links = (absence for absence in round.absences if is_link(absence.target))
    return frozenset(each.target for each in links if round.stalled or each.end_s >= round.opened_s)


def _away(round: RoundRecord) -> frozenset[str]:
    absences = round.absences if round.ticks_s else ()
    return frozenset(
        each.target
        for each in absences
        if each.start_s < round.opened_s < round.ticks_s[0] < each.end_s
    )


def _cuts_in_words(cut_links: frozenset[str], faulty: frozenset[str]) -> list[str]:
    """A cut link excuses neither end, so the protocol is held to more than it promises."""
    links = sorted(link for link in cut_links if faulty.isdisjoint(ends_of(link)))
    if not links:
        return []
    more = len(links) - _MOST_LINKS
    named = ", ".join(links[:_MOST_LINKS]) + (f" and {more} more" if more > 0 else "")
    return [f"the links {named} were cut" if links[1:] else f"the link {named} was cut"]


def _fork_in(round: RoundRecord, faulty: frozenset[str], excused: frozenset[str]) -> str | None:
    """It violates nothing, but whoever acts on the outputs must know of it."""
    ordered = round.ordered if round.general not in faulty else None
    for name in sorted(excused & round.decided.keys()):
        own = round.decided[name]
        for other in filter(None, (ordered, *round.decided.values())):
            if other.digest != own.digest:
                who = round.general if other is ordered else other.node
                return f"{name} output {quoted(own)} against {who}'s {quoted(other)}"
    return None
