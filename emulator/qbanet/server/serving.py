"""A server's life: start the network, answer requests, stop the network, and tell the viewers."""

import asyncio
import logging
import socket
from collections.abc import Callable

from aiohttp import web
from aiohttp.http import HttpProcessingError

from qbanet.server.guard import Guard
from qbanet.server.routes import Routes
from qbanet.server.service import Service

_FAREWELL_S = 0.5  # How long a viewer has to read the last events.


async def serve(
    service: Service, guard: Guard, listener: socket.socket, on_ready: Callable[[], None]
) -> None:
    """Until the network is lost or this is cancelled, which is the usual way to stop."""
    logging.getLogger("aiohttp.server").addFilter(_is_our_fault)
    app = Routes(service, guard).application()
    runner = web.AppRunner(
        app, access_log=None, auto_decompress=False, shutdown_timeout=_FAREWELL_S
    )
    await runner.setup()
    try:
        async with service.network:
            await web.SockSite(runner, listener).start()
            on_ready()
            try:
                await service.network.wait_stopped()
            except asyncio.CancelledError:
                task = asyncio.current_task()
                assert task
                task.uncancel()  # So that the nodes are asked for their last events.
    finally:
        service.feed.end()
        await runner.cleanup()


def _is_our_fault(record: logging.LogRecord) -> bool:
    """What is not HTTP gets status 400, and needs no traceback on our terminal."""
    error = record.exc_info[1] if record.exc_info else None
    return not isinstance(error, HttpProcessingError | web.RequestPayloadError)
