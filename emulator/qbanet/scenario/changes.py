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


def with_attacks(scenario: Scenario, player: str, value: Any, key: str) -> tuple[Scenario, str]:
    """Also return the player's checked name."""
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
    narrower = [key for key in scenario.network_overrides if set(names) <= set(key.split("-"))]
    table |= {key: table[key] | settings for key in narrower}
    if not names:
        table |= settings
    elif not any(len(key.split("-")) == len(names) for key in narrower):
        table["-".join(names) if len(names) == 1 else link_name(*names)] = (
            _inherited(table, names) | settings
        )
    return with_network_table(scenario, table), names, settings


def with_network_table(scenario: Scenario, table: Mapping[str, Any]) -> Scenario:
    network, overrides = networks_of(table, scenario.players, scenario.plugin.services())
    return structs.replace(
        scenario,
        table=scenario.table | {"network": table},
        network=network,
        network_overrides=overrides,
    )


def _inherited(table: Mapping[str, Any], ends: tuple[str, ...]) -> dict[str, Any]:
    """What a link has had from its ends' tables, which a table of its own would hide."""
    inherited: dict[str, Any] = {}
    for end in ends:
        for key, value in table.get(end, {}).items():
            worse = min if key.endswith("_per_s") else max
            if value is not None and not key.startswith(("uplink", "downlink")):
                inherited[key] = worse(value, inherited.get(key, value))
    return inherited
