"""Run all benchmarks, or the named ones, and print one Markdown table.

A benchmark is a module of this package with `def measure() -> list[Row]`.
The exit status is 1 if a target was missed.
"""

import argparse
import os
import pkgutil
import platform
import sys
from pathlib import Path

from benchmarks._apart import in_new_process, rows_of
from benchmarks.yardstick import Row
from qba_core.signing import KERNEL


def _available() -> list[str]:
    names = (module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)]))
    return sorted(name for name in names if not name.startswith("_") and name != "yardstick")


def _processor() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    for line in cpuinfo.read_text().splitlines() if cpuinfo.exists() else []:
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def _hardware() -> str:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return (
        f"{_processor()}, {cores} cores, {platform.system()} {platform.machine()}, "
        f"Python {platform.python_version()}, kernel {KERNEL}"
    )


def _markdown(row: Row) -> str:
    ratio = "" if row.ratio is None else f"{row.ratio:.3g}"
    met = "" if row.met is None else "yes" if row.met else "**no**"
    return f"| {row.work} | {row.measured} | {row.yardstick} | {ratio} | {row.target} | {met} |"


def main() -> int:
    available = _available()
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(available))
    names = parser.parse_args().names or available
    if unknown := [name for name in names if name not in available]:
        parser.error(f"no benchmark named {unknown[0]!r}; choose from {', '.join(available)}")

    print(f"Hardware: {_hardware()}\n")
    print("| Work | Measured | Yardstick | Ratio | Target | Met |")
    print("|---|---|---|---|---|---|", flush=True)
    missed = False
    for name in names:
        for row in in_new_process(rows_of, name):
            print(_markdown(row), flush=True)
            missed |= row.met is not None and not row.met
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
