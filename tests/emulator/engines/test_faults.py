"""Faults that strike real processes, between rounds, through the fixture."""

import os
import signal
from pathlib import Path

import psutil
import pytest

import qbanet
from support import BROKERS, wait_until


def test_a_killed_player_is_missed_then_rejoins(qba_network):
    network = qba_network(players=4, engine="processes")
    first_pid = network.pids["p3"]
    assert set(network.submit("one").decisions) == {"p2", "p3", "p4"}

    network.inject("kill", "p3")
    assert not psutil.pid_exists(first_pid)
    without = network.submit("two")
    assert (without.decisions, without.recovered) == ({"p2": b"two", "p4": b"two"}, True)

    network.inject("restart", "p3")
    back = network.submit("three")
    assert (back.decisions["p3"], back.recovered) == (b"three", False)
    assert network.pids["p3"] != first_pid
    result = network.close()
    assert (result.verdict, result.faulty, result.warnings) == ("agreed", ["p3"], [])


@pytest.mark.parametrize(("fault", "cure"), [("pause", "resume"), ("partition", "heal")])
@pytest.mark.slow
def test_a_paused_or_cut_off_player_counts_as_faulty_until_it_is_back(qba_network, fault, cure):
    network = qba_network(players=3, engine="processes")
    p3 = psutil.Process(network.pids["p3"])
    network.inject(fault, "p3")
    wait_until(lambda: p3.status() == "stopped" if fault == "pause" else not p3.net_connections())
    assert network.submit("one").decisions == {"p2": b"one"}
    network.inject(cure, "p3")
    assert network.submit("two").decisions == {"p2": b"two", "p3": b"two"}


@pytest.mark.parametrize("broker", BROKERS)
@pytest.mark.slow
def test_rounds_go_on_across_a_broker_restart(broker):
    fault = {"kind": "broker-restart", "at_round": 20, "for_s": 0.3}
    result = qbanet.run(broker=broker, players=3, rounds=2000, in_flight=50, faults=[fault])
    assert (result.verdict, result.signatures, result.recovered_rounds) == ("agreed", 12_000, 0)
    assert list(result.faults_fired.values()) == [1]


def test_losing_the_ca_is_incomplete():
    result = qbanet.run("lost-ca", players=3)
    assert (result.verdict, result.rounds, result.violations) == ("incomplete", 1, [])


@pytest.mark.parametrize(
    ("node", "title"), [("p2", "p2"), pytest.param("ca", "The CA", marks=pytest.mark.slow)]
)
def test_a_node_that_dies_is_reported_with_its_status_and_log(qba_network, node, title):
    network = qba_network(players=3, engine="processes")
    os.kill(network.pids[node], signal.SIGKILL)
    with pytest.raises(qbanet.RunError, match=r"died unexpectedly \(killed by SIGKILL\)"):
        network.submit("attack")
    result = network.close()
    assert result.reason == f"{title} died unexpectedly (killed by SIGKILL)."
    (crash,) = result.crashes
    assert Path(crash.log).is_file()


@pytest.mark.slow
def test_a_partition_that_begins_and_ends_during_a_pause_is_over(qba_network):
    network = qba_network(players=3, engine="processes")
    network.inject("pause", "p3")
    for kind in ("partition", "heal", "partition", "heal", "resume"):
        network.inject(kind, "p3")
    assert network.submit("one").decisions == {"p2": b"one", "p3": b"one"}


@pytest.mark.slow
def test_a_player_can_be_paused_and_cut_off_before_it_has_started():
    kinds = {"restart": 0, "pause": 0.2, "partition": 0.4}
    faults = [{"kind": k, "node": "p3", "at_round": 1, "for_s": s} for k, s in kinds.items()]
    faults.append({"kind": "partition", "node": "ca", "at_round": 1, "for_s": 0})
    result = qbanet.run(players=3, faults=faults)
    assert (result.verdict, result.warnings) == ("agreed", [])
