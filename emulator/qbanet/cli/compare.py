"""`qbanet compare`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from qbanet.cli.common import (
    JsonOption,
    SetOption,
    clear_errors,
    console,
    overrides_of,
    prepare_folder,
    printable,
)
from qbanet.errors import ScenarioError
from qbanet.progress import progress

_FILES = ("compare.csv", "compare.svg", "compare.png")


def compare(
    tolerate: Annotated[
        int, typer.Option(min=1, max=30, metavar="F", help="Compare at each f from 1 to this.")
    ] = 10,
    settings: SetOption = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where the CSV and plots go. By default in qbanet-runs."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Run every protocol on the same links, and print the paper's table as measured.

    \b
    Examples:
      qbanet compare
      qbanet compare --tolerate 2 --out comparison
      qbanet compare --set cas=10
      qbanet compare --set link.transmitter=shared --set link.extra_loss_db=10
    """
    import msgspec

    from qbanet.runner.folder import fresh_path
    from qbanet.scenario.shelf import reading_once
    from qbanet.studies.compare import cas, figure, measure, remarks, table
    from qbanet.studies.output import write_csv, write_pictures

    folder = (out or fresh_path("compare")).absolute()
    paths = [folder / name for name in _FILES]
    with clear_errors(as_json), reading_once():
        given = {key: typed.value for key, typed in overrides_of(settings)}
        with_cas = cas.cases(tolerate, given.pop("cas", 1))
        shared = measure.settings_with(list(given.items()))
        cases = measure.cases(tolerate)
        prepare_folder(folder)
        if any(path.is_symlink() or path.exists() for path in paths):
            raise ScenarioError(f"{folder} holds an earlier comparison. Choose another folder.")
        rows, assumed = [], [case.contender.remark for case in cases]
        with progress("comparing", total=len(cases) + len(with_cas), unit="rows") as work:
            for case in cases:
                with measure.skipping_if_broken(case.protocol):
                    row, notes = measure.measure(case, shared)
                    rows.append(row)
                    assumed += notes
                work.done += 1
            cas_rows = []
            for case in with_cas:
                cas_rows.append(cas.row_of(case, shared))
                work.done += 1
        plain = msgspec.to_builtins(rows)
        write_csv(paths[0], plain)
        write_pictures(folder / "compare", figure.draw(rows))
    findings = list(remarks.findings(rows))
    links = ", ".join(f"{key} = {json.dumps(value)}" for key, value in shared)
    method = f"Runs are in sim, one round at a time, with one-time tags, the order 1 and {links}."
    assumptions = list(
        dict.fromkeys([method, remarks.RATE_METHOD, *filter(None, assumed), cas.METHOD])
    )
    if as_json:
        summary = {"format": 1, "rows": plain, "findings": findings, "assumptions": assumptions}
        summary["cas_rows"] = msgspec.to_builtins(cas_rows)
        print(json.dumps(summary | {"files": list(map(str, paths))}, indent=2))
        return
    terminal = console()
    for part in (*table.tables_of(rows), cas.table_of(cas_rows)):
        terminal.print(part, "")
    terminal.print(table.LEGEND)
    for title, lines in (("What the runs show", findings), ("Assumed", assumptions)):
        terminal.print(f"\n{title}", style="bold")
        for line in lines:
            terminal.print(f"- {printable(line)}")
    terminal.print(
        printable(f"Wrote {', '.join(_FILES)} in {folder}"), soft_wrap=True, new_line_start=True
    )
