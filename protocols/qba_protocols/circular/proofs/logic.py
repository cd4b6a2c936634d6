"""The small part of Python in which the models are written.

A model is a class. Its annotated attributes are its state, and each is an integer, a truth value,
a member of some sort such as `Lieutenant`, a frozenset of members, or a table (a dict) of any of
those. An attribute marked `Given` never changes. The others start empty, false or zero.

A *rule* is a step that may be taken at any time, with any arguments, if its guards hold. It states
all of its guards before it changes anything. Traitors have no code of their own: they take
whatever steps the guards allow.

An *invariant* holds at the start, and every rule keeps it if all of the invariants held before. A
*theorem* follows from the invariants. So does a *lemma*, which later proofs may use. All may use
the *assumptions*, which are about what is given, and the *counting facts*, which are true of all
finite sets but which z3 cannot prove.

This class runs a model on ordinary values, as the replay of a real run does. The prover runs the
same methods on symbolic values and follows both sides of every branch. A model therefore has no
loops, and uses `every` and `some` in their place.
"""

import copy
from collections import defaultdict
from collections.abc import Callable, Collection
from functools import cache, partial
from itertools import product, starmap
from typing import Annotated, Any, ClassVar, Self, TypeVar, get_args, get_origin, get_type_hints

_T = TypeVar("_T")
Given = Annotated[_T, "given"]


def _marker(kind: str) -> Callable[[_T], _T]:
    def mark(method: _T) -> _T:
        method.kind = kind  # type: ignore[attr-defined]
        return method

    return mark


rule = _marker("rule")
assumption = _marker("assumption")
counting_fact = _marker("counting fact")
invariant = _marker("invariant")
lemma = _marker("lemma")
theorem = _marker("theorem")


class ForbiddenError(Exception):
    """A step was tried although one of its guards does not hold. The argument is that guard."""


class Model:
    # The given sets that hold every member of their sort.
    sorts: ClassVar[tuple[str, ...]] = ()
    # The guards that the protocol has and no proof needs, each with what it is for instead.
    needless: ClassVar[dict[str, str]] = {}

    def __init__(self, **given: Any) -> None:
        model: type = type(self)
        self.__dict__.update({name: start() for name, start in _starts(model)}, **given)

    def require(self, holds: object, guard: str) -> None:
        """A guard that some honest node enforces, or that holds since nobody can forge."""
        if not holds:
            raise ForbiddenError(guard)

    def in_time(self, holds: object, guard: str) -> None:
        """A guard that no node can enforce. It holds if honest frames arrive in time."""
        self.require(holds, guard)

    def every(self, *sets_and_test: Any) -> bool:
        """`every(A, B, lambda a, b: ...)` says that the test holds for all a in A and b in B."""
        *sets, test = sets_and_test
        return all(starmap(test, product(*sets)))

    def some(self, *sets_and_test: Any) -> bool:
        *sets, test = sets_and_test
        return not self.every(*sets, lambda *members: not test(*members))

    def span(self, first: int, last: int) -> Collection[int]:
        """The integers from the first to the last, both included."""
        return range(first, last + 1)

    def size(self, members: frozenset[Any]) -> int:
        return len(members)

    def allows(self, step: Callable[..., None], *arguments: Any) -> bool:
        """Whether all the guards of that rule hold now. The state does not change."""
        try:
            getattr(self.copy(), step.__name__)(*arguments)
        except ForbiddenError:
            return False
        return True

    def copy(self) -> Self:
        model: type = type(self)
        twin = copy.copy(self)
        for name, kind in state_of(model).items():
            if get_origin(kind) is dict:
                setattr(twin, name, getattr(self, name).copy())
        return twin


def marked(model: type, kind: str) -> list[str]:
    """The names of a model's rules, or of its invariants and so on, in the order of its text."""
    names = dict.fromkeys(name for base in reversed(model.__mro__) for name in vars(base))
    return [name for name in names if getattr(getattr(model, name, None), "kind", None) == kind]


@cache
def state_of(model: type) -> dict[str, Any]:
    """The type of each attribute that can change."""
    hints = get_type_hints(model, include_extras=True)
    return {n: kind for n, kind in hints.items() if get_origin(kind) not in (Annotated, ClassVar)}


@cache
def _starts(model: type) -> list[tuple[str, Callable[[], Any]]]:
    return [(name, _start(kind)) for name, kind in state_of(model).items()]


def _start(kind: Any) -> Callable[[], Any]:
    if get_origin(kind) is dict:
        return partial(defaultdict, _start(get_args(kind)[1]))
    start: Callable[[], Any] = get_origin(kind) or getattr(kind, "__supertype__", kind)
    return start
