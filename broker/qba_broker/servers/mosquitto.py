"""Configuration files for Mosquitto, with a login and an ACL for each node."""

import base64
import hashlib
import os
import shutil
from collections.abc import Mapping
from importlib.resources import files

from qba_broker.address import topic

# Passwords are long and random, so stretching them would only slow the logins.
_ITERATIONS = 101


def find() -> str | None:
    """The path of Mosquitto. Packages put it in sbin, which a user's PATH often lacks."""
    path = os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin"])
    return shutil.which("mosquitto", path=path)


def configuration(*, host: str, port: int, directory: str) -> str:
    """The text of mosquitto.conf, for a directory that holds `passwords` and `acl`."""
    return (
        files("qba_broker").joinpath("mosquitto.conf").read_text()
        + f"\nlistener {port} {host}\n"
        + f"password_file {directory}/passwords\n"
        + f"acl_file {directory}/acl\n"
    )


def password_file(passwords: Mapping[str, str]) -> str:
    lines = []
    for node, password in passwords.items():
        salt = os.urandom(12)
        hashed = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _ITERATIONS)
        encoded = "$".join(base64.b64encode(part).decode() for part in (salt, hashed))
        lines.append(f"{node}:$7${_ITERATIONS}${encoded}\n")
    return "".join(lines)


def acl_file(run: str) -> str:
    """Each login reads its own inbox, and writes only under its own name."""
    return f"pattern read {topic(run, '%u', '+')}\npattern write {topic(run, '+', '%u')}\n"
