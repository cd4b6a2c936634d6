"""How many rounds links that come and go can pay for, with key treated as a fluid."""

import bisect
import math
from collections.abc import Iterator, Mapping
from itertools import pairwise

from qba_core.plan import Plan
from qbanet.errors import BadKeyError, ScenarioError
from qbanet.planning.ceilings import key_bits_per_round, pads_per_round

Schedule = list[tuple[float, float]]

LONGEST_REAL_WAIT_S = 300.0
MOST_UNASKED_ROUNDS = 100_000


def rate_at(schedule: Schedule, time_s: float) -> float:
    return schedule[bisect.bisect_right(schedule, (time_s, math.inf)) - 1][1]


def rounds_over_time(
    plan: Plan, schedules: Mapping[str, Schedule], *, bounded: bool = True
) -> Iterator[tuple[float, float, float]]:
    """From when, until when, and the rounds so far, if a round takes no time and nobody cheats."""
    costs = {player: pads_per_round(plan, player) for player in schedules}
    pad_bits = {player: key_bits_per_round(plan, player) / costs[player] for player in schedules}
    levels = dict.fromkeys(schedules, 0.0)
    rounds = 0.0
    times_s = sorted({from_s for schedule in schedules.values() for from_s, _ in schedule})
    for from_s, to_s in pairwise(times_s):
        for player, schedule in schedules.items():
            levels[player] += rate_at(schedule, from_s) * (to_s - from_s) / pad_bits[player]
        # A round opens on a full reserve, and spends only its own cost.
        more = max(0.0, min((levels[p] - plan.reserve_pads) / costs[p] + 1 for p in schedules))
        for player in schedules:
            levels[player] -= more * costs[player]
            if bounded:
                levels[player] = min(levels[player], plan.pool_pads)
        rounds += more
        yield from_s, to_s, rounds


def most_rounds(plan: Plan, schedules: Mapping[str, Schedule], *, bounded: bool = True) -> int:
    totals = (rounds for _, _, rounds in rounds_over_time(plan, schedules, bounded=bounded))
    return math.floor(max(totals, default=0))


def check_whole_window(plan: Plan, schedules: Mapping[str, Schedule]) -> None:
    """Refuse to begin hours of rounds that nobody has asked for by number."""
    if (rounds := most_rounds(plan, schedules)) > MOST_UNASKED_ROUNDS:
        raise BadKeyError(
            "whole_window",
            f"these passes pay for up to {rounds:,} rounds, which is too many to run one by one. "
            "qbanet rates counts them at once. To run them anyway, give rounds as a limit.",
        )


def check_real_time(plan: Plan, schedules: Mapping[str, Schedule], wanted_rounds: int) -> None:
    """Refuse a run in real time that would sit waiting for a pass."""
    done, since_s = 0, 0.0
    for from_s, to_s, rounds in rounds_over_time(plan, schedules):
        if from_s - since_s > LONGEST_REAL_WAIT_S:
            raise ScenarioError(
                f"Round {done + 1:,} would wait for a pass for over {LONGEST_REAL_WAIT_S:.0f} s of "
                "real time. Use --engine sim, or set link.start_utc to a time when every link is "
                "up; qbanet rates lists the passes."
            )
        if rounds >= wanted_rounds:
            return
        if rounds >= done + 1:
            done, since_s = math.floor(rounds), to_s
