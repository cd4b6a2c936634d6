"""Rewrite the generated pages of docs/reference from the types. With --check, only name the stale.

Every built-in protocol is covered, through the registry.
"""

import json
import sys
from collections.abc import Callable, Iterable, Iterator
from inspect import cleandoc
from pathlib import Path
from typing import Any

from msgspec import NODEFAULT, Struct, inspect

from qba_broker.address import Address
from qba_broker.channels.channel import Tuning
from qba_core.plan import KeyLink, Plan
from qba_core.protocol import Options, Protocol
from qba_core.wire import events
from qba_core.wire.frames import HARNESS_FRAMES
from qba_core.wire.traffic import Traffic
from qba_nodes import registry
from qba_nodes.attacks.catalogue import GENERIC
from qba_nodes.code import resolve
from qba_nodes.config import NodeConfig
from qbanet.scenario import schema
from qbanet.scenario.coercion import fields_of
from qbanet.scenario.user_code import describe_attacks
from qbanet.verdict import links, log
from qbanet.verdict.outcomes import RoundOutcome
from qbanet.verdict.result import PropertyCounts, Result

REFERENCE = Path(__file__).parents[1] / "docs/reference"
# With several CAs, `circular` has all that it has with one, and more.
PROTOCOLS = {name: registry.built_in(name, services=2) for name in registry.BUILT_IN}

_NOTICE = "<!-- Written by scripts/write_reference.py. Change the types, not this page. -->\n"
_NAMES = {
    inspect.AnyType: "any",
    inspect.BoolType: "boolean",
    inspect.BytesType: "bytes",
    inspect.DateTimeType: "time",
    inspect.FloatType: "number",
    inspect.IntType: "integer",
    inspect.NoneType: "null",
    inspect.StrType: "text",
}
_BOUNDS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}


def _type(kind: inspect.Type, *, nulls: bool) -> str:
    match kind:
        case inspect.Metadata():
            return _type(kind.type, nulls=nulls)
        case inspect.UnionType():
            names = (_type(option, nulls=nulls) for option in kind.types)
            return " or ".join(name for name in names if nulls or name != "null")
        case inspect.LiteralType():
            return ", ".join(f"`{json.dumps(value)}`" for value in kind.values)
        case inspect.StructType():
            return kind.cls.__name__
        case inspect.DictType():
            return f"map to {_type(kind.value_type, nulls=nulls)}"
        case inspect.TupleType():
            items = dict.fromkeys(_type(item, nulls=nulls) for item in kind.item_types)
            return f"list of {len(kind.item_types)}: {'; '.join(items)}"
        case inspect.CollectionType():
            return f"list of {_type(kind.item_type, nulls=nulls)}"
    limits = ((sign, getattr(kind, bound, None)) for bound, sign in _BOUNDS.items())
    bounds = [f"{sign} {_value(limit)}" for sign, limit in limits if limit is not None]
    return ", ".join([_NAMES[type(kind)], *bounds])


