"""Real containers. `scripts/test-containers` prepares the images, and runs these."""

import asyncio
import json
import os
import re
import secrets
import shutil
import signal
import subprocess
import sys
import zipfile
from contextlib import asynccontextmanager

import aiomqtt
import pytest

import qbanet
from certificates import write_certificate
from docs.following import follow_tutorial
from own_code import DISOBEY, RELAY, write
from qba_broker.address import topic
from qba_nodes import registry
from qbanet.engines.compose import services, source
from qbanet.engines.compose.image import prepare_images
from qbanet.engines.run import Run
from qbanet.scenario import load
from serving import Client, served
from support import PATIENCE_S, QBANET, ROOT, command, read_events, sha256, wait_until

pytestmark = pytest.mark.containers

BUILD_S = 1200
OWNER = 1234 if os.name == "posix" and os.geteuid() == 0 else None


def attempt(*line, cwd=None, **environment):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    line = list(map(str, line))
    return subprocess.run(line, cwd=cwd, env=os.environ | environment, timeout=BUILD_S, **options)


def works(*line):
    return shutil.which(line[0]) and attempt(*line).returncode == 0


def docker(*arguments):
    done = attempt("docker", *arguments)
    assert done.returncode == 0, done.stdout
    return done.stdout.strip()


def remains_of(project):
    ours = f"--filter=label=com.docker.compose.project={project}"
    listings = (["ps", "--all"], ["network", "ls"], ["volume", "ls"])
    return [found for listing in listings if (found := docker(*listing, "--quiet", ours))]


@pytest.fixture(scope="module", autouse=True)
def image(request):
    if "containers" not in request.config.getoption("markexpr"):
        pytest.skip("containers run only under `pytest -m containers`")
    if not works("docker", "version"):
        pytest.skip("no Docker engine answers")
    anonymous = ("volume", "ls", "--quiet", "--filter=dangling=true")
    before = set(docker(*anonymous).split())
    yield asyncio.run(prepare_images())
    assert {name for name in set(docker(*anonymous).split()) - before if len(name) == 64} == set()


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """A folder that holds qbanet as a wheel installs it."""
    folder = tmp_path_factory.mktemp("wheel")
    built = attempt(sys.executable, "-m", "hatchling", "build", "-twheel", "-d", folder, cwd=ROOT)
    assert built.returncode == 0, built.stdout
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as archive:
        archive.extractall(folder / "site")
    return folder / "site"


@pytest.fixture
def compose(request, tmp_path):
    """Runs Compose in `project`, and checks that `down` leaves nothing."""
    tool, name = request.param.split(), f"qbanet-test-{secrets.token_hex(4)}"
    if not works(*tool, "version"):
        pytest.skip(f"`{request.param}` is not installed")

    def compose(*arguments, **environment):
        return attempt(*tool, "-p", name, *arguments, cwd=tmp_path / "project", **environment)

    compose.name = name
    yield compose
    compose("down", "--volumes")
    assert remains_of(name) == []


def run(folder, *arguments, **environment):
    done = command("run", "--engine=compose", "--json", *arguments, cwd=folder, **environment)
    result = json.loads(done.stdout)
    assert (done.returncode, result["verdict"]) == (0, "agreed"), done.stderr
    assert remains_of(f"qbanet-{result['run']}") == []
    return result


def test_four_cas_outlast_a_corrupt_one(tmp_path):
    result = run(tmp_path, "four-cas")
    assert (result["signatures"], result["refusals"]) == (20, 3)
    assert result["attacks_fired"]["ca2"] > 0


@pytest.mark.parametrize("protocol", registry.BUILT_IN)
def test_every_built_in_protocol_agrees(protocol, tmp_path):
    result = run(tmp_path, f"--protocol={protocol}", "--set=protocol.auth=one-time")
    assert (result["protocol"], result["engine"], result["rounds"]) == (protocol, "compose", 1)
    assert len(result["decisions"]) == result["players"] - 1
    assert sum(result["authentication_key_bits"].values()) > 0


def results_in(project):
    paths = sorted(project.glob("qbanet-runs/*/result.json"))
    return [json.loads(path.read_text()) for path in paths]


