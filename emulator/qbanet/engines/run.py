"""One run from start to end: its blueprint, folder, director and engine."""

import asyncio
import os
from collections.abc import Callable
from pathlib import Path
from typing import get_args

from qbanet.engines import Engine, create_engine
from qbanet.engines.brokers import choose_broker
from qbanet.errors import RunError, ScenarioError, suggestion
from qbanet.planning.blueprint import Blueprint, EngineName, build_blueprint
from qbanet.runner.director import Director
from qbanet.runner.folder import Folder
from qbanet.scenario import Scenario
from qbanet.verdict.result import Result

Out = str | os.PathLike[str] | None

_FLUSH_S = 0.25


def engine_name(given: str) -> EngineName:
    names: tuple[EngineName, ...] = get_args(EngineName)
    for name in names:
        if name == given.lower():
            return name
    raise ScenarioError(f"There is no engine {given!r}. {suggestion(given, names)}")


class PlannedRun:
    """Making one starts nothing. Once `start` is called, `close` must be."""

    def __init__(
        self, blueprint: Blueprint, folder: Folder, engine: Callable[[Director, Folder], Engine]
    ) -> None:
        self.folder = folder
        kind: Callable[..., Director] = Director
        if blueprint.plan.return_orders:
            from qbanet.runner.interactive import InteractiveDirector  # Few runs need it.

            kind = InteractiveDirector
        self.director = kind(blueprint, folder.write, folder.see_judgement)
        self.engine = engine(self.director, folder)
        self.result: Result | None = None
        self._flusher: asyncio.Task[None] | None = None

    async def start(self) -> None:
        """Return once the network is idle: ready for orders, finished, or failed."""
        self._flusher = asyncio.create_task(self._keep_flushing())
        try:
            await self.engine.start()
        except RunError as error:
            self.director.abandon(self.engine.now_s(), str(error))
        await self.engine.run_until_idle()

    async def close(self, cause: str | None = None) -> Result:
        """Stop everything and write the results. With a cause, do not wait for the nodes."""
        try:
            if cause is None:
                self.director.finish(self.engine.now_s())
                await self.engine.run_until_idle()
        finally:
            self.director.abandon(self.engine.now_s(), cause or "the run was interrupted")
            if self._flusher:
                self._flusher.cancel()
            try:
                await self.engine.stop()
            finally:
                await self._write_results(self.director.result(self.engine.pids))
        assert self.result
        return self.result

    async def complete(self) -> Result:
        """Run every round. If this is cancelled, `result` still holds what there is."""
        try:
            await self.start()
        except BaseException:
            await self.close("the run was interrupted")
            raise
        return await self.close()

    async def _write_results(self, judged: Result) -> None:
        """In a thread, since a long run's report takes seconds. Cancelling waits for it."""
        writing = asyncio.get_running_loop().run_in_executor(None, self.folder.close, judged)
        try:
            await asyncio.shield(writing)
        finally:
            self.result = await writing

    async def _keep_flushing(self) -> None:
        """So that the log can be followed, and so that a killed run leaves its events."""
        while True:
            await asyncio.sleep(_FLUSH_S)
            self.folder.events.flush()


class Run(PlannedRun):
    """A scenario's run. Making one checks the input."""

    def __init__(
        self, scenario: Scenario, *, engine: str, broker: str, out: Out, interactive: bool = False
    ) -> None:
        name = engine_name(engine)
        chosen_broker = choose_broker(broker, name, scenario)
        super().__init__(
            build_blueprint(scenario, name, interactive=interactive),
            Folder(None if out is None else Path(out)),
            lambda director, folder: create_engine(name, director, scenario, folder, chosen_broker),
        )
