"""`qbanet sweep`."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from qbanet.cli.cluster import SchedulerOption, cluster_at
from qbanet.cli.common import (
    STATUS,
    ByzantineOption,
    JsonOption,
    ProtocolOption,
    ScenarioArgument,
    SetOption,
    clear_errors,
    console,
    overrides_of,
    printable,
)
from qbanet.errors import RunError, ScenarioError
from qbanet.text import wrapped

if TYPE_CHECKING:
    from qbanet.studies.sweep.study import Swept

_SHOWN_POINTS = 40
_SHOWN_REMARKS = 8


def sweep(
    scenario: ScenarioArgument = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUES",
            help="Vary a scenario key over START:STOP:COUNT, START:STOP:COUNT:log or A,B,C. "
            "May be repeated, for a grid.",
        ),
    ] = None,
    seeds: Annotated[int, typer.Option(min=1, metavar="N", help="Runs at each point.")] = 5,
    plot: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FIGURE",
            help="A column to draw. May be repeated. By default the rate, latency and key use.",
        ),
    ] = None,
    protocol: ProtocolOption = None,
    byzantine: ByzantineOption = None,
    settings: SetOption = None,
    engine: Annotated[str, typer.Option(metavar="NAME", help="sim, processes or compose.")] = "sim",
    scheduler: SchedulerOption = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            help="The results folder; an unfinished sweep there is resumed. "
            "By default a new one in qbanet-runs.",
        ),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Run a scenario over a grid of values, and plot its figures. Exit 1 if a run is violated.

    \b
    Examples:
      qbanet sweep --vary players=3:9:4 --vary network.latency_ms=1,10
      qbanet sweep --set traitors.attack=forge --vary traitors.count=0:3:4 --out forgers
      qbanet sweep --set link.kgp=bb84 --vary link.extra_loss_db=0:30:7 --plot sustained_per_s
    """
    from qbanet.runner.folder import fresh_path
    from qbanet.studies.sweep.grid import Grid
    from qbanet.studies.sweep.study import swept
    from qbanet.studies.values import parse_axis

    folder = (out or fresh_path("sweep")).absolute()
    with clear_errors(as_json):
        if not vary:
            raise ScenarioError("Say what to vary, as in --vary players=3,5,7.")
        named = [("protocol.name", protocol)] if protocol else []
        axes = [parse_axis("--vary", text) for text in vary]
        grid = Grid(scenario, [*named, *overrides_of(settings, byzantine)], axes, seeds, engine)
        try:
            with cluster_at(scheduler) as client, swept(grid, folder, plot or (), client) as done:
                (_print_json if as_json else _show)(done)
        except (KeyboardInterrupt, RunError) as error:
            if not folder.exists():
                raise
            cause = str(error) or "Interrupted."
            raise RunError(f"{cause} To resume, give the same command --out {folder}") from None
    verdicts = done.summary.verdicts
    if verdicts["violated"]:
        raise typer.Exit(STATUS["violated"])
    if not verdicts.keys() & STATUS.keys():
        print("Error: no run could be done.", file=sys.stderr)
        raise typer.Exit(STATUS["incomplete"])


def _print_json(done: "Swept") -> None:
    """Row by row, since there may be a million."""
    summary = done.summary
    head = {
        "format": 1,
        "keys": [axis.key for axis in summary.grid.axes],
        "verdicts": summary.verdicts,
        "resumed_runs": done.resumed_runs,
        "notes": summary.notes,
        "files": list(map(str, done.files)),
    }
    print(json.dumps(head, indent=2).removesuffix("\n}"), end=',\n  "rows": [')
    for number, (_, row) in enumerate(done.journal.rows()):
        print("," * bool(number), json.dumps(row), sep="\n    ", end="")
    print("\n  ]\n}")
    _warn_of_plots(done)


def _show(done: "Swept") -> None:
    from rich import box
    from rich.table import Column, Table

    summary, out = done.summary, console()
    headings, *lines = summary.table(_SHOWN_POINTS)
    columns = (Column(printable(heading), overflow="fold") for heading in headings)
    table = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, collapse_padding=True)
    for line in lines:
        table.add_row(*map(printable, line))
    out.print(table)
    said = [""]
    if rest := len(summary.points) - len(lines):
        said.append(f"The page and the CSV have {rest:,} more points.")
    said.append(summary.method)
    remarks = summary.sorted_remarks()
    said += (remark.in_words(summary.verdicts.total()) for remark in remarks[:_SHOWN_REMARKS])
    if remarks[_SHOWN_REMARKS:]:
        said.append(f"The page has {len(remarks) - _SHOWN_REMARKS:,} more remarks.")
    said = [wrapped(text, sys.stdout) for text in said]
    if remarks and remarks[0].kind == "violated":
        said.append(printable(f"Replay the first violation: {remarks[0].replay}"))
    csv, page, *plots = done.files
    files = [f"Rows   {csv}", f"Page   {page}"]
    files += [f"Plot   {path}, and .pdf and .png" for path in plots if path.suffix == ".svg"]
    resumed = f" {done.resumed_runs:,} were in the folder already." if done.resumed_runs else ""
    for text in (*said, "", *map(printable, files), "", summary.totals + resumed):
        out.print(text, soft_wrap=True)
    _warn_of_plots(done)


def _warn_of_plots(done: "Swept") -> None:
    if done.summary.figures and not any(path.suffix == ".svg" for path in done.files):
        from qbanet.studies.sweep.plots import MOST_CURVES, MOST_PANELS

        print(
            f"Warning: nothing was plotted, since a plot has at most {MOST_CURVES} curves and "
            f"{MOST_PANELS} panels. The first key with numbers goes across, the next key gives the "
            "curves, and the rest give panels.",
            file=sys.stderr,
        )
