"""A run's verdict, and the warnings that make it mean less than it seems to."""

from collections.abc import Iterator

from qbanet.scenario.schema import AgreementVerdict
from qbanet.verdict import log
from qbanet.verdict.checker import Judgement, quoted
from qbanet.verdict.counts import Counts
from qbanet.verdict.outages import Outages
from qbanet.verdict.totals import RoundTotals


def violations_of(totals: RoundTotals, outage: str | None) -> list[str]:
    return totals.firm_violations if outage else totals.violations


def verdict_of(
    totals: RoundTotals, outage: str | None, cause: str | None
) -> tuple[AgreementVerdict, str]:
    """The verdict and its reason. `cause` is what ended the run early."""
    if violations := violations_of(totals, outage):
        return "violated", f"In {violations[0]}."
    silence = cause and cause.startswith("nothing came from")
    if outage and (totals.violations or silence or (totals.first_undecided and not cause)):
        return "incomplete", f"The run was spoiled: {outage}."
    if cause:
        return "incomplete", _sentence(cause)
    if stuck := totals.first_undecided or totals.first_blocked:
        if len(stuck.aborts) == len(stuck.undecided):
            return "incomplete", _abort_in(stuck)
        waits = "; ".join(line.partition(": ")[2] for line in stuck.stalls[:3])
        who = f"{', '.join(stuck.undecided)} did not decide"
        return "incomplete", f"Round {stuck.round} stalled: {waits or who}."
    if totals.aborted:
        where = "others" if totals.judged == 1 else f"in {totals.aborted:,} of the rounds others"
        return "agreed", f"Those who decided agreed, but {where} aborted, as the protocol allows."
    if not totals.judged:
        return "agreed", "No round was run, so there was nothing to check."
    if totals.decided == 1 and totals.last and totals.last.decisions:
        decision = next(iter(totals.last.decisions.values()))
        return "agreed", f"Every honest lieutenant decided {quoted(decision)}."
    return "agreed", f"The honest lieutenants agreed in all {totals.decided:,} rounds."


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
    fork: str | None,
) -> Iterator[str]:
    traitors = len(setup.byzantine.keys() - set(setup.services))
    if (faulty := totals.most_faulty if totals.judged else traitors) > setup.tolerate:
        yield (
            f"{faulty} players are Byzantine or faulty, and protocol.tolerate is "
            f"{setup.tolerate}: agreement is not promised."
        )
    if outages.reconnections:
        yield _sentence(outages.losses())
    if verdict == "incomplete" and totals.violations:
        yield f"The outage may explain this, so it is no violation: {totals.violations[0]}."
    if totals.late:
        yield f"Timing was broken, so agreement is not promised: {totals.late[0]}."
    if invariants_broken:
        yield f"An invariant was broken, whatever the verdict: {invariants_broken[0]}."
    if fork:
        yield f"An excused lieutenant disagreed: {fork}."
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
    if totals.unwatched:
        yield f"{totals.unwatched:,} of the rounds had no honest lieutenant to check."


def _not_as_planned(counts: Counts) -> Iterator[str]:
    for player, fired in counts.attacks.items():
        for attack, count in fired.items():
            if not count:
                yield f"{player}'s attack {attack} never fired, so this run says nothing about it."
    for fault, count in counts.faults.items():
        if not count:
            yield f"The fault '{fault}' never fired."
    for fault in counts.faults:
        if fault.startswith(log.UNPLANNED):
            node = fault.removeprefix(log.UNPLANNED)
            yield f"{node} restarted by itself, so it counted as faulty."


def _sentence(text: str) -> str:
    keeps_case = any(map(str.isdigit, text.partition(" ")[0]))  # A node's name.
    return f"{text[0] if keeps_case else text[0].upper()}{text[1:].rstrip('.')}."
