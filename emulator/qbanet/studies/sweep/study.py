"""A sweep from start to end."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext
from pathlib import Path
from typing import NamedTuple

from qbanet.progress import progress
from qbanet.scenario.shelf import reading_once
from qbanet.studies.output import write_pictures
from qbanet.studies.sweep.dispatch import Dispatcher
from qbanet.studies.sweep.folder import CSV_FILE, Journal, csv_in, journal_in
from qbanet.studies.sweep.grid import Grid
from qbanet.studies.sweep.page import page_of
from qbanet.studies.sweep.summary import Summary, check_figures, summarise
from qbanet.studies.workers import Workers, cores, workers_of
from qbanet.text import tell

PAGE_FILE = "sweep.html"


class Swept(NamedTuple):
    journal: Journal
    summary: Summary
    resumed_runs: int
    files: list[Path]


@contextmanager
def swept(
    grid: Grid, folder: Path | None, figures: Sequence[str], executor: object
) -> Iterator[Swept]:
    """Do the runs that the folder lacks, and write its files. The journal is open meanwhile."""
    check_figures(grid, figures)
    # A run in real time uses every core itself, and its figures would suffer from a neighbour.
    workers = workers_of(executor, cores() if grid.engine == "sim" else 1)
    with reading_once(grid.shelf), journal_in(folder, grid) as journal:
        resumed_runs = journal.count
        _run(grid, journal, folder, workers)
        summary = summarise(grid, journal.rows(), figures)
        summary.notes = journal.notes() + [
            f"{path} changed during the sweep, so the rows may not all have read the same."
            for path in sorted({path for path, _ in journal.data.items() - grid.data().items()})
        ]
        for note in summary.notes:
            tell(f"Warning: {note}")
        yield Swept(
            journal, summary, resumed_runs, _write(summary, journal, folder) if folder else []
        )


def _run(grid: Grid, journal: Journal, folder: Path | None, workers: Workers) -> None:
    with (
        csv_in(folder, journal) if folder else nullcontext() as table,
        progress("sweeping", total=grid.runs, unit="runs") as work,
        closing(Dispatcher(grid, workers).rows(journal.lacks)) as rows,
    ):
        work.done = journal.count
        for number, figures in rows:
            row = journal.add(number, figures)
            if table:
                table.add(row)
            work.done = journal.count


def _write(summary: Summary, journal: Journal, folder: Path) -> list[Path]:
    with csv_in(folder, journal):  # The rows came in any order.
        files, drawings = [folder / CSV_FILE, folder / PAGE_FILE], {}
    if summary.figures:
        from qbanet.studies.sweep import plots  # matplotlib is slow to import.

        with progress("drawing"):
            for name in summary.figures if plots.Layout(summary.grid).fits else ():
                stem, figure = folder / f"sweep-{name}", plots.draw(summary, name)
                drawings[name], *others = write_pictures(stem, figure, ("svg", "pdf", "png"), 300)
                files += [drawings[name], *others]
    (folder / PAGE_FILE).write_text(page_of(summary, drawings), encoding="utf-8")
    return files
