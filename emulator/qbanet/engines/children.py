"""Child processes that cannot outlive the runner, even if it is killed outright."""

import contextlib
import os
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path

from qbanet.errors import RunError
from qbanet.verdict.log import Crash

LAST_LINES = 12

# The guard leads the children's process group. Its input closes when the runner ends, however that
# happens; it then removes the run's secrets and kills the group, paused members too.
_GUARD = 'trap "" HUP INT TERM; read -r _; rm -rf -- "$0"; kill -s KILL 0'


class Child:
    def __init__(self, name: str, process: "subprocess.Popen[bytes]", log: Path) -> None:
        self.name, self.process, self.log = name, process, log

    def send(self, data: bytes) -> None:
        """Write to its input, and leave that open. If it has died, `crash` tells."""
        assert self.process.stdin
        with contextlib.suppress(BrokenPipeError, ValueError):
            self.process.stdin.write(data)
            self.process.stdin.flush()

    def kill(self) -> None:
        _end(self.process)

    def crash(self) -> Crash | None:
        """How it ended, if it has."""
        status = self.process.poll()
        if status is None:
            return None
        with self.log.open("rb") as log:
            log.seek(max(0, self.log.stat().st_size - 8192))
            lines = log.read().decode(errors="replace").splitlines()[-LAST_LINES:]
        return Crash(node=self.name, status=described(status), last_lines=lines, log=str(self.log))


class Children:
    def __init__(self, logs: Path) -> None:
        self.private = Path(tempfile.mkdtemp(prefix="qbanet-secrets-"))  # Only its owner may enter.
        self._logs = logs
        self._started: list[Child] = []
        logs.mkdir(exist_ok=True)
        self._guard = subprocess.Popen(
            ["/bin/sh", "-c", _GUARD, self.private],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            process_group=0,
        )

    def start(
        self,
        name: str,
        command: Sequence[str],
        *,
        environment: Mapping[str, str] | None = None,
        folder: str | None = None,
    ) -> Child:
        log = self._logs / f"{name}.log"
        try:
            with log.open("ab") as output:
                process = subprocess.Popen(
                    command,
                    stdin=subprocess.PIPE,
                    stdout=output,
                    stderr=output,
                    env=environment,
                    cwd=folder,
                    process_group=self._guard.pid,
                )
        except (OSError, ValueError) as error:
            raise RunError(f"{name} could not be started as {command[0]}: {error}") from None
        self._started.append(Child(name, process, log))
        return self._started[-1]

    def close(self) -> None:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(self._guard.pid, signal.SIGKILL)
        for process in (self._guard, *(child.process for child in self._started)):
            _end(process)
        shutil.rmtree(self.private, ignore_errors=True)


def _end(process: "subprocess.Popen[bytes]") -> None:
    process.kill()
    process.wait()
    if process.stdin:
        with contextlib.suppress(OSError, ValueError):
            process.stdin.close()


def described(status: int) -> str:
    if status >= 0:
        return f"exit status {status}"
    with contextlib.suppress(ValueError):
        return f"killed by {signal.Signals(-status).name}"
    return f"killed by signal {-status}"
