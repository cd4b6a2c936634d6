"""The `sim` engine: one process, virtual time, exactly repeatable from the seed."""

import asyncio
import math
import time
from collections.abc import Reversible
from functools import partial
from pathlib import Path

from qba_broker.impairment import NetworkModel
from qba_core.plan import RUNNER
from qba_nodes.attacks.catalogue import class_of
from qbanet.engines.sim.packets import PacketWorld
from qbanet.engines.sim.world import World
from qbanet.runner.director import Director
from qbanet.runner.stage import Stage
from qbanet.scenario.faults import LINK_KINDS

_STEPS_BETWEEN_YIELDS = 2000
_PACE_TICK_S = 0.01
_LONGEST_CATCH_UP_S = 0.5


def create_world(director: Director, *, metered: bool = False) -> World:
    """Frames travel as objects, unless something in the scenario acts on packets.

    Objects are counted and weighed only if `metered`. Real channels always do that.
    """
    blueprint = director.blueprint
    protocol = blueprint.roles[RUNNER].protocol.load()
    attacks = [
        class_of(attack, protocol, of_service=name in blueprint.plan.services)
        for name, role in blueprint.roles.items()
        if role.byzantine
        for attack in role.byzantine.attacks
    ]
    if (
        blueprint.network.worst().mangles_packets
        or blueprint.roles[blueprint.plan.services[0]].flights_s
        or any(attack.sends_packets for attack in attacks)
        or any(fault.kind in LINK_KINDS for fault in blueprint.faults)
        # Were a user to lower a delay, packets would overtake frames that are still objects.
        or (blueprint.plan.return_orders and blueprint.network != NetworkModel())
    ):
        return PacketWorld(director)
    return World(director, metered=metered)


class _Brake:
    idle = False


class SimEngine:
    def __init__(self, director: Director, logs: Path) -> None:
        self.pids: dict[str, int] = {}
        self._director = director
        self._world = create_world(director, metered=director.blueprint.setup.counts_traffic)
        self._world.logs = logs
        # A long order takes a while to hash, and Ctrl-C must not wait for thousands of them.
        self._steps = max(10, _STEPS_BETWEEN_YIELDS >> director.plan.max_order_bytes // 2**18)
        self._awaited: dict[asyncio.Future[None], None] = {}
        self._awaited_through_faults: dict[asyncio.Future[None], None] = {}
        self._brake = _Brake()
        self._driver: asyncio.Task[None] | None = None
        self._defect: Exception | None = None
        self._pace: float | None = None
        self._paced_at_s = self._owed_s = 0.0
        director.use_packets = partial(PacketWorld.convert, self._world)

    @property
    def pace(self) -> float | None:
        """If set, so many virtual seconds pass in each real one, whether or not anybody waits."""
        return self._pace

    @pace.setter
    def pace(self, pace: float | None) -> None:
        self._pace, self._paced_at_s, self._owed_s = pace, time.monotonic(), 0.0
        self.poke()

    def now_s(self) -> float:
        return self._world.now_s

    async def start(self) -> None:
        self._world.start()

    async def run_until_idle(self) -> None:
        while not self._world.run(self._steps):
            await asyncio.sleep(0)
        if self._defect:
            defect, self._defect = self._defect, None
            raise defect

    def poke(self) -> None:
        if self._driver is None and self._is_wanted():
            self._driver = asyncio.create_task(self._drive())

    async def wait(self, future: "asyncio.Future[None]", *, through_faults: bool = False) -> None:
        awaited = self._awaited_through_faults if through_faults else self._awaited
        awaited[future] = None
        self.poke()
        try:
            await future
        finally:
            del awaited[future]

    def interrupt(self) -> None:
        self._brake.idle = True

    async def stop(self) -> None:
        if self._driver:
            self._driver.cancel()

    def _is_wanted(self) -> bool:
        director = self._director
        if director.stage is not Stage.RUNNING:
            return False
        if self._pace or (_any_open(self._awaited) and not director.idle):
            return True
        has_future = not director.idle or director.faults.next_s < math.inf
        return has_future and _any_open(self._awaited_through_faults)

    async def _drive(self) -> None:
        try:
            while self._is_wanted():
                self._brake.idle = False
                if self._pace or self._director.waiting_for_user:  # A user needs real time.
                    await self._keep_pace(self._pace or 1.0)
                else:
                    self._world.run(self._steps, self._brake)
                    await asyncio.sleep(0)
        except Exception as error:
            self._defect = error
            self._director.abandon(self.now_s(), str(error) or type(error).__name__)
        finally:
            self._driver = None

    async def _keep_pace(self, pace: float) -> None:
        """Catch up with the wall clock, or as far as one batch of steps goes."""
        world, brake, real_s = self._world, self._brake, time.monotonic()
        self._owed_s += pace * min(real_s - self._paced_at_s, _LONGEST_CATCH_UP_S)
        self._paced_at_s, due_s = real_s, world.now_s + self._owed_s
        world.run(0)  # A caller may have told the director something.
        for _ in range(self._steps):
            if brake.idle or world.next_s > due_s:
                break
            world.run(1, brake)
        if is_level := not brake.idle and world.next_s > due_s:
            world.now_s = due_s
        self._owed_s = due_s - world.now_s
        await asyncio.sleep(_PACE_TICK_S if is_level else 0)


def _any_open(futures: "Reversible[asyncio.Future[None]]") -> bool:
    return not all(future.done() for future in reversed(futures))  # The oldest end first.