def _value(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else json.dumps(value)


def _description(kind: inspect.Type) -> str:
    if isinstance(kind, inspect.UnionType):
        return next(filter(None, map(_description, kind.types)), "")
    described = getattr(kind, "extra_json_schema", None) or {}
    return str(described.get("description", ""))


def _table(headings: list[str], rows: Iterable[Iterable[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    return "".join(
        "| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |\n" for line in lines
    )


def _fields(kind: type[Struct], base: type[Struct] = Struct) -> dict[str, inspect.Field]:
    """The fields that `kind` adds to `base`, or changes."""
    inherited = fields_of(base) if base is not Struct else {}
    return {name: field for name, field in fields_of(kind).items() if inherited.get(name) != field}


def _field_table(kind: type[Struct], base: type[Struct] = Struct) -> str:
    rows = [
        [f"`{field.encode_name}`", _type(field.type, nulls=True), _description(field.type)]
        for name, field in _fields(kind, base).items()
    ]
    return _table(["Field", "Type", "Meaning"], rows) if rows else ""


def _key_table(kind: type[Struct], base: type[Struct] = Struct) -> str:
    def default(field: inspect.Field) -> str:
        return "" if field.default in (NODEFAULT, None, (), "") else f"`{_value(field.default)}`"

    rows = [
        [f"`{name}`", _type(field.type, nulls=False), default(field), _description(field.type)]
        for name, field in _fields(kind, base).items()
    ]
    return _table(["Key", "Type", "Default", "Meaning"], rows) if rows else ""


def _section(heading: str, *parts: str) -> str:
    """Nothing, if all its parts are empty."""
    filled = [part.rstrip() + "\n" for part in parts if part]
    return "\n".join([f"{heading}\n", *filled]) if filled else ""


def _types(kinds: Iterable[type[Struct]], base: type[Struct] = Struct) -> Iterator[str]:
    for kind in dict.fromkeys(kinds):
        tag = kind.__struct_config__.tag
        title = f"`{tag}`" if tag else kind.__name__
        yield _section(f"#### {title}", cleandoc(kind.__doc__ or ""), _field_table(kind, base))


def _within(kinds: Iterable[type[Struct]]) -> Iterator[type[Struct]]:
    """The structures that those types hold, at any depth."""

    def held(kind: Any) -> Iterator[type[Struct]]:
        if isinstance(kind, inspect.StructType) and not kind.tag:
            yield kind.cls
        for part in kind if isinstance(kind, tuple) else ():
            yield from held(part)
        for name in kind.__struct_fields__ if isinstance(kind, inspect.Type) else ():
            yield from held(getattr(kind, name))
        if isinstance(kind, inspect.Field):
            yield from held(kind.type)

    for kind in kinds:
        yield from held(inspect.type_info(kind))


def _for_each_protocol(level: str, parts: Callable[[Any], Iterable[str]]) -> Iterator[str]:
    return (_section(f"{level} In `{name}`", *parts(kind)) for name, kind in PROTOCOLS.items())


def scenario_keys() -> str:
    headings = {"faults": "[[faults]]", "nodes": "[nodes.pX]"}
    own = _for_each_protocol("###", lambda protocol: [_key_table(protocol.Options, Options)])
    extras = {"protocol": list(own)}
    return _section(
        "# Scenario keys",
        "[Scenarios](scenarios.md) says how a file is read, and what each table applies to.",
        _section("## Top level", _key_table(schema.Settings)),
        *(
            _section(
                f"## `{headings.get(name, f'[{name}]')}`", _key_table(kind), *extras.get(name, ())
            )
            for name, kind in schema.TABLES.items()
        ),
    )


def _attack_table(protocol: Any, names: Iterable[str]) -> str:
    described = describe_attacks(protocol)
    rows = [
        [
            f"`{name}`",
            *(described[name][column] for column in ("role", "tries", "stopped_by", "outcome")),
            ", ".join(f"`{k} = {json.dumps(v)}`" for k, v in described[name]["parameters"].items()),
        ]
        for name in names
    ]
    headings = ["Attack", "Role", "What it does", "Stopped by", "Outcome", "Parameters"]
    return _table(headings, rows) if rows else ""


def built_in_attacks() -> str:
    return _section(
        "# Built-in attacks",
        "[Attacks and faults](../guides/attacks.md) says how to use them. A protocol's own attack\n"
        "replaces a generic one of the same name.",
        _section("## In any protocol", _attack_table(Protocol, GENERIC)),
        *_for_each_protocol(
            "##",
            lambda protocol: [_attack_table(protocol, protocol.attacks | protocol.service_attacks)],
        ),
    )


def _check_table(protocol: Any) -> str:
    rows = [[f"`{check}`", text] for check, text in resolve(protocol.auditor).checks.items()]
    return _table(["Check", "It refuses a session when"], rows) if rows else ""


def result_fields() -> str:
    runner_events = (
        [
            f"`{kind.__struct_config__.tag}`",
            ", ".join(f"`{name}`" for name in _fields(kind, events.Event)),
            " ".join((kind.__doc__ or "").split()),
        ]
        for kind in log.RUNNER_EVENTS
    )
    return _section(
        "# Result fields",
        "[Results](results.md) explains the verdicts and the files of a run.",
        _section("## `result.json`", _field_table(Result)),
        _section("## `properties`", _field_table(PropertyCounts)),
        _section("## `outcomes`", _field_table(RoundOutcome)),
        _section("## `traffic`", Traffic.__doc__ or "", _field_table(Traffic)),
        _section("## `links`", *_types([links.LinkStatistics, *_within([links.LinkStatistics])])),
        _section(
            "## Checks",
            "These are the keys of `refusals_by_check`. An `objection` is counted in `objections`.",
            *_for_each_protocol("###", lambda protocol: [_check_table(protocol)]),
        ),
        _section(
            "## The runner's events",
            "`events.jsonl` holds these beside [the nodes' events](messages.md#events).",
            _table(["Event", "Fields", "Meaning"], runner_events),
        ),
    )


def _frames(frames: Iterable[type[Struct]]) -> Iterator[str]:
    return _types([*frames, *_within(frames)])


def _events(kinds: Iterable[type[Struct]]) -> Iterator[str]:
    return _types([*kinds, *_within(kinds)], events.Event)


def messages() -> str:
    def own_events(protocol: Any) -> Iterator[str]:
        kinds = (*protocol.service_events, *protocol.events)
        return _events([kind for kind in kinds if kind not in events.HARNESS_EVENTS])

    return _section(
        "# Configuration, frames and events",
        "These are the types on [the wire](wire.md). Text is a MessagePack `str`, and bytes are a\n"
        "`bin`. Later releases may add fields at the end of an array, keys to a map, and new\n"
        "kinds of frame, so ignore what you do not know.",
        _section(
            "## Configuration",
            "It is JSON, in which bytes are base64. A protocol may add fields to the plan.",
            *_types([NodeConfig, Plan, KeyLink, Address, Tuning]),
            *_for_each_protocol("###", lambda protocol: [_field_table(protocol.Plan, Plan)]),
        ),
        _section(
            "## Frames",
            'A frame is an array of its name and then its fields, as in `["help", 7]`.\n'
            "A structure within it is an array of its fields.",
            _section("### In any protocol", *_frames(HARNESS_FRAMES)),
            *_for_each_protocol("###", lambda protocol: _frames(protocol.frames)),
        ),
        _section(
            "## Events",
            "An event is a map with `event` (its name), `time_s` (Unix time), `node` (who\n"
            'reports) and its fields: `{"event": "started", "time_s": 1.8e9, "node": "p3"}`.\n'
            "An empty, zero or false field may be left out, except a round, a step or a digest.",
            _section("### In any protocol", *_events(events.HARNESS_EVENTS)),
            *_for_each_protocol("###", own_events),
        ),
    )


PAGES = {
    "scenario-keys.md": scenario_keys,
    "built-in-attacks.md": built_in_attacks,
    "result-fields.md": result_fields,
    "messages.md": messages,
}


def main() -> int:
    stale = False
    for name, write in PAGES.items():
        page, text = REFERENCE / name, _NOTICE + write()
        if "--check" not in sys.argv:
            page.write_text(text, "utf-8")
        elif not page.exists() or page.read_text("utf-8") != text:
            print(f"{name} is stale. Run: python scripts/write_reference.py")
            stale = True
    return int(stale)


if __name__ == "__main__":
    sys.exit(main())
