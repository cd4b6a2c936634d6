"""The network fixtures. pytest imports this in every suite, so it imports nothing of ours."""

from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from qbanet.api.blocking import BlockingNetwork
    from qbanet.scenario import Source

_Start = Callable[..., "BlockingNetwork"]

# The networks whose fixtures are yet to be torn down, with their folders.
_STARTED = pytest.StashKey[dict["BlockingNetwork", Path | None]]()
_EARLIER_ROUNDS = pytest.StashKey[dict["BlockingNetwork", int]]()
_SHOWN_ROUNDS = 5


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.getgroup("qbanet").addoption(
        "--qba-engine",
        default="processes",
        choices=("processes", "sim", "compose"),
        help="The engine for each qba_network that does not name one.",
    )


@pytest.fixture
def qba_network(
    request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory
) -> Iterator[_Start]:
    """Start networks: `qba_network(players=4).submit("attack")`. All stop when the test ends."""
    yield from _networks(request.config, tmp_path_factory)


@pytest.fixture(scope="module")
def qba_module_network(
    request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory
) -> Iterator[_Start]:
    """As `qba_network`, for a fixture that a module's tests share. All stop when it ends."""
    yield from _networks(request.config, tmp_path_factory)


@pytest.fixture(scope="session")
def qba_session_network(
    request: pytest.FixtureRequest, tmp_path_factory: pytest.TempPathFactory
) -> Iterator[_Start]:
    """As `qba_network`, for a fixture that all tests share. All stop when the test run ends."""
    yield from _networks(request.config, tmp_path_factory)


def _networks(config: pytest.Config, folders: pytest.TempPathFactory) -> Iterator[_Start]:
    from qbanet.api.blocking import BlockingNetwork
    from qbanet.api.network import Network

    started = config.stash.setdefault(_STARTED, {})

    def start(scenario: "Source" = None, **settings: Any) -> BlockingNetwork:
        settings.setdefault("engine", config.getoption("--qba-engine"))
        if "out" not in settings:
            settings["out"] = folders.mktemp("qbanet")
        network = BlockingNetwork(Network(scenario, **settings))
        started[network] = settings["out"]
        stack.callback(started.pop, network)
        stack.callback(lambda: network.closed or network.close())
        return network

    with ExitStack() as stack:
        yield start


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item: pytest.Item) -> None:
    if started := item.config.stash.get(_STARTED, None):
        item.stash[_EARLIER_ROUNDS] = {network: len(network.rounds) for network in started}


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(
    item: pytest.Item,
) -> Generator[None, pytest.TestReport, pytest.TestReport]:
    report = yield
    if report.failed and report.when == "call":
        earlier = item.stash.get(_EARLIER_ROUNDS, {})
        for network, folder in item.config.stash.get(_STARTED, {}).items():
            rounds = network.rounds[earlier.get(network, 0) :]
            if rounds or network not in earlier:  # Else it is shared, and this test sent it none.
                lines = [round.explanation for round in rounds[-_SHOWN_ROUNDS:]]
                where = [f"Events, logs and report.html: {folder}"] if folder else []
                report.sections.append(("qbanet", "\n\n".join([*lines, *where])))
    return report
