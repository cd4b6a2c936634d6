"""Keeps a user's code as it was first read, for as long as a run, sweep or search lasts.

A study loads its scenario anew for each run, and in many processes. All those loads take their
code from one shelf, which goes to the workers with each job.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

from qba_nodes import registry
from qba_nodes.code import Code
from qbanet.scenario.capture import capture, loaded


class Item(NamedTuple):
    given: Any  # `file.py:name` or `module:name`; or a class or function from Python.
    code: Code
    digest: str  # It changes with the code, and is the same in every process.


class Shelf:
    def __init__(self) -> None:
        self.named: dict[str, Item] = {}
        self.objects: dict[int, Item] = {}  # By `id`, since a function need not be hashable.
        self.entry_points: dict[tuple[str, str], str] = {}  # By group and name.

    def take(self, given: Any, key: str) -> tuple[Code, Any]:
        """The code, and the class or function itself. Errors blame that key of the scenario."""
        if isinstance(given, str):
            if given not in self.named:
                self.named[given] = Item(given, *capture(given, key))
            return self.named[given].code, loaded(self.named[given].code, key)
        if id(given) not in self.objects:
            self.objects[id(given)] = Item(given, *capture(given, key))
        return self.objects[id(given)].code, given

    def registered(self, group: str, name: str) -> str | None:
        """What an installed package offers under that name, in which `_` and `-` are alike."""
        if (group, name) not in self.entry_points:
            installed = registry.installed(group)
            alike = (each for each in installed if each.replace("_", "-") == name.replace("_", "-"))
            if not (found := name if name in installed else next(alike, None)):
                return None
            self.entry_points[group, name] = installed[found]
        return self.entry_points[group, name]

    def code_named(self, value: str) -> Code | None:
        """The code that was taken for that value of a scenario, which may name an entry point."""
        name = value.strip().lower()
        for (_, registered), reference in self.entry_points.items():
            if registered in (name, name.replace("_", "-")):
                value = reference
        return self.named[value].code if value in self.named else None


_current: ContextVar[Shelf | None] = ContextVar("shelf", default=None)


def current_shelf() -> Shelf:
    """Outside `reading_once` it is an empty one, so the code is read afresh."""
    return _current.get() or Shelf()


@contextmanager
def reading_once(shelf: Shelf | None = None) -> Iterator[Shelf]:
    """All scenarios that are loaded in here share a shelf: the one given, or the current one."""
    token = _current.set(shelf := shelf or current_shelf())
    try:
        yield shelf
    finally:
        _current.reset(token)
