"""A trial's table: the user's scenario, with all that it leaves unset drawn at random."""

from itertools import combinations
from random import Random
from typing import Any

from qba_core.plan import CLOCK, player_names
from qbanet.errors import ScenarioError
from qbanet.planning.blueprint import timed_design_of
from qbanet.scenario import Scenario, load
from qbanet.studies.search.adversary import Adversary
from qbanet.studies.search.trial import Table

# The longest is as long as the deadlines allow, so honest frames use all of their budget.
_JITTERS_MS = (0, 0, 0, 0, 0.05, 5, 3000)
# About 10,000 pads a second, which rounds outrun; and 100, which is slow to fill a pool again.
FINITE_LINKS = [{"kgp": "bb84", "transmittance": 0.03, "pulse_rate_hz": hz} for hz in (1e9, 1e7)]
_ORDER_KEYS = {"order", "order_file", "order_bits"}
_SIEGES = 0.03
_PATH_LATENCIES_MS = (0.2, 5, 50, 2000)
# Packets go through the real channels, which makes such a trial several times as slow.
_MANGLINGS = [{"loss": 0.02}, {"loss": 0.2}, {"reordering": 0.3, "duplication": 0.1}]


def draw(adversary: Adversary, least_players: int, random: Random) -> Table:
    base = adversary.base
    sizes = range(least_players, base.players + 1)
    # A trial's cost grows as N², so this gives each size about the same time.
    players = random.choices(sizes, [size**-2 for size in sizes])[0]
    table = {key: item for key, item in base.table.items() if key not in ("expect", "description")}
    table |= {"players": players, "seed": random.getrandbits(32)}
    # A siege wears something down, so it needs many rounds, a flood and something scarce.
    siege = random.random() < _SIEGES
    faulty = "faults" not in table and not siege and random.random() < 0.12
    table = _filled(table, _surroundings(adversary, table, random, siege))
    if faulty and random.random() < 0.5:  # So that a player can come back.
        table.setdefault("rounds", 2)
    if "rounds" not in base.table and table.get("rounds", 1) < adversary.least_rounds:
        table["rounds"] = adversary.least_rounds
    services = base.plugin.services()
    given = {node: _listed(attacks) for node, attacks in table.get("byzantine", {}).items()}
    corrupt = {node: given.pop(node) for node in services if node in given}
    is_cast = bool(base.byzantine.keys() - set(services))
    if is_cast:  # The user has cast the traitors; vary their frames and the timing.
        table["byzantine"] = {
            player: [*attacks, *[adversary.sidekick(random, players)] * random.randint(0, 1)]
            for player, attacks in given.items()
        }
    else:
        table["byzantine"] = _traitors(random, table, adversary, siege)
    if faulty:
        if not is_cast and len(table["byzantine"]) > 1:  # So that a player may be struck.
            table["byzantine"].popitem()
        table["faults"] = _faults(random, table, adversary)
    table["byzantine"] |= corrupt
    table = adversary.with_services(table, random)
    if random.random() < (0.3 if table.get("rounds", 1) > 1 else 0.02):
        return with_small_pools(table, base, random.choice((2, 2, 3, 4)))
    return table


def with_small_pools(table: Table, base: Scenario, reserves: int) -> Table:
    """Pools that a few rounds can empty. Two reserves are the least that is allowed."""
    link = table.get("link", {})
    if "link" in base.table or "pool_bits" in link or not base.plugin.Plan.has_pools:
        return table
    try:
        design = timed_design_of(load(table), "sim", False).design
    except ScenarioError:  # The trial will be passed over.
        return table
    reserve_bits = (design.reserve_pads or 0) * (design.pad_bits or 0)
    return table | {"link": link | {"pool_bits": reserves * reserve_bits}}


def moment(adversary: Adversary, table: Table, random: Random) -> Table:
    """When a fault strikes: as a round opens, at a time, or upon an event."""
    round = random.randint(1, table.get("rounds", 1))
    at_s = random.choice((0.0004, 0.1, 10)) * random.random()
    event, most = random.choice([*adversary.moments(table["players"]).items()])
    after = {"event": event, "round": round, "count": random.randint(1, most)}
    choices: list[Table] = [{"at_round": round}, {"at_s": at_s}, {"after": after}, {"after": after}]
    return random.choice(choices)


def _filled(table: Table, drawn: Table) -> Table:
    protocol = drawn.pop("protocol") | table.get("protocol", {})
    return drawn | table | ({"protocol": protocol} if protocol else {})


