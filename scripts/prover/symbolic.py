"""Runs a model's own Python on a solver's terms, in place of ordinary values.

Python asks a value for its truth at each `if`, `and`, `or` and `not`. A symbolic value cannot
answer, so the code is run once for each sequence of answers. Each such run is a *path*.
"""

from collections.abc import Callable, Iterator
from typing import Any, ClassVar, NoReturn, TypeVar, get_args, get_origin, get_type_hints

import smt
from qba_protocols.circular.proofs.logic import Model, state_of
from smt import BOOL, FALSE, INT, TRUE, Function, Smt

_T = TypeVar("_T")
Answers = dict[Smt, bool]
_MEMBER = "member"  # The variable of a test on sets. No such test has another within it.

# Paths


class _Path:
    running: ClassVar[list["_Path"]] = []  # A quantifier's test has paths within a rule's path.

    def __init__(self, planned: list[bool]) -> None:
        self.planned = planned
        self.answers: Answers = {}


def _answer(question: Smt) -> bool:
    if question in (TRUE, FALSE):
        return question == TRUE
    for path in _Path.running:
        if question in path.answers:
            return path.answers[question]
    path = _Path.running[-1]
    asked = len(path.answers)
    path.answers[question] = path.planned[asked] if asked < len(path.planned) else True
    return path.answers[question]


def paths(code: Callable[[], _T]) -> Iterator[tuple[Answers, _T]]:
    """Every path through the code, with its result."""
    plans: list[list[bool]] = [[]]
    while plans:
        path = _Path(plans.pop())
        _Path.running.append(path)
        try:
            result = code()
        finally:
            _Path.running.pop()
        given = list(path.answers.values())
        plans += [[*given[:depth], False] for depth in range(len(path.planned), len(given))]
        yield path.answers, result


def formula(test: Callable[[], object]) -> Smt:
    """The formula that is true just when the test returns a true value."""

    def join(found: list[tuple[Answers, bool]], depth: int) -> Smt:
        answers, result = found[0]
        if len(answers) == depth:
            return TRUE if result else FALSE
        question = list(answers)[depth]
        yes = join([path for path in found if path[0][question]], depth + 1)
        no = join([path for path in found if not path[0][question]], depth + 1)
        return smt.choice(question, yes, no)

    return join(list(paths(lambda: bool(test()))), 0)


# Values


def _smt(value: "Term | int") -> Smt:
    if isinstance(value, Term):
        return value.smt
    return str(value).lower() if value >= 0 else ("-", str(-value))


def _operator(name: str) -> Callable[[Any, Any], "Term"]:
    return lambda one, other: Term((name, _smt(one), _smt(other)))


class Term:
    """An integer, a truth value, or a member of a sort."""

    def __init__(self, term: Smt) -> None:
        self.smt = term

    def __bool__(self) -> bool:
        return _answer(self.smt)

    def __hash__(self) -> int:
        """All terms collide, so that `one in {other}` asks whether the two are equal."""
        return 0

    __eq__, __ne__ = _operator("="), _operator("distinct")
    __lt__, __le__, __gt__, __ge__ = map(_operator, ("<", "<=", ">", ">="))
    __add__ = __radd__ = _operator("+")
    __mul__ = __rmul__ = _operator("*")
    __sub__, __floordiv__ = _operator("-"), _operator("div")


class Set:
    """A frozenset, as the test of whether it has a member.

    In a sort of any size, z3 knows of a set's size only that it is 0 at first, that it grows by
    one with a new member, and what the model's counting facts say.
    """

    def __init__(self, sort: str, has: Callable[[Smt], Smt], stand_in: Smt = None) -> None:
        self.sort, self.has, self.stand_in = sort, has, stand_in

    def size(self) -> Smt:
        if self.stand_in is None:
            raise TypeError("only a set of the state, or one grown from it, has a size")
        return smt.size(_MEMBER, self.sort, self.has(_MEMBER), self.stand_in)

    def __or__(self, other: "Set | set[Term]") -> "Set":
        if isinstance(other, Set):
            return Set(self.sort, lambda member: ("or", self.has(member), other.has(member)))
        (new,) = map(_smt, other)
        grown = self.stand_in and ("+", self.stand_in, ("ite", self.has(new), "0", "1"))
        return Set(self.sort, lambda member: ("or", self.has(member), ("=", member, new)), grown)

    def __and__(self, other: "Set | set[Term]") -> "Set":
        kept = _empty(self.sort) | other
        return Set(self.sort, lambda member: ("and", self.has(member), kept.has(member)))

    def __sub__(self, other: "Set | set[Term]") -> "Set":
        gone = _empty(self.sort) | other
        return Set(self.sort, lambda member: ("and", self.has(member), ("not", gone.has(member))))

    def __contains__(self, member: Term | int) -> bool:
        return _answer(self.has(_smt(member)))

    def __le__(self, other: "Set") -> Term:
        return self._for_all(("=>", self.has(_MEMBER), other.has(_MEMBER)))

    def __eq__(self, other: "Set") -> Term:
        return self._for_all(("=", self.has(_MEMBER), other.has(_MEMBER)))

    def __bool__(self) -> bool:
        return not self._for_all(("not", self.has(_MEMBER)))

    def _for_all(self, test: Smt) -> Term:
        return Term(smt.for_all(_MEMBER, self.sort, test))


