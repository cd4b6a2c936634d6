"""One node's calls to its key server. Whatever the server sends is checked."""

import asyncio
import contextlib
import http.client
import socket
import ssl
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import NamedTuple, TypeVar
from urllib.parse import quote, urlsplit

import msgspec

from qba_nodes.config import KeyServer
from qba_nodes.etsi import api
from qba_nodes.etsi.tls import tls_context

_T = TypeVar("_T")

_MAX_ANSWER_BYTES = 16 * 1024 * 1024
_FIRST_PAUSE_S = 0.05
_LONGEST_PAUSE_S = 2.0
_LONGEST_ASKED_PAUSE_S = 60
_PASSING_STATUSES = (400, 408, 429, 500, 502, 503, 504)  # Some servers answer 400 when empty.
_HEADERS = {"Accept": "application/json"}


class KeyServerError(Exception):
    """The message follows "the key server at ...". If `lasting`, trying again cannot help."""

    def __init__(
        self, problem: str, *, lasting: bool = False, status: int = 0, pause_s: float = 0
    ) -> None:
        super().__init__(problem)
        self.lasting = lasting
        self.status = status
        self.pause_s = pause_s


class Backoff:
    """Pauses that double, or that last as long as the server has asked."""

    def __init__(self) -> None:
        self._pause_s = _FIRST_PAUSE_S

    async def pause(self, least_s: float = 0) -> None:
        await asyncio.sleep(max(self._pause_s, least_s))
        self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)


class _Answer(NamedTuple):
    status: int
    body: bytes
    retry_after: str


class _Connection(http.client.HTTPConnection):
    """HTTPS to a server whose certificate may bear another name than its address."""

    default_port = http.client.HTTPS_PORT

    def __init__(self, server: KeyServer, context: ssl.SSLContext) -> None:
        url = urlsplit(server.url)
        super().__init__(url.hostname or "", url.port or self.default_port, server.timeout_s)
        self._tls, self._name = context, server.server_name or self.host

    def connect(self) -> None:
        super().connect()
        self.sock: socket.socket = self._tls.wrap_socket(self.sock, server_hostname=self._name)

    def exchange(self, path: str, body: bytes | None) -> _Answer:
        try:
            if body is None:
                self.request("GET", path, headers=_HEADERS)
            else:
                self.request("POST", path, body, _HEADERS | {"Content-Type": "application/json"})
            with self.getresponse() as response:
                data = response.read(_MAX_ANSWER_BYTES)
                if not response.isclosed():
                    raise http.client.HTTPException("its answer is cut short, or too long")
                return _Answer(response.status, data, response.getheader("Retry-After", ""))
        except Exception:
            self.close()
            raise


class Client:
    """Each method makes one attempt, and raises KeyServerError. One call at a time."""

    def __init__(self, server: KeyServer) -> None:
        self._server = server
        self._context = tls_context(server.trust_file, server.certificate_file, server.key_file)
        self._connection = _Connection(server, self._context)
        base = urlsplit(server.url).path.rstrip("/").removesuffix(api.PREFIX.rstrip("/"))
        self._path = f"{base}{api.PREFIX}{quote(server.peer_sae_id, safe='')}/"
        self._limits: api.Limits | None = None
        self._stored_keys = 0

    async def draw(self, wanted_bits: int, most_keys: int) -> list[api.Key]:
        """New keys of the server's usual size: at least one, and no more than it says it has."""
        if self._limits is None or self._stored_keys <= 0:
            self._limits = await self._call("status", None, api.Limits)
            self._stored_keys = self._limits.stored_key_count
        limits, stored, self._stored_keys = self._limits, self._stored_keys, 0
        wanted = -(-wanted_bits // limits.key_size)
        number = max(1, min(wanted, most_keys, stored, limits.max_key_per_request))
        request = api.KeyRequest(number, limits.key_size)
        keys = (await self._call("enc_keys", request, api.KeyContainer)).keys
        if not keys:
            raise KeyServerError("sent no key")
        if len(keys) > number or any(8 * len(key.key) != limits.key_size for key in keys):
            raise KeyServerError("sent other keys than were asked for", lasting=True)
        self._stored_keys = stored - len(keys)
        return keys

    async def collect(self, key_ids: Sequence[str]) -> list[bytes]:
        """The first of the keys that the other end drew, as many as one request may name."""
        if self._limits is None:
            try:
                self._limits = await self._call("status", None, api.Limits)
            except KeyServerError as error:
                if not 400 <= error.status <= 404:  # A server may keep its status for masters.
                    raise
                self._limits = api.Limits(key_size=8, stored_key_count=0, max_key_per_request=1)
        key_ids = key_ids[: self._limits.max_key_per_request]
        request = api.KeyNames([api.Named(key_id) for key_id in key_ids])
        container = await self._call("dec_keys", request, api.KeyContainer)
        keys = {key.key_id.lower(): key.key for key in container.keys}
        if keys.keys() != {key_id.lower() for key_id in key_ids}:
            raise KeyServerError("sent other keys than were asked for", lasting=True)
        return [keys[key_id.lower()] for key_id in key_ids]

    async def _call(self, method: str, request: object, kind: type[_T]) -> _T:
        body = None if request is None else msgspec.json.encode(request)
        answer = await self._exchange(method, body)
        if answer.status != 200:
            raise _refusal(method, answer)
        try:
            return msgspec.json.decode(answer.body, type=kind, strict=False)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
            problem = f"answered {method} with something other than ETSI GS QKD 014: {error}"
            raise KeyServerError(problem, lasting=True) from None

    async def _exchange(self, method: str, body: bytes | None) -> _Answer:
        # A call that is given up on keeps its connection, so the next must not share it.
        connection, self._connection = self._connection, _Connection(self._server, self._context)
        try:
            async with asyncio.timeout(self._server.timeout_s):
                answer = await _in_thread(lambda: connection.exchange(self._path + method, body))
        except (OSError, http.client.HTTPException, UnicodeError) as error:
            raise _failure(error) from None
        self._connection = connection
        return answer


def _refusal(method: str, answer: _Answer) -> KeyServerError:
    problem = f"answered {method} with status {answer.status}"
    with contextlib.suppress(msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        problem += f": {msgspec.json.decode(answer.body, type=api.Error).message[:200]}"
    asked_s = float(answer.retry_after) if answer.retry_after.isdecimal() else 0
    return KeyServerError(
        problem,
        lasting=answer.status not in _PASSING_STATUSES,
        status=answer.status,
        pause_s=min(asked_s, _LONGEST_ASKED_PAUSE_S),
    )


def _failure(error: Exception) -> KeyServerError:
    if isinstance(error, ssl.SSLCertVerificationError):
        return KeyServerError(f"is not trusted: {error.verify_message}", lasting=True)
    if isinstance(error, TimeoutError):
        return KeyServerError("does not answer")
    if isinstance(error, ssl.SSLError) and (reason := getattr(error, "reason", None)):
        words = reason.lower().replace("_", " ")
        if "alert" in words and ("certificate" in words or "unknown ca" in words):
            return KeyServerError(f"refuses our certificate: {words}", lasting=True)
        return KeyServerError(f"failed at TLS: {words}")
    cause = getattr(error, "strerror", None) or str(error)[:200] or type(error).__name__
    return KeyServerError(f"cannot be reached: {cause}")


def _in_thread(work: Callable[[], _T]) -> asyncio.Future[_T]:
    """Unlike `asyncio.to_thread`, this cannot hold up the process's exit."""
    future: Future[_T] = Future()
    future.set_running_or_notify_cancel()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return asyncio.wrap_future(future)
