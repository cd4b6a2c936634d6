"""The HTTP application. Every request passes the guard first, whatever its path."""

import asyncio
import codecs
from collections.abc import Awaitable, Callable
from typing import Any

import msgspec
from aiohttp import web

from qba_core.plan import RUNNER
from qbanet.api.feed import Feed, Missed
from qbanet.errors import RunError, ScenarioError
from qbanet.server import bodies
from qbanet.server.guard import Guard, RefusedError
from qbanet.server.openapi import ACTIONS, EVENTS_PATH, ROUND_PATH, STATUS_PATH, description
from qbanet.server.page import live_page
from qbanet.server.service import Service

MOST_VIEWERS = 32

_Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

_PLAIN_BODY_BYTES = 64 * 1024
_ESCAPE_BYTES = 6  # JSON may spell a byte of an order as \u0000.
_BATCH_S = 0.03
_BATCH_EVENTS = 500  # So that a viewer which catches up never keeps the loop for long.
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'none'",
    "Referrer-Policy": "no-referrer",  # The page's address holds the token.
    "X-Content-Type-Options": "nosniff",
}
_REFUSAL_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}}


class Routes:
    def __init__(self, service: Service, guard: Guard) -> None:
        self._service, self._guard = service, guard
        self._viewers = 0
        self._most_body_bytes = _PLAIN_BODY_BYTES + _ESCAPE_BYTES * service.plan.max_order_bytes

    def application(self) -> web.Application:
        app = web.Application(middlewares=[self._guarded], client_max_size=self._most_body_bytes)
        app.router.add_get("/", self._page)
        app.router.add_get("/openapi.json", self._description)
        app.router.add_get(STATUS_PATH, self._status)
        app.router.add_get(ROUND_PATH, self._round)
        app.router.add_get(EVENTS_PATH, self._events, allow_head=False)
        for name, action in ACTIONS.items():
            app.router.add_post(f"/api/{name}", self._action(name, action.body))
        return app

    @web.middleware
    async def _guarded(self, request: web.Request, handler: _Handler) -> web.StreamResponse:
        try:
            self._guard.admit(request)
            return await handler(request)
        except RefusedError as error:
            return _refusal(error.status, str(error))
        except ScenarioError as error:
            return _refusal(400, str(error))
        except RunError as error:
            return _refusal(409, str(error))
        except web.HTTPMethodNotAllowed as error:
            allowed = error.headers["Allow"]
            return _refusal(405, f"This route takes {allowed}.", Allow=allowed)
        except web.HTTPNotFound:
            return _refusal(404, "There is no such route. /openapi.json lists them.")

    async def _page(self, _request: web.Request) -> web.Response:
        page = live_page(self._service)
        return web.Response(body=page, content_type="text/html", headers=_HEADERS)

    async def _description(self, _request: web.Request) -> web.Response:
        return _reply(description())

    async def _status(self, _request: web.Request) -> web.Response:
        return _reply(self._service.status())

    async def _round(self, request: web.Request) -> web.Response:
        return _reply(await self._service.outcome(_number(request.match_info["round"], "round")))

    def _action(self, name: str, body_type: Any) -> _Handler:
        decode, act = msgspec.json.Decoder(body_type).decode, getattr(self._service, name)

        async def handle(request: web.Request) -> web.Response:
            try:
                body = decode((await self._read(request)).removeprefix(codecs.BOM_UTF8))
            except msgspec.ValidationError as error:
                raise ScenarioError(f"{str(error)[:300]}.") from None
            except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
                raise ScenarioError(f"The body must be a JSON object in UTF-8: {error}.") from None
            if body_type is not bodies.Order:  # Orders are limited by how many may wait.
                self._guard.count_change()
            answer = await act(body)
            return _reply(answer, 202 if type(answer) is bodies.Submitted else 200)

        return handle

    async def _read(self, request: web.Request) -> bytes:
        try:
            if (request.content_length or 0) <= self._most_body_bytes:
                return await request.read()
        except web.HTTPRequestEntityTooLarge:
            pass
        except (web.RequestPayloadError, ConnectionError):
            raise ScenarioError("The body was cut short.") from None
        raise RefusedError(
            413,
            f"The limit is {self._most_body_bytes:,} bytes for a request, and "
            f"{self._service.plan.max_order_bytes:,} for an order (protocol.max_order_bytes).",
        )

    async def _events(self, request: web.Request) -> web.StreamResponse:
        """A viewer that does not read blocks in `write`, and holds one batch at most."""
        feed = self._service.feed
        after = request.headers.get("Last-Event-ID", request.query.get("after"))
        seen_id = feed.total if after is None else min(_number(after, "after"), feed.total)
        if (follow := request.query.get("follow", "true")) not in ("true", "false"):
            raise ScenarioError("follow must be true or false.")
        if self._viewers >= MOST_VIEWERS:
            raise RefusedError(429, f"{MOST_VIEWERS} streams are open, which is the limit.")
        response = web.StreamResponse(headers={**_HEADERS, "Content-Type": "text/event-stream"})
        self._viewers += 1
        try:
            await response.prepare(request)
            told, is_last = None, False
            while not is_last and request.transport and not request.transport.is_closing():
                batch, seen_id = _batch(feed, seen_id)
                is_level = seen_id == feed.total  # Else the status would be ahead of the events.
                is_last = is_level and (follow == "false" or feed.has_ended)
                status = self._service.status() if is_level else told
                if status != told and status and (status.running or feed.has_ended):
                    told = status
                    batch += _message({"event": "status", **msgspec.to_builtins(status)})
                await response.write(batch)
                await asyncio.sleep(_BATCH_S if is_level and not is_last else 0)
        except ConnectionError:
            pass
        finally:
            self._viewers -= 1
        return response


def _batch(feed: Feed, seen_id: int) -> tuple[bytes, int]:
    """The next events, as server-sent ones, and the id of the last. Ids count from 1."""
    first = max(seen_id, feed.oldest)
    numbers = range(first, min(feed.total, first + _BATCH_EVENTS))
    messages = [b"id: %d\n%s" % (number + 1, _message(feed[number])) for number in numbers]
    if first > seen_id:
        messages.insert(0, _message(Missed(feed[first].time_s, RUNNER, first - seen_id)))
    return b"".join(messages), numbers.stop


def _message(event: object) -> bytes:
    return b"data: %s\n\n" % msgspec.json.encode(event)


def _number(text: str, name: str) -> int:
    if not (text.isascii() and text.isdecimal() and len(text) <= 18):
        raise ScenarioError(f"{name} must be a whole number, of at most 18 digits.")
    return int(text)


def _reply(value: object, status: int = 200, **headers: str) -> web.Response:
    body = msgspec.json.encode(value) + b"\n"
    return web.Response(
        body=body, status=status, content_type="application/json", headers=_HEADERS | headers
    )


def _refusal(status: int, why: str, **headers: str) -> web.Response:
    refusal = bodies.Refusal(error=why.encode(errors="backslashreplace").decode())
    return _reply(refusal, status, **_REFUSAL_HEADERS.get(status, {}), **headers)
