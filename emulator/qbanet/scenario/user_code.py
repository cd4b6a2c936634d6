"""Finds and checks the protocol, the attacks and the decision function that a scenario names."""

from functools import lru_cache
from typing import Any

from msgspec import inspect

from qba_core.orders import Decision
from qba_core.player import Role
from qba_core.protocol import Protocol
from qba_core.wire.codec import decoder_for
from qba_core.wire.events import HARNESS_EVENTS, Event
from qba_core.wire.frames import HARNESS_FRAMES, Frame
from qba_nodes import registry
from qba_nodes.attacks import catalogue
from qba_nodes.attacks.base import Attack
from qba_nodes.attacks.catalogue import all_attacks, attacks_on, installed, service_attacks_on
from qba_nodes.attacks.parameters import parameter_types
from qba_nodes.code import Code
from qba_nodes.config import AttackConfig
from qbanet.errors import BadKeyError, suggestion
from qbanet.scenario.coercion import as_table, coerce, shown
from qbanet.scenario.names import node_name
from qbanet.scenario.reading import Typed
from qbanet.scenario.shelf import current_shelf
from qbanet.text import tell


def attacks_of(
    value: Any, players: int, protocol: Any, key: str, *, of_service: bool = False
) -> list[AttackConfig]:
    """One player's attacks: a name, a class, a table with parameters, or a list of those."""
    value = value.value if isinstance(value, Typed) else value
    if isinstance(value, list | tuple):
        each = (attacks_of(item, players, protocol, key, of_service=of_service) for item in value)
        return [attack for attacks in each for attack in attacks]
    given = {"attack": value} if isinstance(value, str | type) else as_table(value, key)
    if "attack" not in given:
        raise BadKeyError(key, 'it needs an `attack`, as in { attack = "silent", from_round = 2 }.')
    name, code, kind = _find_attack(given.pop("attack"), protocol, key, of_service)
    types, parameters = parameter_types(kind), {}
    for parameter, item in given.items():
        where = f"{key}.{parameter}"
        if parameter not in types:
            raise BadKeyError(
                where, f"{name} has no such parameter. {suggestion(parameter, types)}"
            )
        parameters[parameter] = coerce(item, _type_of(kind, parameter), where)
    if missing := [p for p in types if p not in parameters and not hasattr(kind, p)]:
        raise BadKeyError(key, f"{name} needs a value for `{missing[0]}`.")
    if "targets" in parameters:
        targets = parameters["targets"]
        parameters["targets"] = tuple(node_name(t, players, f"{key}.targets") for t in targets)
    return [AttackConfig(name, code, parameters)]


@lru_cache(256)  # A search asks for each trial.
def _type_of(kind: type, parameter: str) -> inspect.Type:
    return inspect.type_info(parameter_types(kind)[parameter])


def protocol_of(value: Any, key: str) -> tuple[str, Code, Any]:
    """A protocol's name, its code and its class, from a name, `file.py:Class` or the class."""
    if isinstance(value, Typed):
        value = value.value if isinstance(value.value, str) else value.text
    kind: Any
    if isinstance(value, type):
        name, (code, kind) = value.__name__, current_shelf().take(value, key)
    elif not isinstance(value, str):
        raise BadKeyError(key, f"expected a protocol's name, not {shown(value)}.")
    elif (name := value.strip().lower()) in registry.BUILT_IN:
        return name, Code(registry.BUILT_IN[name]), registry.built_in(name)
    elif ":" in value:
        name, (code, kind) = value.rpartition(":")[2], current_shelf().take(value, key)
    elif reference := current_shelf().registered(registry.ENTRY_POINT_GROUP, name):
        code, kind = current_shelf().take(reference, key)
    elif value.endswith(".py"):
        raise BadKeyError(key, f"name the class too, as in {value}:MyProtocol.")
    else:
        hint = suggestion(name, [*registry.BUILT_IN, *registry.installed()])
        raise BadKeyError(key, f"unknown protocol {value!r}. {hint} `qbanet protocols` lists them.")
    if not (isinstance(kind, type) and issubclass(kind, Protocol)):
        raise BadKeyError(key, f"{name} is not a subclass of qbanet.Protocol.")
    if not (isinstance(kind.role, type) and issubclass(kind.role, Role)):
        raise BadKeyError(key, "its `role` is not a subclass of qbanet.Role.")
    _check_frames(kind, key)
    _check_events(kind, key)
    return name, code, kind


def replicated(name: str, kind: Any, code: Code) -> tuple[Code, Any]:
    """The protocol's code and class for more than one of its service."""
    if not kind.replicated:
        raise BadKeyError("cas", f"{name} has no CAs.")
    if not code.is_built_in:
        raise BadKeyError("cas", f"several CAs would not follow the rules of your {name}.")
    return Code(kind.replicated), Code(kind.replicated).load()


