"""Where a broker is, how to log in to it, and which topics a run uses."""

import os
import ssl
from pathlib import Path
from typing import Annotated
from urllib.parse import parse_qsl, unquote, urlsplit

from msgspec import Meta, Struct

PASSWORD_VARIABLE = "QBANET_BROKER_PASSWORD"


class BrokerError(Exception):
    """The broker cannot be started, reached or logged in to."""


def topic(run: str, receiver: str, sender: str) -> str:
    """Naming the sender lets a broker's ACL tie each login to one node. Nothing relies on it."""
    return f"qbanet/{run}/{receiver}/{sender}"


class Address(Struct, frozen=True, kw_only=True):
    """An MQTT broker and one node's login to it."""

    host: Annotated[str, Meta(description="The broker's host.")]
    port: Annotated[int, Meta(description="Its port.")]
    username: Annotated[str | None, Meta(description="The login, if it needs one.")] = None
    password: Annotated[str | None, Meta(description="That login's password.")] = None
    tls: Annotated[bool, Meta(description="Whether to use TLS.")] = False
    trusted_pem: Annotated[
        str | None, Meta(description="Certificates to trust for TLS; else the system's.")
    ] = None
    connect_timeout_s: Annotated[
        float, Meta(description="How long to keep trying for the first connection.")
    ] = 5.0

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"

    def __repr__(self) -> str:
        return f"Address({self})"  # Never the password.

    def tls_context(self) -> ssl.SSLContext | None:
        return ssl.create_default_context(cadata=self.trusted_pem) if self.tls else None

    @classmethod
    def from_url(cls, url: str) -> "Address":
        """Read mqtt[s]://[user[:password]@]host[:port][?cafile=PATH], or raise ValueError."""
        parts = urlsplit(url)
        tls = parts.scheme == "mqtts"
        if parts.scheme not in ("mqtt", "mqtts") or not parts.hostname:
            raise ValueError("expected mqtt://HOST[:PORT] or mqtts://HOST[:PORT]")
        options = dict(parse_qsl(parts.query))
        cafile = options.pop("cafile", None)
        if options or parts.path.strip("/") or parts.fragment:
            raise ValueError("only ?cafile=PATH may follow the port; percent-encode a password")
        if cafile and not tls:
            raise ValueError("cafile needs mqtts://")
        try:
            trusted_pem = Path(cafile).read_text("ascii", "ignore") if cafile else None
            if trusted_pem is not None:
                ssl.create_default_context().load_verify_locations(cadata=trusted_pem)
        except (OSError, ValueError) as error:
            raise ValueError(f"cannot use {cafile} as a PEM certificate: {error}") from None
        try:
            port = parts.port or (8883 if tls else 1883)
        except ValueError:  # Its message may quote a piece of a password.
            raise ValueError("the port must be a number up to 65535") from None
        return cls(
            host=parts.hostname,
            port=port,
            username=unquote(parts.username) if parts.username else None,
            password=unquote(parts.password) if parts.password else os.getenv(PASSWORD_VARIABLE),
            tls=tls,
            trusted_pem=trusted_pem,
        )
