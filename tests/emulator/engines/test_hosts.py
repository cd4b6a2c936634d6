"""`qbanet provision` and `qbanet node`, with a real Mosquitto over TLS on loopback."""

import json
import os
import shutil
import signal
import socket
from pathlib import Path

import pytest
from typer.testing import CliRunner

from certificates import write_certificate
from own_code import OBEY, RELAY, write
from qba_broker.servers import mosquitto
from qbanet.cli import app
from qbanet.engines.hosts.node_files import read_config
from qbanet.errors import ScenarioError
from support import PATIENCE_S, QBANET, command, needs_mosquitto, read_events, sha256, wait_until

NODES = ["ca", "link", "p1", "p2", "p3"]
STORED_FILES = Path(__file__).parents[2] / "formats/1/node-files"


class Lab:
    def __init__(self, folder, start):
        self.folder, self._start = folder, start
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]

    def provision(self, *options, login="", more=""):
        url = f"mqtts://{login}127.0.0.1:{self.port}?cafile={self.folder}/broker.pem{more}"
        line = ["provision", f"--broker={url}", f"--out={self.folder}/files", "--set=players=3"]
        done = CliRunner().invoke(app, [*line, *options])
        assert done.exit_code == 0, done.output

    def start_broker(self, *settings):
        (self.folder / "conf").write_text(
            f"listener {self.port} 127.0.0.1\ncertfile broker.pem\nkeyfile broker.key\n"
            "password_file files/passwords\nacl_file files/acl\nset_tcp_nodelay true\n"
            + "\n".join([*settings, "user root" * (os.geteuid() == 0), ""])
        )
        self._run("broker", mosquitto.find(), "-c", "conf")
        self.wait_for("broker", "running")

    def start_node(self, name, *options):
        line = ["node", f"files/{name}.json", f"--broker-wait-s={PATIENCE_S}", *options]
        return self._run(name, *QBANET, *line)

    def wait_for(self, name, words):
        wait_until(lambda: words in (self.folder / f"{name}.log").read_text())

    def _run(self, name, *line):
        with (self.folder / f"{name}.log").open("w") as log:
            return self._start(*line, cwd=self.folder, stderr=log)


@pytest.fixture
def lab(tmp_path, start):
    write_certificate(tmp_path / "broker.pem")
    return Lab(tmp_path, start)


@needs_mosquitto
@pytest.mark.parametrize(
    "order", ["p3 link p1 broker p2 ca runner", "broker runner ca p2 p1 p3 link"]
)
@pytest.mark.slow
def test_nodes_agree_in_any_start_order(lab, order):
    lab.provision("--set=order=dawn", "--set=rounds=3", "--byzantine=p3=forge")
    started = {}
    for name in order.split():  # Each is under way before the next starts.
        if name == "broker":
            lab.start_broker()
            continue
        started[name] = lab.start_node(name, *["--json"] * (name == "runner"))
        if (lab.folder / "broker.log").exists():
            lab.wait_for("broker", f"u'{name}'")
        else:
            lab.wait_for(name, "is joining")
    result = json.loads(started["runner"].communicate(timeout=PATIENCE_S)[0])
    assert (result["verdict"], result["engine"], result["rounds"]) == ("agreed", "hosts", 3)
    assert result["decisions"] == {"p2": sha256("dawn")}
    assert result["refusals"] > 0
    assert {process.wait(PATIENCE_S) for process in started.values()} == {0}


@needs_mosquitto
@pytest.mark.slow
def test_the_files_of_format_1_still_run_with_their_traitors(lab):
    shutil.copytree(STORED_FILES, lab.folder / "files")
    lab.start_broker()
    broker = f"--broker=mqtts://127.0.0.1:{lab.port}?cafile=broker.pem"
    for name in (*NODES, "p4"):
        lab.start_node(name, broker)
    runner = lab.start_node("runner", broker, "--json")
    result = json.loads(runner.communicate(timeout=PATIENCE_S)[0])
    assert (result["verdict"], result["rounds"]) == ("agreed", 2)
    assert result["decisions"] == {"p2": sha256("dawn")}
    assert result["refusals_by_check"].keys() == {"signature"}
    assert result["recovered_rounds"] == 1
    assert all(result["authentication_key_bits"].values())


