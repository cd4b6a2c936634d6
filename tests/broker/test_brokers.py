"""The brokers that we start keep nodes apart, and a user's own broker works over TLS."""

import asyncio
import json
import os
import socket

import aiomqtt
import pytest

import qbanet
from certificates import write_certificate
from own_mosquitto import TLS, Mosquitto
from qba_broker.address import Address, topic
from qba_broker.client import Client
from qba_broker.servers import mosquitto
from qbanet.engines.brokers import OwnBroker
from qbanet.engines.children import Children
from support import BROKERS, ROOT, command, needs_mosquitto, plan_of

PASSWORD = "p@ss:w/rd"
CONNACK = bytes([0x20, 2, 0, 0])


@pytest.mark.parametrize("kind", BROKERS)
async def test_our_broker_demands_a_login_and_ties_it_to_one_node(kind, tmp_path):
    plan, children = plan_of(players=3), Children(tmp_path)
    broker = OwnBroker(kind, plan, children)

    def client(node, **login):
        address = broker.addresses()[node]
        login = {"username": node, "password": address.password} | login
        return aiomqtt.Client(address.host, address.port, timeout=60, **login)

    try:
        await broker.start()
        for login in ({"password": "guess"}, {"username": None, "password": None}):
            with pytest.raises(aiomqtt.MqttError):
                async with client("p1", **login):
                    pass
        async with client("p1") as p1, client("p2") as p2, client("link") as link:
            for wanted in ("#", topic(plan.run, "p1", "+"), topic(plan.run, "p2", "+")):
                await p2.subscribe(wanted)
            await p1.subscribe(topic(plan.run, "p1", "+"))
            await link.publish(topic(plan.run, "p1", "link"), b"p1's key")
            await link.publish(topic(plan.run, "p2", "link"), b"p2's key")
            assert (await anext(p2.messages)).payload == b"p2's key"
            await p2.publish(topic(plan.run, "p1", "ca"), b"as the CA")
            await p2.publish(topic(plan.run, "p1", "p2"), b"as p2")
            heard = [(await asyncio.wait_for(anext(p1.messages), 60)).payload for _ in range(2)]
            assert heard == [b"p1's key", b"as p2"]
    finally:
        children.close()


@pytest.mark.parametrize("answers", [[], [CONNACK]], ids=["connecting", "subscribing"])
async def test_a_broker_that_dies_in_the_handshake_is_not_waited_for(answers):
    async def serve(reader, writer):
        for answer in [*answers, b""]:
            await reader.read(1024)
            writer.write(answer)
        writer.close()

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        port = server.sockets[0].getsockname()[1]
        address = Address(host="127.0.0.1", port=port, connect_timeout_s=60)
        with pytest.raises(aiomqtt.MqttError, match="closed the connection"):
            async with Client(address, "p1", print) as client:
                await client.listen("anything")


@pytest.fixture(scope="module")
def users_broker(tmp_path_factory):
    """A Mosquitto with TLS and one login: its folder and port."""
    folder = tmp_path_factory.mktemp("mosquitto")
    for name in ("broker.pem", "other.pem"):
        write_certificate(folder / name)
    (folder / "passwords").write_text(mosquitto.password_file({"lab": PASSWORD}))
    with Mosquitto(folder).running(TLS, "password_file passwords") as broker:
        yield folder, broker.port


@needs_mosquitto
@pytest.mark.slow
def test_a_users_broker_with_tls_and_a_login(users_broker):
    folder, port = users_broker
    url = f"--broker=mqtts://lab@127.0.0.1:{port}?cafile=broker.pem"
    done = command(
        "run", "--set=players=3", url, "--json", cwd=folder, QBANET_BROKER_PASSWORD=PASSWORD
    )
    assert (done.returncode, json.loads(done.stdout)["signatures"]) == (0, 6)


