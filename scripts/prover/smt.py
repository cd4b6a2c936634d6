"""Terms of SMT-LIB, the language that solvers read, and the one place that calls z3.

A term is a string, or a tuple of an operator and its operands. A question can be put for sorts of
any size, which is how a proof is checked, or for sorts of one small size, which is how a
counterexample is found.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any

import z3

Smt = Any
TRUE, FALSE, INT, BOOL = "true", "false", "Int", "Bool"
_MOST_WORK = (100_000, 1_000_000, 10_000_000)  # For each attempt, in z3's own units.


@dataclass(frozen=True)
class Function:
    """An operator about which nothing is known but its sorts."""

    name: str
    operands: tuple[str, ...]
    result: str


def for_all(variable: str, sort: str, test: Smt) -> Smt:
    return "forall", variable, sort, test


def size(variable: str, sort: str, test: Smt, stand_in: Smt) -> Smt:
    """How many members pass the test. In a sort of any size, the stand-in takes its place."""
    return "size", variable, sort, test, stand_in


def choice(question: Smt, yes: Smt, no: Smt) -> Smt:
    """z3 does far better with `and` and `or` than with a quantifier in the test of an `ite`."""
    if yes == no:
        return yes
    for asked, then, otherwise in ((question, yes, no), (("not", question), no, yes)):
        if then == TRUE:
            return asked if otherwise == FALSE else ("or", asked, otherwise)
    for asked, then, otherwise in ((question, yes, no), (("not", question), no, yes)):
        if otherwise == FALSE:
            return "and", asked, then
    return "ite", question, yes, no


@cache
def _written(term: Smt, members: int | None) -> tuple[str, frozenset[Function]]:
    """The term's text, and the functions that must be declared for it."""
    if isinstance(term, str):
        return term, frozenset()
    operator, *operands = term
    if operator == "size" and not members:
        return _written(operands[-1], members)
    if operator in ("forall", "size"):
        variable, sort, test = operands[:3]
        text, used = _written(test if operator == "forall" else ("ite", test, "1", "0"), members)
        used |= {Function(f"some {sort}", (), sort)}  # So that the sort is declared.
        if sort == INT or not members:
            return f"(forall (({variable} {sort})) {text})", used
        cases = " ".join(f"(let (({variable} {sort}{n})) {text})" for n in range(members))
        return f"({'and' if operator == 'forall' else '+'} {cases})", used
    parts = [_written(operand, members) for operand in operands]
    used = frozenset().union(*(functions for _, functions in parts))
    if isinstance(operator, Function):
        operator, used = f"|{operator.name}|", used | {operator}
    return (f"({operator} {' '.join(text for text, _ in parts)})" if parts else operator), used


def functions_in(term: Smt) -> frozenset[Function]:
    return _written(term, None)[1]


def _solver(facts: Iterable[Smt], members: int | None, most_work: int) -> z3.Solver:
    """The limit is on z3's own count of its work, and not on time, so that a busy machine gets the
    same answers. Each question has a context of its own, so none depends on an earlier one."""
    parts = [_written(fact, members) for fact in facts]
    functions = sorted(frozenset().union(*(used for _, used in parts)), key=lambda f: f.name)
    sorts = {sort for each in functions for sort in (*each.operands, each.result)} - {INT, BOOL}
    lines = [
        f"(declare-datatype {sort} ({' '.join(f'({sort}{n})' for n in range(members))}))"
        if members
        else f"(declare-sort {sort} 0)"
        for sort in sorted(sorts)
    ]
    lines += [f"(declare-fun |{f.name}| ({' '.join(f.operands)}) {f.result})" for f in functions]
    lines += [f"(assert {text})" for text, _ in parts]
    solver = z3.SimpleSolver(ctx=z3.Context())
    solver.set(rlimit=most_work, pull_nested_quantifiers=True)
    solver.from_string("\n".join(lines))
    return solver


def is_possible(facts: Iterable[Smt], members: int) -> bool:
    """Whether z3 finds a state in which all the facts are true, with so many in each sort."""
    return _solver(facts, members, _MOST_WORK[-1]).check() == z3.sat


def is_impossible(facts: list[Smt], members: int | None = None, *, at_once: bool = False) -> bool:
    """Whether z3 proves that the facts are never all true, by default in sorts of any size.

    E-matching is the quicker of its two ways to use a quantifier, but can go astray.
    """
    attempts = list(product(_MOST_WORK, (True, False)))
    for most_work, ematching in attempts[:1] if at_once else attempts:
        solver = _solver(facts, members, most_work)
        solver.set(ematching=ematching)
        if (answer := solver.check()) != z3.unknown:
            return answer == z3.unsat
    return False


def needed(facts: list[Smt], beside: list[Smt], members: int) -> list[Smt] | None:
    """A few of the facts that are impossible beside the others, with so many in each sort. None if
    z3 finds no such facts."""
    switches = {f"use {number}": fact for number, fact in enumerate(facts)}
    switched = [("=>", (Function(name, (), BOOL),), fact) for name, fact in switches.items()]
    solver = _solver([*switched, *beside], members, _MOST_WORK[-1])
    solver.set("core.minimize", True)
    if solver.check(*(z3.Bool(name, solver.ctx) for name in switches)) != z3.unsat:
        return None
    used = {switch.decl().name() for switch in solver.unsat_core()}
    return [fact for name, fact in switches.items() if name in used]