@pytest.mark.parametrize("compose", ["docker compose", "docker-compose"], indirect=True)
def test_the_top_level_file_as_shipped(compose, tmp_path):
    project = tmp_path / "project"
    source.write_source(source.read_source(), project)
    shutil.copy(ROOT / "docker-compose.yml", project)
    if OWNER:
        os.chown(project, OWNER, OWNER)

    def password_hashes():
        copy = tmp_path / "passwords"
        docker("cp", f"{compose('ps', '-aq', 'broker').stdout.strip()}:{hashes}", copy)
        return set(copy.read_text().split())

    hashes = "/run/qbanet/files/passwords"
    plain = compose("up", "--build")
    assert "AGREED" in plain.stdout, plain.stdout
    first_hashes = password_hashes()
    judged = ("up", "--exit-code-from", "runner")
    broken = compose(*judged, QBANET_SCENARIO="collide-as-printed")
    assert (broken.returncode, "VIOLATED" in broken.stdout) == (1, True), broken.stdout
    assert not first_hashes & password_hashes()
    wrong = compose(*judged, QBANET_BYZANTINE="p1=equivocate p3=froge")
    assert (wrong.returncode, "Did you mean forge?" in wrong.stdout) == (2, True), wrong.stdout

    honest, violated = results_in(project)
    assert honest["decisions"] == dict.fromkeys(["p2", "p3", "p4", "p5"], sha256("attack"))
    assert (violated["verdict"], violated["engine"]) == ("violated", "compose")
    assert (project / honest["directory"] / "report.html").is_file()
    if OWNER:
        assert {path.stat().st_uid for path in project.glob("qbanet-runs/**/*")} == {OWNER}
        assert (project / "qbanet-runs").stat().st_uid == OWNER


@pytest.mark.parametrize("compose", ["docker compose", "docker-compose"], indirect=True)
def test_the_serve_profile_keeps_the_network_up_on_a_loopback_port(compose, tmp_path):
    command("compose", "--set=players=4", "--out=project", cwd=tmp_path)

    def serving(*arguments):
        return compose("--profile=serve", *arguments, QBANET_PORT="0").stdout

    try:
        output = serving("up", "--build", "--detach")
        token = wait_until(lambda: re.search(r"token=(\S+)|Error", serving("logs", "runner")))[1]
        address = serving("port", "gateway", "8015").strip()
        assert address.startswith("127.0.0.1:"), output
        client = Client(f"http://{address}/?token={token}")
        assert client.ask("GET", "/", Authorization=None)[0] == 401
        with client.open("GET", "/") as page:
            assert b"Send the order" in page.read()
        client.do("corrupt", player="p3", attack="forge")
        client.do("inject", kind="kill", nodes=["p4"])
        outcome = client.do("submit", order="hold")
        assert (outcome["order"], outcome["recovered"]) == ("hold", True)
        serving("stop", "runner")
        (result,) = results_in(tmp_path / "project")
        assert (result["verdict"], result["attacks_fired"]["p3"] > 0) == ("agreed", True)
        running = ("ps", "--quiet", f"--filter=label=com.docker.compose.project={compose.name}")
        wait_until(lambda: not docker(*running))
    finally:
        serving("down", "--volumes")


def test_serve_keeps_the_compose_engine_up(tmp_path):
    with served(tmp_path, "--engine=compose", "--set=players=3") as server:
        assert server.do("submit", order="hold")["order"] == "hold"
        status, result = server.stop()
    assert (status, remains_of(f"qbanet-{result['run']}")) == (0, [])


@pytest.mark.parametrize("compose", ["docker-compose"], indirect=True)
def test_a_written_project_with_an_attack_file_and_faults(compose, tmp_path, wheel):
    shutil.copy(ROOT / "examples/bribe.py", tmp_path)
    faults = '[{kind="restart", node="p2", at_round=2}, {kind="broker-restart", at_round=3}]'
    options = ["--set=players=4", "--set=rounds=4", f"--set=faults={faults}", "--out=project"]
    command("compose", "--byzantine=p3=bribe.py:Bribe", *options, cwd=tmp_path, PYTHONPATH=wheel)
    (tmp_path / "bribe.py").unlink()
    done = compose("up", "--build", "--exit-code-from", "runner")
    assert done.returncode == 0, done.stdout
    (result,) = results_in(tmp_path / "project")
    assert (result["rounds"], result["attacks_fired"]["p3"] > 0) == (4, True)
    assert [count > 0 for count in result["faults_fired"].values()] == [True, True]


def test_a_byzantine_general_and_a_forging_lieutenant_from_a_wheel(tmp_path, wheel):
    result = run(tmp_path, "--byzantine=p1=equivocate", "--byzantine=p3=forge", PYTHONPATH=wheel)
    assert set(result["decisions"]) == {"p2", "p4", "p5"}
    assert len(set(result["decisions"].values())) == 1
    assert min(*result["attacks_fired"].values(), result["refusals"]) > 0
    assert result["kernel"] != "python"


def test_the_tutorials_step(tmp_path):
    follow_tutorial(tmp_path, lambda text: "compose" in text)
    (result,) = results_in(tmp_path)
    assert (result["engine"], result["attacks_fired"]) == ("compose", {"p3": 4})


