"""The `compose` engine: a container for each node, and the director in the caller's process.

Compose creates the containers. We start each with `docker start --attach`, whose input carries the
node's secrets, whose output is its log, and whose exit is its own.
"""

import asyncio
import os
import sys

from msgspec.structs import replace

from qba_core.plan import RUNNER
from qba_nodes.config import NodeConfig
from qba_nodes.switch import POSITIONS
from qbanet.engines.children import Child, Children, described
from qbanet.engines.compose import files, services
from qbanet.engines.compose.docker import Guard, attempt, docker, exit_of, find_compose
from qbanet.engines.compose.image import prepare_images
from qbanet.engines.compose.relay import Relay
from qbanet.engines.compose.services import RELAY, START_S
from qbanet.engines.live import LiveEngine
from qbanet.errors import RunError
from qbanet.planning.portable import user_code
from qbanet.planning.provision import broker_passwords, provision
from qbanet.runner.director import Director
from qbanet.runner.faults import FaultStep
from qbanet.runner.folder import Folder
from qbanet.scenario import Scenario
from qbanet.verdict.log import BROKER

_WATCH_S = 0.05
_BROKER_GRACE_S = 3.0
_SIGNALLED = 128  # Docker adds the number of the signal that ended a container.


class ComposeEngine(LiveEngine):
    def __init__(self, director: Director, scenario: Scenario, folder: Folder) -> None:
        super().__init__(director)
        self._scenario, self._folder = scenario, folder
        self._project = f"qbanet-{director.plan.run}"  # Its network has the same name.
        self._children: Children | None = None
        self._guard: Guard | None = None
        self.relay: Relay | None = None
        self._attached: dict[str, Child] = {}
        self.configs: dict[str, NodeConfig] = {}

    async def start(self) -> None:
        if os.name != "posix":
            raise RunError("the compose engine needs Linux, macOS or WSL; see `qbanet compose`")
        plan = self.director.plan
        passwords = broker_passwords(plan)
        self.configs = provision(self.director.blueprint, services.broker_addresses(passwords))
        await self._create(passwords)
        self.director.start(self.now_s())
        await self._start(BROKER, RELAY)
        self.spawn(self._watch())
        await self._check_python()

        relay = self.relay = Relay(self._container(RELAY))
        self.spawn(relay.serve())
        own = self.configs[RUNNER]
        own = replace(own, broker=replace(own.broker, host=relay.host, port=relay.port))
        await self.connect(own, START_S + 4 * plan.players)
        if not self.director.over:
            self.spawn(self._start(*plan.nodes))

    async def apply(self, step: FaultStep) -> None:
        target, container = step.target, self._container(step.target)
        if step.action == "start":
            await self._start(target)
        elif step.action == "kill":
            attached = self._attached.pop(target, None)
            await docker("kill", container)
            if attached:
                await exit_of(attached.process)
            await attempt("docker", "wait", container)
            await self._rejoin_network(container)  # A kill ends a partition, as in every engine.
        elif step.action in ("pause", "resume"):
            await docker("pause" if step.action == "pause" else "unpause", container)
        else:
            change = "disconnect" if step.action == "cut" else "connect"
            await docker("network", change, self._project, container)
            # TCP would take minutes to find that its connection is gone, so we tell the node.
            if attached := self._attached.get(target):
                attached.send(POSITIONS[step.action])

    async def stop(self) -> None:
        try:
            await super().stop()
        finally:
            if self.relay:
                self.relay.close()
            if self._children:
                self._children.close()
            if self._guard and not await self._guard.release():
                print(
                    f"Warning: Docker could not remove all of {self._project}. "
                    f"Restart Docker, then run `docker compose -p {self._project} down`.",
                    file=sys.stderr,
                )

    def _container(self, name: str) -> str:
        return f"{self._project}-{name}"

    async def _create(self, passwords: dict[str, str]) -> None:
        compose, image = await find_compose(), await prepare_images()
        self._children = Children(self._folder.logs)
        self._guard = Guard(self._project)
        file = self._children.private / "docker-compose.yml"
        blueprint = self.director.blueprint
        file.write_text(files.engine_file(blueprint, self._project, image, passwords))
        created = await attempt(
            *(*compose, "--project-name", self._project, "--file", str(file), "up", "--no-start"),
            holding=[self._guard.fileno()],
        )
        if not created.ok:
            raise RunError(f"Compose could not create the containers: {created.last_lines(3)}")

    async def _start(self, *names: str) -> None:
        assert self._children
        for name in names:
            command = ["docker", "start", "--attach", "--interactive", self._container(name)]
            child = self._attached[name] = self._children.start(name, command)
            if name in self.configs:
                await asyncio.to_thread(child.send, self.current(self.configs[name]) + b"\n")
            while child.process.poll() is None and not await self._is_running(name):
                await asyncio.sleep(_WATCH_S)

    async def _rejoin_network(self, container: str) -> None:
        networks = await docker("inspect", "--format", "{{.NetworkSettings.Networks}}", container)
        if self._project not in networks:
            await docker("network", "connect", self._project, container)

    async def _check_python(self) -> None:
        """A class or function is sent as bytecode, which no other version of Python can run."""
        if keys := [key for key, code in user_code(self._scenario) if code.pickled]:
            ours = f"{sys.version_info.major}.{sys.version_info.minor}"
            theirs = await docker("exec", self._container(RELAY), "python3", "--version")
            if not theirs.startswith(f"Python {ours}."):
                raise RunError(
                    f"{keys[0]} is an object of Python {ours}, and the node image has {theirs}. "
                    f"Name it as FILE.py:NAME, or set QBANET_BUILD_IMAGE=python:{ours} and "
                    f"QBANET_PYTHON_IMAGE=python:{ours}-slim."
                )

    async def _state(self, name: str, field: str) -> bool:
        template = "{{.State." + field + "}}"
        state = await attempt("docker", "inspect", "--format", template, self._container(name))
        return state.text == "true"

    async def _is_running(self, name: str) -> bool:
        return await self._state(name, "Running")

    async def _watch(self) -> None:
        while True:
            await asyncio.sleep(_WATCH_S)
            for name, child in list(self._attached.items()):
                if child.process.poll() is not None:
                    del self._attached[name]
                    self.spawn(self._report(child))

    async def _report(self, child: Child) -> None:
        if child.name == BROKER and await self._follow_restarted_broker():
            return
        crash, status = child.crash(), child.process.returncode
        assert crash
        if status > _SIGNALLED:
            out_of_memory = await self._state(child.name, "OOMKilled")
            why = "out of memory; raise QBANET_MEMORY_LIMIT"
            crash = replace(crash, status=why if out_of_memory else described(_SIGNALLED - status))
        self.director.crashed(self.now_s(), crash)
        self.poke()

    async def _follow_restarted_broker(self) -> bool:
        """The broker holds nothing of a run's, so a `docker restart` of it does no harm."""
        assert self._children
        give_up_s = self.now_s() + _BROKER_GRACE_S
        while self.now_s() < give_up_s:
            await asyncio.sleep(_WATCH_S)
            if await self._is_running(BROKER):
                command = ["docker", "attach", "--no-stdin", self._container(BROKER)]
                self._attached[BROKER] = self._children.start(BROKER, command)
                return True
        return False
