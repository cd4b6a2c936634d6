"""`qbanet serve`."""

import json
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from qbanet.cli.common import (
    STATUS,
    BrokerOption,
    ByzantineOption,
    EngineOption,
    OutOption,
    ProtocolOption,
    ScenarioArgument,
    SetOption,
    clear_errors,
    load_scenario,
)
from qbanet.errors import RunError, ScenarioError
from qbanet.progress import progress
from qbanet.text import tell

if TYPE_CHECKING:
    from collections.abc import Callable
    from socket import socket

    from qbanet.engines.run import PlannedRun
    from qbanet.scenario import Scenario
    from qbanet.verdict.result import Result

URL_FILE = ".qbanet-url"  # So that `qbanet submit` finds a server that was started in its folder.
LOOPBACK = "127.0.0.1"

_EVERY_ADDRESS = {"0.0.0.0": LOOPBACK, "::": "::1"}


def serve(
    scenario: ScenarioArgument = None,
    engine: EngineOption = "processes",
    broker: BrokerOption = "auto",
    protocol: ProtocolOption = None,
    byzantine: ByzantineOption = None,
    settings: SetOption = None,
    out: OutOption = None,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = LOOPBACK,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")] = 0,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print two lines of JSON: the URL, and later the result.")
    ] = False,
) -> None:
    """Keep a network up, with a live page and a JSON API, until Ctrl-C.

    It prints the page's URL, which holds a fresh token. When stopped, it writes the results of all
    the rounds, and exits with their verdict.

    \b
    Examples:
      qbanet serve                    open its URL, or elsewhere: qbanet submit attack
      qbanet serve --protocol oral --set players=7 --port 8015
    """
    from qbanet.cli.summary import show_result
    from qbanet.engines.run import Run
    from qbanet.runner.folder import fresh_path

    with clear_errors(as_json), ExitStack() as stack:
        with progress("planning the run"):
            loaded = load_scenario(scenario, settings, byzantine, protocol)
            listener = stack.enter_context(_listen(host, port))
            out = out or fresh_path("serve")
            planned = Run(loaded, engine=engine, broker=broker, out=out, interactive=True)

        def announce(token: str) -> None:
            url = url_of(_EVERY_ADDRESS.get(host, host), listener.getsockname()[1], token)
            stack.enter_context(_url_file(url))
            print(json.dumps({"url": url, "token": token}) if as_json else url, flush=True)
            if not listener.getsockname()[0].startswith(("127.", "::1")):
                tell("Warning: other machines can connect, and the token travels unencrypted.")
            tell("Open that in a browser, or run `qbanet submit ORDER` here. Ctrl-C stops.")

        result = serve_run(loaded, planned, listener, host, announce)
    if as_json:
        print(json.dumps(result.to_dict()))
    else:
        show_result(result, as_json=False)
    raise typer.Exit(exit_status(result))


def exit_status(result: "Result") -> int:
    """To stop a server that was never given an order is no failure."""
    return 0 if result.cause == "no-round" else STATUS[result.verdict]


def url_of(host: str, port: int | str, token: str) -> str:
    return f"http://{f'[{host}]' if ':' in host else host}:{port}/?token={token}"


def serve_run(
    scenario: "Scenario",
    run: "PlannedRun",
    listener: "socket",
    host: str,
    announce: "Callable[[str], None]",
) -> "Result":
    """Until a signal comes, or the network is lost. `announce` gets the token once all is ready."""
    from qba_broker.loop import calm_collector, run_loop
    from qbanet.cli.watching import until_interrupted
    from qbanet.server import serving
    from qbanet.server.guard import Guard
    from qbanet.server.service import Service

    guard = Guard(host)
    service = Service(scenario, run)
    calm_collector()
    with ExitStack() as starting:
        starting.enter_context(progress("starting the network"))

        def on_ready() -> None:
            starting.close()
            announce(guard.token)

        try:
            run_loop(until_interrupted(serving.serve(service, guard, listener, on_ready)))
        except RunError:
            if run.result is None:  # Else that tells more.
                raise
    assert run.result
    return run.result


def _listen(host: str, port: int) -> "socket":
    import socket

    if not host:
        raise ScenarioError(f"--host: give an address, such as {LOOPBACK}.")
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family)
    except (OSError, TypeError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
        raise ScenarioError(
            f"Cannot listen on {host}, port {port}: {cause}. Choose another --host or --port."
        ) from None


@contextmanager
def _url_file(url: str) -> Iterator[None]:
    """Only its owner can read it. In a folder that cannot be written, `--url` must do."""
    path = Path(URL_FILE).absolute()
    with suppress(OSError):
        path.unlink(missing_ok=True)
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
            file.write(url)
    try:
        yield
    finally:
        with suppress(OSError):
            if path.read_bytes() == url.encode():  # Else a later server has taken it over.
                path.unlink()
