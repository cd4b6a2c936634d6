"""Who may ask, and how often. The server controls processes, and any web page can reach it."""

import ipaddress
import secrets
import time
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from aiohttp.web import Request

CHANGES_PER_S = 20
CHANGES_AT_ONCE = 100


class RefusedError(Exception):
    def __init__(self, status: int, why: str) -> None:
        super().__init__(why)
        self.status = status


class Guard:
    def __init__(self, host: str) -> None:
        """`host` is the name or address that the server listens on."""
        self.token = secrets.token_urlsafe(24)
        self._host = host.lower()
        self._changes_left, self._counted_s = float(CHANGES_AT_ONCE), time.monotonic()

    def admit(self, request: "Request") -> None:
        host = request.headers.get("Host", "")
        if not self._is_ours(host):
            raise RefusedError(403, "The Host header names another server. Use the printed URL.")
        if request.headers.get("Origin", f"http://{host}") != f"http://{host}":
            raise RefusedError(403, "Requests from a page of another origin are refused.")
        scheme, _, token = request.headers.get("Authorization", "").partition(" ")
        given = token if scheme.lower() == "bearer" else request.query.get("token", "")
        if not secrets.compare_digest(given.encode(errors="replace"), self.token.encode()):
            raise RefusedError(
                401,
                "The token is missing or wrong. It is in the URL that `qbanet serve` printed, and "
                "is new each time. Send it as ?token=TOKEN, or as Authorization: Bearer TOKEN.",
            )

    def count_change(self) -> None:
        """Each fault or change may start a process."""
        now_s = time.monotonic()
        earned = CHANGES_PER_S * (now_s - self._counted_s)
        self._changes_left, self._counted_s = (
            min(CHANGES_AT_ONCE, self._changes_left + earned),
            now_s,
        )
        if self._changes_left < 1:
            raise RefusedError(429, f"The limit is {CHANGES_PER_S} faults and changes a second.")
        self._changes_left -= 1

    def _is_ours(self, host: str) -> bool:
        """A foreign name may have been pointed at us. Any port will do, since it may be mapped."""
        name, colon, port = host.lower().rpartition(":")
        name = (name if colon and port.isdecimal() else host.lower()).strip("[]")
        if name in ("localhost", self._host):
            return True
        try:
            return ipaddress.ip_address(name).is_loopback or self._host in ("0.0.0.0", "::")
        except ValueError:
            return False
