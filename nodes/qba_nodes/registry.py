"""The protocols that a scenario can name. Only this knows where the built-in ones are."""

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


def installed() -> dict[str, str]:
    """Protocols that other packages register: name -> `module:Class`."""
    from importlib.metadata import entry_points

    return {entry.name.lower(): entry.value for entry in entry_points(group=ENTRY_POINT_GROUP)}


def built_in(name: str | None, services: int = 1) -> Any:
    """That built-in protocol's class; for any other name, the class that all protocols extend."""
    kind = Code(BUILT_IN[name]).load() if name in BUILT_IN else Protocol
    return Code(kind.replicated).load() if services > 1 and kind.replicated else kind


def family_of(kind: type) -> str | None:
    """The built-in protocol that a class is or extends. Its logs are read as that one's."""
    references = {reference: name for name, reference in BUILT_IN.items()}
    bases = (f"{base.__module__}:{base.__name__}" for base in kind.__mro__)
    return next((references[base] for base in bases if base in references), None)
