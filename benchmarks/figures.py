"""`qbanet figures`, against solving every one of its DM-CV links. Takes some minutes."""

import csv
import tempfile
import time
from pathlib import Path

from benchmarks._apart import python_cpu_s
from benchmarks.yardstick import Row
from qba_physics.budget import link_budget
from qba_physics.parameters import Link

_MOST_CPU = 1 / 3
_MOST_ERROR = 1e-3


def _link_of(row: dict[str, str]) -> Link:
    numbers = {key: float(row[key]) for key in ("excess_noise", "altitude_km", "zenith_deg")}
    return Link(kgp=row["kgp"], detector=row["detector"], **numbers)


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        figures_s = python_cpu_s("-m", "qbanet", "figures", f"--out={folder}")
        with Path(folder, "figure4.csv").open() as file:
            drawn = {
                _link_of(row): float(row["key_bits_per_pulse"]) for row in csv.DictReader(file)
            }
    start_s = time.process_time()
    solved = {link: link_budget(link).key_bits_per_pulse for link in drawn}
    solving_s = time.process_time() - start_s
    error = max(abs(drawn[link] - rate) / (rate or 1e-30) for link, rate in solved.items())
    return [
        Row(
            work="`qbanet figures`: CPU",
            measured=f"{figures_s:.3g} s",
            yardstick=f"solving its {len(solved)} DM-CV links, {solving_s:.3g} s",
            ratio=figures_s / solving_s,
            target="at most 1/3",
            met=figures_s <= _MOST_CPU * solving_s,
        ),
        Row(
            work="Its largest relative error against those",
            measured=f"{error:.1e}",
            yardstick="",
            ratio=None,
            target=f"at most {_MOST_ERROR:g}",
            met=error <= _MOST_ERROR,
        ),
    ]