def test_twelve_players_with_ten_byzantine(tmp_path):
    result = run(tmp_path, "ten-of-twelve")
    assert result["decisions"]["p6"] == result["decisions"]["p12"]
    assert sum(count > 0 for count in result["attacks_fired"].values()) == 10


def state_of(container):
    (found,) = json.loads(docker("inspect", container))
    return found["State"]["Status"], bool(found["NetworkSettings"]["Networks"])


async def test_faults_strike_real_containers(tmp_path):
    async with qbanet.Network(engine="compose", players=4, out=tmp_path) as network:
        (began,) = await asyncio.to_thread(wait_until, lambda: read_events(tmp_path, "began"))
        project = f"qbanet-{began['setup']['run']}"
        p3 = f"{project}-p3"
        for kind, state in [
            ("pause", ("paused", True)),
            ("partition", ("paused", False)),
            ("resume", ("running", False)),
        ]:
            await network.inject(kind, "p3")
            assert state_of(p3) == state
        await network.inject("heal", "p3")
        assert (await network.submit("a")).decisions == dict.fromkeys(["p2", "p3", "p4"], b"a")

        await asyncio.to_thread(docker, "restart", f"{project}-broker")
        assert (await network.submit("b")).decisions == dict.fromkeys(["p2", "p3", "p4"], b"b")
        await network.inject("broker-restart")
        await network.inject("restart", "p4")
        await network.inject("kill", "p3")
        assert state_of(p3)[0] == "exited"
        last = await network.submit("c")
        assert (last.decisions, last.recovered) == ({"p2": b"c", "p4": b"c"}, True)
    assert (network.result.verdict, remains_of(project)) == ("agreed", [])


def test_a_lieutenant_killed_and_the_broker_restarted_in_mid_run(tmp_path):
    faults = '[{kind="broker-restart", at_round=2}, {kind="kill", node="p3", at_round=4}]'
    result = run(tmp_path, "--set=players=4", "--set=rounds=4", f"--set=faults={faults}")
    assert (result["rounds"], result["faulty"]) == (4, ["p3"])
    assert result["recovered_rounds"] > 0
    assert [count > 0 for count in result["faults_fired"].values()] == [True, True]


@asynccontextmanager
async def idle_containers(**settings):
    run = Run(load(settings), engine="compose", broker="auto", out=None, interactive=True)
    try:
        await run.start()
        yield run.engine
    finally:
        await run.close()


async def test_containers_are_locked_down_and_logins_kept_apart():
    async with idle_containers(players=3) as engine:
        run_id = engine.director.plan.run
        ours = docker("ps", "--quiet", f"--filter=name=qbanet-{run_id}").split()
        inspected = docker("inspect", *ours)
        assert len(ours) == 7
        for container in json.loads(inspected):
            config, host = container["Config"], container["HostConfig"]
            assert config["User"] in ("65532:65532", "1883:1883")
            assert (host["Memory"], host["ReadonlyRootfs"]) == (2**30, True)
            assert not any((host["PortBindings"], host["Binds"]))
        passwords = {node: config.broker.password for node, config in engine.configs.items()}
        assert [node for node in passwords if passwords[node] in inspected] == []
        assert not works("docker", "exec", f"qbanet-{run_id}-p2", "sh", "-c", "command -v cc")

        def client(node, password=None):
            login = {"username": node, "password": password or passwords.get(node)}
            return aiomqtt.Client(engine.relay.host, engine.relay.port, timeout=60, **login)

        for stranger in (client(None), client("p1", passwords["p2"])):
            with pytest.raises(aiomqtt.exceptions.MqttConnectError):
                await stranger.__aenter__()
        async with client("p1") as p1, client("p2") as p2, client("link") as link:

            async def probes(listener, count):
                heard = []
                while len(heard) < count:
                    message = await asyncio.wait_for(anext(listener.messages), 60)
                    heard += [message.payload] * message.payload.startswith(b"probe")
                return heard

            for listener, wanted in [(p1, "p1"), (p2, "p1"), (p2, "+")]:
                await listener.subscribe(topic(run_id, wanted, "+"))
            await link.publish(topic(run_id, "p1", "link"), b"probe: p1's key")
            await link.publish(topic(run_id, "p2", "link"), b"probe: p2's key")
            assert await probes(p2, 1) == [b"probe: p2's key"]
            await p2.publish(topic(run_id, "p1", "ca"), b"probe: as the CA")
            await p2.publish(topic(run_id, "p1", "p2"), b"probe: as p2")
            assert await probes(p1, 2) == [b"probe: p1's key", b"probe: as p2"]

        def are_healthy():
            health = docker("inspect", "--format={{.State.Health.Status}}", *ours)
            return set(health.split()) == {"healthy"}

        await asyncio.to_thread(wait_until, are_healthy)


