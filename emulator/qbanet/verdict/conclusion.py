"""A run's verdict, and the warnings that make it mean less than it seems to."""

from collections.abc import Iterator
from typing import NamedTuple

from qbanet.scenario.schema import AgreementVerdict
from qbanet.verdict import log
from qbanet.verdict.counts import Counts
from qbanet.verdict.facts import quoted
from qbanet.verdict.failures import Failures
from qbanet.verdict.judgement import Judgement
from qbanet.verdict.outages import Outages
from qbanet.verdict.result import Cause
from qbanet.verdict.totals import RoundTotals


class Conclusion(NamedTuple):
    verdict: AgreementVerdict
    cause: Cause | None
    reason: str


def conclude(
    totals: RoundTotals, failures: Failures, outages: Outages, ended: log.Ended
) -> Conclusion:
    """A run is agreed only if it reached its end, and each round agreed or failed by chance."""
    if totals.violations:
        return Conclusion("violated", "violation", f"In {totals.violations[0]}.")
    if excess := failures.excess():
        return Conclusion("violated", "failure-rate", f"{excess} In {failures.violations[0]}.")
    if shortfall := _shortfall(totals, outages, ended):
        return Conclusion("incomplete", *shortfall)
    if failures.failed and not totals.agreed:
        return Conclusion("incomplete", "failure-rate", failures.none_agreed())
    if failures.failed:
        agreed = f"The lieutenants agreed in {totals.agreed:,}."
        return Conclusion("agreed", None, f"{failures.against_prediction()} {agreed}")
    return Conclusion("agreed", None, _agreement_in_words(totals))


def _shortfall(totals: RoundTotals, outages: Outages, ended: log.Ended) -> tuple[Cause, str] | None:
    """What kept the run from showing agreement in every round, the gravest first."""
    first = totals.first_incomplete
    outage = first["outage"].outage if "outage" in first else None
    if ended.silent:
        outage = outage or outages.cause()
    elif ended.cause and not totals.spoiled_violations:  # Its last rounds were only cut short.
        outage = None
    if outage:
        return "outage", f"The run was spoiled: {outage}."
    if ended.cause:
        return "ended-early", _sentence(ended.cause)
    if stuck := first.get("undecided"):
        return "undecided", _stall_in(stuck)
    if stuck := first.get("aborted"):
        return "aborted", _abort_in(stuck)
    if stuck := first.get("no-honest-lieutenant"):
        what = "had no honest lieutenant: each was a traitor, or was excused by a fault"
        return "no-honest-lieutenant", f"Round {stuck.round} {what}."
    return None if totals.judged else ("no-round", "No round was run, so nothing was shown.")


def _agreement_in_words(totals: RoundTotals) -> str:
    if totals.aborted:
        where = "others" if totals.judged == 1 else f"in {totals.aborted:,} of the rounds others"
        return f"Those who decided agreed, but {where} aborted, as the protocol allows."
    if totals.decided == 1 and totals.last:
        decision = next(iter(totals.last.decisions.values()))
        return f"Every honest lieutenant decided {quoted(decision)}."
    return f"The honest lieutenants agreed in all {totals.decided:,} rounds."


def _stall_in(judgement: Judgement) -> str:
    if len(judgement.aborts) == len(judgement.undecided):
        return _abort_in(judgement)
    waits = "; ".join(judgement.stalls[:3]) or f"{', '.join(judgement.undecided)} did not decide"
    return f"Round {judgement.round} stalled: {waits}."


def _abort_in(judgement: Judgement) -> str:
    name, why = next(iter(judgement.aborts.items()))
    if judgement.abort_allowed:
        how = "was aborted by every honest lieutenant, as the protocol allows"
    elif judgement.faulty:
        how = "had an abort, which the protocol does not allow"
    else:
        how = "had an abort, though no player was faulty"
    return f"Round {judgement.round} {how}. {name}: {why.rstrip('.')}."


def warnings_of(
    setup: log.Setup,
    verdict: AgreementVerdict,
    totals: RoundTotals,
    counts: Counts,
    outages: Outages,
    *,
    invariants_broken: list[str],
) -> Iterator[str]:
    traitors = len(setup.byzantine.keys() - set(setup.services))
    if (faulty := totals.most_faulty if totals.judged else traitors) > setup.tolerate:
        yield (
            f"{faulty} players are Byzantine or faulty, and protocol.tolerate is "
            f"{setup.tolerate}: agreement is not promised."
        )
    if outages.reconnections:
        yield _sentence(outages.losses())
    if spoiled := totals.spoiled_violations:
        yield f"The outage may explain this, so it is no violation: {spoiled[0]}."
    if totals.late:
        yield f"Timing was broken, so agreement is not promised: {totals.late[0]}."
    if invariants_broken:
        yield f"An invariant was broken, whatever the verdict: {invariants_broken[0]}."
    if first := totals.first_fork:
        yield f"An excused lieutenant disagreed: in round {first.round}, {first.fork}."
    if (first := totals.first_unexcused) and verdict != "agreed":
        who = ", ".join(sorted(first.struck - first.faulty))
        yield (
            f"A fault struck {who} in round {first.round}, but no event shows that it caused a "
            "missed deadline, so it is no excuse."
        )
    yield from _unchecked(totals, counts)
    yield from _not_as_planned(counts)
    if setup.expect not in (None, verdict):
        yield f"The scenario expects the verdict {setup.expect}."


def _unchecked(totals: RoundTotals, counts: Counts) -> Iterator[str]:
    if first := totals.first_unchecked:
        yield (
            f"Faults left a condition unchecked in {totals.unchecked:,} of the rounds. "
            f"In round {first.round} that was {first.unchecked}."
        )
    for player, rounds in counts.left_out.items():
        yield f"{player} lacked key, so {rounds:,} of the rounds went on without it."
    if totals.uncompared:
        yield f"An output came too late to be compared with the others: {totals.uncompared[0]}."


def _not_as_planned(counts: Counts) -> Iterator[str]:
    for player, fired in counts.attacks.items():
        for attack, count in fired.items():
            if not count:
                yield f"{player}'s attack {attack} never fired, so this run says nothing about it."
    for fault, count in counts.faults.items():
        if not count:
            yield f"The fault '{fault}' never fired."
    for node in counts.restarted_unplanned:
        yield f"{node} restarted by itself, so it counted as faulty."


def _sentence(text: str) -> str:
    keeps_case = any(map(str.isdigit, text.partition(" ")[0]))  # A node's name.
    return f"{text[0] if keeps_case else text[0].upper()}{text[1:].rstrip('.')}."
