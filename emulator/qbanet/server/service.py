"""What each route does to the network. Nothing here knows of HTTP, but for a refusal's status."""

import asyncio
import time
from dataclasses import asdict

from msgspec import UNSET, structs

from qba_core.plan import RUNNER, player_names
from qba_core.wire.events import Event, digest
from qbanet.api.feed import Feed
from qbanet.api.network import Network
from qbanet.api.rounds import PendingRound
from qbanet.engines.run import PlannedRun
from qbanet.engines.sim import SimEngine
from qbanet.errors import ScenarioError, suggestion
from qbanet.runner.interactive import InteractiveDirector
from qbanet.scenario import Scenario
from qbanet.scenario.user_code import describe_attacks
from qbanet.server import bodies
from qbanet.server.guard import RefusedError

MOST_WAITING_ORDERS = 256
KEPT_OUTCOMES = 256

_POOL_READING_S = 0.25


class Service:
    def __init__(self, scenario: Scenario, run: PlannedRun) -> None:
        """The run is an interactive one, and has not started."""
        assert isinstance(run.director, InteractiveDirector)
        self.network = Network._of(scenario, lambda: run)
        self.scenario, self.plan = scenario, run.director.plan
        self.feed = Feed()  # The log's events, with each round's outcome among them.
        self.attacks = describe_attacks(type(scenario.plugin))
        self._director, self._engine = run.director, run.engine
        self._pools_read_s = 0.0
        self._waiting: dict[int, asyncio.Task[bodies.Outcome]] = {}
        self._finished: dict[int, asyncio.Task[bodies.Outcome]] = {}
        self.network._watch(self._on_event)

    def status(self) -> bodies.Status:
        setup = self.network.setup
        return bodies.Status(
            protocol=setup.protocol,
            engine=setup.engine,
            players=list(player_names(setup.players)),
            services=list(setup.services),
            tolerate=setup.tolerate,
            key_pools=self._key_pools(),
            **asdict(self.network.status()),
        )

    async def submit(self, body: bodies.Order) -> bodies.Submitted:
        order = body.order_base64 if body.order is None else body.order
        if order is None or None not in (body.order, body.order_base64):
            raise ScenarioError('Give either "order" or "order_base64".')
        if len(self._waiting) >= MOST_WAITING_ORDERS:
            raise RefusedError(
                429, f"{MOST_WAITING_ORDERS} orders are waiting, which is the limit."
            )
        pending = self.network.submit_nowait(order, general=body.general)
        task = self._waiting[pending.number] = asyncio.create_task(self._see_through(pending))
        task.add_done_callback(lambda _: task.cancelled() or task.exception())  # Nobody need ask.
        if body.wait:
            return await asyncio.shield(task)
        return bodies.Submitted(round=pending.number, general=pending.general)

    async def outcome(self, round: int) -> bodies.Outcome:
        if task := self._waiting.get(round) or self._finished.get(round):
            return await asyncio.shield(task)
        raise RefusedError(
            404, f"Round {round} was not submitted, or is not among the last {KEPT_OUTCOMES}."
        )

    async def inject(self, body: bodies.Fault) -> bodies.Status:
        await self.network.inject(
            body.kind, *body.nodes, for_s=body.for_s, after=body.after, groups=body.groups
        )
        return self.status()

    async def corrupt(self, body: bodies.Corruption) -> bodies.Status:
        name = body.attack.strip().lower().replace("_", "-")
        if name not in self.attacks:  # Anything else could name code to load.
            is_code = ":" in name or name.endswith(".py")
            hint = "The API loads no code." if is_code else suggestion(name, self.attacks)
            raise ScenarioError(f"There is no attack {body.attack[:80]!r}. {hint}")
        if "attack" in (key.strip().lower() for key in body.parameters):
            raise ScenarioError('"attack" is not a parameter.')
        await self.network.corrupt(body.player, {**body.parameters, "attack": name})
        return self.status()

    async def restore(self, body: bodies.Player) -> bodies.Status:
        await self.network.restore(body.player)
        return self.status()

    async def impair(self, body: bodies.Impairment) -> bodies.Status:
        settings = {key: value for key, value in structs.asdict(body).items() if value is not UNSET}
        nodes, real_time = settings.pop("nodes"), settings.pop("real_time")
        if settings or real_time is None:
            await self.network.impair(*nodes, **settings)
        if real_time is not None and isinstance(self._engine, SimEngine):
            self._engine.pace = 1.0 if real_time else None
        return self.status()

    def _on_event(self, event: Event) -> None:
        self.feed.add(event)

    def _key_pools(self) -> dict[str, bodies.KeyPool]:
        """Asking for them is what keeps them fresh, so they cost nothing while nobody looks."""
        plan, down = self.plan, self._director.faults.down
        is_stale = time.monotonic() > self._pools_read_s + _POOL_READING_S
        if plan.links and is_stale and not self._director.over:
            self._pools_read_s = time.monotonic()
            self._director.read_pools()
            self._engine.poke()
        readings = [each for each in self._director.pools.values() if each.node not in down]
        if not readings:
            return {}
        pools = {}
        for at, player in enumerate(player_names(plan.players)):  # Each one's emptiest.
            pads = [each.pool_pads[at] for each in readings if each.pool_pads]
            pools[player] = bodies.KeyPool(
                rounds=min(each.covered_rounds.get(player, 0) for each in readings),
                key_bits=plan.pad_bits * min(pads) if pads else None,
                capacity_bits=plan.pad_bits * plan.pool_pads if pads else None,
            )
        return pools

    async def _see_through(self, pending: PendingRound) -> bodies.Outcome:
        try:
            round = await pending
        finally:
            self._finished[pending.number] = self._waiting.pop(pending.number)
            if len(self._finished) > KEPT_OUTCOMES:
                del self._finished[next(iter(self._finished))]
        said = round.number, round.general, round.verdict, round.outcome, round.warnings
        self.feed.add(bodies.Judged(self._director.elapsed_s, RUNNER, *said))
        order = round.order if round.verdict == "agreed" and round.decisions else None
        return bodies.Outcome(
            round=round.number,
            general=round.general,
            verdict=round.verdict,
            order=None if order is None else order.decode(errors="backslashreplace"),
            order_base64=order,
            decisions={name: digest(output) for name, output in round.decisions.items()},
            recovered=round.recovered,
            byzantine=round.byzantine,
            excused=round.excused,
            outputs={name: digest(output) for name, output in round.outputs.items()},
            other_orders_base64={
                digest(each): each for each in {*round.outputs.values()} - {order}
            },
            defaulted=round.defaulted,
            warnings=round.warnings,
            outcome=round.outcome,
            explanation=round.explanation,
        )