@needs_mosquitto
@pytest.mark.slow
@pytest.mark.parametrize("files", ["stored", "new"])
def test_node_files_hold_a_users_protocol(lab, files):
    if files == "stored":
        shutil.copytree(STORED_FILES.with_name("own-protocol-node-files"), lab.folder / "files")
    else:
        own = write(lab.folder / "own", RELAY | {"rules.py": OBEY})
        lab.provision(f"--protocol={own}/relay.py:Relay")
        shutil.rmtree(own)
    lab.start_broker()
    broker = f"--broker=mqtts://127.0.0.1:{lab.port}?cafile=broker.pem"
    for name in {path.stem for path in lab.folder.glob("files/*.json")} - {"runner"}:
        lab.start_node(name, broker)
    runner = lab.start_node("runner", broker, "--json")
    result = json.loads(runner.communicate(timeout=PATIENCE_S)[0])
    assert result["verdict"] == "agreed"
    assert result["decisions"] == dict.fromkeys(["p2", "p3"], sha256("attack"))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"attempts": 3,', "", "it lacks 'attempts'"),
        ('"players": 4', '"players": 2', "players: must be at least 3"),
        ('"code": {', '"code": 7, "was": {', "is not a node's file"),
    ],
)
def test_a_damaged_file_of_format_1_is_refused(tmp_path, old, new, cause):
    assert read_config(STORED_FILES / "p3.json").role.byzantine.attacks[0].name == "forge"
    (tmp_path / "p3.json").write_text((STORED_FILES / "p3.json").read_text().replace(old, new))
    with pytest.raises(ScenarioError, match=cause):
        read_config(tmp_path / "p3.json")


@needs_mosquitto
@pytest.mark.slow
def test_each_host_shows_its_certificate_and_fits_its_chunks(lab):
    write_certificate(lab.folder / "client.pem")
    client = f"&certfile={lab.folder}/client.pem&keyfile={lab.folder}/client.key"
    lab.provision("--set=order_bits=800000", more=client)
    (lab.folder / "client.key").unlink()  # It travels in the files.
    lab.start_broker("cafile client.pem", "require_certificate true", "message_size_limit 50000")
    for name in NODES:
        lab.start_node(name, f"--broker=mqtts://127.0.0.1:{lab.port}")
    result = json.loads(lab.start_node("runner", "--json").communicate(timeout=PATIENCE_S)[0])
    assert (result["verdict"], result["recovered_rounds"], result["warnings"]) == ("agreed", 0, [])


@pytest.mark.slow
@needs_mosquitto
def test_the_acl_of_another_run_is_named_on_each_host(lab):
    lab.provision()
    (lab.folder / "files/acl").write_text(mosquitto.acl_file("earlier"))
    lab.start_broker()
    run = read_config(lab.folder / "files/p2.json").plan.run
    for name, process in {name: lab.start_node(name) for name in ("p2", "runner")}.items():
        said = process.communicate(timeout=PATIENCE_S)[0] + (lab.folder / f"{name}.log").read_text()
        assert (process.returncode, said.count(f"read qbanet/{run}/{name}/+")) == (3, 1)


@needs_mosquitto
@pytest.mark.slow
def test_a_runner_that_is_stopped_dismisses_the_nodes(lab):
    lab.provision()
    lab.start_broker()
    runner, node = lab.start_node("runner", "--out=out"), lab.start_node("p2")
    log = lab.folder / "out/events.jsonl"
    wait_until(lambda: log.exists() and read_events(log.parent, "started"))
    runner.send_signal(signal.SIGTERM)
    assert (runner.wait(PATIENCE_S), node.wait(PATIENCE_S)) == (3, 0)


