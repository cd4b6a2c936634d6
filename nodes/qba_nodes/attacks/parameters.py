"""An attack's parameters are its annotated class attributes."""

from functools import lru_cache
from typing import Any, ClassVar, get_origin, get_type_hints

import msgspec


@lru_cache(128)  # A search asks for each trial, and makes a new copy of a user's class for each.
def parameter_types(attack: type) -> dict[str, Any]:
    hints = get_type_hints(attack, include_extras=True)
    return {
        name: hint
        for name, hint in hints.items()
        if not name.startswith("_") and get_origin(hint) is not ClassVar
    }


def typed(attack: type, parameters: dict[str, Any]) -> dict[str, Any]:
    """Parameters that have been through JSON, as the types that the class declares."""
    types = parameter_types(attack)
    return {name: _as_type(value, types[name]) for name, value in parameters.items()}


def _as_type(value: Any, kind: Any) -> Any:
    try:
        return msgspec.convert(value, kind)
    except msgspec.ValidationError:
        # In `sim` it is still an object, and its class may not be this node's copy of that class.
        return msgspec.convert(msgspec.to_builtins(value), kind)
