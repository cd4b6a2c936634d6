"""`qbanet rates` and `qbanet figures`: the paper's formulas, with no network started."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from qba_physics.errors import ParameterError, SolverError
from qbanet.cli.common import (
    JsonOption,
    ScenarioArgument,
    SetOption,
    clear_errors,
    console,
    load_scenario,
    overrides_of,
    prepare_folder,
    printable,
)
from qbanet.errors import RunError, ScenarioError
from qbanet.progress import progress

_CHANNEL_REPLACEMENTS = ("transmittance", "tle", "tle_file", "loss_file")


class PaperFigure(StrEnum):
    SCALING = "2"
    DMCV = "4"
    BB84 = "5"


def rates(
    scenario: ScenarioArgument = None,
    settings: SetOption = None,
    sweep: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KEY=VALUES",
            help="Vary one scenario key over START:STOP:COUNT, START:STOP:COUNT:log or A,B,C.",
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write the sweep here, as CSV, PNG and SVG."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Show the link budget, and the key and consensus rates by the paper's formulas.

    \b
    Examples:
      qbanet rates --set link.kgp=dmcv-homodyne --set link.altitude_km=300
      qbanet rates --sweep link.extra_loss_db=0:40:21 --out loss
    """
    with clear_errors(as_json), _physics_errors():
        if sweep and sweep[1:]:
            raise ScenarioError("--sweep: give it once. A sweep varies one key.")
        if sweep:
            _sweep(scenario, settings, sweep[0], out, as_json)
            return
        if out:
            raise ScenarioError("--out is where a sweep is written. Give --sweep as well.")
        loaded = load_scenario(scenario, settings)
        from qbanet.studies.rates.summary import summarise
        from qbanet.studies.rates.table import budget_tables

        with progress("working out the rates"):
            (summary,) = summarise([loaded])
        if as_json:
            _print_json(summary.as_json())
        else:
            _print_paragraphs(*budget_tables(summary))


def figures(
    scenario: ScenarioArgument = None,
    settings: SetOption = None,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Where to write each figure's PNG, SVG and CSV.")
    ] = Path("figures"),
    only: Annotated[
        list[PaperFigure] | None, typer.Option(help="Draw just this figure. May be repeated.")
    ] = None,
    points: Annotated[int, typer.Option(min=2, max=1000, help="Points on each curve.")] = 21,
) -> None:
    """Draw the paper's figures 2, 4 and 5, with the optics of the scenario's [link] table.

    \b
    Examples:
      qbanet figures
      qbanet figures --only 5 --set link.aperture_radius_m=0.5
    """
    with clear_errors(), _physics_errors():
        loaded = load_scenario(scenario, settings)
        for key in _CHANNEL_REPLACEMENTS:
            if getattr(loaded.link, key) is not None:
                raise ScenarioError(
                    f"link.{key}: it replaces the altitude and zenith angle, which the figures "
                    "vary. Leave it out; link.extra_loss_db adds loss."
                )
        prepare_folder(out)
        from qbanet.studies.rates.figures import draw

        for figure in sorted(set(only or PaperFigure)):
            with progress(f"drawing figure {figure}"):
                paths = draw(int(figure), loaded.link, loaded.protocol.epsilon, points, out)
            for path in paths:
                console().print(printable(f"Wrote {path}"), soft_wrap=True)


def _sweep(
    source: str | None, settings: list[str] | None, text: str, out: Path | None, as_json: bool
) -> None:
    from qbanet.scenario import load
    from qbanet.studies.rates.summary import summarise
    from qbanet.studies.rates.sweep import rows_of, write
    from qbanet.studies.rates.table import rows_table
    from qbanet.studies.values import parse_axis

    sweep, overrides = parse_axis("--sweep", text), overrides_of(settings)
    scenarios = [load(source, [*overrides, (sweep.key, value)]) for value in sweep.values]
    if out:
        prepare_folder(out)
    with progress(f"sweeping {len(scenarios):,} values"):
        summaries = summarise(scenarios)
    rows = rows_of(sweep, summaries)
    paths = [str(path) for path in write(sweep, rows, out)] if out else []
    notes = list(dict.fromkeys(note for summary in summaries for note in summary.notes))
    if as_json:
        _print_json({"format": 1, "key": sweep.key, "points": rows, "files": paths, "notes": notes})
        return
    shown = [row | {sweep.key: _safe(row[sweep.key])} for row in rows]
    files = f"Wrote {', '.join(paths)}" if paths else "Add --out DIR for a CSV file and a plot."
    _print_paragraphs(rows_table(sweep.key, shown), *notes, printable(files))


def _safe(value: object) -> object:
    return printable(value) if isinstance(value, str) else value


@contextmanager
def _physics_errors() -> Iterator[None]:
    try:
        yield
    except ParameterError as error:
        raise ScenarioError(f"link.{error}.") from None
    except SolverError as error:
        raise RunError(f"The key rate cannot be found: {error}.") from None


def _print_json(value: dict[str, Any]) -> None:
    print(json.dumps(value, indent=2, allow_nan=False))


def _print_paragraphs(first: object, *others: object) -> None:
    terminal = console()
    terminal.print(first)
    for paragraph in others:
        terminal.line()
        terminal.print(paragraph)
