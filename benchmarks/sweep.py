"""A sweep against a plain loop, and its memory as it grows. Needs Linux and two cores."""

import os
import resource
import subprocess
import sys
import tempfile
import time

from benchmarks._apart import in_new_process, python_cpu_s
from benchmarks.yardstick import Row

_LOOP = """
import qbanet
for players in range(4, 8):
    for seed in range(250):
        qbanet.run(engine="sim", players=players, seed=seed)
"""
_SWEEP = "import qbanet; qbanet.sweep(vary={'players': range(4, 8)}, seeds=250)"
_MOST_TIME, _MOST_GROWTH = 0.6, 1.1


def _wall_s(program: str) -> float:
    start_s = time.perf_counter()
    subprocess.run([sys.executable, "-c", program], check=True, capture_output=True)
    return time.perf_counter() - start_s


def _speed_row() -> Row:
    pairs = [(_wall_s(_SWEEP), _wall_s(_LOOP)) for _ in range(3)]
    sweep_s, loop_s = map(min, zip(*pairs, strict=True))
    return Row(
        work="`qbanet.sweep`, 1,000 runs of 4 to 7 players, with start-up",
        measured=f"{sweep_s:.3g} s",
        yardstick=f"a loop over `qbanet.run`, {loop_s:.3g} s",
        ratio=sweep_s / loop_s,
        target=f"at most {_MOST_TIME}",
        met=sweep_s <= _MOST_TIME * loop_s,
    )


def _peak_mb(runs: int) -> float:
    """Of the command or of a worker. It has too many curves to draw, which would hide the rest."""
    with tempfile.TemporaryDirectory() as folder:
        grid = "--vary=players=4,5", "--vary=in_flight=1:25:25", f"--seeds={runs // 50}"
        python_cpu_s("-m", "qbanet", "sweep", *grid, "--json", f"--out={folder}")
    return resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e6


def _memory_row() -> Row:
    few_mb, many_mb = (in_new_process(_peak_mb, runs) for runs in (1000, 10_000))
    return Row(
        work="`qbanet sweep`, 10,000 runs: the largest process",
        measured=f"{many_mb:.1f} MB",
        yardstick=f"1,000 runs, {few_mb:.1f} MB",
        ratio=many_mb / few_mb,
        target=f"at most {_MOST_GROWTH}",
        met=many_mb <= _MOST_GROWTH * few_mb,
    )


def measure() -> list[Row]:
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    return [_speed_row(), _memory_row()]
