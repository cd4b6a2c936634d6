"""The engine of the runner's container. It has no Docker, so it acts through the sockets."""

import asyncio
import contextlib
from collections import deque

from qba_core.plan import RUNNER
from qba_nodes.config import NodeConfig
from qbanet.engines.children import LAST_LINES, described
from qbanet.engines.compose import services
from qbanet.engines.compose.inside import agent
from qbanet.engines.compose.inside.control_sockets import ControlSockets
from qbanet.engines.countdown import Countdown
from qbanet.engines.live import LiveEngine
from qbanet.planning.provision import broker_passwords, provision
from qbanet.runner.director import Director
from qbanet.runner.faults import FaultStep
from qbanet.runner.folder import Folder
from qbanet.verdict.log import BROKER, Crash

_WATCH_S = 0.05
_BROKER_GRACE_S = 10.0


class ContainerEngine(LiveEngine):
    def __init__(self, director: Director, folder: Folder, sockets: ControlSockets) -> None:
        super().__init__(director)
        self._folder, self._sockets = folder, sockets
        self._configs: dict[str, NodeConfig] = {}
        self._writers: dict[str, asyncio.StreamWriter] = {}
        self._done = {name: asyncio.Event() for name in director.plan.nodes}
        self._broker_is_wanted = True

    async def start(self) -> None:
        plan = self.director.plan
        self.director.start(self.now_s())
        self._folder.logs.mkdir(exist_ok=True)
        passwords = broker_passwords(plan)
        self._configs = provision(self.director.blueprint, services.broker_addresses(passwords))
        self._sockets.furnish_broker(services.broker_files(plan, passwords, "/tmp"))
        self.spawn(self._keep_broker())
        await self.connect(self._configs[RUNNER], services.START_S + 4 * plan.players)
        if self.director.over:
            return
        for name in plan.nodes:
            # A copy, because the socket must stay open until our process ends.
            control = self._sockets.nodes[name].dup()
            reader, self._writers[name] = await asyncio.open_unix_connection(sock=control)
            self.spawn(self._hear(name, reader))
            self.spawn(self._tell(name, "start"))

    async def apply(self, step: FaultStep) -> None:
        if step.target == BROKER:
            self._broker_is_wanted = step.action == "start"
            self._sockets.tell_broker(step.action)
            while self._is_connected != self._broker_is_wanted:
                await asyncio.sleep(_WATCH_S)
            return
        await self._tell(step.target, step.action)

    @property
    def _is_connected(self) -> bool:
        return bool(self._connection and self._connection.connected.is_set())

    async def _tell(self, name: str, action: str) -> None:
        config = self.current(self._configs[name]) if action == "start" else b""
        self._done[name].clear()
        self._writers[name].write(b"%s %s\n" % (action.encode(), config))
        await self._done[name].wait()

    async def _hear(self, name: str, reader: asyncio.StreamReader) -> None:
        path, status = self._folder.logs / f"{name}.log", "its container was stopped"
        last_lines: deque[str] = deque(maxlen=LAST_LINES)
        with path.open("ab", buffering=0) as log, contextlib.suppress(ConnectionError):
            async for line in reader:
                word, _, rest = line.removesuffix(b"\n").partition(b" ")
                if word == agent.DONE:
                    self._done[name].set()
                elif word == agent.SAID:
                    log.write(rest + b"\n")
                    last_lines.append(rest.decode(errors="replace"))
                else:
                    status = described(int(rest))
                    break
        self._lose(Crash(node=name, status=status, last_lines=list(last_lines), log=str(path)))

    async def _keep_broker(self) -> None:
        """`start` is harmless to repeat, and a container that was restarted needs it again."""
        grace = Countdown(_BROKER_GRACE_S)
        while not grace.is_over():
            if self._is_connected or not self._broker_is_wanted:
                grace = Countdown(_BROKER_GRACE_S)
            else:
                self._sockets.tell_broker("start")
            await asyncio.sleep(0.2)
        status = f"no answer for {_BROKER_GRACE_S:.0f} s; see `docker compose logs {BROKER}`"
        self._lose(Crash(node=BROKER, status=status, last_lines=[]))

    def _lose(self, crash: Crash) -> None:
        self.director.crashed(self.now_s(), crash)
        self.poke()