def _empty(sort: str) -> Set:
    return Set(sort, lambda _: FALSE, "0")


class Table:
    """A dict that has a value for every key."""

    def __init__(self, kind: Any, look_up: Callable[[list[Smt]], Term | Set]) -> None:
        self._kind, self._look_up = kind, look_up
        self.is_given = False

    def _refuse(self, *_: object) -> NoReturn:
        raise TypeError("a model may test a table's values, but not the table as a whole")

    __bool__ = __eq__ = __iter__ = _refuse  # Python's own answers would not be a dict's.

    def _change(self, look_up: Callable[[list[Smt]], Term | Set]) -> None:
        if self.is_given:
            raise TypeError("a rule may not change a table that is given")
        self._look_up = look_up

    def __getitem__(self, key: Any) -> Term | Set:
        return self._look_up(_parts(key))

    def __setitem__(self, key: Any, new: Any) -> None:
        before = self._look_up

        def look_up(asked: list[Smt]) -> Term | Set:
            old = before(asked)
            is_new = "and", TRUE, *(("=", *pair) for pair in zip(asked, _parts(key), strict=True))
            if isinstance(old, Term):
                return Term(("ite", is_new, _smt(new), old.smt))
            return Set(
                old.sort,
                lambda member: ("ite", is_new, new.has(member), old.has(member)),
                new.stand_in and old.stand_in and ("ite", is_new, new.stand_in, old.stand_in),
            )

        self._change(look_up)

    def copy(self) -> "Table":
        return Table(self._kind, self._look_up)

    def clear(self) -> None:
        self._change(lambda _: _start(self._kind))


def _parts(key: Any) -> list[Smt]:
    return [_smt(part) for part in (key if isinstance(key, tuple) else (key,))]


def _sort(kind: Any) -> str:
    return {int: INT, bool: BOOL}.get(kind, kind.__name__)


def unknown(name: str, kind: Any, sorts: tuple[str, ...] = (), keys: Any = ()) -> Any:
    """Any value of that type. Within a table it depends on the keys, which are of those sorts."""
    if get_origin(kind) is dict:
        key, value = get_args(kind)
        sorts = tuple(map(_sort, get_args(key) or [key]))
        return Table(value, lambda keys: unknown(name, value, sorts, keys))
    if get_origin(kind) is frozenset:
        sort = _sort(*get_args(kind))
        has, size = Function(name, (*sorts, sort), BOOL), Function(f"size of {name}", sorts, INT)
        return Set(sort, lambda member: (has, *keys, member), (size, *keys))
    return Term((Function(name, sorts, _sort(kind)), *keys))


def _start(kind: Any) -> Any:
    if get_origin(kind) is dict:
        value = get_args(kind)[1]
        return Table(value, lambda _: _start(value))
    if get_origin(kind) is frozenset:
        return _empty(_sort(*get_args(kind)))
    return Term(_smt(kind())) if kind in (int, bool) else unknown(f"no {kind.__name__}", kind)


# Models


class Symbolic(Model):
    """Put before a model among a class's bases, it replaces the logic that the model runs on."""

    def __init__(self, *, at_start: bool) -> None:
        """The model in its first state, or else in any state at all."""
        model = type(self)
        for name, kind in get_type_hints(model).items():
            if get_origin(kind) is not ClassVar:
                starts = at_start and name in state_of(model)
                vars(self)[name] = value = _start(kind) if starts else unknown(f"the {name}", kind)
                if isinstance(value, Table):
                    value.is_given = name not in state_of(model)
        for name in model.sorts:
            getattr(self, name).has = lambda _: TRUE

    def __setattr__(self, name: str, value: Any) -> None:
        """Each step of a proof takes the assumptions as true, and each table as separate."""
        if name not in state_of(type(self)):
            raise TypeError(f"a rule may change only the state, and {name} is no part of it")
        if isinstance(value, Table) and any(value is each for each in vars(self).values()):
            raise TypeError(f"{name} must be set to a copy of the table")
        super().__setattr__(name, value)

    def every(self, *sets_and_test: Any) -> Term:
        *sets, test = sets_and_test
        depth = len(_Path.running)  # Nested quantifiers must not share a variable.
        variables = [f"x{depth}_{number}" for number in range(len(sets))]
        holds = formula(lambda: test(*map(Term, variables)))
        for variable, members in reversed(list(zip(variables, sets, strict=True))):
            holds = smt.for_all(variable, members.sort, ("=>", members.has(variable), holds))
        return Term(holds)

    def span(self, first: Any, last: Any) -> Set:
        return Set(INT, lambda number: ("<=", _smt(first), number, _smt(last)))

    def size(self, members: Set) -> Term:
        return Term(members.size())

    def allows(self, step: Callable[..., None], *arguments: Any) -> Term:
        return Term(formula(lambda: Model.allows(self, step, *arguments)))
