"""Whatever a user does to a network, and in whatever order, it is judged rightly and recovers."""

from random import Random

import pytest

from support import slow

PLAYERS = ["p1", "p2", "p3", "p4", "p5"]


def poke(network, random, *, with_faults):
    one, other = random.sample(PLAYERS, 2)
    for_s = random.choice([None, 0.001, 3])
    changes = [
        lambda: network.impair(*random.choice([(), (one,)]), latency_ms=random.choice([0, 5, 900])),
        lambda: network.impair(one, other, loss=random.choice([0, 0.2])),
        lambda: (
            [network.restore(traitor) for traitor in network.status().byzantine]
            + [network.corrupt(one, random.choice(["silent", "mutate", "delay", "twins"]))]
        ),
    ]
    faults = [
        lambda: network.inject(random.choice(["restart", "pause", "partition"]), one, for_s=for_s),
        lambda: network.inject("cut", one, other, for_s=for_s),
        lambda: network.inject("split", groups=[PLAYERS[:2], PLAYERS[2:]], for_s=for_s),
        lambda: network.inject("kill", one, after={"event": "decided"}),
        lambda: network.inject("heal"),
    ]
    random.choice(changes + faults * with_faults)()


@pytest.mark.parametrize("seed", [1, 2, *map(slow, range(3, 40))])
def test_random_calls(qba_network, seed):
    random, with_faults = Random(seed), seed % 2
    protocol = {
        "name": ["circular", "oral", "recursive"][seed % 3],
        "auth": random.choice(["computational", "one-time"]),
    }
    in_flight = random.choice([1, 3])
    settings = {"protocol": protocol, "in_flight": in_flight, "seed": seed}
    if has_several_cas := seed % 9 == 3:
        settings["cas"], protocol["auth"] = 4, "computational"
    network = qba_network(engine="sim", out=None, **settings)
    pending = []
    for _ in range(6):
        pending.append(
            network.submit_nowait(
                "attack", general=None if has_several_cas else random.choice(PLAYERS)
            )
        )
        if random.random() < 0.7:
            network.wait_for("opened", round=pending[-1].number)
        poke(network, random, with_faults=with_faults)
    network.reset()
    for outcome in (each.result() for each in pending):
        is_beyond_promise = "was cut" in outcome.explanation or "were cut" in outcome.explanation
        is_beyond_promise |= len([*outcome.byzantine, *outcome.excused]) > network.setup.tolerate
        assert outcome.verdict != "violated" or is_beyond_promise
        assert with_faults or not outcome.excused

    if protocol["auth"] == "one-time":  # New tags are rationed, so restarts may cost a round.
        network.submit("hold")
    last = network.submit("hold")
    assert (last.decisions, last.recovered) == (dict.fromkeys(PLAYERS[1:], b"hold"), False)
    result = network.close()
    assert result.invariants_broken == []
    assert with_faults or result.timing_broken == []
