"""The rate of each key link, from the physics."""

import math

from qba_core.plan import player_names
from qba_nodes.config import Supply
from qba_physics.errors import SolverError
from qbanet.errors import RunError
from qbanet.scenario import Scenario


def key_rates(scenario: Scenario) -> dict[str, float]:
    """Each player's key bits a second. Raise RunError if a link yields none."""
    return {player: _key_rate(scenario, player) for player in player_names(scenario.players)}


def supply_of(scenario: Scenario, rates: dict[str, float]) -> Supply:
    return Supply(
        schedules={
            player: None if rate == math.inf else [(0.0, rate)] for player, rate in rates.items()
        },
        shared_transmitter=scenario.link.transmitter == "shared",
    )


def _key_rate(scenario: Scenario, player: str) -> float:
    link = scenario.link_of(player)
    if link.kgp == "ideal":
        return math.inf
    from qba_physics.budget import link_budget  # numpy and scipy are slow to import.

    try:
        budget = link_budget(link)
    except SolverError as error:
        raise RunError(f"The key rate of {player}'s link cannot be found: {error}") from None
    if budget.key_bits_per_s <= 0:
        raise RunError(f"{player}'s link yields no key. {budget.no_key_cause}")
    return budget.key_bits_per_s