def _check_frames(protocol: type[Protocol], key: str) -> None:
    if not isinstance(protocol.frames, tuple | list):
        raise BadKeyError(key, "its `frames` must be a tuple, as in `frames = (Vote,)`.")
    taken = {frame.__struct_config__.tag for frame in HARNESS_FRAMES}
    for frame in protocol.frames:
        if not (isinstance(frame, type) and issubclass(frame, Frame)):
            raise BadKeyError(key, f"its frame {frame!r} is not a subclass of qbanet.Frame.")
        if frame.__struct_config__.tag in taken:
            raise BadKeyError(key, f"the harness has a frame named {frame.__name__}. Rename yours.")
        if not hasattr(frame, "round"):
            raise BadKeyError(key, f"its frame {frame.__name__} needs a field `round`.")
    try:
        decoder_for((*HARNESS_FRAMES, *protocol.frames))
    except TypeError as error:
        raise BadKeyError(key, f"its frames cannot be decoded: {error}") from None


def _check_events(protocol: type[Protocol], key: str) -> None:
    taken = {event.__struct_config__.tag for event in HARNESS_EVENTS}
    for event in (*protocol.events, *protocol.service_events):
        if not (isinstance(event, type) and issubclass(event, Event)):
            raise BadKeyError(key, f"its event {event!r} is not a subclass of Event.")
        if event.__struct_config__.tag in taken:
            raise BadKeyError(
                key, f"the harness has an event named {event.__name__}. Rename yours."
            )


def decision_of(value: str | Decision, key: str) -> Code | None:
    if callable(value):
        return current_shelf().take(value, key)[0]
    if value.strip().lower() == "majority":
        return None
    if ":" not in value:
        raise BadKeyError(key, f'{shown(value)} is not known. Use "majority" or "file.py:name".')
    code, function = current_shelf().take(value, key)
    if not callable(function):
        raise BadKeyError(key, f"{value} is not a function.")
    return code


def describe_attacks(protocol: Any) -> dict[str, dict[str, Any]]:
    """Every attack that has a name, with its own parameters' defaults."""
    kinds: dict[str, Any] = all_attacks(protocol)
    for name, reference in installed().items():
        try:
            kinds.setdefault(
                name, _attack_class(current_shelf().take(reference, name)[1], name, name)
            )
        except BadKeyError as error:
            tell(f"Warning: the installed attack {name} is broken: {error.problem}")
    return {
        name: {
            "role": kind.role,
            "tries": " ".join((kind.__doc__ or "").split()),
            "stopped_by": kind.stopped_by,
            "outcome": kind.outcome,
            "parameters": {
                parameter: getattr(kind, parameter, None)
                for parameter in parameter_types(kind)
                if parameter not in parameter_types(Attack)
            },
        }
        for name, kind in kinds.items()
    }


def _attack_class(kind: Any, name: str, key: str) -> type[Attack]:
    if not (isinstance(kind, type) and issubclass(kind, Attack)):
        raise BadKeyError(key, f"{name} is not a subclass of qbanet.Attack.")
    return kind


@lru_cache(16)
def _known_attacks(protocol: Any, of_service: bool = False) -> dict[str, Any]:
    return service_attacks_on(protocol) if of_service else attacks_on(protocol)


def _find_attack(
    value: Any, protocol: Any, key: str, of_service: bool = False
) -> tuple[str, Code | None, Any]:
    value = value.value if isinstance(value, Typed) else value
    known = _known_attacks(protocol, of_service)
    kind: Any
    code: Code | None
    if isinstance(value, type):
        name, (code, kind) = value.__name__, current_shelf().take(value, key)
    elif not isinstance(value, str):
        raise BadKeyError(key, f"expected an attack's name, not {shown(value)}.")
    elif ":" in value:
        name = value.rpartition(":")[2]
        code, kind = current_shelf().take(value, key)
    elif (name := value.strip().lower().replace("_", "-")) in known:
        code, kind = None, known[name]
    elif reference := current_shelf().registered(catalogue.ENTRY_POINT_GROUP, name):
        name = value.strip().lower()
        code, kind = current_shelf().take(reference, key)
    elif value.endswith(".py"):
        raise BadKeyError(key, f"name the class too, as in {value}:MyAttack.")
    elif name in _known_attacks(protocol, not of_service):
        raise BadKeyError(key, f"{name} is an attack by {'a player' if of_service else 'the CA'}.")
    elif name in all_attacks(protocol):
        raise BadKeyError(key, f"{name} needs cas = 2 or more.")
    else:
        hint = suggestion(name, [*known, *installed()])
        raise BadKeyError(
            key, f"unknown attack {value!r}. {hint} `qbanet attacks` lists each protocol's."
        )
    kind = _attack_class(kind, name, key)
    if kind.role != "either" and (kind.role == "ca") != of_service:
        raise BadKeyError(key, f"{name} is an attack by {'a player' if of_service else 'the CA'}.")
    return name, code, kind
