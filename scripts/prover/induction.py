"""What has to be true for a model's proof by induction to hold, and what makes it fail."""

import contextlib
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple, get_type_hints

import smt
from qba_protocols.circular.proofs.logic import ForbiddenError, Model, marked
from smt import TRUE, Smt
from symbolic import Symbolic, formula, paths, unknown

SMALL_SIZE = 3  # The members of each sort, where z3 is to find a state.


class Obligation(NamedTuple):
    """The goal must follow from the facts, the condition, and the model's assumptions."""

    claim: str
    facts: list[Smt]
    condition: Smt
    goal: Smt


class Step(NamedTuple):
    """One path through a rule, on which at most one guard fails."""

    rule: str
    condition: Smt
    failed_guard: str | None
    after: Model


class Proof:
    def __init__(self, model: type[Model]) -> None:
        self._model = type(model.__name__, (Symbolic, model), {})
        self._before = self._model(at_start=False)
        self.assumptions = self._formulas(self._before, "assumption")
        if self._formulas(self._model(at_start=True), "assumption") != self.assumptions:
            raise TypeError("an assumption may speak only of what is given")
        self.counting_facts = self._formulas(self._before, "counting fact")
        self.invariants = self._formulas(self._before, "invariant")
        self.theorems = self._formulas(self._before, "theorem")
        self.lemmas = self._formulas(self._before, "lemma")
        self._known = [
            *self.invariants.values(),
            *self.counting_facts.values(),
            *self.lemmas.values(),
        ]
        self.rules = marked(model, "rule")
        self._steps = [step for rule in self.rules for step in self._paths_of(rule)]
        self.guards = sorted({step.failed_guard for step in self._steps if step.failed_guard})

    def _formulas(self, state: Model, kind: str) -> dict[str, Smt]:
        return {name: formula(getattr(state, name)) for name in marked(self._model, kind)}

    def _paths_of(self, rule: str) -> Iterator[Step]:
        kinds = get_type_hints(getattr(self._model, rule))
        arguments = [unknown(f"argument {n}", kind) for n, kind in kinds.items() if n != "return"]

        def take() -> tuple[list[str], Model]:
            state, failed = self._before.copy(), []

            def require(holds: object, guard: str) -> None:
                if not holds and guard not in failed:
                    failed.append(guard)
                    if len(failed) > 1:
                        raise ForbiddenError(guard)

            vars(state)["require"] = require
            with contextlib.suppress(ForbiddenError):
                getattr(state, rule)(*arguments)
            return failed, state

        for answers, (failed, after) in paths(take):
            if len(failed) <= 1:
                conditions = [asked if yes else ("not", asked) for asked, yes in answers.items()]
                yield Step(rule, ("and", TRUE, *conditions), failed[0] if failed else None, after)

    def obligations(self) -> Iterator[Obligation]:
        known = [*self.invariants.values(), *self.counting_facts.values()]
        for name, goal in self.lemmas.items():
            yield Obligation(f"{name} follows", known, TRUE, goal)
            known = [*known, goal]
        for name, goal in self.theorems.items():
            yield Obligation(f"{name} follows", self._known, TRUE, goal)
        start = self._model(at_start=True)
        counted = list(self._formulas(start, "counting fact").values())
        for name, goal in self._formulas(start, "invariant").items():
            yield Obligation(f"{name} holds at first", counted, TRUE, goal)
        yield from self.obligations_of_steps(failed_guard=None)

    def obligations_of_steps(self, failed_guard: str | None) -> Iterator[Obligation]:
        """With a guard's name, these are what dropping that guard would add to the proof."""
        ways: dict[tuple[str, Smt], list[Smt]] = defaultdict(list)  # Paths often share a goal.
        for step in self._steps:
            if step.failed_guard == failed_guard:
                for name, before in self.invariants.items():
                    if (goal := formula(getattr(step.after, name))) != before:
                        ways[f"{step.rule} keeps {name}", goal].append(step.condition)
        for (claim, goal), conditions in ways.items():
            yield Obligation(claim, self._known, ("or", *conditions), goal)

    def is_proved(self, obligation: Obligation) -> bool:
        """For sorts of every size. If z3 gives up, it is not proved.

        Facts that have no bearing on the goal lead z3 astray. So it first gets only the facts that
        speak of nothing else, and then those that a small size needs. Leaving a fact out can
        never prove a false goal.
        """
        denial = [obligation.condition, ("not", obligation.goal)]
        facts = [*self.assumptions.values(), *obligation.facts]
        subject = frozenset().union(*map(smt.functions_in, denial))
        near = [fact for fact in facts if smt.functions_in(fact) <= subject]
        if smt.is_impossible([*near, *denial], at_once=True):
            return True
        needed = smt.needed(facts, denial, SMALL_SIZE)
        return needed is not None and any(
            smt.is_impossible([*chosen, *denial]) for chosen in (needed, facts)
        )

    def first_false(
        self, obligations: Iterable[Obligation], dropped: str = "", members: int = SMALL_SIZE
    ) -> str | None:
        """The first claim that has a small counterexample, without the dropped assumption."""
        assumed = [fact for name, fact in self.assumptions.items() if name != dropped]
        for claim, facts, condition, goal in obligations:
            if smt.is_possible([*assumed, *facts, condition, ("not", goal)], members):
                return claim
        return None

    def is_enabled(self, rule: str) -> bool:
        """Whether the rule can be taken in some state that meets every invariant."""
        known = [*self.assumptions.values(), *self._known]
        return any(
            smt.is_possible([*known, step.condition], SMALL_SIZE)
            for step in self._steps
            if step.rule == rule and not step.failed_guard
        )

    def holds_when_counted(self, counting_fact: str) -> bool:
        """Whether it is true in every state of a small size, where sets are really counted."""
        denial = [("not", self.counting_facts[counting_fact])]
        return all(smt.is_impossible(denial, size) for size in range(2, SMALL_SIZE + 2))
