"""The container of the `serve` profile. It carries a published port to the runner's server.

The runner holds every secret, so it stays off any network that leads outside. The two share only a
volume. The gateway locks that while it runs, which tells the runner to serve, and the runner
listens at a socket in it. The gateway waits for no other container, so it is there long before.
"""

import asyncio
import errno
import fcntl
import os
import signal
import socket
import sys
import time
from contextlib import closing, suppress
from pathlib import Path

from qbanet.engines.compose.services import GATEWAY_VOLUME, PAGE_PORT

SOCKET = Path(GATEWAY_VOLUME, "http")

_BLOCK_BYTES = 64 * 1024
_GIVE_UP_S = 300.0
_LINGER_S = 1.0  # So that Compose sees the runner end first.


def is_running() -> bool:
    """For the runner. A project that was written without the profile has no such volume."""
    try:
        volume = os.open(GATEWAY_VOLUME, os.O_RDONLY)
    except FileNotFoundError:
        return False
    try:
        fcntl.flock(volume, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    finally:
        os.close(volume)
    return False


def _runner_listens() -> bool:
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)  # A runner that is still starting lets its backlog fill.
        return probe.connect_ex(str(SOCKET)) in (0, errno.EAGAIN)


async def _copy(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    with suppress(OSError), closing(writer):
        while block := await reader.read(_BLOCK_BYTES):
            writer.write(block)
            await writer.drain()


async def _carry(from_client: asyncio.StreamReader, to_client: asyncio.StreamWriter) -> None:
    with suppress(OSError), closing(to_client):
        from_runner, to_runner = await asyncio.open_unix_connection(SOCKET)
        await asyncio.gather(_copy(from_client, to_runner), _copy(from_runner, to_client))


async def _serve() -> None:
    give_up_s = time.monotonic() + _GIVE_UP_S
    while not _runner_listens():
        if time.monotonic() > give_up_s:
            sys.exit(f"The runner did not start within {_GIVE_UP_S:.0f} s.")
        await asyncio.sleep(0.1)
    await asyncio.start_server(_carry, "0.0.0.0", PAGE_PORT)
    while _runner_listens():
        await asyncio.sleep(1)
    await asyncio.sleep(_LINGER_S)


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
    fcntl.flock(os.open(GATEWAY_VOLUME, os.O_RDONLY), fcntl.LOCK_SH)
    asyncio.run(_serve())
