"""Merges a scenario with its overrides, and checks all of it before anything starts."""

import os
import re
from collections.abc import Iterable, Mapping
from datetime import datetime
from itertools import combinations
from pathlib import Path
from types import SimpleNamespace
from typing import Any, TypeVar

from msgspec import Struct, ValidationError, convert, structs, to_builtins

from qba_core.orders import MAX_ORDER_BYTES, Orders
from qba_core.plan import player_names
from qba_core.protocol import Protocol
from qba_nodes import registry
from qba_nodes.config import AttackConfig
from qba_physics.errors import ParameterError
from qba_physics.parameters import AIR_KEYS, CHANNEL_KEYS
from qbanet.errors import BadKeyError, as_utf8, naming_the_file
from qbanet.scenario import schema, traitors
from qbanet.scenario.coercion import as_table, native, shown, to_struct
from qbanet.scenario.faults import check_fault
from qbanet.scenario.names import node_name
from qbanet.scenario.reading import Typed, locate, read_table
from qbanet.scenario.resolved import AMONG_HUBS, Scenario, layers_of
from qbanet.scenario.shelf import current_shelf, reading_once
from qbanet.scenario.user_code import attacks_of, decision_of, protocol_of, replicated

Source = str | os.PathLike[str] | Mapping[str, Any] | None

_S = TypeVar("_S", bound=Struct)
_ORDER_KEYS = ("order", "order_file", "order_bits")
_NODES = re.compile(r"(p\d+|ca\d*|clock)(-(p\d+|ca\d*|clock))?", re.IGNORECASE)


def load(source: Source = None, overrides: Iterable[tuple[str, Any]] = ()) -> Scenario:
    """Read a file, a bundled name or a mapping. An override is a dotted key and a value."""
    (path, table), overrides = read_source(source), list(overrides)
    folder = path.absolute().parent if path else Path.cwd()
    overridden = tuple(dotted.lower() for dotted, _ in overrides)
    with naming_the_file(path, overridden), reading_once():
        table = with_overrides(table, overrides)
        scenario = _resolve(table, as_utf8(path.stem) if path else "default", folder)
    return structs.replace(scenario, file=path and str(path), overridden=overridden)


def read_source(source: Source) -> tuple[Path | None, dict[str, Any]]:
    """Its file if it has one, and its table with paths made absolute but nothing checked."""
    if source is None or isinstance(source, Mapping):
        return None, _tidy(source or {}, Path.cwd(), "")
    path = locate(os.fspath(source))
    with naming_the_file(path, ()):
        return path, _tidy(read_table(path), path.absolute().parent, "")


