"""Times a whole `qbanet run`, with every process that it starts. Needs Linux."""

import contextlib
import json
import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

_SAMPLE_S = 0.2


@dataclass(frozen=True)
class Measured:
    result: dict[str, Any]
    wall_s: float
    cpu_s: float  # Of the runner, the broker and every node, start-up included.
    largest_mb: float  # The highest peak of any of those processes.
    peak_mb: dict[str, float]  # Each one's peak as last sampled, by its name.

    @property
    def session_s(self) -> float:
        return self.cpu_s / self.result["signatures"]


def run(scenario: str = "honest", /, *options: str, **settings: object) -> Measured:
    """Run to agreement. In a keyword, two underscores stand for a dot."""
    assignments = [f"--set={key.replace('__', '.')}={value}" for key, value in settings.items()]
    with tempfile.TemporaryDirectory() as folder:
        line = [sys.executable, "-m", "qbanet", "run", scenario, *options, *assignments]
        start_s = time.perf_counter()
        runner = subprocess.Popen(
            [*line, "--out", folder], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        peaks_mb: dict[int, float] = {}
        ended = threading.Event()
        sampler = threading.Thread(target=_sample, args=(runner.pid, peaks_mb, ended))
        sampler.start()
        _, status, usage = os.wait4(runner.pid, 0)
        wall_s = time.perf_counter() - start_s
        runner.returncode = os.waitstatus_to_exitcode(status)
        ended.set()
        sampler.join()
        if runner.returncode:
            raise RuntimeError(f"{' '.join(line)} exited with status {runner.returncode}")
        result = json.loads(Path(folder, "result.json").read_text())
    pids = result["pids"] | {"runner": runner.pid}
    return Measured(
        result,
        wall_s,
        cpu_s=usage.ru_utime + usage.ru_stime,
        largest_mb=usage.ru_maxrss * 1024 / 1e6,
        peak_mb={name: peaks_mb[pid] for name, pid in pids.items() if pid in peaks_mb},
    )


def _sample(runner_pid: int, peaks_mb: dict[int, float], ended: threading.Event) -> None:
    while not ended.wait(_SAMPLE_S):
        with contextlib.suppress(psutil.Error, OSError):
            for pid in (
                runner_pid,
                *(child.pid for child in psutil.Process(runner_pid).children()),
            ):
                if found := re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text()):
                    peaks_mb[pid] = int(found[1]) * 1024 / 1e6
