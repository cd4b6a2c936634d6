"""Many link budgets at once, on all cores."""

import sys
from collections.abc import Iterable

from qba_physics.budget import LinkBudget
from qba_physics.parameters import Link
from qba_physics.signal.eavesdropper import attacked_budget
from qbanet.progress import progress
from qbanet.studies.workers import cores, pool_of

# Starting the workers costs about as much as this many BB84 points; a DM-CV point is ten of them.
_WORTH_WORKERS = 80


def link_budgets(links: Iterable[Link]) -> dict[Link, LinkBudget]:
    """Work out each distinct link's budget, and show the progress."""
    distinct = list(dict.fromkeys(links))
    is_long = sum(10 if link.kgp.startswith("dmcv") else 1 for link in distinct) >= _WORTH_WORKERS
    if is_long:
        print(f"Solving {len(distinct):,} links.", file=sys.stderr)
    budgets = {}
    with (
        pool_of(cores() if is_long else 1) as pool,
        progress("solving key rates", total=len(distinct), unit="links") as work,
    ):
        for link, future in [(link, pool.submit(attacked_budget, link)) for link in distinct]:
            budgets[link] = future.result()
            work.done += 1
    return budgets
