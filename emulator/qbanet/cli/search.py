"""`qbanet search`."""

import json
import shlex
import sys
import tempfile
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
    load_scenario,
    printable,
)
from qbanet.errors import ScenarioError
from qbanet.text import wrapped

if TYPE_CHECKING:
    from qbanet.scenario import Scenario
    from qbanet.studies.search.findings import Findings

_COUNTEREXAMPLE_FILE = "counterexample.toml"


def search(
    scenario: ScenarioArgument = None,
    protocol: ProtocolOption = None,
    byzantine: ByzantineOption = None,
    settings: SetOption = None,
    trials: Annotated[
        int, typer.Option(min=1, max=10**8, metavar="N", help="The most trials to run.")
    ] = 2000,
    min_players: Annotated[
        int | None,
        typer.Option(min=3, metavar="N", help="Vary N from this up to the scenario's players."),
    ] = None,
    exhaustive: Annotated[
        bool,
        typer.Option(
            "--exhaustive",
            help="Try every choice of every coalition in one round. It takes 4 players by default.",
        ),
    ] = False,
    scheduler: SchedulerOption = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where a counterexample goes. By default in qbanet-runs."),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Hunt for a violation or a broken invariant. Exit 1 if one is found, 3 if your code crashes.

    \b
    Examples:
      qbanet search --set protocol.ca_record=signature
      qbanet search --set players=7 --min-players 3 --trials 100000
      qbanet search --exhaustive --set protocol.tolerate=1
    """
    import tomli_w

    from qbanet.runner.folder import fresh_path
    from qbanet.studies.search.study import searched
    from qbanet.studies.workers import cores, workers_of

    path = (out or fresh_path("search")).absolute() / _COUNTEREXAMPLE_FILE
    with clear_errors():
        base = load_scenario(scenario, settings, byzantine, protocol)
        _check_writable(path)
        tomli_w.dumps(base.table).encode()  # A counterexample must be able to name its files.
        with cluster_at(scheduler) as client:
            findings = searched(
                base,
                trials=trials,
                min_players=min_players,
                exhaustive=exhaustive,
                workers=workers_of(client, cores()),
            )
        if findings.result:
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("x", encoding="utf-8") as file:
                file.write(findings.as_toml())
    status = _status(findings, base)
    _show(findings, path, exhaustive=exhaustive, status=status, as_json=as_json)
    raise typer.Exit(status)


def _status(findings: "Findings", base: "Scenario") -> int:
    """A crash of an attack, or of a user's own code, says nothing against the protocol."""
    found = findings.result
    if found and any(
        base.decision or not base.plugin_code.is_built_in or crash.node in found.byzantine
        for crash in found.crashes
    ):
        return STATUS[found.verdict]
    return 1 if found else 0


def _check_writable(path: Path) -> None:
    """Refuse now what would lose a counterexample later, and leave nothing behind."""
    try:
        if path.is_symlink() or path.exists():
            raise ScenarioError(f"{path.parent} holds an earlier search's results.")
        nearest = next(folder for folder in path.parents if folder.is_symlink() or folder.exists())
        with tempfile.TemporaryFile(dir=nearest, buffering=0) as file:
            file.write(b"\n")
    except OSError as error:
        raise ScenarioError(f"Cannot write results to {path.parent}: {error.strerror}.") from None


def _show(
    findings: "Findings", path: Path, *, exhaustive: bool, status: int, as_json: bool
) -> None:
    found = findings.result
    if as_json:
        summary = {
            "format": 1,
            "trials": findings.trials,
            "states": findings.states,
            "violations": int(status == 1),
            "recovered_trials": findings.recovered_trials,
            "incomplete_trials": findings.incomplete_trials,
            "attacks_fired": findings.attacks_fired,
            "refusals_by_check": findings.refusals_by_check,
        }
        if found:
            summary |= {
                "counterexample": str(path),
                "reason": findings.reason,
                "verdict": found.verdict,
                "invariants_broken": found.invariants_broken,
                "first_finding": findings.first_finding,
            }
        print(json.dumps(summary, indent=2))
    elif found:
        cast = "; ".join(
            f"{player} {', '.join(names)}" for player, names in found.byzantine.items()
        )
        fate = "crashed a node" if found.crashes else "broke the protocol"
        agreed = found.verdict == "agreed" and not found.failed_rounds
        lines = [
            f"Trial {findings.first_finding:,} {fate}. The best case of {findings.trials:,} "
            f"shrinks to {found.players} players, with {cast or 'no traitor'}.",
            findings.reason,
            *(f"    {line}" for crash in found.crashes for line in crash.last_lines),
            *(["The decisions still agreed."] if agreed else found.warnings),
        ]
        replay = printable(f"Replay it: qbanet run --engine sim {shlex.quote(str(path))}")
        lines = [*(wrapped(line, sys.stdout) for line in lines), replay]
        console().print("\n".join(lines), soft_wrap=True)
    else:
        aborted = f", and {findings.incomplete_trials:,} did not finish" * bool(
            findings.incomplete_trials
        )
        states = f", which tried every choice in {findings.states:,} states" * exhaustive
        refusals = findings.refusals_by_check.total()
        refused = f"{refusals:,} sessions were refused, " * bool(refusals)
        print(
            f"No violation and no broken invariant in {findings.trials:,} trials{states}. Attacks "
            f"fired {findings.attacks_fired.total():,} times, {refused}and "
            f"{findings.recovered_trials:,} trials went past a deadline{aborted}."
        )
