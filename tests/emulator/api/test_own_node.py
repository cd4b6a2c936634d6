"""`[nodes.pX]`, with the example lieutenant that knows qbanet only from the wire page."""

import ast
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import product

import pytest

import qbanet
from qba_broker.channels.channel import CHUNK_BYTES
from support import PATIENCE_S, ROOT, read_events, sha256, wait_until

PROGRAM = ROOT / "examples" / "lieutenant.py"
SCENARIO = ROOT / "examples" / "own-node.toml"


def test_the_example_imports_nothing_of_ours():
    nodes = list(ast.walk(ast.parse(PROGRAM.read_text())))
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    modules += [name.name for node in nodes if isinstance(node, ast.Import) for name in node.names]
    packages = {module.partition(".")[0] for module in modules}
    assert packages - sys.stdlib_module_names == {"aiomqtt", "cryptography", "msgpack"}


@pytest.mark.slow
def test_it_agrees_despite_traitors_and_through_recovery(tmp_path):
    byzantine = {
        "p1": {"attack": "equivocate", "orders": ["a", "b", "a"], "from_round": 2},
        "p2": [
            {"attack": "forge", "from_round": 2},
            {"attack": "garbage", "from_round": 2},
            {"attack": "silent", "from_round": 3},
        ],
    }
    result = qbanet.run(SCENARIO, players=4, rounds=3, byzantine=byzantine, out=tmp_path)
    assert (result.verdict, result.rounds, result.recovered_rounds) == ("agreed", 3, 1)
    assert result.warnings == []  # So each attack fired, and no honest frame was late.
    assert result.refusals_by_check["signature"] > 0
    decided = [event for event in read_events(tmp_path, "decided") if event["node"] == "p3"]
    assert [(event["digest"], event.get("recovered", False)) for event in decided] == [
        (sha256("attack"), False),
        (sha256("a"), False),  # p3 was given "b", so this came from the others' slots.
        (sha256("retreat"), True),  # p4's relay makes it a tie.
    ]


@pytest.mark.slow
def test_it_keeps_many_rounds_in_flight_across_a_broker_restart():
    fault = {"kind": "broker-restart", "at_round": 5, "for_s": 0.2}
    result = qbanet.run(
        SCENARIO, players=3, rounds=30, in_flight=8, faults=[fault], deadlines={"order_s": 60}
    )
    assert (result.verdict, result.signatures, result.recovered_rounds) == ("agreed", 180, 0)
    assert list(result.faults_fired.values()) == [1]


@pytest.mark.slow
def test_it_returns_an_order_whose_packages_span_chunks(qba_network):
    order = os.urandom(CHUNK_BYTES // 2 + 1)  # A literal package holds it twice.
    network = qba_network(
        SCENARIO,
        engine="processes",
        players=3,
        protocol={"max_order_bytes": len(order), "packages": "literal"},
        deadlines={"order_s": PATIENCE_S},  # The example hashes bit by bit.
    )
    assert network.submit(order).decisions == {"p2": order, "p3": order}


@pytest.mark.slow
def test_a_failure_after_a_restored_traitors_early_frames_is_put_down_to_it(qba_network):
    class SignAhead(qbanet.Attack):
        def on_close(self, round):
            for lieutenant, attempt in product(("p2", "p3"), (1, 2, 3)):
                session = qbanet.Session.order(round + 1, "p1", lieutenant, attempt)
                self.sign(session, qbanet.Package.of([b"stale"]))

    nodes = {name: {"command": [sys.executable, str(PROGRAM)]} for name in ("p2", "p3")}
    network = qba_network(engine="processes", players=3, nodes=nodes, byzantine={"p1": SignAhead})
    assert "forgettraitor" not in network.submit("first").explanation
    network.restore("p1")
    round = network.submit("fresh")
    assert round.verdict == "violated"
    assert "p1 was restored, and your program for p2, p3 may have kept" in round.explanation


def test_an_external_player_is_waited_for(tmp_path, capsys):
    config = tmp_path / "p3.json"
    with ThreadPoolExecutor() as pool:
        run = pool.submit(qbanet.run, players=3, nodes={"p3": {"external": True}}, out=tmp_path)
        wait_until(lambda: config.exists() or run.done())
        assert config.stat().st_mode & 0o077 == 0
        environment = os.environ | {"QBANET_CONFIG": str(config)}
        subprocess.run([sys.executable, PROGRAM], env=environment, check=True, timeout=PATIENCE_S)
        assert run.result().decisions == dict.fromkeys(("p2", "p3"), sha256("attack"))
    assert str(config) in capsys.readouterr().err
    assert not config.exists()


def test_a_command_that_does_not_exist_is_named():
    result = qbanet.run(players=3, nodes={"p3": {"command": ["./missing"]}})
    assert result.verdict == "incomplete"
    assert result.reason.startswith("p3 could not be started as ./missing: ")


def test_a_command_that_exits_early_is_reported_with_its_last_words():
    result = qbanet.run(SCENARIO, players=3, protocol={"auth": "one-time"})
    assert result.verdict == "incomplete"
    assert "p3 died unexpectedly (exit status 1)" in result.reason
    (crash,) = result.crashes
    assert crash.last_lines == ['This lieutenant does not support auth = "one-time".']


@pytest.mark.slow
def test_its_peer_enforces_a_cut_link_both_ways(qba_network):
    network = qba_network(SCENARIO, players=4, engine="processes")
    for refused in (
        lambda: network.inject("partition", "p3"),
        lambda: network.corrupt("p3", "forge"),
    ):
        with pytest.raises(qbanet.ScenarioError, match="your"):
            refused()
    network.inject("cut", "p3", "p4")
    sessions = network.events("verified")
    outcome = network.submit("attack")
    assert (outcome.decisions, outcome.recovered) == (
        dict.fromkeys(["p2", "p3", "p4"], b"attack"),
        True,
    )
    assert {"p3", "p4"} not in [{each.signer, each.forwarder} for each in sessions.so_far()]
