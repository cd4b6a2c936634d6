"""How long rounds must wait for key, as far as the plan can tell."""

import math

from qba_core.keys.supply import PAD_MULTIPLE
from qba_core.plan import Plan
from qba_nodes.config import Supply
from qbanet.errors import ScenarioError
from qbanet.planning.forecast import Forecast
from qbanet.verdict.hubs import longest_needed_s

_LONGEST_REAL_WAIT_S = 3600.0


def key_ready_s(plan: Plan, supply: Supply, round: int) -> float:
    """About when a round has its key, from the start, if nobody cheats."""
    return max(_from_steady_links_s(plan, supply, round), _from_passes_s(plan, supply, round))


def _from_passes_s(plan: Plan, supply: Supply, round: int) -> float:
    """0 if no pass pays for that round."""
    schedules = {player: each for player, each in supply.schedules.items() if each and each[1:]}
    if not (schedules and round):
        return 0.0
    ends_s = [each[-1][0] for each in schedules.values()]
    ends_s += [release.from_s for each in supply.releases.values() for release in each]
    periods = Forecast(plan, schedules, supply.releases, max(ends_s)).rounds_over_time()
    return next((from_s - supply.skipped_s for from_s, _, paid in periods if paid >= round), 0.0)


def _from_steady_links_s(plan: Plan, supply: Supply, round: int) -> float:
    times_s, links = {}, plan.links_by_name()
    for player, schedule in supply.schedules.items():
        if round and schedule and len(schedule) == 1 and (bits_per_s := schedule[0][1]):
            cost_pads = links[player].pads_per_round
            # A round opens on a full reserve, and spends only its own cost.
            pads = _in_whole(plan.reserve_pads + (round - 1) * cost_pads, PAD_MULTIPLE)
            time_s = pads / cost_pads * links[player].bits_per_round / bits_per_s
            if sampling := supply.sampled.get(player):
                block_s = sampling.link["block_pulses"] / sampling.link["pulse_rate_hz"]
                time_s = _in_whole(time_s, block_s)
            times_s[player] = time_s
    return longest_needed_s(times_s, plan.spare_hubs, shared=supply.shared_transmitter)


def check_real_time(plan: Plan, supply: Supply) -> None:
    """Refuse a run in real time that would sit for hours. `Forecast` does so for passes."""
    if (wait_s := _from_steady_links_s(plan, supply, 1)) > _LONGEST_REAL_WAIT_S:
        raise ScenarioError(
            f"Round 1 would wait for key for about {wait_s / 3600:,.1f} hours of real time. "
            "Use --engine sim, or faster links; qbanet rates gives their key rates."
        )


def _in_whole(amount: float, unit: float) -> float:
    return math.ceil(amount / unit) * unit
