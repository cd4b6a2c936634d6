"""The `processes` engine: one process for each node, over a real broker."""

import asyncio
import os
import signal
import sys
from pathlib import Path

from msgspec.structs import replace

from qba_broker.address import PASSWORD_VARIABLE, PROXY_VARIABLE, Address
from qba_core.plan import RUNNER
from qba_nodes.config import NodeConfig
from qba_nodes.etsi.tls import own_password_variable
from qba_nodes.switch import POSITIONS
from qbanet.engines.brokers import BrokerChoice, OwnBroker
from qbanet.engines.children import Child, Children
from qbanet.engines.live import LiveEngine
from qbanet.errors import RunError
from qbanet.planning.provision import provision
from qbanet.runner.director import Director
from qbanet.runner.faults import FaultStep
from qbanet.runner.folder import Folder
from qbanet.scenario import Scenario
from qbanet.verdict.log import BROKER

CONFIG_VARIABLE = "QBANET_CONFIG"

_EXTERNAL_START_S = 600.0
_WATCH_S = 0.05


class ProcessEngine(LiveEngine):
    def __init__(
        self, director: Director, scenario: Scenario, folder: Folder, broker: BrokerChoice
    ) -> None:
        super().__init__(director)
        self._scenario, self._folder, self._broker_choice = scenario, folder, broker
        self._children: Children | None = None
        self._broker: OwnBroker | None = None
        self._running: dict[str, Child] = {}
        self._configs: dict[str, NodeConfig] = {}
        self._handed_out: list[Path] = []

    async def start(self) -> None:
        if os.name != "posix":
            raise RunError("the processes engine needs Linux or macOS; use --engine sim, or WSL")
        plan, own_programs = self.director.plan, self._scenario.nodes
        self.director.start(self.now_s())
        self._children = Children(self._folder.logs)
        blueprint = self.director.blueprint
        if isinstance(address := self._broker_choice, Address):
            addresses = dict.fromkeys((RUNNER, *plan.nodes), address)
            tuning = await self.fit(blueprint.tuning, address, list(addresses))
            blueprint = replace(blueprint, tuning=tuning)
            self._spawn_ours()
        else:
            self._broker = OwnBroker(address, plan, self._children)
            starting = asyncio.create_task(self._broker.start())
            self._tasks.append(starting)  # type: ignore[arg-type]
            await asyncio.sleep(0)
            self._spawn_ours()  # They import their modules while the broker does.
            self._running[BROKER] = await starting
            self.pids[BROKER] = self._running[BROKER].process.pid
            addresses = self._broker.addresses()

        self._configs = provision(blueprint, addresses)
        external = any(node.external for node in own_programs.values())
        await self.connect(
            self._configs[RUNNER], _EXTERNAL_START_S if external else 60.0 + 2 * plan.players
        )
        if not self.director.over:
            self.spawn(self._watch())
            for name in plan.nodes:
                await self._configure(name)

    async def apply(self, step: FaultStep) -> None:
        target = step.target
        if step.action == "start" and target == BROKER:
            assert self._broker
            self._running[BROKER] = await self._broker.start()
        elif step.action == "start":
            if target not in self._scenario.nodes:
                self._spawn(target)
            await self._configure(target)
        elif target not in self._running:
            raise RunError(f"qbanet did not start {target}, so it cannot {step.action} it")
        elif step.action == "kill":
            self._running.pop(target).kill()
        elif step.action in ("pause", "resume"):
            number = signal.SIGSTOP if step.action == "pause" else signal.SIGCONT
            self._running[target].process.send_signal(number)
        elif target in self._scenario.nodes:
            raise RunError(f"{target} is your own program, so qbanet cannot partition it")
        else:
            self._running[target].send(POSITIONS[step.action])

    async def stop(self) -> None:
        try:
            await super().stop()
        finally:
            if self._children:
                self._children.close()
            for path in self._handed_out:
                path.unlink(missing_ok=True)

    def _spawn_ours(self) -> None:
        for name in self.director.plan.nodes:
            if name not in self._scenario.nodes:
                self._spawn(name)

    def _spawn(self, name: str) -> None:
        assert self._children
        # -P keeps the working folder from shadowing our modules. The name is for `ps` alone.
        command = [sys.executable, "-P", "-m", "qba_nodes", name]
        self._track(self._children.start(name, command, environment=self._environment(name)))

    def _track(self, child: Child) -> None:
        self._running[child.name] = child
        self.pids[child.name] = child.process.pid

    async def _configure(self, name: str) -> None:
        assert self._children
        config, own = self.current(self._configs[name]), self._scenario.nodes.get(name)
        if own is None:
            await asyncio.to_thread(self._running[name].send, config + b"\n")
            return
        path = (self._folder.path if own.external else self._children.private) / f"{name}.json"
        draft = path.with_suffix(".part")
        draft.touch(0o600)
        draft.write_bytes(config)
        self._handed_out.append(draft.replace(path))  # It appears whole, for whoever waits for it.
        if own.external:
            print(f"Waiting for you to start {name}. Its configuration is {path}", file=sys.stderr)
        else:
            environment = self._environment(name) | {CONFIG_VARIABLE: str(path)}
            command = [sys.executable if word == "{python}" else word for word in own.command]
            self._track(
                self._children.start(
                    name, command, environment=environment, folder=self._scenario.folder
                )
            )

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(_WATCH_S)
            for name, child in list(self._running.items()):
                if crash := child.crash():
                    del self._running[name]
                    self.director.crashed(self.now_s(), crash)
                    self.poke()

    def _environment(self, node: str) -> dict[str, str]:
        """A user's own program knows nothing of `direct`, so the proxy is hidden from it."""
        others = (other for other in self.director.plan.nodes if other != node)
        hidden = {PASSWORD_VARIABLE, *map(own_password_variable, others)}
        if self._broker:
            hidden |= {name for name in os.environ if name.lower() == PROXY_VARIABLE}
        return {name: value for name, value in os.environ.items() if name not in hidden}
