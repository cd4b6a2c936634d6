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
from qbanet.cli.serve import LOOPBACK, exit_status, serve_run, url_of
from qbanet.cli.summary import show_result
from qbanet.cli.watching import watch
from qbanet.engines.compose.inside import gateway
from qbanet.engines.compose.inside.container_engine import ContainerEngine
from qbanet.engines.compose.inside.control_sockets import ControlSockets, listen_at
from qbanet.engines.compose.services import NODE_USER, PAGE_PORT
from qbanet.engines.run import PlannedRun
from qbanet.errors import BadKeyError, ScenarioError
from qbanet.planning.blueprint import build_blueprint
from qbanet.planning.portable import SCENARIO_FILE
from qbanet.runner.folder import Folder, fresh_path
from qbanet.scenario import Scenario


def words_of(variable: str) -> list[str]:
    """Split as a shell would. A comma may also stand before a node's name."""
    try:
        words = shlex.split(os.getenv(variable, ""))
    except ValueError as error:
        raise ScenarioError(f"{variable}: {error}.") from None
    return [
        part
        for word in words
        for part in re.split(r",(?=(?:[pP]\d+|[cC][aA]\d*)=|$)", word)
        if part
    ]


def _scenario(sockets: ControlSockets) -> Scenario:
    own = SCENARIO_FILE if Path(SCENARIO_FILE).exists() else None
    scenario = load_scenario(
        os.getenv("QBANET_SCENARIO") or own, words_of("QBANET_SET"), words_of("QBANET_BYZANTINE")
    )
    needed = {f"p{scenario.players}": "players"} | dict.fromkeys(
        scenario.plugin.services(), "protocol.name"
    )
    for node, key in needed.items():
        if node not in sockets.nodes:
            raise BadKeyError(
                key,
                f"this project has no container for {node}. "
                "Write one that has with `qbanet compose SCENARIO --out DIR`.",
            )
    return scenario


def _give_up_root(sockets: ControlSockets, kind: str) -> Path:
    """Make the results folder for the project's owner, and become that user."""
    owner = Path.cwd().stat()
    user, group = (owner.st_uid, owner.st_gid) if owner.st_uid else (NODE_USER, NODE_USER)
    os.chdir("/")
    results = fresh_path(kind)
    if not results.parent.stat().st_uid:  # Docker made it.
        os.chown(results.parent, owner.st_uid, owner.st_gid)
    # Under rootless Docker the owner is root here, and can empty only the folders that root owns.
    for path in (results, results / "logs"):
        path.mkdir()
        path.chmod(0o755 if owner.st_uid else 0o775)
        os.chown(path, owner.st_uid, group)
    os.chown(sockets.broker_files, user, group)
    os.setgroups([])
    os.setgid(group)
    os.setuid(user)
    return results


def _announce(token: str) -> None:
    print(url_of(LOOPBACK, os.getenv("QBANET_PORT") or PAGE_PORT, token))


def main() -> int:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with clear_errors():
        listener = listen_at(gateway.SOCKET) if gateway.is_running() else None
        sockets = ControlSockets()
        scenario = _scenario(sockets)
        blueprint = build_blueprint(scenario, "compose", interactive=bool(listener))
        results = _give_up_root(sockets, "serve" if listener else "run")
        folder = Folder(results)
        folder.path, folder.logs = results, results / "logs"  # Relative, so true on the host too.
        run = PlannedRun(blueprint, folder, partial(ContainerEngine, sockets=sockets))
        result = serve_run(scenario, run, listener, LOOPBACK, _announce) if listener else watch(run)
    show_result(result, as_json=False)
    return exit_status(result)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except typer.Exit as ending:
        sys.exit(ending.exit_code)
    except Exception:  # Python's own status for this, 1, would claim a violation.
        traceback.print_exc()
        sys.exit(STATUS["incomplete"])
