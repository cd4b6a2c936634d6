"""The `qbanet` command. Each command imports what it needs when it runs, to start quickly."""

import gc
from typing import Annotated

import typer

from qbanet.cli import (
    catalogues,
    compare,
    compose,
    kme,
    node,
    rates,
    report,
    run,
    search,
    serve,
    submit,
    sweep,
)
from qbanet.cli.common import clear_errors
from qbanet.cli.shell import exit_with

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.command()(run.run)
app.command()(serve.serve)
app.command()(submit.submit)
app.command()(report.report)
app.command()(rates.rates)
app.command()(rates.figures)
app.command()(sweep.sweep)
app.command()(search.search)
app.command()(compare.compare)
app.command()(compose.compose)
app.command()(node.provision)
app.command()(node.node)
app.command()(kme.kme)
app.command()(catalogues.scenarios)
app.command()(catalogues.protocols)
app.command()(catalogues.attacks)


def _show_version(wanted: bool) -> None:
    if wanted:
        from qba_core.signing import KERNEL
        from qbanet.version import __version__, build

        print(f"qbanet {__version__} (hash kernel: {KERNEL})\nbuild {build()}")
        raise typer.Exit


@app.callback()
def _qbanet(
    version: Annotated[
        bool,
        typer.Option(
            "--version",
            callback=_show_version,
            is_eager=True,
            help="Show the version, and which hash kernel is in use.",
        ),
    ] = False,
) -> None:
    """Emulate quantum Byzantine agreement.

    \b
    Examples:
      qbanet run                              five players, as processes
      qbanet run --byzantine p1=equivocate    with a traitor
      qbanet serve                            keep it up, with a live page
      qbanet scenarios                        stories worth seeing

    \b
    Exit status: 0 agreement held, 1 a Byzantine condition was violated,
    2 bad input, 3 the run could not finish.
    """


def main() -> None:
    gc.set_threshold(50_000)  # Imports make no garbage, and looking for it slows every command.
    for command in app.registered_commands:  # Else typer would give some errors status 1.
        assert command.callback
        command.callback = clear_errors()(command.callback)
    exit_with(lambda: app(prog_name="qbanet"))
