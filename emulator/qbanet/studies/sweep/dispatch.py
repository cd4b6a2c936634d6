"""Hands a grid's runs to workers in batches, and yields their rows as they come."""

from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import suppress
from functools import lru_cache
from itertools import islice
from typing import Any

from qbanet.errors import ScenarioError
from qbanet.progress import progress
from qbanet.scenario import load
from qbanet.studies.sweep.grid import Grid, Table
from qbanet.studies.sweep.jobs import BATCH_S, Job, run_batch
from qbanet.studies.sweep.rows import CRASHED, Row, failure
from qbanet.studies.workers import Workers, is_death, pool_of

_MOST_BATCH_RUNS = 100
_CLUSTER_BATCHES = 256  # Under way at once, on an executor of unknown size.


class Dispatcher:
    """A run's number counts the seeds of each point in turn."""

    def __init__(self, grid: Grid, workers: Workers) -> None:
        self._grid, self._workers = grid, workers
        self._most_batches = 2 * workers if isinstance(workers, int) else _CLUSTER_BATCHES
        self._batch_runs = 1
        self._solved: dict[Any, Any] = {}
        self._setting = lru_cache(1)(self._setting_of)
        self._again: deque[Job] = deque()  # Left undone by a batch that ran out of time.
        self._suspects: deque[Job] = deque()  # Under way when a worker died.

    def rows(self, is_wanted: Callable[[int], bool]) -> Generator[tuple[int, Row], None, None]:
        numbers = range(self._grid.runs)
        with pool_of(self._workers, apart=True) as pool:
            self._solve_links(pool, filter(is_wanted, numbers))
            jobs = map(self._job, filter(is_wanted, numbers))
            yield from self._run_all(pool, jobs)
            while self._suspects:
                yield from self._try_suspects(pool)
                yield from self._run_all(pool, jobs)

    def _try_suspects(self, pool: Executor) -> Iterator[tuple[int, Row]]:
        """One at a time, so that only the run that kills its worker gets the blame."""
        while self._suspects:
            job = self._suspects.popleft()
            future = pool.submit(run_batch, [job], self._grid.engine)
            if is_death(future.exception()):
                yield job.number, failure(CRASHED, "Its process died. It may have lacked memory.")
            else:
                yield job.number, future.result()[0][0]

    def _run_all(self, pool: Executor, jobs: Iterator[Job]) -> Iterator[tuple[int, Row]]:
        """Until none is left, or a worker has died."""
        pending: dict[Future[tuple[list[Row], float]], list[Job]] = {}
        while True:
            while len(pending) < self._most_batches and not self._suspects:
                if not (batch := self._next_batch(jobs)):
                    break
                pending[pool.submit(run_batch, batch, self._grid.engine)] = batch
            if not pending:
                return
            for future in wait(pending, return_when=FIRST_COMPLETED).done:
                batch = pending.pop(future)
                if is_death(future.exception()):
                    self._suspects += batch
                    continue
                rows, took_s = future.result()
                fitting = int(len(rows) * BATCH_S / max(took_s, 1e-6))
                self._batch_runs = max(1, min(fitting, _MOST_BATCH_RUNS))
                self._again += batch[len(rows) :]
                yield from zip((job.number for job in batch), rows, strict=False)

    def _next_batch(self, jobs: Iterator[Job]) -> list[Job]:
        batch = [self._again.popleft() for _ in range(min(self._batch_runs, len(self._again)))]
        return batch or list(islice(jobs, self._batch_runs))

    def _job(self, number: int) -> Job:
        point, place = divmod(number, len(self._grid.seeds))
        table, solved = self._setting(point)
        return Job(number, table | {"seed": self._grid.seeds[place]}, solved)

    def _setting_of(self, point: int) -> tuple[Table, dict[Any, Any]]:
        table = self._grid.table(point)
        cases = _link_cases(table) if self._solved else ()
        return table, {case: self._solved[case] for case in cases if case in self._solved}

    def _solve_links(self, pool: Executor, numbers: Iterable[int]) -> None:
        """Once for each distinct setting, however many runs and workers will need it."""
        grid, last = self._grid, None
        cases: dict[Any, None] = {}
        for point in (number // len(grid.seeds) for number in numbers):
            if point != last:
                cases |= dict.fromkeys(_link_cases(grid.table(last := point)))
        if not cases:
            return
        from qbanet.planning.yields import solve

        with progress("solving key rates", total=len(cases), unit="links") as work:
            for case, future in [(case, pool.submit(solve, case)) for case in cases]:
                if not future.exception():  # Else each of its runs tries, and tells the cause.
                    self._solved[case] = future.result()
                work.done += 1


def _link_cases(table: Table) -> list[Any]:
    with suppress(ScenarioError):
        if "link" in table and (links := (scenario := load(table)).modelled_links):
            from qbanet.planning.yields import cases_of  # scipy is slow to import.

            # The weather changes with the seed, so no two runs share it.
            return [case for case in cases_of(scenario, links).values() if not case.cloud_seed]
    return []
