"""The `sim` engine: repeatability, faults, the classical network and the key supply."""

import pytest

import qbanet
from qba_core.keys.pool import Pool
from qba_core.wire import events
from qba_physics.budget import link_budget
from qba_physics.parameters import Link
from support import Simulation, command, read_events, slow


@pytest.mark.parametrize("network", ["network.jitter_ms=1", "network.loss=0.1"])
@pytest.mark.slow
def test_the_same_seed_gives_the_same_events_and_another_seed_others(tmp_path, network):
    def log(folder, seed, hash_seed):
        line = ["traitors", "--engine=sim", "--byzantine=p5=chaos", f"--out={folder}"]
        settings = [f"--set={each}" for each in (f"seed={seed}", "rounds=3", network)]
        command("run", *line, *settings, cwd=tmp_path, PYTHONHASHSEED=hash_seed)
        return read_events(tmp_path / folder)

    first = log("a", 1, "1")
    assert first == log("b", 1, "2")
    assert first[1:] != log("c", 2, "1")[1:]


@pytest.mark.parametrize(
    ("fault", "recovered"),
    [
        ({"kind": "kill", "node": "p3"}, 2),
        ({"kind": "kill", "node": "p1"}, 2),
        ({"kind": "restart", "node": "p3"}, 0),
        ({"kind": "restart", "node": "p1", "for_s": 3}, 1),
        ({"kind": "pause", "node": "p3", "for_s": 0.1}, 0),
        ({"kind": "pause", "node": "p3"}, 2),
        ({"kind": "partition", "nodes": ["p2", "p4", "p5"]}, 2),
        ({"kind": "pause", "node": "ca", "for_s": 100}, 0),
        ({"kind": "partition", "node": "ca", "for_s": 100}, 0),
        ({"kind": "broker-restart", "for_s": 100}, 0),
    ],
    ids=str,
)
@pytest.mark.parametrize("network", [{}, {"duplication": 0.5}], ids=["frames", "packets"])
def test_every_round_is_decided_through_a_fault(fault, recovered, network):
    result = qbanet.run(engine="sim", rounds=3, network=network, faults=[fault | {"at_round": 2}])
    unchecked = recovered if fault.get("node") == "p1" else 0  # The general is excused.
    assert (result.verdict, result.rounds, result.unchecked_rounds) == ("agreed", 3, unchecked)
    assert len(result.warnings) == bool(unchecked)
    assert result.recovered_rounds == recovered
    assert result.faulty == [n for n in fault.get("nodes", [fault.get("node")]) if n and n != "ca"]


@pytest.mark.parametrize("kind", ["kill", "restart", "pause", "partition"])
@pytest.mark.parametrize("at_s", [0, 1e-4, 2e-4, 3e-4])
def test_losing_the_ca_at_any_moment_is_incomplete_and_never_wrong(kind, at_s):
    result = qbanet.run(engine="sim", rounds=9, faults=[{"kind": kind, "node": "ca", "at_s": at_s}])
    assert (result.verdict, result.violations) == ("incomplete", [])
    assert "single point of failure" in result.reason


@pytest.mark.parametrize("at_s", [slow(n * 7e-5) if n % 3 else n * 7e-5 for n in range(12)])
@pytest.mark.slow
def test_a_player_restarted_at_any_moment_rejoins_and_no_key_is_used_twice(at_s, monkeypatch):
    taken, take = [], Pool.take

    def spy(pool, pad):
        key = take(pool, pad)
        if key and all(pool is not its.pool for its in simulation.machine("ca").accounts.values()):
            taken.append(key)
        return key

    monkeypatch.setattr(Pool, "take", spy)
    fault = {"kind": "restart", "node": "p3", "at_s": at_s}
    simulation = Simulation(rounds=1500, in_flight=3, players=3, faults=[fault])
    result = simulation.finish()
    assert (result.verdict, result.rounds, result.timing_broken) == ("agreed", 1500, [])
    assert "p3" in result.decisions
    assert len(set(taken)) == len(taken) >= 2 * result.signatures


def test_a_fault_that_never_fired_is_a_warning():
    result = qbanet.run(engine="sim", faults=[{"kind": "kill", "node": "p2", "at_round": 2}])
    assert result.faults_fired == {"kill p2 at round 2": 0}
    assert result.warnings == ["The fault 'kill p2 at round 2' never fired."]


@pytest.mark.parametrize("name", ["loss", "duplication", "reordering", "corruption"])
def test_a_network_fault_strikes_and_the_channels_hide_it(name):
    result = qbanet.run(engine="sim", rounds=10, network={name: 0.3})
    assert (result.signatures, result.refusals, result.recovered_rounds) == (200, 0, 0)
    assert result.faults_fired[name] > 100


@pytest.mark.parametrize(
    ("settings", "limit", "per_s"),
    [
        # A round is five sessions in a row, and a session is three trips.
        ({"network": {"latency_ms": 10}}, "latency", 1 / (15 * 0.010)),
        ({"network": {"latency_ms": 10}, "in_flight": 4}, "latency", 4 / (15 * 0.010)),
        # A lieutenant's link to the CA carries the order five times.
        (
            {"network": {"bandwidth_bits_per_s": 1e6}, "order_bits": 1e5, "in_flight": 8},
            "bandwidth",
            2,
        ),
        # Or, in literal packages, 1 + (1 + 2 + 3 + 4) times.
        (
            {
                "network": {"bandwidth_bits_per_s": 1e6},
                "order_bits": 1e5,
                "in_flight": 8,
                "protocol": {"packages": "literal"},
            },
            "bandwidth",
            10 / 11,
        ),
    ],
)
def test_the_rate_in_virtual_time_and_what_limits_it(settings, limit, per_s):
    result = qbanet.run(engine="sim", rounds=200, **settings)
    assert result.limited_by == limit
    assert result.consensus_per_s == pytest.approx(per_s, rel=0.1)
    assert result.ceilings_per_s[limit] == pytest.approx(per_s, rel=0.02)


@pytest.mark.parametrize(("transmitter", "pads"), [("parallel", 9), ("shared", 4 + 4 * 9)])
def test_key_sets_the_rate_and_pools_stay_bounded(transmitter, pads):
    link = {"kgp": "bb84", "transmittance": 0.001, "transmitter": transmitter}
    simulation = Simulation(rounds=500, link=link)
    result = simulation.finish()
    bits_per_s = link_budget(Link(kgp="bb84", transmittance=0.001)).key_bits_per_s
    assert result.limited_by == "key"
    expected = bits_per_s / (3 * result.signature_bits * pads)
    assert result.consensus_per_s == pytest.approx(expected, rel=0.03)
    levels = [level for event in simulation.of(events.Closed) for level in event.pool_pads]
    assert max(levels) <= simulation.plan.pool_pads


@pytest.mark.slow
def test_a_link_without_key_stops_the_run_at_once(tmp_path):
    done = command("run", "--set=link.kgp=bb84", "--set=link.p4.extra_loss_db=70", cwd=tmp_path)
    assert (done.returncode, "p4" in done.stderr, "Traceback" in done.stderr) == (3, True, False)


@pytest.mark.slow
def test_128_players_agree():
    result = qbanet.run(engine="sim", players=128)
    assert (result.verdict, result.signatures) == ("agreed", 128 * 127)
