"""Many runs at once: a sweep over a grid, and the search for an attack."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from qbanet.api.running import load_with, overrides_from
from qbanet.engines.run import Out
from qbanet.errors import ScenarioError
from qbanet.scenario import Source
from qbanet.scenario.coercion import native
from qbanet.studies.search.findings import Findings
from qbanet.studies.search.study import searched
from qbanet.studies.sweep.grid import DEFAULT_SEEDS, Grid
from qbanet.studies.sweep.page import remarks_of, table_of
from qbanet.studies.sweep.study import swept
from qbanet.studies.sweep.summary import Summary
from qbanet.studies.values import MAX_VALUES, Axis, check_count, parse_axis
from qbanet.studies.workers import cores, workers_of

_NOTEBOOK_POINTS = 60


class Sweep(list[dict[str, Any]]):
    """A list with one flat dict for each run. `files` has what was written."""

    def __init__(self, rows: Iterable[dict[str, Any]], summary: Summary, files: list[Path]) -> None:
        super().__init__(rows)
        self.files = files
        table, remarks = table_of(summary, _NOTEBOOK_POINTS), remarks_of(summary, replay=False)
        self._html = f"<p>{summary.totals}</p>{table}{remarks}"

    @property
    def rows(self) -> list[dict[str, Any]]:
        """The same as a plain list."""
        return list(self)

    def _repr_html_(self) -> str:
        return self._html


def sweep(
    scenario: Source = None,
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    seeds: int = DEFAULT_SEEDS,
    engine: str = "sim",
    out: Out = None,
    plot: str | Iterable[str] = (),
    executor: Executor | None = None,
    **settings: Any,
) -> Sweep:
    """Run a scenario at every combination of the values in `vary`, with several seeds each.

    `vary` maps dotted keys to their values, or to text as `--vary` takes it, such as "0:30:7".
    `scenario` and further keywords are as for `run`. If `out` names a folder, the rows and the
    plots of the figures in `plot` go there, and the same call resumes an interrupted sweep.
    It uses all cores, or else `executor`. Raise ScenarioError for bad input.
    """
    if not isinstance(vary, Mapping) or not vary:
        raise ScenarioError('vary: expected keys with their values, as in {"players": [3, 5, 7]}.')
    axes = [_axis(key, values) for key, values in overrides_from(vary)]
    grid = Grid(scenario, overrides_from(settings), axes, native(seeds), engine)
    figures = [plot] if isinstance(plot, str) else list(plot)
    with swept(grid, None if out is None else Path(out).absolute(), figures, executor) as done:
        return Sweep((row for _, row in done.journal.rows()), done.summary, done.files)


def search(
    scenario: Source = None,
    *,
    trials: int = 2000,
    min_players: int | None = None,
    exhaustive: bool = False,
    executor: Executor | None = None,
    **settings: Any,
) -> Findings:
    """Hunt for a violation or a broken invariant, as `qbanet search` does.

    The findings' `counterexample` is a scenario for `run`, and `result` is what came of it. Both
    are None if nothing was found. It uses all cores, or else `executor`.
    """
    return searched(
        load_with(scenario, settings),
        trials=native(trials),
        min_players=native(min_players),
        exhaustive=exhaustive,
        workers=workers_of(executor, cores()),
    )


def _axis(key: str, values: Any) -> Axis:
    if isinstance(values, str):
        return parse_axis("vary", f"{key}={values}")
    if not isinstance(values, Iterable) or isinstance(values, Mapping | bytes):
        raise ScenarioError(f"vary {key}: expected a list of values, not {values!r}.")
    listed = [native(value) for value, _ in zip(values, range(MAX_VALUES + 1), strict=False)]
    check_count("vary", key, len(listed))
    return Axis(key, listed)
