"""What the API adds to an order, beside a viewer that never reads, and whether memory stays flat.

The two networks take turns, so that a change in the machine's speed falls on both alike.
"""

import asyncio
import json
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from http.client import HTTPConnection
from urllib.parse import urlsplit

import psutil

import qbanet
from benchmarks.yardstick import Row
from qba_broker.loop import calm_collector, run_loop

_ORDERS = 10_000
_TURN_ORDERS = 100
_SETTLED_ORDERS = 2_000  # By now the traced rounds are over, and every buffer is full.
_PLAYERS = 3  # The shortest round, of which the API's cost is the largest share.
_MOST_TIME_RATIO = 1.25
_MOST_MEMORY_RATIO = 1.05


@contextmanager
def _server(folder: str) -> Iterator[tuple[psutil.Process, int, str]]:
    line = [sys.executable, "-m", "qbanet", "serve", "--json", f"--set=players={_PLAYERS}"]
    with subprocess.Popen(
        line, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as server:
        try:
            ready = json.loads(server.stdout.readline())
            yield psutil.Process(server.pid), urlsplit(ready["url"]).port, ready["token"]
        finally:
            server.terminate()
            server.communicate()


def _through_api_s(connection: HTTPConnection, token: str, orders: list[str]) -> float:
    start_s = time.perf_counter()
    for order in orders:
        connection.request(
            "POST", f"/api/submit?token={token}", json.dumps({"order": order}).encode()
        )
        if (answer := json.load(connection.getresponse())).get("order") != order:
            raise RuntimeError(answer)
    return time.perf_counter() - start_s


async def _direct_s(network: qbanet.Network, orders: list[str]) -> float:
    start_s = time.perf_counter()
    for order in orders:
        if (outcome := await network.submit(order)).order != order.encode():
            raise RuntimeError(outcome)
    return time.perf_counter() - start_s


async def _measure(folder: str) -> tuple[float, float, list[float]]:
    api_s, direct_s, memory_mb = 0.0, 0.0, []
    with (
        _server(folder) as (server, port, token),
        closing(HTTPConnection("127.0.0.1", port)) as connection,
        socket.socket() as viewer,
    ):
        viewer.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        viewer.connect(("127.0.0.1", port))
        viewer.sendall(
            f"GET /api/events?token={token} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode()
        )
        async with qbanet.Network(players=_PLAYERS, out=f"{folder}/direct") as network:
            calm_collector()  # As the server does.
            for first in range(0, _ORDERS, _TURN_ORDERS):
                orders = [f"order {number}" for number in range(first, first + _TURN_ORDERS)]
                direct_s += await _direct_s(network, orders)
                api_s += await asyncio.to_thread(_through_api_s, connection, token, orders)
                memory_mb.append(server.memory_info().rss / 1e6)
        if not viewer.recv(12).endswith(b"200"):
            raise RuntimeError("the viewer was refused")
    return api_s, direct_s, memory_mb


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        api_s, direct_s, memory_mb = run_loop(_measure(folder))
    settled_mb, most_mb = memory_mb[_SETTLED_ORDERS // _TURN_ORDERS - 1], max(memory_mb)
    return [
        Row(
            work=f"{_ORDERS:,} orders through the API, {_PLAYERS} players, a stuck viewer",
            measured=f"{api_s:.3g} s",
            yardstick=f"`Network.submit`, {direct_s:.3g} s",
            ratio=api_s / direct_s,
            target=f"at most {_MOST_TIME_RATIO}",
            met=api_s <= _MOST_TIME_RATIO * direct_s,
        ),
        Row(
            work="The same: the server's most memory",
            measured=f"{most_mb:.1f} MB",
            yardstick=f"after {_SETTLED_ORDERS:,} orders, {settled_mb:.1f} MB",
            ratio=most_mb / settled_mb,
            target=f"at most {_MOST_MEMORY_RATIO}",
            met=most_mb <= _MOST_MEMORY_RATIO * settled_mb,
        ),
    ]
