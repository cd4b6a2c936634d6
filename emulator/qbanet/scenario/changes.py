"""A scenario as it stands after a user has changed its traitors or its network in mid-run."""

from collections.abc import Mapping, Sequence
from typing import Any

from msgspec import structs

from qba_core.plan import CLOCK
from qba_nodes.config import AttackConfig
from qbanet.errors import BadKeyError
from qbanet.scenario import schema
from qbanet.scenario.coercion import to_struct
from qbanet.scenario.loader import networks_of
from qbanet.scenario.names import link_name, node_name
from qbanet.scenario.resolved import Scenario
from qbanet.scenario.user_code import attacks_of

_OF_ONE_NODE = ("uplink_bits_per_s", "downlink_bits_per_s")


def with_attacks(scenario: Scenario, player: str, value: Any, key: str) -> tuple[Scenario, str]:
    """Also return the player's checked name."""
    if (name := str(player).strip().lower()) in scenario.plugin.services():
        problem = f"only a player can turn in mid-run. {name} stays as the scenario has it."
        raise BadKeyError(key, problem)
    player = node_name(player, scenario.players, key)
    attacks = attacks_of(value, scenario.players, type(scenario.plugin), key)
    if attacks and player in scenario.nodes:
        raise BadKeyError(key, f"{player} is your own program, so it cannot run an attack.")
    return with_configs(scenario, player, attacks), player


def with_configs(scenario: Scenario, player: str, attacks: list[AttackConfig] | None) -> Scenario:
    byzantine = scenario.byzantine | {player: attacks or []}
    return structs.replace(scenario, byzantine={p: own for p, own in byzantine.items() if own})


def with_network(
    scenario: Scenario, nodes: Sequence[str], given: Mapping[str, Any]
) -> tuple[Scenario, tuple[str, ...], dict[str, Any]]:
    """Also return the checked nodes and settings. They replace any for a part of those links."""
    services = tuple(name for name in scenario.plugin.services() if name != CLOCK)
    names = tuple(node_name(node, scenario.players, "impair", services) for node in nodes)
    if len(names) > 2 or len(set(names)) < len(names):
        raise BadKeyError("impair", "name no node, one node, or the two ends of a link.")
    if not given:
        raise BadKeyError("impair", "give a key of [network], as in latency_ms=20.")
    checked = to_struct(schema.Network, given, "impair")
    settings = {name: getattr(checked, name) for name in given}

    table = dict(scenario.table.get("network", {}))
    of_links = {name: value for name, value in settings.items() if name not in _OF_ONE_NODE}
    if not names:
        table |= settings
    for key in scenario.network_overrides:
        if set(names) < set(ends := key.split("-")):
            table[key] = table[key] | (of_links if ends[1:] else settings)
    if names:
        same = (key for key in scenario.network_overrides if set(key.split("-")) == set(names))
        key = next(same, link_name(*names))
        table[key] = table.get(key, _inherited(scenario, names)) | settings
    return with_network_table(scenario, table), names, settings


def with_network_table(scenario: Scenario, table: Mapping[str, Any]) -> Scenario:
    network, overrides = networks_of(table, scenario.players, scenario.plugin.services())
    return structs.replace(
        scenario,
        table=scenario.table | {"network": table},
        network=network,
        network_overrides=overrides,
    )


def _inherited(scenario: Scenario, ends: tuple[str, ...]) -> dict[str, Any]:
    """What a link has had from its ends' tables, which a table of its own would hide."""
    own = scenario.network_overrides
    tables = [structs.asdict(own[end]) for end in ends if end in own]
    inherited = {}
    for name, common in structs.asdict(scenario.network).items() if tables else ():
        values = [table[name] for table in tables if table[name] is not None]
        worst = (min if name.endswith("_per_s") else max)(values, default=None)
        if worst != common and name not in _OF_ONE_NODE:
            inherited[name] = worst
    return inherited
