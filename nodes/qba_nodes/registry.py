"""The protocols that a scenario can name. Only this knows where the built-in ones are."""

import sys
from contextlib import suppress
from functools import cache
from typing import Any

from qba_core.protocol import Protocol
from qba_nodes.code import Code

ENTRY_POINT_GROUP = "qbanet.protocols"
DEFAULT = "circular"
BUILT_IN = {
    "circular": "qba_protocols.circular:Circular",
    "oral": "qba_protocols.oral:Oral",
    "detectable": "qba_protocols.detectable:Detectable",
    "recursive": "qba_protocols.recursive:Recursive",
}


def installed(group: str = ENTRY_POINT_GROUP) -> dict[str, str]:
    """Other packages' entry points, by default for protocols: name -> `module:Class`."""
    found: dict[str, str] = {}
    for entry in _entry_points(group):
        # A value may have spaces, and extras in brackets. One that is malformed is kept as it is,
        # so that the error can quote it.
        parts = entry.pattern.match(entry.value)
        value = f"{parts['module']}:{parts['attr'] or ''}" if parts else entry.value
        found.setdefault(entry.name.lower(), value)  # As for imports, the first one counts.
    return found


def _entry_points(group: str) -> list[Any]:
    """One package's damaged list of entry points is a warning, and hides no other package's."""
    from importlib.metadata import distributions, entry_points

    with suppress(TypeError, ValueError):
        return list(entry_points(group=group))
    entries: list[Any] = []
    for package in distributions():
        try:
            entries += package.entry_points.select(group=group)
        except (TypeError, ValueError):
            _warn_once(f"the entry_points.txt of the package {package.name} is damaged.")
    return entries


@cache
def _warn_once(text: str) -> None:
    print(f"Warning: {text}", file=sys.stderr)


def built_in(name: str | None, services: int = 1) -> Any:
    """That built-in protocol's class; for any other name, the class that all protocols extend."""
    kind = Code(BUILT_IN[name]).load() if name in BUILT_IN else Protocol
    return Code(kind.replicated).load() if services > 1 and kind.replicated else kind


def family_of(kind: type) -> str | None:
    """The built-in protocol that a class is or extends. Its logs are read as that one's."""
    references = {reference: name for name, reference in BUILT_IN.items()}
    bases = (f"{base.__module__}:{base.__name__}" for base in kind.__mro__)
    return next((references[base] for base in bases if base in references), None)
