"""Tries every run of a model of one CA with three players, on ordinary values."""

from collections import deque
from collections.abc import Callable, Hashable, Iterator
from itertools import combinations, product
from typing import Any, get_type_hints

from qba_protocols.circular.proofs.logic import ForbiddenError, marked, state_of
from qba_protocols.circular.proofs.one_ca import OneCa
from qba_protocols.circular.proofs.ring import Entries, Entry, Lieutenant

_LIEUTENANTS = ("p2", "p3")
_ENTRIES = list(product(_LIEUTENANTS, ("attack", "retreat")))
_VALUES = {
    int: (0, 1),
    Lieutenant: _LIEUTENANTS,
    Entry: _ENTRIES,
    Entries: [frozenset(some) for n in range(5) for some in combinations(_ENTRIES, n)],
}
CAST = 'The general p1 is honest and orders "attack", p2 is honest, and p3 is a traitor.'


def shortest_run_against(model: type[OneCa], promise: Callable[[Any], bool]) -> list[str] | None:
    """The steps to the nearest state that breaks the promise, if any state does."""
    start = model(
        lieutenants=frozenset(_LIEUTENANTS),
        position={"p2": 0, "p3": 1},
        successor={"p2": "p3", "p3": "p2"},
        slot={entry: entry[0] for entry in _ENTRIES},
        traitors=frozenset({"p3"}),
        general_is_honest=True,
        commanded=frozenset(entry for entry in _ENTRIES if entry[1] == "attack"),
        tolerate=1,
        last_step=1,
    )
    steps = list(_steps())
    waiting, seen = deque([(start, [])]), {_key(start)}
    while waiting:
        state, run = waiting.popleft()
        if not promise(state):
            return run
        after = state.copy()
        for rule, arguments in steps:
            try:
                getattr(after, rule)(*arguments)
            except ForbiddenError:
                continue  # Guards come first, so nothing has changed.
            if (key := _key(after)) not in seen:
                seen.add(key)
                shown = (sorted(a) if isinstance(a, frozenset) else a for a in arguments)
                waiting.append((after, [*run, f"{rule}({', '.join(map(repr, shown))})"]))
            after = state.copy()
    return None


def _steps() -> Iterator[tuple[str, tuple[Any, ...]]]:
    for rule in marked(OneCa, "rule"):
        kinds = get_type_hints(getattr(OneCa, rule))
        choices = (_VALUES[kind] for name, kind in kinds.items() if name != "return")
        yield from ((rule, arguments) for arguments in product(*choices))


def _key(state: OneCa) -> Hashable:
    values = (getattr(state, name) for name in state_of(type(state)))
    return tuple(
        frozenset(item for item in value.items() if item[1]) if isinstance(value, dict) else value
        for value in values
    )
