"""What every engine in real time shares: the director, connected to the broker as the runner."""

import asyncio
from collections.abc import Coroutine, Sequence
from typing import Any

import msgspec
from msgspec.structs import replace

from qba_broker.address import Address, BrokerError
from qba_broker.channels.channel import Tuning
from qba_broker.channels.endpoint import Endpoint
from qba_broker.connection import Connection
from qba_broker.loop import now_s
from qba_broker.probe import fitted
from qba_nodes.config import NodeConfig
from qbanet.engines.countdown import Countdown
from qbanet.errors import RunError
from qbanet.runner.director import Director
from qbanet.runner.faults import FaultStep


class LiveEngine:
    """A subclass starts the nodes, calls `connect`, and says how to apply a fault's step."""

    def __init__(self, director: Director) -> None:
        self.director = director
        self.pids: dict[str, int] = {}
        self._connection: Connection | None = None
        self._tasks: list[asyncio.Task[None]] = []
        self._steps: asyncio.Queue[FaultStep] = asyncio.Queue()
        self._changed = asyncio.Event()
        self._defect: Exception | None = None
        director.act = self._steps.put_nowait

    def now_s(self) -> float:
        return now_s()

    async def apply(self, step: FaultStep) -> None:
        raise RunError(f"this runner cannot {step.action} {step.target}")

    async def fit(self, tuning: Tuning, address: Address, names: Sequence[str]) -> Tuning:
        """Probe a broker that we did not start, or raise RunError."""
        try:
            return await fitted(tuning, address, self.director.plan.run, names)
        except BrokerError as error:
            raise RunError(str(error)) from None

    async def connect(self, config: NodeConfig, start_timeout_s: float) -> None:
        """Return once the broker has let the runner in, or the run has failed."""
        endpoint = Endpoint(
            self.director, config.secrets, incarnation=int(1000 * now_s()), tuning=config.tuning
        )
        connection = Connection(endpoint, config.broker, config.network, self._on_change)
        self._connection = connection
        self.spawn(connection.run())
        self.spawn(self._apply_steps())
        self.spawn(self._await_nodes(start_timeout_s))
        while not (connection.connected.is_set() or self.director.over):
            await asyncio.sleep(0.005)

    async def run_until_idle(self) -> None:
        self.poke()
        while not self.director.idle:
            self._changed.clear()
            await self._changed.wait()
        if self._defect:
            defect, self._defect = self._defect, None
            raise defect

    async def stop(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def poke(self) -> None:
        """Call after telling the director something."""
        if self._connection:
            self._connection.poke()
        self._on_change()

    async def wait(self, future: "asyncio.Future[None]", *, through_faults: bool = False) -> None:
        await future

    def interrupt(self) -> None:
        """Real time does not stop."""

    def current(self, config: NodeConfig) -> bytes:
        """A node's configuration as JSON. A player may have turned traitor, or back."""
        role = self.director.blueprint.roles[config.name]
        return msgspec.json.encode(replace(config, role=role))

    def spawn(self, job: Coroutine[Any, Any, None]) -> None:
        """Run a job until `stop`. If it fails, the run ends."""
        task = asyncio.create_task(job)
        task.add_done_callback(self._on_done)
        self._tasks.append(task)

    def _on_done(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled() and isinstance(error := task.exception(), Exception):
            if not isinstance(error, BrokerError | RunError):
                self._defect = error
            self.director.abandon(now_s(), str(error) or type(error).__name__)
            self._on_change()

    def _on_change(self) -> None:
        if self.director.idle:
            self._changed.set()

    async def _apply_steps(self) -> None:
        while True:
            step = await self._steps.get()
            await self.apply(step)
            self.director.now_s = now_s()
            self.director.acted(step)
            self.poke()

    async def _await_nodes(self, timeout_s: float) -> None:
        countdown = Countdown(timeout_s)
        while self.director.unstarted and not countdown.is_over():
            await asyncio.sleep(0.1)
        if missing := [
            node for node in self.director.plan.nodes if node in self.director.unstarted
        ]:
            raise RunError(f"{', '.join(missing)} did not start within {timeout_s:.0f} s")
