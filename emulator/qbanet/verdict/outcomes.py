"""What came of one round, in a few words."""

from typing import Annotated

from msgspec import Meta, Struct

from qbanet.scenario.schema import AgreementVerdict
from qbanet.verdict.facts import quoted
from qbanet.verdict.judgement import Judgement

FEW_ROUNDS = 10
_MOST_NAMES = 4


class RoundOutcome(Struct, frozen=True, kw_only=True):
    """One of a result's `outcomes`."""

    round: Annotated[int, Meta(description="Its number.")]
    general: Annotated[str, Meta(description="Its general.")]
    verdict: Annotated[
        AgreementVerdict, Meta(description="Its own. A round that failed by chance is `violated`.")
    ]
    outcome: Annotated[str, Meta(description="What the honest lieutenants did, in words.")]


def outcome_of(judgement: Judgement) -> RoundOutcome:
    return RoundOutcome(
        round=judgement.round,
        general=judgement.general or "",
        verdict=judgement.verdict,
        outcome="spoiled by an outage; " * bool(judgement.outage) + _in_words(judgement),
    )


def _in_words(judgement: Judgement) -> str:
    if judgement.violations:
        return "; ".join(judgement.violations)
    parts = []
    if decisions := list(judgement.decisions.values()):
        late = " after a stall" if any(decision.recovered for decision in decisions) else ""
        who = f"{_listed(list(judgement.decisions))} " if judgement.undecided else ""
        parts.append(f"{who}decided {quoted(decisions[0])}{late}")
    if judgement.aborts:
        parts.append(f"{_listed(list(judgement.aborts))} aborted")
    if silent := [name for name in judgement.undecided if name not in judgement.aborts]:
        parts.append(f"{_listed(silent)} did not decide")
    return "; ".join(parts) or "no honest lieutenant was left to check"


def _listed(names: list[str]) -> str:
    more = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + (f" and {more} more" if more > 0 else "")