def _surroundings(adversary: Adversary, given: Table, random: Random, siege: bool) -> Table:
    def sometimes(chance: float) -> bool:
        return random.random() < chance

    scarce = random.choice(("tags", "key", "bandwidth")) if siege else None
    drawn: Table = {"protocol": adversary.options(random)}
    hub = adversary.base.plugin.services()[0]
    if scarce == "tags" or sometimes(0.4 if scarce == "key" else 0.02):
        drawn["protocol"]["auth"] = "one-time"
    if sometimes(0.05):
        drawn["protocol"]["on_dry_link"] = "go-on"
    if scarce in ("tags", "key") or sometimes(0.1):
        drawn["rounds"] = random.randint(4, 8) if siege else random.randint(2, 3)
        if sometimes(0.4):
            drawn["in_flight"] = random.randint(2, 3)
        if sometimes(0.2) and not siege:
            drawn["general"] = "rotate"
    if scarce == "key" or sometimes(0.02):
        drawn["link"] = FINITE_LINKS[siege and sometimes(0.8)]
    # A user's deadlines were chosen for the user's network and order.
    if "deadlines" not in given:
        network: Table = {}
        if jitter_ms := random.choice(_JITTERS_MS[:-1] if siege else _JITTERS_MS):
            network["jitter_ms"] = jitter_ms
        if scarce == "key" or sometimes(0.1):
            network["latency_ms"] = random.choice((1, 50))
        if scarce == "bandwidth" or sometimes(0.05):
            network["bandwidth_bits_per_s"] = random.choice((1e4, 1e5, 1e6))
            # Junk queues up only where it comes faster than it can leave.
            if hub != CLOCK and sometimes(0.5):
                network[hub] = {"bandwidth_bits_per_s": network.pop("bandwidth_bits_per_s")}
        if not siege and sometimes(0.03):
            network |= random.choice(_MANGLINGS)
        if sometimes(0.15):
            network = _slow_paths(adversary.base, given["players"], random) | network
        drawn |= {"network": network} if network else {}
        sized = _ORDER_KEYS & given.keys() or "max_order_bytes" in given.get("protocol", {})
        if not sized and (scarce == "bandwidth" or sometimes(0.1)):
            drawn["order_bits"] = random.choice((20_000, 100_000) if siege else (1, 512, 20_000))
        elif not (sized or siege or "bandwidth_bits_per_s" in network) and sometimes(0.005):
            drawn["order_bits"] = 800_000  # Longer than a packet.
    return drawn


def _slow_paths(base: Scenario, players: int, random: Random) -> Table:
    """A latency of its own for each pair of nodes, or for a few."""
    nodes = [node for node in (*base.plugin.services(), *player_names(players)) if node != CLOCK]
    pairs = list(map("-".join, combinations(nodes, 2)))
    most_ms = random.choice(_PATH_LATENCIES_MS)
    if random.random() < 0.3:
        return {pair: {"latency_ms": round(most_ms * random.random(), 3)} for pair in pairs}
    slow = random.sample([*pairs, *nodes], random.randint(1, 3))
    return {path: {"latency_ms": most_ms} for path in slow}


def _traitors(
    random: Random, table: Table, adversary: Adversary, siege: bool
) -> dict[str, list[Table]]:
    players, base = table["players"], adversary.base
    names, most = player_names(players), adversary.most_traitors(players)
    general = base.general if base.general in names else random.choice(names)
    count = most if siege or random.random() < 0.5 else random.randint(1, most)
    traitors = random.sample([name for name in names if name != general], count)
    if random.random() < (0.3 if siege else 0.65):  # Lieutenants alone seldom split the others.
        traitors[0] = general
    cast = adversary.cast(random, players, sorted(traitors, key=names.index), general, siege)
    goes_on = table.get("protocol", {}).get("on_dry_link") == "go-on"
    if goes_on and _tolerate(base, players) and random.random() < 0.7:
        refusal = {"attack": "refuse-key", "from_round": random.randint(1, 2)}
        cast[traitors[-1]] = [*cast[traitors[-1]], refusal]
    return cast


def _tolerate(base: Scenario, players: int) -> int:
    given: int | None = base.protocol.tolerate
    return base.plugin.most_traitors(players) if given is None else given


def _faults(random: Random, table: Table, adversary: Adversary) -> list[Table]:
    """They leave the faulty players within `tolerate`, and the clock is never lost."""
    base, players, traitors = adversary.base, table["players"], list(table["byzantine"])
    tolerate, clock = _tolerate(base, players), base.plugin.services()[0]
    honest = [name for name in player_names(players) if name not in traitors]
    victims = random.sample(honest, max(0, min(2, tolerate - len(traitors))))
    faults = []
    for _ in range(random.randint(1, 3)):
        node = random.choice([*victims * 4, clock, None])
        kinds = (
            ("pause", "partition") if node == clock else ("kill", "restart", "pause", "partition")
        )
        fault: Table = {"kind": random.choice(kinds), "node": node} if node else {}
        fault.setdefault("kind", "broker-restart")
        if fault["kind"] != "kill":
            fault["for_s"] = random.choice((0, 0.001, 0.3, 2, 7, 12))
        faults.append(fault | moment(adversary, table, random))
    return faults


def _listed(attacks: Any) -> list[Table]:
    items = attacks if isinstance(attacks, list) else [attacks]
    return [item if isinstance(item, dict) else {"attack": item} for item in items]