def test_containers_run_a_protocol_with_all_that_it_imports(tmp_path):
    write(tmp_path, RELAY | {"rules.py": DISOBEY})
    options = ["--engine=compose", "--set=players=3", "--protocol=relay:Relay", "--json"]
    result = json.loads(command("run", *options, cwd=tmp_path).stdout)
    assert result["decisions"] == dict.fromkeys(["p2", "p3"], sha256("retreat"))


def test_a_container_that_dies_is_named_with_its_last_lines(tmp_path):
    (tmp_path / "rule.py").write_text("def decide(slots, default):\n    raise KeyError('no rule')")
    options = ["--set=players=3", "--byzantine=p2=forge", "--set=protocol.decision=rule.py:decide"]
    done = command("run", "--engine=compose", *options, cwd=tmp_path)
    assert done.returncode == 3
    assert "p3 died: exit status 1" in done.stderr
    assert "KeyError: 'no rule'" in done.stderr
    assert remains_of(f"qbanet-{results_in(tmp_path)[0]['run']}") == []


@pytest.mark.parametrize("number", [signal.SIGINT, getattr(signal, "SIGKILL", None)])
def test_nothing_outlives_the_runner(tmp_path, start, number):
    pause = '--set=faults=[{kind="pause", node="p3", at_round=2}]'
    options = ["--set=players=3", "--set=rounds=1e6", pause, "--out=out"]
    runner = start(*QBANET, "run", "--engine=compose", *options, cwd=tmp_path)
    log = tmp_path / "out/events.jsonl"
    wait_until(lambda: log.exists() and read_events(log.parent, "faulted"))
    project = f"qbanet-{read_events(log.parent, 'began')[0]['setup']['run']}"
    assert len(remains_of(project)) == 2
    runner.send_signal(number)
    if number == signal.SIGINT:
        assert (runner.wait(PATIENCE_S), remains_of(project)) == (3, [])
    wait_until(lambda: not remains_of(project))


def test_nodes_agree_over_tls_from_separate_networks(tmp_path, start, image):
    """Each has a network of its own, in which it meets only the broker."""
    write_certificate(tmp_path / "broker.pem")
    options = ["--broker=mqtts://broker?cafile=broker.pem", "--set=players=3", "--out=files"]
    command("provision", *options, "--byzantine=p3=forge", cwd=tmp_path)
    (tmp_path / "conf").write_text(
        "listener 8883\ncertfile broker.pem\nkeyfile broker.key\nuser root\n"
        "password_file files/passwords\nacl_file files/acl\nset_tcp_nodelay true\n"
    )
    project, nodes = (
        f"qbanet-test-{secrets.token_hex(4)}",
        ["p2", "runner", "ca", "p3", "link", "p1"],
    )
    label, broker = f"--label=com.docker.compose.project={project}", f"{project}-broker"
    common = ["--rm", label, "--dns=127.0.0.1", f"--user={os.getuid()}"]
    started = {}
    try:
        for node in nodes:
            own = f"{project}-{node}"
            docker("network", "create", "--internal", label, own)
            file = f"--volume={tmp_path}/files/{node}.json:/node.json:ro"
            line = ["qbanet", "node", "/node.json", f"--broker-wait-s={PATIENCE_S}"]
            line += ["--out=/tmp/out", "--json"] * (node == "runner")
            place = [f"--name={own}", f"--network={own}"]
            started[node] = start("docker", "run", *common, *place, file, image, *line)
            wait_until(lambda own=own: docker("ps", "--quiet", f"--filter=network={own}"))
        mosquitto = os.getenv(name := "QBANET_MOSQUITTO_IMAGE") or services.BASE_IMAGES[name]
        place = [f"--name={broker}", f"--volume={tmp_path}:/lab:ro", "--workdir=/lab"]
        place += [f"--network={project}-p1", "--network-alias=broker", "--entrypoint=mosquitto"]
        docker("run", "--detach", *common, *place, mosquitto, "-c", "conf")
        for node in nodes[:-1]:
            docker("network", "connect", "--alias=broker", f"{project}-{node}", broker)
        result = json.loads(started["runner"].communicate(timeout=PATIENCE_S)[0])
        assert (result["verdict"], result["decisions"]) == ("agreed", {"p2": sha256("attack")})
        assert {process.wait(PATIENCE_S) for process in started.values()} == {0}
    finally:
        names = [f"{project}-{node}" for node in nodes]
        attempt("docker", "rm", "--force", "--volumes", broker, *names)
        attempt("docker", "network", "rm", *names)
    wait_until(lambda: not remains_of(project))