def with_overrides(table: dict[str, Any], overrides: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    has_new_order = False
    for dotted, value in overrides:
        for name in reversed(dotted.split(".")):
            value = {name: value}
        override = _tidy(value, Path.cwd(), "")
        if override.keys() & _ORDER_KEYS and not has_new_order:
            table = {key: item for key, item in table.items() if key not in _ORDER_KEYS}
            has_new_order = True
        table = _merged(table, override)
    return table


def _tidy(value: Any, folder: Path, key: str) -> Any:
    """A copy with nodes' names in lower case, paths made absolute, and no numpy types."""
    if type(value) in (int, float, bool):
        return value
    value = native(value)
    name = key.rpartition(".")[2]
    inner = value.value if isinstance(value, Typed) else value
    if key == "protocol" and isinstance(inner, str | type):  # Short for its name.
        inner = {"name": value}
    if isinstance(inner, Mapping) and name not in _ORDER_KEYS:
        table = {}
        for given, item in inner.items():
            tidy = given.lower() if _NODES.fullmatch(str(given)) else str(given)
            if tidy in table:
                raise BadKeyError(f"{key}.{given}", f"{tidy} is given twice.")
            table[tidy] = _tidy(item, folder, f"{key}.{tidy}".lstrip("."))
        return table
    if isinstance(inner, list | tuple) and name not in _ORDER_KEYS:
        return [_tidy(item, folder, key) for item in inner]
    if name.endswith("_file") and isinstance(value, Typed) and not isinstance(inner, str):
        inner = value.text
    if name.endswith("_file") and isinstance(inner, str | os.PathLike):
        return str(folder / os.path.expanduser(inner))  # noqa: PTH111 (Path's raises for ~nobody)
    names_code = name in ("attack", "decision") or key in (f"byzantine.{name}", "protocol.name")
    if names_code and isinstance(inner, str) and ".py:" in inner:
        return str(folder / inner)
    return value


def _merged(table: dict[str, Any], override: dict[str, Any], key: str = "") -> dict[str, Any]:
    merged = dict(table)
    for rivals in (CHANNEL_KEYS, AIR_KEYS):  # A later description replaces the earlier.
        if override.keys() & rivals:
            merged = {name: item for name, item in merged.items() if name not in rivals}
    for name, value in override.items():
        old = merged.get(name)
        if key == "byzantine" and isinstance(value, dict):
            if "attack" in value:
                old = None  # Another attack has other parameters.
            elif old is not None and not isinstance(old, dict | list):
                old = {"attack": old}
        both_tables = isinstance(old, dict) and isinstance(value, dict)
        merged[name] = _merged(old or {}, value, name) if both_tables else value
    return merged


def _resolve(table: dict[str, Any], name: str, folder: Path) -> Scenario:
    protocol_table = as_table(table.get("protocol", {}), "protocol")
    function = protocol_table.pop("decision") if callable(protocol_table.get("decision")) else None
    named, code, kind = protocol_of(protocol_table.get("name", registry.DEFAULT), "protocol.name")

    tables = (*schema.TABLES, "byzantine")
    top = {key: value for key, value in table.items() if key not in tables}
    raw_order = top.pop("order") if isinstance(top.get("order"), bytes) else None
    settings = to_struct(schema.Settings, {**kind.defaults, **top}, "")
    players = settings.players
    general = node_name(settings.general, players, "general", ("random", "rotate"))

    protocol = to_struct(kind.Options, protocol_table | {"name": named}, "protocol")
    try:  # As each node will. A user's options may have limits that `to_struct` does not know.
        convert(to_builtins(protocol), kind.Options)
    except ValidationError as error:
        raise BadKeyError("protocol", f"{error}.") from None
    if settings.cas > 1:
        code, kind = replicated(named, kind, code)
    plugin = kind(protocol, settings.cas) if settings.cas > 1 else kind(protocol)
    services = plugin.services()
    decision = decision_of(function or protocol.decision, "protocol.decision")
    if (protocol.tolerate or 0) > players - 2:
        raise BadKeyError(
            "protocol.tolerate", f"{players} players can tolerate at most {players - 2}."
        )

    link, link_overrides = _links(table.get("link", {}), players, plugin)
    if settings.whole_window:
        if not any(each.has_passes for each in (link, *link_overrides.values())):
            raise BadKeyError(
                "whole_window", "no link has passes. Give link.tle or link.loss_file."
            )
        if "rounds" not in top:
            settings = structs.replace(settings, rounds=schema.MAX_ROUNDS)
    network, network_overrides = networks_of(table.get("network", {}), players, services)

    faults = table.get("faults", [])
    if not isinstance(faults, list):
        raise BadKeyError("faults", "expected a list. Start each fault with [[faults]].")
    byzantine = _byzantine(table.get("byzantine", {}), players, plugin)
    nodes = _nodes(table.get("nodes", {}), players, byzantine)
    if (drawn := table.get("traitors")) is not None:
        attacks = attacks_of(traitors.attack_of(drawn), players, kind, "traitors")
        byzantine |= dict.fromkeys(
            traitors.cast(drawn, settings, {general, *byzantine, *nodes}), attacks
        )
    return Scenario(
        **structs.asdict(structs.replace(settings, general=general)),
        name=name,
        folder=str(folder),
        table=_plain(
            table, SimpleNamespace(**structs.asdict(settings), protocol=protocol, link=link)
        ),
        protocol=protocol,
        plugin=plugin,
        plugin_code=code,
        shelf=current_shelf(),
        deadlines=to_struct(schema.Deadlines, table.get("deadlines", {}), "deadlines"),
        link=link,
        link_overrides=link_overrides,
        network=network,
        network_overrides=network_overrides,
        faults=tuple(
            check_fault(f, players, plugin, f"faults.{n}") for n, f in enumerate(faults, 1)
        ),
        nodes=nodes,
        byzantine=byzantine,
        orders=_orders(table, settings, raw_order, plugin),
        decision=decision,
    )


def networks_of(
    value: Any, players: int, services: tuple[str, ...]
) -> tuple[schema.Network, dict[str, schema.Network]]:
    common, overrides = _with_overrides(schema.Network, value, "network")
    for pair in overrides:
        for node in pair.split("-"):
            node_name(node, players, f"network.{pair}", services)
        for line in ("uplink_bits_per_s", "downlink_bits_per_s") if "-" in pair else ():
            if getattr(overrides[pair], line) != getattr(common, line):
                problem = f"it belongs to one node, as in network.{node}.{line}."
                raise BadKeyError(f"network.{pair}.{line}", problem)
    return common, overrides


def _with_overrides(kind: type[_S], value: Any, key: str) -> tuple[_S, dict[str, _S]]:
    table = as_table(value, key)
    common = {name: item for name, item in table.items() if not _NODES.fullmatch(name)}
    return to_struct(kind, common, key), {
        name: to_struct(kind, _merged(common, as_table(item, f"{key}.{name}")), f"{key}.{name}")
        for name, item in table.items()
        if name not in common
    }


def _byzantine(value: Any, players: int, plugin: Protocol) -> dict[str, list[AttackConfig]]:
    services, cast = plugin.services() if plugin.service_attacks else (), {}
    for given, item in as_table(value, "byzantine").items():
        key, is_service = f"byzantine.{given}", given in services
        if item != []:
            node = node_name(given, players, key, services)
            cast[node] = attacks_of(item, players, type(plugin), key, of_service=is_service)
    return {node: attacks for node, attacks in cast.items() if attacks}


def _links(
    value: Any, players: int, plugin: Protocol
) -> tuple[schema.KeyLinks, dict[str, schema.KeyLinks]]:
    common, overrides = _with_overrides(schema.KeyLinks, value, "link")
    pairs, hubs = plugin.pairwise_links, plugin.services() if plugin.services()[1:] else ()
    for player, link in overrides.items():
        ends = player.split("-") if pairs or hubs else [player]
        ends = [] if hubs and player == AMONG_HUBS else ends
        for end in ends:
            node_name(end, players, f"link.{player}", hubs)
        if hubs and ends[1:] and sum(end in hubs for end in ends) != 1:
            raise BadKeyError(
                f"link.{player}",
                "a key link joins a player and one of the CAs. Those between two CAs are all "
                f"alike: set link.{AMONG_HUBS}.",
            )
        for name in ("transmitter", "pool_bits", "start_utc", "window_s"):
            if getattr(link, name) != getattr(common, name):
                raise BadKeyError(f"link.{player}.{name}", f"set it for all links, as link.{name}.")
    if hubs:
        return common, _layered_links(as_table(value, "link"), players, hubs)
    if pairs or len(overrides) < players:
        common = _checked_link(common, "link")
    return common, {p: _checked_link(link, f"link.{p}") for p, link in overrides.items()}


def _layered_links(
    table: dict[str, Any], players: int, hubs: tuple[str, ...]
) -> dict[str, schema.KeyLinks]:
    """By link. A hub's table can give the orbit, and a player's the station, so both apply."""
    common = {name: item for name, item in table.items() if not _NODES.fullmatch(name)}
    links, checked = {}, {}
    for name in (f"{player}-{hub}" for player in player_names(players) for hub in hubs):
        if (layers := layers_of(name, table)) not in checked:
            merged, key = common, ".".join(("link", *layers[-1:]))
            for layer in layers:
                merged = _merged(merged, as_table(table[layer], f"link.{layer}"))
            checked[layers] = _checked_link(to_struct(schema.KeyLinks, merged, key), key)
        links[name] = checked[layers]
    among = _link_among_hubs(table.get(AMONG_HUBS, {}), f"link.{AMONG_HUBS}")
    return links | dict.fromkeys(map("-".join, combinations(hubs, 2)), among)


def _link_among_hubs(value: Any, key: str) -> schema.KeyLinks:
    """It takes nothing from `[link]`, which describes the way from a hub down to a station."""
    link = to_struct(schema.KeyLinks, value, key)
    if link.has_passes or link.fidelity == "signal":
        raise BadKeyError(
            key, 'a link between CAs has a steady key rate: no passes, and no fidelity = "signal".'
        )
    return _checked_link(link, key)


def _checked_link(link: schema.KeyLinks, key: str) -> schema.KeyLinks:
    """The rows of an `atmosphere_file` take its place, so that no node needs the file."""
    try:
        link.check()
        if link.atmosphere_file is None:
            return link
        from qba_physics.orbits.air_table import read_air_table  # Few runs need it.

        rows = read_air_table(link.atmosphere_file, link.wavelength_nm)
    except ParameterError as error:
        raise BadKeyError(f"{key}.{error.key}", f"{error.problem.rstrip('.')}.") from None
    return structs.replace(link, atmosphere_file=None, transmittance_by_elevation=rows)


def _nodes(value: Any, players: int, byzantine: Mapping[str, object]) -> dict[str, schema.OwnNode]:
    nodes = {}
    for given, item in as_table(value, "nodes").items():
        key = f"nodes.{given}"
        player, node = node_name(given, players, key), to_struct(schema.OwnNode, item, key)
        if node.external and node.command:
            raise BadKeyError(key, "give external or command, not both.")
        if node.external or node.command:
            if player in byzantine:
                raise BadKeyError(key, f"{player} is your own program, so it cannot run an attack.")
            nodes[player] = node
    return nodes


def _orders(
    table: dict[str, Any], settings: schema.Settings, raw_order: bytes | None, plugin: Protocol
) -> Orders:
    if len(given := [key for key in _ORDER_KEYS if table.get(key) is not None]) > 1:
        raise BadKeyError(given[1], f"give only one of {' and '.join(given)}.")
    if settings.order_bits is not None:
        if problem := plugin.order_problem(None):
            raise BadKeyError("order_bits", problem)
        return Orders(random_bits=settings.order_bits, seed=settings.seed)
    if settings.order_file is not None:
        try:
            with Path(settings.order_file).open("rb") as file:
                order = file.read(MAX_ORDER_BYTES + 1)
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", error)
            raise BadKeyError(
                "order_file", f"cannot read {settings.order_file}: {cause}."
            ) from None
    elif raw_order is not None:
        order = raw_order
    else:
        order = b"attack" if settings.order is None else settings.order.encode()
    if len(order) > MAX_ORDER_BYTES:
        raise BadKeyError(given[0], f"an order is at most {shown(MAX_ORDER_BYTES)} bytes.")
    if problem := plugin.order_problem(order):
        raise BadKeyError(given[0] if given else "order", problem)
    return Orders(fixed=order)


def _plain(value: Any, checked: object) -> Any:
    """The table with each value from the command line as the type that it was taken for."""
    if type(value) in (int, float, bool):
        return value
    if isinstance(value, dict):
        return {name: _plain(item, getattr(checked, name, None)) for name, item in value.items()}
    if isinstance(value, list):
        return [_plain(item, None) for item in value]
    if isinstance(checked, datetime):
        return checked.isoformat()
    if isinstance(value, Typed):
        return (
            checked
            if isinstance(checked, str) and not isinstance(value.value, str)
            else value.value
        )
    return value
