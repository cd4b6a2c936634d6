"""Whole runs as processes, the `kme` command, and what a scenario may not say."""

import json
import subprocess
import tomllib
from pathlib import Path

import psutil
import pytest
from typer.testing import CliRunner

import qbanet
from qba_nodes.etsi.certificates import make_certificates
from qbanet.cli import app
from qbanet.kme import trial
from qbanet.planning.blueprint import build_blueprint
from qbanet.scenario import load
from support import PATIENCE_S, QBANET, command


@pytest.mark.slow
def test_two_commands_run_an_agreement_on_served_key(tmp_path):
    arguments = [*QBANET, "kme", "--port", "0", "--set", "players=3"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(arguments, cwd=tmp_path, **pipes) as server:
        try:
            assert server.stderr.readline().startswith("Serving 3 links at https://127.0.0.1:")
            _, *advice = server.stderr.readline().split()
            listening = psutil.Process(server.pid).net_connections()
            assert [each.laddr.ip for each in listening] == ["127.0.0.1"]
            done = command(*advice, "--json", "--set", "rounds=300", cwd=tmp_path)
        finally:
            server.terminate()
        printed, complaints = server.communicate(timeout=PATIENCE_S)
    result = json.loads(done.stdout)
    assert (done.returncode, result["signatures"], result["refusals"]) == (0, 1800, 0)
    assert {link["kgp"] for link in result["links"].values()} == {"etsi014"}
    assert (server.returncode, "Traceback" in complaints) == (0, False)
    assert load(tomllib.loads(printed)).table == load(tmp_path / "kme/scenario.toml").table


@pytest.mark.slow
def test_served_and_simulated_links_mix_across_a_restart(kme, qba_network):
    network = qba_network(kme.settings(p3={"kgp": "ideal"}), engine="processes")
    assert network.submit("one").decisions == {"p2": b"one", "p3": b"one"}
    network.inject("restart", "p2")
    back = network.submit("two")
    assert (back.decisions, back.recovered) == ({"p2": b"two", "p3": b"two"}, False)
    for node in ("ca", "p2"):
        loaded = " ".join(each.path for each in psutil.Process(network.pids[node]).memory_maps())
        assert ("msgspec" in loaded, "numpy" in loaded, "scipy" in loaded) == (True, False, False)
    result = network.close()
    assert (result.verdict, result.refusals, set(result.links)) == ("agreed", 0, {"p1", "p2"})


@pytest.mark.parametrize(("key", "whose"), [("kme_url", "p2"), ("ca_kme_url", "the CA")])
@pytest.mark.slow
def test_a_server_that_is_down_ends_the_run_and_is_named(kme, dead_url, key, whose):
    link = {"ca_kme_url": kme.url, key: dead_url, "kme_timeout_s": 2}
    result = qbanet.run(kme.settings(p2=link))
    assert (result.verdict, result.rounds) == ("incomplete", 0)
    assert result.reason.startswith(
        f"p2's link has no key: {whose}'s key server at {dead_url} cannot be reached"
    )


def test_a_node_is_told_of_its_own_certificate_only(kme):
    for name, role in build_blueprint(load(kme.settings()), "processes").roles.items():
        files = {(each.certificate_file, each.key_file) for each in role.key_servers.values()}
        assert files == (set() if name in ("link", "runner") else {kme.files(name)})


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("run --engine sim", "link.kgp: etsi014 calls real key servers"),
        ("run --set protocol.auth=one-time", "protocol.auth: one-time tags"),
        ("run --set link.fidelity=signal", "an etsi014 link is not simulated"),
        ("run --set players=4", "link.p4.sae_certificate_file: etsi014 needs it"),
        ("run --set link.kme_url=http://127.0.0.1", "link.kme_url: expected an address"),
        ("run --set link.kme_url=https://127.0.0.1:port", "link.kme_url: expected an address"),
        ("run --set link.p2.sae_id=p1", "link.p2.sae_id: p1 is already p1's"),
        ("run --set link.kme_trust_file=absent.pem", "link.kme_trust_file: cannot read"),
        ("run --set link.kme_trust_file=p1.key", "p1.key is not a PEM certificate"),
        ("run --set link.p1.sae_key_file=p2.key", "p2.key does not hold the private key"),
        ("rates", "no formula gives a key server's rate"),
        ("kme --port 0", "etsi014 is for the run that calls a key server"),
    ],
)
def test_bad_input_is_status_2(certificates, dead_url, monkeypatch, arguments, words):
    monkeypatch.chdir(certificates)
    trial.write_scenario(Path(), 3, dead_url)
    done = CliRunner().invoke(app, [*arguments.split(), trial.SCENARIO_FILE])
    assert (done.exit_code, words in done.output) == (2, True), done.output


def test_a_certificate_in_utf16_is_named_as_such(kme, tmp_path):
    (tmp_path / "root.pem").write_text(Path(kme.trust).read_text(), "utf-16")
    with pytest.raises(qbanet.ScenarioError, match=r"kme_trust_file: .* is UTF-16"):
        qbanet.run(kme.settings(kme_trust_file=str(tmp_path / "root.pem")))


def test_a_busy_port_is_named_and_nothing_is_written(own_socket, tmp_path):
    own_socket.listen()
    port = str(own_socket.getsockname()[1])
    done = CliRunner().invoke(app, ["kme", "--port", port, "--out", str(tmp_path / "kme")])
    assert (done.exit_code, f"port {port}: Address already in use" in done.output) == (2, True)
    assert not any(tmp_path.iterdir())


def test_a_second_start_adds_players_and_loses_no_file(tmp_path):
    make_certificates(tmp_path, ["ca", "p1"], "127.0.0.1")
    (tmp_path / trial.SCENARIO_FILE).write_text("# edited")
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    before["scenario.1.toml"] = before.pop(trial.SCENARIO_FILE)
    make_certificates(tmp_path, ["ca", "p1", "p2"], "127.0.0.1")
    trial.write_scenario(tmp_path, 3, "https://127.0.0.1:8014")
    assert {name: (tmp_path / name).read_bytes() for name in before} == before
    assert (tmp_path / "p2.key").stat().st_mode & 0o777 == 0o600
