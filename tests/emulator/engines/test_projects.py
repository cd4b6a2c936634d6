"""What `qbanet compose` writes, and what it and the engine refuse. None of this needs Docker."""

import json
import re
import shutil
import socket

import pytest
from typer.testing import CliRunner

from own_code import OBEY, RELAY, write
from qbanet import run
from qbanet.cli import app
from qbanet.engines.compose import services, source
from qbanet.scenario import load
from support import ROOT


@pytest.fixture
def qbanet(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: CliRunner().invoke(app, arguments, catch_exceptions=False)


def test_the_top_level_file_is_what_the_generator_writes(qbanet, tmp_path):
    assert qbanet("compose", "--out=project").exit_code == 0
    written = (tmp_path / "project/docker-compose.yml").read_text()
    assert (ROOT / "docker-compose.yml").read_text() == written, "copy it from `qbanet compose`"


def test_every_file_names_the_same_base_images():
    dockerfile = (ROOT / source.DOCKERFILE).read_text()
    script = (ROOT / source.STAND_IN_SCRIPT).read_text()
    named = re.findall(r"^(?:ARG \w+|mosquitto_image)=(\S+)$", dockerfile + script, re.MULTILINE)
    assert named == list(services.BASE_IMAGES.values())


def test_docker_is_sent_all_of_the_source():
    sent = re.findall(r"^!(.+)$", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    folders = tuple(f"{name}/" for name in sent)
    assert [n for n in source.source_files() if n not in sent and not n.startswith(folders)] == []


def test_a_project_holds_every_file_that_its_scenario_names(qbanet, tmp_path):
    own = tmp_path / "my $files"
    (own / "other").mkdir(parents=True)
    shutil.copy(ROOT / "examples/bribe.py", own)
    (own / "other/bribe.py").write_text("from qbanet import Attack\nclass Idle(Attack): ...\n")
    (own / "plan.bin").write_bytes(b"\0\xff dawn")
    (own / "s.toml").write_text(
        'order_file = "plan.bin"\n[byzantine]\n'
        'p2 = { attack = "bribe.py:Bribe", order = "${HOME}" }\n'
    )
    options = ["--set=players=7", f"--byzantine=p3={own}/other/bribe.py:Idle", "--out=project"]
    assert qbanet("compose", str(own / "s.toml"), *options).exit_code == 0
    shutil.rmtree(own)

    scenario = load((tmp_path / "project").rename(tmp_path / "moved") / "scenario.toml")
    assert (scenario.players, scenario.orders.fixed) == (7, b"\0\xff dawn")
    attacks = {player: (a.name, a.parameters) for player, (a,) in scenario.byzantine.items()}
    assert attacks == {"p2": ("Bribe", {"order": "${HOME}"}), "p3": ("Idle", {})}
    assert "\n  p7:\n    <<: *node" in (tmp_path / "moved/docker-compose.yml").read_text()


@pytest.mark.parametrize("place", ["own/relay.py", "relay", "own/inner/__init__.py"])
def test_a_project_holds_all_that_its_code_imports(qbanet, tmp_path, monkeypatch, place):
    own = write(tmp_path / "own", RELAY | {"rules.py": OBEY})
    write(own, {"inner/__init__.py": "from .near import Relay", "inner/near.py": RELAY["relay.py"]})
    other = {
        "rules.py": "ORDER = b'theirs'",
        "vote.py": "import rules\ndef f(*_): return rules.ORDER",
    }
    write(tmp_path / "other", other)
    monkeypatch.syspath_prepend(own)
    options = f"--protocol={place}:Relay", "--set=protocol.decision=other/vote.py:f"
    assert qbanet("compose", *options, "--out=project").exit_code == 0
    for folder in "own", "other":
        shutil.rmtree(tmp_path / folder)

    file = tmp_path / "project/scenario.toml"
    assert run(file, engine="sim").verdict == "agreed"
    assert load(file).decision.load()() == b"theirs"


def test_a_stacks_secrets_are_private_and_new_each_time(qbanet, tmp_path):
    passwords = set()
    for name in "ab":
        assert qbanet("compose", "--swarm", f"--out={name}").exit_code == 0
        secrets = tmp_path / name / "secrets"
        assert {path.stat().st_mode & 0o777 for path in secrets.iterdir()} == {0o600}
        for path in secrets.glob("*.json"):
            passwords.add(json.loads(path.read_text())["broker"]["password"])
    assert len(passwords) == 2 * 8


def test_a_folder_in_use_is_left_alone(qbanet, tmp_path):
    (tmp_path / "docker-compose.yml").write_text("mine")
    done = qbanet("compose", "--out=.")
    assert (done.exit_code, "is in use" in done.output) == (2, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("line", ["compose", "compose --swarm", "run --engine=compose"])
@pytest.mark.parametrize(
    ("option", "cause"),
    [
        ("--set=nodes.p3.external=true", "nodes.p3: the node image does not hold your own program"),
        ('--set=nodes.p3.command=["x"]', "nodes.p3: the node image does not hold your own program"),
        ("--set=protocol.decision=operator:getitem", "the node image has no module operator"),
        ("--set=link.kgp=etsi014", "link.kgp: etsi014 calls real key servers"),
        ("--set=players=65", "runs at most 64"),
    ],
)
def test_what_cannot_go_into_a_container_is_refused(qbanet, tmp_path, line, option, cause):
    done = qbanet(*line.split(), option, "--out=out")
    assert (done.exit_code, cause in done.output) == (2, True), done.output
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("compose --swarm partition", "cannot strike a node on another host"),
        ("compose --swarm --set=order=" + "x" * 400_000, "a Swarm secret holds 500"),
        ("run --engine=compose --broker=embedded", "always runs Mosquitto"),
    ],
    ids=["faults", "large order", "broker"],
)
def test_other_refusals(qbanet, tmp_path, line, cause):
    done = qbanet(*line.split(), "--out=out")
    assert (done.exit_code, cause in done.output) == (2, True), done.output
    assert not (tmp_path / "out").exists()


def test_a_wrong_memory_limit_is_refused(qbanet, monkeypatch):
    monkeypatch.setenv("QBANET_MEMORY_LIMIT", "512")
    done = qbanet("run", "--engine=compose")
    assert (done.exit_code, "such as 512m" in done.output) == (2, True)


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        (None, "Docker is not installed"),
        ('[ "$1" = version ]', "Docker Compose is not installed"),
        ('[ "$1" = version ] || [ "$1" = compose ]', "stand-in-images"),
    ],
)
def test_a_missing_tool_or_image_is_one_clear_message(qbanet, tmp_path, monkeypatch, script, cause):
    if script:
        (tmp_path / "docker").write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / "docker").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    done = qbanet("run", "--engine=compose")
    assert (done.exit_code, done.output.count(cause)) == (3, 1), done.output


@pytest.mark.skipif(not shutil.which("docker"), reason="no docker command")
def test_a_stopped_daemon_is_one_clear_message(qbanet, monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        monkeypatch.delenv("DOCKER_CONTEXT", raising=False)
        monkeypatch.setenv("DOCKER_HOST", f"tcp://127.0.0.1:{closed.getsockname()[1]}")
        done = qbanet("run", "--engine=compose")
    assert (done.exit_code, done.output.count("daemon does not answer")) == (3, 1), done.output
