"""The runner under `docker compose up`: it deals out secrets, and exits with the verdict."""

import os
import re
import shlex
import signal
import sys
import traceback
from functools import partial
from pathlib import Path

import typer

from qbanet.cli.common import STATUS, clear_errors, load_scenario
from qbanet.cli.summary import show_result
from qbanet.cli.watching import watch
from qbanet.compose.inside.conductor import Conductor
from qbanet.compose.inside.doors import Doors
from qbanet.compose.portable import SCENARIO_FILE
from qbanet.compose.services import NODE_USER
from qbanet.errors import BadKeyError, ScenarioError
from qbanet.planning.blueprint import Blueprint, draw_up
from qbanet.runner.folder import Folder, fresh_path
from qbanet.runner.run import PlannedRun


def words_of(variable: str) -> list[str]:
    """Split as a shell would. A comma may also stand before a player's name."""
    try:
        words = shlex.split(os.getenv(variable, ""))
    except ValueError as error:
        raise ScenarioError(f"{variable}: {error}.") from None
    return [part for word in words for part in re.split(r",(?=[pP]\d+=|$)", word) if part]


def _blueprint(doors: Doors) -> Blueprint:
    own = SCENARIO_FILE if Path(SCENARIO_FILE).exists() else None
    scenario = load_scenario(
        os.getenv("QBANET_SCENARIO") or own, words_of("QBANET_SET"), words_of("QBANET_BYZANTINE")
    )
    if f"p{scenario.players}" not in doors.nodes:
        raise BadKeyError(
            "players",
            f"this project has no container for p{scenario.players}. "
            "Write a larger one with `qbanet compose SCENARIO --out DIR`.",
        )
    return draw_up(scenario, "compose")


def _give_up_root(doors: Doors) -> Path:
    """Make the results folder for the project's owner, and become that user."""
    owner = Path.cwd().stat()
    user, group = (owner.st_uid, owner.st_gid) if owner.st_uid else (NODE_USER, NODE_USER)
    os.chdir("/")
    results = fresh_path("run")
    if not results.parent.stat().st_uid:  # Docker made it.
        os.chown(results.parent, owner.st_uid, owner.st_gid)
    # Under rootless Docker the owner is root here, and can empty only the folders that root owns.
    for path in (results, results / "logs"):
        path.mkdir()
        path.chmod(0o755 if owner.st_uid else 0o775)
        os.chown(path, owner.st_uid, group)
    os.chown(doors.broker_files, user, group)
    os.setgroups([])
    os.setgid(group)
    os.setuid(user)
    return results


def main() -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with clear_errors():
        doors = Doors()
        blueprint = _blueprint(doors)
        results = _give_up_root(doors)
        folder = Folder(results)
        folder.path, folder.logs = results, results / "logs"  # Relative, so true on the host too.
        result = watch(PlannedRun(blueprint, folder, partial(Conductor, doors=doors)))
    show_result(result, as_json=False)
    return STATUS[result.verdict]


if __name__ == "__main__":
    try:
        sys.exit(main())
    except typer.Exit as ending:
        sys.exit(ending.exit_code)
    except Exception:  # Python's own status for this, 1, would claim a violation.
        traceback.print_exc()
        sys.exit(STATUS["incomplete"])