@needs_mosquitto
@pytest.mark.parametrize(
    ("login", "cafile", "cause"),
    [
        ("lab:hunter2", "broker.pem", "refused the login"),
        ("lab:hunter2", "other.pem", "certificate that cannot be trusted"),
    ],
)
def test_a_wrong_password_or_certificate_is_one_clear_message(users_broker, login, cafile, cause):
    folder, port = users_broker
    url = f"--broker=mqtts://{login}@127.0.0.1:{port}?cafile={cafile}"
    done = command("run", "--set=players=3", url, cwd=folder)
    output = done.stdout + done.stderr
    assert (done.returncode, output.count(cause)) == (3, 1)
    assert "hunter2" not in output
    assert "Traceback" not in output


@pytest.mark.slow
def test_an_unreachable_broker_is_one_clear_message(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        url = f"--broker=mqtt://127.0.0.1:{closed.getsockname()[1]}"
        done = command("run", "--set=players=3", url, cwd=tmp_path)
    assert (done.returncode, (done.stdout + done.stderr).count("cannot be reached")) == (3, 1)


# Each stands in for an installed Mosquitto, and is given `-c FOLDER/mosquitto.conf`.
CRIPPLED = {
    "confined": ('exec {real} -c "$2.hidden"', "Unable to open config file"),
    "old": (': > "${{2%/*}}/passwords"; exec {real} "$@"', "refuses the logins"),
}


@needs_mosquitto
@pytest.mark.parametrize("kind", [pytest.param("confined", marks=pytest.mark.slow), "old"])
def test_auto_falls_back_when_mosquitto_cannot_serve(kind, tmp_path, monkeypatch, capsys):
    script, cause = CRIPPLED[kind]
    (tmp_path / "mosquitto").write_text(f"#!/bin/sh\n{script.format(real=mosquitto.find())}\n")
    (tmp_path / "mosquitto").chmod(0o700)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    assert qbanet.run(players=3).verdict == "agreed"
    (notice,) = capsys.readouterr().err.splitlines()
    assert cause in notice
    assert notice.endswith("Using the embedded broker.")


@needs_mosquitto
def test_mosquitto_by_name_does_not_fall_back(tmp_path, monkeypatch):
    (tmp_path / "mosquitto").write_text("#!/bin/sh\necho Permission denied; exit 1\n")
    (tmp_path / "mosquitto").chmod(0o700)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    result = qbanet.run(players=3, broker="mosquitto")
    assert result.reason == "The mosquitto broker did not start: Permission denied."


def test_a_proxy_does_not_capture_our_broker(monkeypatch):
    pytest.importorskip("socks")  # Without it paho knows no proxy.
    with socket.create_server(("127.0.0.1", 0)) as proxy:
        monkeypatch.setenv("mqtt_proxy", f"http://127.0.0.1:{proxy.getsockname()[1]}")
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        assert qbanet.run(ROOT / "examples/own-node.toml", players=3).verdict == "agreed"
        proxy.setblocking(False)
        with pytest.raises(BlockingIOError):
            proxy.accept()


async def test_the_embedded_broker_loses_nothing_while_clients_come_and_go(tmp_path):
    plan, children = plan_of(players=3), Children(tmp_path)
    broker, inbox = OwnBroker("embedded", plan, children), asyncio.Queue()

    async def come_and_go():
        for number in range(20):  # Each is a new subscription.
            async with Client(broker.addresses()["p2"]) as client:
                await client.listen(topic(plan.run, "p2", f"p{number}"))

    try:
        await broker.start()
        async with Client(broker.addresses()["p1"], "p1", inbox.put_nowait) as p1:
            await p1.listen(topic(plan.run, "p1", "+"))
            churn = asyncio.create_task(come_and_go())
            while not churn.done():
                for number in range(20):
                    p1.post(topic(plan.run, "p1", "p1"), bytes([number]))
                for number in range(20):
                    assert await asyncio.wait_for(inbox.get(), 30) == bytes([number])
            await churn
    finally:
        children.close()
    assert (tmp_path / "broker.log").read_text() == ""