@needs_mosquitto
@pytest.mark.parametrize(
    ("name", "option", "cause"),
    [
        ("p2", "--broker=mqtts://p2:hunter2@127.0.0.1:{port}", "refused the login"),
        ("p2", "--broker=mqtts://127.0.0.1:{port}?cafile=other.pem", "cannot be trusted"),
        ("runner", "--broker=mqtts://p2:hunter2@127.0.0.1:{port}", "refused the login"),
        ("runner", "--nodes-wait-s=1", "link, p1, p2, p3 did not start within 1 s"),
    ],
)
def test_a_failure_is_one_clear_message(lab, name, option, cause):
    write_certificate(lab.folder / "other.pem")
    lab.provision()
    lab.start_broker()
    done = command("node", f"files/{name}.json", option.format(port=lab.port), cwd=lab.folder)
    output = done.stdout + done.stderr
    assert (done.returncode, output.count(cause)) == (3, 1), output
    assert "hunter2" not in output
    assert "Traceback" not in output


@needs_mosquitto
@pytest.mark.slow
def test_a_link_between_hosts_can_be_cut(lab):
    lab.provision("--set=rounds=2", '--set=faults=[{kind="cut", nodes=["p1", "p3"], at_round=2}]')
    lab.start_broker()
    for name in NODES:
        lab.start_node(name)
    result = json.loads(lab.start_node("runner", "--json").communicate(timeout=PATIENCE_S)[0])
    assert (result["rounds"], result["recovered_rounds"]) == (2, 1)
    assert result["timing_broken"][0] == "round 2: the link p1-p3 was cut"


def test_an_unreachable_broker_is_one_clear_message(lab):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        lab.port = closed.getsockname()[1]
        lab.provision()
        done = command("node", "files/ca.json", "--broker-wait-s=0.2", cwd=lab.folder)
    assert (done.returncode, done.stderr.count("cannot be reached")) == (3, 1)


def test_each_file_is_private_and_holds_only_its_own_secrets(lab):
    lab.provision("--byzantine=p3=forge")
    files = lab.folder / "files"
    assert {path.stat().st_mode & 0o777 for path in files.iterdir()} == {0o600}
    texts = {path.stem: path.read_text() for path in files.iterdir()}

    def holders(secret):
        return {name for name, text in texts.items() if secret in text}

    for node in NODES:
        config = json.loads(texts[node])
        assert holders(config["broker"]["password"]) == {node}
        for peer, secret in config["secrets"].items():
            assert holders(secret) == {node, peer}
    assert holders('"forge"') == {"p3", "runner"}


def test_a_login_in_the_url_serves_every_node(lab):
    lab.provision(login="lab:p%40ss@")
    brokers = [read_config(lab.folder / f"files/{node}.json").broker for node in NODES]
    assert {(broker.username, broker.password) for broker in brokers} == {("lab", "p@ss")}
    assert not (lab.folder / "files/passwords").exists()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be"])
def test_a_file_that_an_editor_saved_reads_the_same(lab, encoding):
    lab.provision("--set=link.kgp=bb84")
    for name in ("link", "runner"):
        path = lab.folder / f"files/{name}.json"
        before = read_config(path)
        path.write_text(path.read_text(), encoding, newline="\r\n")
        assert read_config(path) == before


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"name": "p2"', '"name": "p9"', "has no node 'p9'"),
        ('"name": "p2"', '"name": "p1"', "not those of p1"),
        ('"name": "p2"', '"name": "runner"', "blueprint"),
        ('"format": 1', '"format": 2', "format"),
        ('"port": ', '"port": 9999', "host or port"),
        ("BEGIN", "START", "holds no certificate"),
        ("}", "", "malformed"),
    ],
)
def test_a_damaged_file_is_refused(lab, old, new, cause):
    lab.provision()
    path = lab.folder / "files/p2.json"
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(ScenarioError, match=rf"p2\.json is not a node's file.*{cause}"):
        read_config(path)
