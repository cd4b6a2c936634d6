"""Options, exit statuses and error handling that the commands share."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qbanet.errors import RunError, ScenarioError
from qbanet.text import printable as printable
from qbanet.text import tell

if TYPE_CHECKING:
    from rich.console import Console

    from qbanet.scenario import Scenario

STATUS = {"agreed": 0, "violated": 1, "incomplete": 3}
BAD_INPUT = 2

ScenarioArgument = Annotated[
    str | None,
    typer.Argument(metavar="[SCENARIO]", help="A TOML file or a bundled name.", show_default=False),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a scenario key. May be repeated."),
]
ByzantineOption = Annotated[
    list[str] | None,
    typer.Option(
        "--byzantine", metavar="PLAYER=ATTACK", help="Make a player Byzantine. May be repeated."
    ),
]
ProtocolOption = Annotated[
    str | None,
    typer.Option(
        "--protocol", metavar="NAME", help="One that `qbanet protocols` lists, or FILE.py:Class."
    ),
]
EngineOption = Annotated[
    str, typer.Option("--engine", metavar="NAME", help="processes, sim or compose.")
]
BrokerOption = Annotated[
    str,
    typer.Option(
        "--broker",
        metavar="NAME|URL",
        help="auto, embedded, mosquitto, or "
        "mqtt[s]://USER@HOST:PORT[?cafile=PATH&certfile=PATH&keyfile=PATH]. "
        "A password can come from QBANET_BROKER_PASSWORD.",
    ),
]
OutOption = Annotated[
    Path | None,
    typer.Option(
        "--out", metavar="DIR", help="The results folder. By default a new one in qbanet-runs."
    ),
]
JsonOption = Annotated[
    bool, typer.Option("--json", help="Print one JSON object, and nothing else.")
]


def overrides_of(
    settings: list[str] | None, byzantine: list[str] | None = None
) -> list[tuple[str, Any]]:
    from qbanet.scenario.reading import parse_assignment

    attacks: dict[str, list[Any]] = {}
    for assignment in byzantine or ():
        player, attack = parse_assignment("--byzantine", assignment)
        attacks.setdefault(f"byzantine.{player.lower()}", []).append(attack)
    return [
        *((key, several if several[1:] else several[0]) for key, several in attacks.items()),
        *(parse_assignment("--set", assignment) for assignment in settings or ()),
    ]


def load_scenario(
    source: str | None,
    settings: list[str] | None,
    byzantine: list[str] | None = None,
    protocol: str | None = None,
) -> "Scenario":
    from qbanet.scenario import load

    named = [("protocol.name", protocol)] if protocol else []
    return load(source, [*named, *overrides_of(settings, byzantine)])


def prepare_folder(folder: Path) -> None:
    """Refuse a folder that cannot be written before the work, not after it."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise ScenarioError(f"--out {folder}: cannot be a folder: {error.strerror}.") from None
    if not os.access(folder, os.W_OK | os.X_OK):
        raise ScenarioError(f"--out {folder}: no permission to write there.")


@contextmanager
def clear_errors(as_json: bool = False) -> Iterator[None]:
    """Turn any error into a message and an exit status. Python's own, 1, would be a verdict."""
    try:
        yield
    except (typer.Exit, GeneratorExit):
        raise
    except ScenarioError as error:
        tell(f"Error: {error}")
        raise typer.Exit(BAD_INPUT) from None
    except BaseException as error:
        if isinstance(error, UnicodeEncodeError) and error.reason == "surrogates not allowed":
            near = error.object[max(0, error.start - 60) : error.end + 20]
            cause = f"a name is not UTF-8, so it cannot be written as text. Rename it: {near}"
            tell(f"Error: {cause}")
        elif isinstance(error, RunError | KeyboardInterrupt | OSError):
            cause = str(error) or "Interrupted."
            tell(f"Error: {cause}")
        else:
            cause = report_defect(error)
        if as_json:
            import json

            print(json.dumps({"format": 1, "verdict": "incomplete", "reason": cause}, indent=2))
        raise typer.Exit(STATUS["incomplete"]) from None


def report_defect(error: BaseException) -> str:
    """Tell of an error that nobody foresaw, keep its traceback in a file, and return the cause."""
    import tempfile
    import traceback

    cause = f"qbanet failed unexpectedly, with {type(error).__name__}: {error}".removesuffix(": ")
    tell(f"Error: {cause}")
    details = "".join(traceback.format_exception(error))
    try:
        with tempfile.NamedTemporaryFile(prefix="qbanet-", suffix=".txt", delete=False) as file:
            file.write(details.encode(errors="backslashreplace"))
        print(f"For a bug report, the details are in {printable(file.name)}", file=sys.stderr)
    except OSError:
        print(f"For a bug report:\n{details}", file=sys.stderr)
    return cause


def console(*, stderr: bool = False) -> "Console":
    """It takes no markup, so that users' text stays text. Rich honours NO_COLOR and pipes."""
    from rich.console import Console

    stream = sys.stderr if stderr else sys.stdout
    if reconfigure := getattr(stream, "reconfigure", None):
        reconfigure(errors="backslashreplace")
    width = None if stream.isatty() else 120
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, width=width)
