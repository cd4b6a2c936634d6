"""A description of events: their types, and the values of some of their fields."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from msgspec import Struct

from qba_core.wire import events
from qba_core.wire.events import Event
from qbanet.errors import BadKeyError, suggestion
from qbanet.scenario.coercion import coerce, fields_of, shown
from qbanet.scenario.names import node_name

_NEVER_LOGGED = (events.Alive, events.Output, events.LeftRound, events.Pools)
_FREE_TEXT = ("preview", "text")
_MISSING = object()


class Pattern(Struct, frozen=True):
    kinds: tuple[type[Event], ...]
    fields: Mapping[str, Any]

    def matches(self, event: Event) -> bool:
        return isinstance(event, self.kinds) and all(
            _plain(getattr(event, name, _MISSING)) == value for name, value in self.fields.items()
        )

    def __str__(self) -> str:
        names = " or ".join(map(name_of, self.kinds))
        return " ".join([names, *(f"{name}={value}" for name, value in self.fields.items())])


def name_of(kind: type[Event]) -> str:
    return str(kind.__struct_config__.tag)


def reported_by_nodes(protocol: Any) -> list[type[Event]]:
    kinds = (*events.HARNESS_EVENTS, *protocol.events, *protocol.service_events)
    return [kind for kind in dict.fromkeys(kinds) if kind not in _NEVER_LOGGED]


class Vocabulary(Struct, frozen=True):
    """The events and nodes of one run. A pattern that could match none of them is refused."""

    kinds: Iterable[type[Event]]
    players: int
    others: tuple[str, ...]  # The nodes that are no players.

    def pattern(self, named: Iterable[Any], fields: Mapping[str, Any], key: str) -> Pattern:
        """`named` holds events' names or classes. If it is empty, any kind will do."""
        kinds = tuple(self._kind(each, key) for each in named) or tuple(self.kinds)
        return Pattern(kinds, {n: self._value(kinds, n, v, key) for n, v in fields.items()})

    def _kind(self, given: Any, key: str) -> type[Event]:
        known = {name_of(kind): kind for kind in self.kinds}
        is_class = isinstance(given, type) and issubclass(given, Event)
        name = name_of(given) if is_class else given
        if not isinstance(name, str):
            raise BadKeyError(key, f"expected an event's name, not {shown(given)}.")
        if name.lower() not in known:
            raise BadKeyError(key, f"this run has no event {name!r}. {suggestion(name, known)}")
        return known[name.lower()]

    def _value(self, kinds: tuple[type[Event], ...], name: str, given: Any, key: str) -> Any:
        known = {each: field for kind in kinds for each, field in fields_of(kind).items()}
        if name not in known:
            whose = f"{name_of(kinds[0])} has no" if len(kinds) == 1 else "no event has the"
            raise BadKeyError(key, f"{whose} field {name!r}. {suggestion(name, known)}")
        value = coerce(given, known[name].type, f"{key}.{name}")
        is_name = (
            isinstance(value, str) and name not in _FREE_TEXT and re.fullmatch(r"[pP]\d+", value)
        )
        if is_name or name == "node":
            return node_name(value, self.players, f"{key}.{name}", self.others)
        return _plain(value)


def _plain(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else value
