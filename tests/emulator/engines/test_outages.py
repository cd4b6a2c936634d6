"""A broker that fails in mid-run is named, and never passes for a violation."""

import asyncio
import contextlib
import re

import pytest

import qbanet
from own_mosquitto import ANONYMOUS, Mosquitto
from support import ROOT, needs_mosquitto

pytestmark = needs_mosquitto

HASTY = {"order_s": 1, "gather_s": 0.5, "step_s": 1}


class Way:
    """The way to a Mosquitto, which a test can block for one node."""

    def __init__(self, port):
        self._port, self._writers, self.blocked = port, {}, set()

    def block(self, node):
        self.blocked.add(node)
        self._writers[node].transport.abort()

    async def serve(self, reader, writer):
        connect = await reader.read(1024)
        node = re.search(rb"qbanet(p\d|ca|link|runner)", connect)[1].decode()
        if node in self.blocked:
            writer.close()
            return
        self._writers[node] = writer
        answers, onward = await asyncio.open_connection("127.0.0.1", self._port)
        onward.write(connect)
        await asyncio.gather(copy(reader, onward), copy(answers, writer))


async def copy(reader, writer):
    with contextlib.closing(writer), contextlib.suppress(ConnectionError):
        while data := await reader.read(2**16):
            writer.write(data)


@pytest.fixture
async def way(tmp_path):
    with Mosquitto(tmp_path).running(ANONYMOUS) as broker:
        way = Way(broker.port)
        async with await asyncio.start_server(way.serve, "127.0.0.1", 0) as server:
            way.url = f"mqtt://127.0.0.1:{server.sockets[0].getsockname()[1]}"
            yield way


@pytest.mark.slow
async def test_reconnections_are_counted_and_warned_of(way):
    async with qbanet.Network(players=3, broker=way.url, deadlines={"order_s": 60}) as network:
        for node in ("p2", "runner", "p2"):
            way.block(node)
            way.blocked.clear()
            assert (await network.submit("dawn")).order == b"dawn"
    result = network.result
    assert (result.verdict, result.reconnections) == ("agreed", {"p2": 2, "runner": 1})
    assert "Connections to the broker were lost, unplanned (p2 2×, runner 1×)." in result.warnings


@pytest.mark.slow
async def test_a_planned_fault_is_no_reconnection():
    async with qbanet.Network(players=3, broker="mosquitto") as network:
        await network.inject("broker-restart")
        await network.inject("partition", "p2")
        await network.inject("heal", "p2")
        assert (await network.submit("dawn")).order == b"dawn"
    assert network.result.reconnections == {}


@pytest.mark.parametrize(
    ("returns", "cause"),
    [
        (True, "lost, unplanned (p1 1×)"),
        pytest.param(False, "p1 fell silent", marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
async def test_a_general_cut_off_by_the_broker_is_no_violation(way, tmp_path, returns, cause):
    out = tmp_path / "out"
    async with qbanet.Network(players=3, broker=way.url, deadlines=HASTY, out=out) as network:
        way.block("p1")
        submitted = asyncio.create_task(network.submit("dawn"))
        while returns and b'"closed"' not in (out / "events.jsonl").read_bytes():
            await asyncio.sleep(0.05)
        if returns:
            way.blocked.clear()
        round = await submitted
    assert (round.verdict, cause in round.explanation) == ("incomplete", True)
    result = network.result
    assert (result.verdict, result.violations, cause in result.reason) == ("incomplete", [], True)


@pytest.mark.slow
async def test_a_reconnection_does_not_hide_a_true_violation(way):
    async with qbanet.Network(
        players=3, broker=way.url, decision=lambda *_: b"dusk", deadlines={"order_s": 60}
    ) as network:
        way.block("p2")
        way.blocked.clear()
        assert (await network.submit("dawn")).verdict == "violated"
    assert (network.result.verdict, network.result.reconnections) == ("violated", {"p2": 1})


@pytest.mark.slow
async def test_a_broker_that_goes_for_good_is_the_cause(tmp_path):
    with Mosquitto(tmp_path).running(ANONYMOUS) as broker:
        async with qbanet.Network(players=3, broker=broker.url, deadlines=HASTY) as network:
            broker.process.kill()
            with pytest.raises(qbanet.RunError, match="connections to the broker were lost"):
                await network.submit("dawn")
    assert network.result.reason.startswith("The run was spoiled: connections to the broker")


@pytest.mark.slow
@pytest.mark.parametrize(("order_bits", "verdict"), [(800, "agreed"), (200_000, "incomplete")])
def test_a_program_that_keeps_whole_chunks_agrees_or_is_named(tmp_path, order_bits, verdict):
    with Mosquitto(tmp_path).running(ANONYMOUS, "message_size_limit 8000") as broker:
        result = qbanet.run(
            ROOT / "examples/own-node.toml", players=3, order_bits=order_bits, broker=broker.url
        )
    assert result.verdict == verdict
    assert ("p3 may not keep to tuning.chunk_bytes" in result.reason) == (verdict == "incomplete")
