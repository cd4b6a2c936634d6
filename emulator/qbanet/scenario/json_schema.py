"""The JSON Schema of a scenario file, which gives editors completion."""

from typing import Any

import msgspec
from msgspec import Struct

from qba_nodes import registry
from qba_nodes.attacks.base import Attack
from qba_nodes.attacks.catalogue import all_attacks
from qba_nodes.attacks.parameters import parameter_types
from qbanet.scenario import schema

_PLAYER = "^[pP][0-9]+$"
_NAME = "([pP][0-9]+|[cC][aA][0-9]*)"
_NODE = f"^{_NAME}$"
_NODE_OR_PAIR = f"^{_NAME}(-{_NAME})?$"


def json_schema() -> dict[str, Any]:
    top = _table(schema.Settings)
    top["properties"] |= {
        "protocol": _protocols(),
        "deadlines": _table(schema.Deadlines),
        "byzantine": _by_name("Node -> its attack, or a list of them.", _NODE, _attacks()),
        "traitors": _table(schema.Traitors) | {"additionalProperties": True},
        "link": _with_overrides(schema.KeyLinks, _NODE_OR_PAIR),
        "network": _with_overrides(schema.Network, _NODE_OR_PAIR),
        "faults": {"type": "array", "items": _table(schema.Fault)},
        "nodes": _by_name("Players that are your own programs.", _PLAYER, _table(schema.OwnNode)),
    }
    return {"$schema": "http://json-schema.org/draft-07/schema#", **top, "title": "qbanet scenario"}


def _protocols() -> dict[str, Any]:
    """The keys of every built-in protocol. Where two share one, the default protocol's stands."""
    first, *others = (_table(registry.built_in(name).Options) for name in registry.BUILT_IN)
    for other in others:
        first["properties"] = other["properties"] | first["properties"]
    return first


def _table(kind: type[Struct]) -> dict[str, Any]:
    table: dict[str, Any] = msgspec.json.schema(kind)["$defs"][kind.__name__]
    table["properties"] = {key: _for_toml(value) for key, value in table["properties"].items()}
    return table


def _for_toml(value: dict[str, Any]) -> dict[str, Any]:
    """TOML has no null, and editors' draft 7 spells a tuple's items differently."""
    if "anyOf" in value:
        options = [option for option in value["anyOf"] if option.get("type") != "null"]
        value = {"anyOf": options} if options[1:] else options[0]
    if isinstance(value.get("items"), dict):
        value["items"] = _for_toml(value["items"])
    if "prefixItems" in value:
        value["items"] = value.pop("prefixItems")
    return value


def _with_overrides(kind: type[Struct], pattern: str) -> dict[str, Any]:
    return _table(kind) | {"patternProperties": {pattern: _table(kind)}}


def _by_name(description: str, pattern: str, each: dict[str, Any]) -> dict[str, Any]:
    return {
        "description": description,
        "type": "object",
        "patternProperties": {pattern: each},
        "additionalProperties": False,
    }


def _attacks() -> dict[str, Any]:
    known = {
        name: None for each in registry.BUILT_IN for name in all_attacks(registry.built_in(each))
    }
    name = {"anyOf": [{"enum": list(known)}, {"type": "string"}]}
    common = {key: _for_toml(msgspec.json.schema(t)) for key, t in parameter_types(Attack).items()}
    table = {"type": "object", "properties": {"attack": name, **common}, "required": ["attack"]}
    return {"anyOf": [name, table, {"type": "array", "items": {"anyOf": [name, table]}}]}
