"""The engines. Each drives the same state machines, under the same director."""

from typing import TYPE_CHECKING, Protocol

if TYPE_CHECKING:
    from asyncio import Future

    from qbanet.engines.brokers import BrokerChoice
    from qbanet.planning.blueprint import EngineName
    from qbanet.runner.director import Director
    from qbanet.runner.folder import Folder
    from qbanet.scenario import Scenario


class Engine(Protocol):
    pids: dict[str, int]

    def now_s(self) -> float:
        """The director's time."""

    async def start(self) -> None:
        """Start the nodes, or raise RunError."""

    async def run_until_idle(self) -> None:
        """Act on what the director was last told, and return when it is `idle`."""

    def poke(self) -> None:
        """Call after telling the director something."""

    async def wait(self, future: "Future[None]", *, through_faults: bool = False) -> None:
        """Keep the network going meanwhile, unless it is idle.

        With `through_faults`, virtual time passes even then, while any fault is yet to come.
        """

    def interrupt(self) -> None:
        """Stop virtual time, until whoever is woken now has had their turn."""

    async def stop(self) -> None:
        """Leave nothing running. Safe at any point after `start` was called."""


def create_engine(
    name: "EngineName",
    director: "Director",
    scenario: "Scenario",
    folder: "Folder",
    broker: "BrokerChoice",
) -> Engine:
    if name == "sim":
        from qbanet.engines.sim import SimEngine

        return SimEngine(director, folder.logs)
    if name == "compose":
        from qbanet.engines.compose.engine import ComposeEngine

        return ComposeEngine(director, scenario, folder)
    from qbanet.engines.processes import ProcessEngine

    return ProcessEngine(director, scenario, folder, broker)
