"""Agreements among real processes, over real brokers."""

import base64
import json
import os

import pytest

import qbanet
from qba_core.plan import player_names
from qba_physics.budget import link_budget
from qba_physics.parameters import Link
from qbanet.engines import processes
from support import BROKERS, command, read_events, sha256


@pytest.mark.parametrize("broker", BROKERS)
def test_seven_players_and_a_ca_agree_on_a_file_with_42_signatures(tmp_path, broker):
    order = os.urandom(600_000)  # Several chunks.
    (tmp_path / "plan.bin").write_bytes(order)
    line = ["--set=players=7", "--set=order_file=plan.bin", f"--broker={broker}", "--out=out"]
    done = command("run", *line, "--json", cwd=tmp_path)
    result, players = json.loads(done.stdout), player_names(7)
    assert (done.returncode, done.stderr) == (0, "")
    assert result == json.loads((tmp_path / "out/result.json").read_text())
    assert (result["verdict"], result["signatures"], result["refusals"]) == ("agreed", 42, 0)
    assert result["decisions"] == dict.fromkeys(players[1:], sha256(order))
    pad_bits = 3 * result["signature_bits"]
    assert result["key_bits"] == dict.fromkeys(players, 13 * pad_bits) | {"p1": 6 * pad_bits}
    assert len({result["pids"][node] for node in (*players, "ca", "link", "broker")}) == 10


def test_a_newcomer_sees_a_table_and_one_verdict(tmp_path):
    done = command("run", "traitors", cwd=tmp_path, PYTHONPROFILEIMPORTTIME="1", FORCE_COLOR="")
    lines = [" ".join(line.split()) for line in done.stdout.splitlines()]
    assert "p3 lieutenant forge (fired 5×) -" in lines
    assert 'p2 lieutenant honest "retreat"' in lines
    assert lines[-1] == 'AGREED Every honest lieutenant decided "retreat".'
    assert "\x1b" not in done.stdout

    imports = {log.stem: log.read_text() for log in tmp_path.glob("qbanet-runs/*/logs/*.log")}
    for node in ("ca", *player_names(5)):
        assert "qba_protocols.circular.algorithm" in imports[node]
        assert not [heavy for heavy in ("numpy", "scipy") if heavy in imports[node]]


@pytest.mark.slow
def test_the_python_path_agrees_too(tmp_path):
    done = command("run", "--set=players=3", "--json", cwd=tmp_path, QBANET_KERNEL="python")
    assert (done.returncode, json.loads(done.stdout)["kernel"]) == (0, "python")


def test_a_node_has_only_its_own_secrets_and_none_is_written_down(tmp_path, monkeypatch):
    configs, provision = {}, processes.provision

    def spy(*arguments):
        configs.update(provision(*arguments))
        return configs

    monkeypatch.setattr(processes, "provision", spy)
    result = qbanet.run(players=3, byzantine={"p2": "forge"}, out=tmp_path)
    assert result.verdict == "agreed"
    written = b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    for name, config in configs.items():
        assert config.broker.password.encode() not in written
        for peer, secret in config.secrets.items():
            holders = {node for node in configs if secret in configs[node].secrets.values()}
            assert holders == {name, peer}
            assert base64.b64encode(secret) not in written
            assert secret.hex().encode() not in written
        assert (config.role.byzantine is not None) == (name == "p2")
    assert len({config.broker.password for config in configs.values()}) == len(configs)


@pytest.mark.slow
def test_twelve_players_agree_with_ten_byzantine():
    result = qbanet.run("ten-of-twelve")
    assert (result.verdict, result.warnings, len(result.byzantine)) == ("agreed", [], 10)
    assert len(result.decisions) == 2


@pytest.mark.slow
def test_noise_on_a_real_broker_is_dropped_and_counted():
    result = qbanet.run("noise")
    assert (result.verdict, result.warnings) == ("agreed", [])
    assert {"bad tag", "malformed batch", "too many waiting"} <= set(result.dropped)


@pytest.mark.slow
def test_a_thousand_rounds_survive_loss_and_a_broker_restart_and_reuse_no_pad(tmp_path):
    result = qbanet.run("bad-network", out=tmp_path)
    assert (result.verdict, result.rounds, result.warnings) == ("agreed", 1000, [])
    assert result.faults_fired["broker-restart at round 500"] == 1
    pads = [
        pad
        for event in read_events(tmp_path, "verified")
        for pad in zip((event["signer"], event["forwarder"]), event["pads"], strict=True)
    ]
    assert len(set(pads)) == len(pads) == 2 * result.signatures == 40_000


@pytest.mark.slow
def test_a_key_limited_run_goes_no_faster_than_its_key(tmp_path):
    """How near it comes to that rate depends on the machine, so a benchmark measures that."""
    link = {"kgp": "bb84", "transmittance": 0.001}
    result = qbanet.run(rounds=20, link=link, out=tmp_path)
    assert (result.verdict, result.rounds) == ("agreed", 20)
    ready_s = max(event["time_s"] for event in read_events(tmp_path, "started"))
    elapsed_s = read_events(tmp_path, "closed")[-1]["time_s"] - ready_s
    assert result.key_bits["p2"] <= elapsed_s * link_budget(Link(**link)).key_bits_per_s
