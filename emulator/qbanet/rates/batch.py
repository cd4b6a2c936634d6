"""Many link budgets at once, on all cores."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool

from rich.console import Console
from rich.progress import track

from qba_physics.budget import LinkBudget
from qba_physics.errors import SolverError
from qba_physics.parameters import Link
from qba_physics.signal.eavesdropper import attacked_budget

# Starting the workers costs about as much as this many BB84 points; a DM-CV point is ten of them.
_WORTH_WORKERS = 80


def link_budgets(links: Iterable[Link]) -> dict[Link, LinkBudget]:
    """Work out each distinct link's budget, with a progress bar on standard error."""
    distinct = list(dict.fromkeys(links))
    work = sum(10 if link.kgp.startswith("dmcv") else 1 for link in distinct)
    if work < _WORTH_WORKERS:
        return {link: attacked_budget(link) for link in distinct}
    budgets = track(
        _in_workers(distinct),
        total=len(distinct),
        description=f"Solving {len(distinct)} links",
        console=Console(stderr=True),
    )
    return dict(zip(distinct, budgets, strict=True))


def _in_workers(links: list[Link]) -> Iterator[LinkBudget]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None
    workers = ProcessPoolExecutor(cores, multiprocessing.get_context("spawn"), _follow_parent)
    try:
        yield from workers.map(attacked_budget, links)
    except BrokenProcessPool as error:
        raise SolverError("a solver's process was killed, perhaps for lack of memory") from error
    finally:
        workers.shutdown(cancel_futures=True)


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it however it ends."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
