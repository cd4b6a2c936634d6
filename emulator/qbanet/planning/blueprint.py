"""All that follows from a scenario, secrets aside. Every engine starts from a blueprint."""

import math
from functools import partial
from typing import Literal, NamedTuple

from msgspec import Struct, field
from msgspec.structs import replace

from qba_broker.channels.channel import Tuning
from qba_broker.impairment import OURS, LinkQuality, NetworkModel
from qba_core.orders import Orders
from qba_core.plan import LINK, RUNNER, Plan, player_names
from qba_core.protocol import Design, Request
from qba_nodes.config import Assignment, ByzantineConfig
from qbanet.errors import BadKeyError, naming_the_file
from qbanet.planning import supply
from qbanet.planning.contact import Contact, contact_of
from qbanet.planning.key_servers import key_servers_of
from qbanet.planning.plan import design_of, plan_of, request_of
from qbanet.planning.portable import check_portable
from qbanet.planning.setup import setup_of
from qbanet.planning.timing import Timing
from qbanet.scenario import Scenario, schema
from qbanet.scenario.faults import check_reach
from qbanet.verdict.log import Setup

EngineName = Literal["processes", "sim", "compose"]


class Blueprint(Struct, frozen=True, kw_only=True):
    """It can be sent as JSON to a runner in another container or on another host."""

    setup: Setup
    plan: Plan
    tuning: Tuning
    grace_s: float
    network: NetworkModel = field(name="climate")
    roles: dict[str, Assignment]  # A runner on another host has only its own.
    orders: Orders
    faults: tuple[schema.Fault, ...]


class TimedDesign(NamedTuple):
    network: NetworkModel
    contact: Contact
    request: Request
    design: Design


def build_blueprint(
    scenario: Scenario, engine: EngineName, *, interactive: bool = False
) -> Blueprint:
    """Raise ScenarioError past a limit, and RunError if a link yields no key.

    In an interactive run the user submits the orders.
    """
    with naming_the_file(scenario.file, scenario.overridden):
        return _build_blueprint(scenario, engine, interactive)


def _build_blueprint(scenario: Scenario, engine: EngineName, interactive: bool) -> Blueprint:
    check_engine(scenario, engine)
    key_servers = key_servers_of(scenario, engine)
    network, contact, request, design = timed_design_of(scenario, engine, interactive)
    real_time = request.real_time
    plan = plan_of(scenario, request, design, interactive=interactive)
    timing = request.timing(plan.max_frame_bytes)
    tuning = timing.tuning(design.queued_frames or design.frames_per_peer)
    supplied = supply.supply_of(scenario, plan, contact, real_time=real_time)
    orders = Orders() if interactive else scenario.orders

    roles = {name: _assignment(scenario, plan, name, orders) for name in (*plan.nodes, RUNNER)}
    roles[LINK] = replace(roles[LINK], supply=supplied.supply)
    flights_s = contact.flights_from(supplied.supply.skipped_s)
    roles[plan.services[0]] = replace(roles[plan.services[0]], flights_s=flights_s)
    roles |= {name: replace(roles[name], key_servers=own) for name, own in key_servers.items()}
    setup = setup_of(
        scenario,
        engine,
        request=request,
        design=design,
        plan=plan,
        tuning=tuning,
        network=network,
        contact=contact,
        supplied=supplied,
    )
    return Blueprint(
        setup=setup,
        plan=plan,
        tuning=tuning,
        grace_s=timing.grace_s,
        network=network,
        roles=roles,
        orders=orders,
        faults=scenario.faults,
    )


def timed_design_of(scenario: Scenario, engine: str, interactive: bool) -> TimedDesign:
    network, contact = _network_model(scenario), contact_of(scenario)
    worst, peers = (
        contact.added_to(network, max).worst(),
        scenario.players + len(scenario.plugin.services()),
    )
    timing = partial(Timing, path=_with_shared_lines(worst, network, peers))
    request = request_of(scenario, timing, real_time=engine != "sim", interactive=interactive)
    return TimedDesign(network, contact, request, design_of(scenario, request))


def byzantine_of(scenario: Scenario, node: str) -> ByzantineConfig | None:
    if not (attacks := scenario.byzantine.get(node)):
        return None
    accomplices = {
        other: [attack.name for attack in theirs]
        for other, theirs in scenario.byzantine.items()
        if other != node
    }
    return ByzantineConfig(attacks, accomplices)


def check_engine(scenario: Scenario, engine: str) -> None:
    if engine == "sim":
        for player in scenario.nodes:
            raise BadKeyError(f"nodes.{player}", "your own program needs --engine processes.")
        return
    if engine == "compose":
        check_portable(scenario)
    if scenario.players > schema.MAX_LIVE_PLAYERS:
        raise BadKeyError(
            "players",
            f"the {engine} engine runs at most {schema.MAX_LIVE_PLAYERS}. "
            f"--engine sim runs up to {schema.MAX_PLAYERS}.",
        )
    for number, fault in enumerate(scenario.faults, 1):
        check_reach(fault, scenario.nodes, f"faults.{number}")


def _assignment(scenario: Scenario, plan: Plan, node: str, orders: Orders) -> Assignment:
    if node in (LINK, RUNNER, *plan.services) and node not in scenario.byzantine:
        return Assignment(protocol=scenario.plugin_code)
    return Assignment(
        protocol=scenario.plugin_code,
        orders=orders if scenario.general in (node, "rotate", "random") else Orders(),
        decision=scenario.decision,
        byzantine=byzantine_of(scenario, node),
    )


def _network_model(scenario: Scenario) -> NetworkModel:
    def path(network: schema.Network) -> LinkQuality:
        return LinkQuality(
            latency_s=network.latency_ms / 1000,
            jitter_s=network.jitter_ms / 1000,
            s_per_byte=8 / (network.bandwidth_bits_per_s or math.inf),
            loss=network.loss,
            duplication=network.duplication,
            reordering=network.reordering,
            corruption=network.corruption,
        )

    overrides = {key: path(network) for key, network in scenario.network_overrides.items()}
    return NetworkModel(
        default=path(scenario.network),
        overrides=overrides,
        uplinks=_lines(scenario, "uplink_bits_per_s"),
        downlinks=_lines(scenario, "downlink_bits_per_s"),
    )


def _lines(scenario: Scenario, key: str) -> dict[str, float]:
    common, own = scenario.network, scenario.network_overrides
    if not own and getattr(common, key) is None:
        return {}
    nodes = (*scenario.plugin.services(), *player_names(scenario.players))
    rates = {node: getattr(own.get(node, common), key) for node in nodes if node not in OURS}
    return {node: 8 / bits_per_s for node, bits_per_s in rates.items() if bits_per_s}


def _with_shared_lines(path: LinkQuality, network: NetworkModel, peers: int) -> LinkQuality:
    """At worst, all of a node's peers use its line at once."""
    lines = [max(each.values()) for each in (network.uplinks, network.downlinks) if each]
    return replace(path, s_per_byte=path.s_per_byte + peers * sum(lines)) if lines else path
