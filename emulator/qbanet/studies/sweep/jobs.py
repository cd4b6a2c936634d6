"""What a sweep's workers do, wherever they are."""

import time
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any, NamedTuple

from qbanet.engines.sim import create_world
from qbanet.errors import RunError, ScenarioError, as_utf8
from qbanet.planning.blueprint import build_blueprint
from qbanet.runner.director import Director
from qbanet.scenario import Scenario, load
from qbanet.studies.sweep.rows import CRASHED, IMPOSSIBLE, Row, failure, figures_of

BATCH_S = 0.1

_STEPS = 100_000


class Job(NamedTuple):
    number: int
    table: dict[str, Any]
    solved: dict[Any, Any]  # The physics of its links.


def run_batch(jobs: Sequence[Job], engine: str) -> tuple[list[Row], float]:
    """The rows, and the time that they took. It leaves the rest undone if they prove slow."""
    began_s, rows = time.monotonic(), []
    for job in jobs:
        rows.append(_row(job, engine))
        if time.monotonic() - began_s > 5 * BATCH_S:
            break
    return rows, time.monotonic() - began_s


def _row(job: Job, engine: str) -> Row:
    try:
        with _knowing(job.solved):
            scenario = load(job.table)
            return _simulate(scenario) if engine == "sim" else _run(scenario, engine)
    except (ScenarioError, RunError) as error:
        return failure(IMPOSSIBLE, as_utf8(str(error)), retry=_came_from_surroundings(error))
    except Exception as error:
        return failure(CRASHED, as_utf8(f"qbanet failed with {type(error).__name__}: {error}"))


def _came_from_surroundings(error: BaseException | None) -> bool:
    """Whether the same run may succeed once a file, a library, a broker or memory is there."""
    while error and not isinstance(error, OSError | ImportError | MemoryError | RunError):
        error = error.__cause__ or error.__context__
    return error is not None


def _knowing(solved: dict[Any, Any]) -> Any:
    if not solved:
        return nullcontext()
    from qbanet.planning.yields import knowing  # scipy is slow to import.

    return knowing(solved)


def _simulate(scenario: Scenario) -> Row:
    director = Director(build_blueprint(scenario, "sim"))
    world = create_world(director, metered=scenario.count_traffic is not False)
    world.start()
    while not world.run(_STEPS):
        pass
    return figures_of(director.result({}), director.tally.judged_rounds)


def _run(scenario: Scenario, engine: str) -> Row:
    from qba_broker.loop import run_loop
    from qbanet.engines.run import Run

    run = Run(scenario, engine=engine, broker="auto", out=None)
    return figures_of(run_loop(run.complete()), run.director.tally.judged_rounds)
