"""Random faults at random moments, on a bad network. Honest players must always agree."""

from random import Random

import pytest

from qba_core.plan import player_names
from support import Simulation, slow

KINDS = ("kill", "restart", "restart", "pause", "partition", "broker-restart")
PACKETS = ({}, {"loss": 0.05}, {"loss": 0.3}, {"loss": 0.2, "reordering": 0.2, "corruption": 0.1})
DELAYS = ({}, {"latency_ms": 5}, {"latency_ms": 40, "jitter_ms": 40})


def draw_fault(random, victims):
    fault = {"kind": (kind := random.choice(KINDS))}
    if kind in ("pause", "partition"):
        fault["node"] = random.choice([*victims, "ca"])
    elif kind != "broker-restart":
        fault["node"] = random.choice(victims)
    if kind != "kill":
        fault["for_s"] = random.choice([0, 0.001, 0.3, 2, 7, 40])
    at_s = random.choice([0.001, 0.1, 1, 5]) * random.random()
    return fault | random.choice([{"at_round": random.randint(1, 4)}, {"at_s": at_s}])


def draw_settings(seed):
    random = Random(seed)
    players = random.randint(3, 5)
    victims = random.sample(player_names(players), random.randint(1, players - 2))
    return {
        "seed": seed,
        "players": players,
        "rounds": 6,
        "in_flight": random.choice([1, 1, 3]),
        "general": random.choice(["p1", "rotate"]),
        "protocol": {"auth": random.choices(["computational", "one-time"], [4, 1])[0]},
        "network": random.choice(PACKETS) | random.choice(DELAYS),
        "faults": [draw_fault(random, victims) for _ in range(random.randint(1, 4))],
    }


@pytest.mark.parametrize("first_seed", [0, *map(slow, range(50, 200, 50))])
@pytest.mark.slow
def test_every_round_is_agreed_and_no_honest_frame_is_late(first_seed):
    for seed in range(first_seed, first_seed + 50):
        settings = draw_settings(seed)
        result = Simulation(**settings).finish()
        assert (result.verdict, result.rounds, result.timing_broken) == ("agreed", 6, []), settings
