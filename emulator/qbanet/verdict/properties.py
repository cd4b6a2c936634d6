"""What "agreed" means. A protocol declares its problem, and a problem is a list of properties.

Each property is a function of one round's `Facts`. They share no logic with any protocol.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from qbanet.scenario.schema import AgreementVerdict
from qbanet.verdict.facts import HELD, Answer, Facts, broken, not_checked, quoted, who_decided


def integrity(facts: Facts) -> Answer:
    """Part of IC1: no lieutenant but a traitor decides twice, or both decides and aborts."""
    if facts.repeaters:
        return broken("IC1: " + "; ".join(f"{name} {deed}" for name, deed in facts.repeaters))
    return HELD if facts.decisions else not_checked()


def agreement(facts: Facts) -> Answer:
    """IC1: the honest lieutenants that decide all decide the same order."""
    if len(facts.digests) > 1:
        return broken(f"IC1: {who_decided(facts.decisions)}")
    # Under an honest general, `validity` can compare even one lieutenant with the order.
    if facts.excused and len(facts.lieutenants) < (2 if facts.general_is_traitor else 1):
        who = ", ".join(sorted(facts.excused))
        return not_checked(f"IC1, since excusing {who} left too few lieutenants to compare")
    return HELD if facts.decisions else not_checked()


def validity(facts: Facts) -> Answer:
    """IC2: under an honest general, every honest lieutenant that decides obeys its order."""
    if facts.general in facts.excused:
        return not_checked(f"IC2, since its general {facts.general} was excused")
    decisions = facts.decisions + facts.early_decisions
    if facts.general_is_traitor or not (facts.ordered and decisions):
        return not_checked()
    if wrong := [each for each in decisions if each.digest != facts.ordered.digest]:
        ordered = f"the honest general {facts.general} ordered {quoted(facts.ordered)}"
        return broken(f"IC2: {ordered}, but {who_decided(wrong)}")
    return HELD


def termination(facts: Facts) -> Answer:
    """Every honest lieutenant decides, or else aborts if the protocol may."""
    if silent := [name for name in facts.undecided if not facts.has_aborted_by_the_rules(name)]:
        return broken(f"{', '.join(silent)} did not decide")
    return HELD if facts.lieutenants else not_checked()


def justified_abort(facts: Facts) -> Answer:
    """No honest lieutenant aborts unless a player is faulty, or a link between two is cut."""
    if facts.aborts and not facts.has_fault:
        return broken(f"{', '.join(facts.aborts)} aborted, though no player was faulty")
    return HELD if facts.lieutenants else not_checked()


def unanimous_abort(facts: Facts) -> Answer:
    """If one honest lieutenant aborts, no other decides."""
    if facts.aborts and facts.decisions:
        return broken(f"IC1: {who_decided(facts.decisions)}, but {', '.join(facts.aborts)} aborted")
    return HELD if facts.lieutenants else not_checked()


class Problem(NamedTuple):
    safety: tuple[Callable[[Facts], Answer], ...]  # If one is broken, the round is violated.
    liveness: tuple[Callable[[Facts], Answer], ...]  # If one is broken, it is incomplete.

    def judge(self, facts: Facts) -> tuple[AgreementVerdict, Mapping[str, Answer], list[str]]:
        """The round's verdict, each property's answer, and the violations in words."""
        answers = {check.__name__: check(facts) for check in self.safety}
        violations = [answer.why for answer in answers.values() if answer.state == "broken"]
        answers |= {check.__name__: check(facts) for check in self.liveness}
        if violations:
            return "violated", answers, violations
        nothing_is_broken = all(answer.state != "broken" for answer in answers.values())
        return "agreed" if nothing_is_broken and facts.decisions else "incomplete", answers, []


def problem_named(name: str, *, may_abort: bool) -> Problem:
    safety = (integrity, agreement, validity)
    liveness = (termination, justified_abort) if may_abort else (termination,)
    return {
        "broadcast": Problem(safety, liveness),
        "detectable-broadcast": Problem((*safety, unanimous_abort), liveness),
    }[name]
