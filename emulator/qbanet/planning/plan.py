"""From a scenario to what it asks of its protocol, and from the protocol's design to the plan."""

import hashlib
import math
import secrets
from collections.abc import Callable
from itertools import permutations

import msgspec

from qba_core.keys.tags import TAG_KEY_BYTES, TAGS_PER_PAD, routes_between
from qba_core.plan import RUN_ID_DIGITS, KeyLink, Plan, player_names
from qba_core.protocol import Design, DesignError, Request
from qbanet.errors import BadKeyError
from qbanet.planning.timing import Timing
from qbanet.scenario import Scenario
from qbanet.scenario.names import joins_hubs

MAX_POOLS_BYTES = 2**30
MAX_TAGS_BYTES = 4 * 2**30

_LEAST_MAX_ORDER_BYTES = 64
_SUBMITTED_ORDER_BYTES = 16 * 1024
_TRACED_FRAMES = 50_000
_LEAST_DRY_LINK_S = 10.0
_LEAST_POOL_PADS = 1024


def request_of(
    scenario: Scenario, timing: Callable[..., Timing], *, real_time: bool, interactive: bool
) -> Request:
    order_bytes = -(-scenario.order_size_bits // 8)
    least = _SUBMITTED_ORDER_BYTES if interactive else _LEAST_MAX_ORDER_BYTES
    max_order_bytes = scenario.protocol.max_order_bytes or max(order_bytes, least)
    if max_order_bytes < order_bytes and not interactive:
        raise BadKeyError("protocol.max_order_bytes", f"the order has {order_bytes} bytes.")
    in_flight = scenario.in_flight if interactive else min(scenario.in_flight, scenario.rounds)
    return Request(
        players=scenario.players,
        tolerate=scenario.tolerate,
        general=scenario.general,
        in_flight=in_flight,
        order_bits=scenario.order_size_bits,
        max_order_bytes=max_order_bytes,
        deadlines=scenario.deadlines,
        ideal_links=all(scenario.link_of(name).kgp == "ideal" for name in scenario.link_names),
        even_links=not uneven_links(scenario),
        real_time=real_time,
        timing=lambda size: timing(players=scenario.players, in_flight=in_flight, frame_bytes=size),
    )


def uneven_links(scenario: Scenario) -> list[list[str]]:
    """With several hubs: the links of each player whose links to them are not all alike."""
    if scenario.cas == 1 or not scenario.link_overrides:
        return []
    hubs = scenario.plugin.services()
    each = ([f"{player}-{hub}" for hub in hubs] for player in player_names(scenario.players))
    return [names for names in each if len({scenario.link_of(name) for name in names}) > 1]


def design_of(scenario: Scenario, request: Request) -> Design:
    try:
        design = scenario.plugin.design(request)
    except DesignError as error:
        raise BadKeyError(error.key, error.problem) from None
    except Exception as error:
        if scenario.plugin_code.is_built_in:
            raise
        problem = f"its `design` raised {type(error).__name__}: {error}"
        raise BadKeyError("protocol.name", problem) from None
    if not isinstance(design, Design) or min(design.steps, design.frames_per_peer) < 1:
        raise BadKeyError(
            "protocol.name", "its `design` must give a Design, with steps and frames."
        )
    if unknown := design.parameters.keys() - set(scenario.plugin.Plan.__struct_fields__):
        problem = f"`parameters` has {min(unknown)!r}, which is no field of its `Plan`."
        raise BadKeyError("protocol.name", problem)
    return design


def plan_of(scenario: Scenario, request: Request, design: Design, *, interactive: bool) -> Plan:
    options, deadlines, plugin = scenario.protocol, scenario.deadlines, scenario.plugin
    repeatable_id = hashlib.sha256(f"sim {scenario.seed}".encode()).hexdigest()[:RUN_ID_DIGITS]
    phases_s = design.phases_s or _phases_s(request, design)
    dry_link_s = deadlines.dry_link_s or max(_LEAST_DRY_LINK_S, *phases_s)
    pad_bits = design.pad_bits or 8 * TAG_KEY_BYTES
    # Each way, a stream of tags must hold a round and a half.
    reserve_pads = design.reserve_pads or 3 * design.frames_per_peer
    round_frames = design.frames_per_round or request.players**2 - request.players
    traced_rounds = min(1000, math.ceil(_TRACED_FRAMES / round_frames))
    plan = plugin.Plan(
        run=secrets.token_hex(RUN_ID_DIGITS // 2) if request.real_time else repeatable_id,
        protocol=options.name,
        options=msgspec.to_builtins(options),
        players=request.players,
        tolerate=request.tolerate,
        services=plugin.services(),
        general=scenario.general,
        seed=scenario.seed,
        in_flight=request.in_flight,
        max_order_bytes=request.max_order_bytes,
        max_frame_bytes=design.max_frame_bytes,
        frames_per_peer=design.frames_per_peer,
        default_order=options.default_order.encode(),
        auth=options.auth,
        public=design.public,
        phases_s=phases_s,
        links=_tag_links(scenario, design) if design.links is None else design.links,
        pad_bits=pad_bits,
        reserve_pads=reserve_pads,
        pool_pads=_pool_pads(scenario, request, reserve_pads, pad_bits),
        dry_link_s=dry_link_s if options.on_dry_link == "go-on" else None,
        trace_rounds=traced_rounds if scenario.trace_rounds is None else scenario.trace_rounds,
        audit=bool(scenario.byzantine or scenario.faults or scenario.nodes or interactive),
        return_orders=interactive,
        **design.parameters,
    )
    _check_memory(scenario, plan)
    return plan


def tags_per_round(plan: Plan) -> int:
    """The most that the whole network can use."""
    if plan.auth != "one-time":
        return 0
    directions = permutations(plan.keyed_nodes, 2)
    return sum(plan.most_frames(*ends) * len(routes_between(plan, *ends)) for ends in directions)


def most_tags_on(plan: Plan, link: KeyLink) -> int:
    """The most that one round can take from a hub's link."""
    if plan.auth != "one-time":
        return 0
    hub, end = link.ends
    # A player's link also pays for its tags to and from every other player.
    players = [] if end in plan.services else player_names(plan.players)
    peers = [hub, *(player for player in players if player != end)]
    return sum(plan.most_frames(peer, end) + plan.most_frames(end, peer) for peer in peers)


def _phases_s(request: Request, design: Design) -> tuple[float, ...]:
    step_s = request.timing(design.max_frame_bytes).step_s(design.frames_per_peer)
    later_s = [request.deadlines.step_s or step_s] * (design.steps - 1)
    return request.deadlines.order_s or step_s, *later_s


def _tag_links(scenario: Scenario, design: Design) -> tuple[KeyLink, ...]:
    if scenario.protocol.auth != "one-time":
        return ()
    tags = 2 * design.frames_per_peer
    return tuple(
        KeyLink(
            name=name,
            ends=(one, other),
            pads_per_round=tags,
            bits_per_round=8 * TAG_KEY_BYTES * tags,
        )
        for name in scenario.link_names
        for one, other in [name.split("-")]
    )


def _pool_pads(scenario: Scenario, request: Request, reserve_pads: int, pad_bits: int) -> int:
    if scenario.link.pool_bits is None:
        if request.ideal_links and not scenario.plugin.Plan.has_pools:
            return 0  # Ideal key for tags is made as it is needed.
        return max(2 * request.in_flight * reserve_pads, _LEAST_POOL_PADS)
    if (pool_pads := scenario.link.pool_bits // pad_bits) < 2 * reserve_pads:
        least_bits = 2 * reserve_pads * pad_bits
        raise BadKeyError("link.pool_bits", f"it must hold two reserves: {least_bits} bits.")
    return pool_pads


def _check_memory(scenario: Scenario, plan: Plan) -> None:
    among_hubs = [link for link in plan.links if joins_hubs(link.name)]
    pooled = (len(plan.links) - len(among_hubs)) * plan.pool_pads
    tags = (plan.in_flight + 1) * tags_per_round(plan)
    tags += TAGS_PER_PAD * pooled if tags and plan.has_pools else 0
    # A link between hubs stores as many rounds as a pool does, and reserves more for a slow hub.
    stored_rounds = plan.pool_pads // plan.reserve_pads + plan.lead_rounds
    tags += stored_rounds * sum(most_tags_on(plan, link) for link in among_hubs)
    for what, size, limit in (
        ("key pools", pooled * plan.pad_bits // 8, MAX_POOLS_BYTES),
        ("one-time tags' keys", 2 * TAG_KEY_BYTES * tags, MAX_TAGS_BYTES),
    ):
        if size > limit:
            raise BadKeyError(
                "link.pool_bits" if scenario.link.pool_bits else "in_flight",
                f"the {what} would take {size / 2**30:.1f} GiB, and the limit is {limit >> 30}. "
                "Use fewer rounds at once, fewer players, or a lower protocol.tolerate.",
            )
