"""The runner's private way to each container, in a volume that only those two have.

A node has a socket. The broker has a named pipe instead, which a shell can read. Each container
ends when the runner's end closes, and nobody listens at one that an earlier run left behind.
"""

import contextlib
import os
import socket
import time
from collections.abc import Mapping
from pathlib import Path

from qba_core.plan import LINK, player_names
from qbanet.engines.compose.services import linger_s
from qbanet.errors import RunError
from qbanet.verdict.log import BROKER

_VOLUMES = Path("/run/qbanet")
_ARRIVAL_S = 60.0


class ControlSockets:
    def __init__(self) -> None:
        """Return once every container is there, so that none can miss the end of the run."""
        os.umask(0o022)
        self.broker_files = _VOLUMES / BROKER / "files"
        self.broker_files.mkdir(exist_ok=True)
        self.nodes: dict[str, socket.socket] = {}
        self._broker: int | None = None
        self._pipe = _VOLUMES / BROKER / "control"
        if not self._pipe.exists():  # Never a new one: the broker may be waiting at this one.
            os.mkfifo(self._pipe)
        players = player_names(len(list(_VOLUMES.glob("p[0-9]*"))))
        services = {volume.name for volume in _VOLUMES.iterdir()} - {BROKER, LINK, *players}
        names = [*sorted(services), LINK, *players]
        listeners = {name: listen_at(_VOLUMES / name / "control") for name in names}
        give_up_s = time.monotonic() + _ARRIVAL_S
        while missing := self._accept(listeners):
            if time.monotonic() > give_up_s:
                raise RunError(f"{', '.join(missing)} did not start within {_ARRIVAL_S:.0f} s.")
            time.sleep(0.05)
        for place, name in enumerate(reversed(names)):
            self.nodes[name].sendall(b"%f\n" % linger_s(place))

    def furnish_broker(self, files: Mapping[str, str]) -> None:
        for old in self.broker_files.iterdir():
            old.unlink()
        for name, text in files.items():
            (self.broker_files / name).write_text(text)

    def tell_broker(self, action: str) -> None:
        assert self._broker is not None
        with contextlib.suppress(BrokenPipeError, BlockingIOError):  # Its container is down.
            os.write(self._broker, f"{action}\n".encode())

    def _accept(self, listeners: dict[str, socket.socket]) -> list[str]:
        for name in list(listeners):
            with contextlib.suppress(BlockingIOError):
                self.nodes[name], _ = listeners[name].accept()
                listeners.pop(name).close()
        if self._broker is None:
            with contextlib.suppress(OSError):  # It fails while nobody reads.
                self._broker = os.open(self._pipe, os.O_WRONLY | os.O_NONBLOCK)
        return [*listeners, *([BROKER] if self._broker is None else [])]


def listen_at(path: Path) -> socket.socket:
    path.unlink(missing_ok=True)
    listener = socket.socket(socket.AF_UNIX)
    listener.bind(str(path))
    path.chmod(0o666)
    listener.listen()
    listener.setblocking(False)
    return listener
