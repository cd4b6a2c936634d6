"""A network that stays up, to take orders and faults."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from functools import partial
from types import TracebackType
from typing import Any, Self

from qba_core.plan import LINK, RUNNER, player_names
from qba_core.wire.events import Event
from qba_nodes.attacks.catalogue import class_of
from qbanet.api.feed import Events, Missed
from qbanet.api.rounds import PendingRound, Round, Status, Trouble
from qbanet.api.running import load_with
from qbanet.api.waits import Promise, Waits, Watchers
from qbanet.engines.run import Out, PlannedRun, Run
from qbanet.errors import RunError, ScenarioError
from qbanet.planning.blueprint import byzantine_of, check_engine
from qbanet.planning.changes import checked_general, network_change
from qbanet.runner.interactive import InteractiveDirector
from qbanet.scenario import Scenario, Source
from qbanet.scenario.changes import with_attacks, with_configs, with_network, with_network_table
from qbanet.scenario.coercion import to_struct
from qbanet.scenario.faults import check_fault, check_reach
from qbanet.scenario.names import ends_of, is_link
from qbanet.scenario.patterns import Pattern, Vocabulary, reported_by_nodes
from qbanet.scenario.schema import FaultKind, Moment
from qbanet.verdict.log import RUNNER_EVENTS, Setup
from qbanet.verdict.result import Result

Kind = str | type[Event]

_TROUBLES: dict[str, Trouble] = {"cut": "partitioned", "pause": "paused", "kill": "killed"}


class Network:
    """`async with Network(players=4) as network:` starts one, and always stops it again.

    The arguments are those of `qbanet.run`. The scenario's `order` and `rounds` do not apply: each
    order that is submitted is one round. In `sim`, time passes only while a caller waits.
    """

    def __init__(
        self,
        scenario: Source = None,
        *,
        engine: str = "processes",
        broker: str = "auto",
        out: Out = None,
        **settings: Any,
    ) -> None:
        loaded = load_with(scenario, settings)
        options: dict[str, Any] = {"engine": engine, "broker": broker, "out": out}
        self._prepare(loaded, partial(Run, loaded, **options, interactive=True))

    @classmethod
    def _of(cls, scenario: Scenario, make_run: Callable[[], PlannedRun]) -> Self:
        """Over any engine. The run's blueprint must be an interactive one."""
        network = cls.__new__(cls)
        network._prepare(scenario, make_run)
        return network

    def _prepare(self, scenario: Scenario, make_run: Callable[[], PlannedRun]) -> None:
        self._scenario, self._make_run = scenario, make_run  # The scenario follows each change.
        self._first_scenario = scenario
        self._run: PlannedRun | None = None
        self._started: Waits | None = None
        self._watchers = Watchers()
        self._events_before_order = 0  # The latest order.

    def _watch(self, on_event: Callable[[Event], None]) -> None:
        """It is called in the runner's own time, so it must be quick."""
        self._watchers.of_events.append(on_event)

    async def __aenter__(self) -> Self:
        if self._run:
            raise RunError("A Network runs once. Make a new one.")
        run = self._run = self._make_run()
        self._started = Waits(run, self._watchers)
        self._started.director.attend(self._started, self._scenario.nodes)
        try:
            await run.start()
            self._director()
        except BaseException:
            await run.close("the run was interrupted")
            raise
        return self

    async def __aexit__(
        self, kind: type[BaseException] | None, _: object, __: TracebackType | None
    ) -> None:
        assert self._run
        interrupted = kind is not None and not issubclass(kind, Exception)
        await self._run.close("the run was interrupted" if interrupted else None)

    # Orders

    async def submit(self, order: bytes | str, *, general: str | None = None) -> Round:
        """Give a general an order, and return once that round is over and its events are logged.

        A round that is violated or stalls is returned too. RunError means that the network is lost.
        """
        return await self.submit_nowait(order, general=general)

    def submit_nowait(self, order: bytes | str, *, general: str | None = None) -> PendingRound:
        """Queue an order. As many rounds as the scenario's `in_flight` are open at once."""
        data = _order_bytes(order)
        if problem := self._scenario.plugin.order_problem(data):
            raise ScenarioError(problem)
        director = self._director()
        if general is not None:
            general = checked_general(director.plan, general)
        if len(data) > (limit := director.plan.max_order_bytes):
            raise ScenarioError(
                f"The order has {len(data):,} bytes, and protocol.max_order_bytes is {limit:,}."
            )
        self._events_before_order = self._watchers.feed.total
        ticket = director.submit(self._now_s(), data, general)
        promise = self._waits.promise(ticket.round)
        self._planned.engine.poke()
        outcome = partial(self._outcome, promise)
        return PendingRound(ticket.round, ticket.general, lambda: promise.is_done, outcome)

    async def _outcome(self, promise: Promise) -> Round:
        await self._waits.until_kept(promise)
        if promise.round is None:
            raise self._loss()
        self._planned.folder.events.flush()
        return promise.round

    # Faults and traitors

    async def inject(
        self,
        kind: FaultKind,
        *nodes: str,
        for_s: float | None = None,
        after: Mapping[str, Any] | None = None,
        groups: Sequence[Sequence[str]] = (),
    ) -> None:
        """Strike with a fault now, even in mid-round; return once it has struck.

        The arguments are the keys of a `[[faults]]` entry. With `after`, it waits for that moment,
        and this returns at once.
        """
        scenario = self._scenario
        given = {"kind": kind, "nodes": nodes, "for_s": for_s, "after": after, "groups": groups}
        fault = check_fault(given, scenario.players, scenario.plugin, "inject")
        check_reach(fault, scenario.nodes, "inject")
        director = self._director()
        director.inject(self._now_s(), fault)
        await self._waits.until(lambda: after is not None or director.has_struck)

    async def impair(self, *nodes: str, **settings: float | None) -> None:
        """Change keys of `[network]` now: for every link, for a node's links, or between two."""
        await self._retune(*with_network(self._scenario, nodes, settings))

    async def _retune(
        self, changed: Scenario, nodes: tuple[str, ...], settings: Mapping[str, Any]
    ) -> None:
        director = self._director()
        change = network_change(director.blueprint, changed, nodes, settings)
        self._scenario = changed
        director.impair(self._now_s(), change)
        await self._waits.until(lambda: director.has_struck)
        self._director()

    async def corrupt(self, player: str, attack: Any) -> None:
        """Make a player a traitor for the orders submitted from now on.

        `attack` is as in `[byzantine]`. Earlier orders finish first, and then the player restarts.
        """
        if isinstance(attack, list | tuple) and not attack:
            raise ScenarioError("corrupt: name an attack. `restore` makes a player honest.")
        await self._turn(*with_attacks(self._scenario, player, attack, "corrupt"))

    async def restore(self, player: str) -> None:
        """Make a traitor honest for the orders submitted from now on. It restarts, with new key."""
        await self._turn(*with_attacks(self._scenario, player, [], "restore"))

    async def reset(self) -> None:
        """Undo every fault and change, and let the orders in flight finish, as between tests."""
        director, first = self._director(), self._first_scenario
        director.mend(self._now_s())
        if (table := first.table.get("network", {})) != self.status().network:
            await self._retune(with_network_table(self._scenario, table), (), table)
        await self._waits.until(lambda: director.idle and director.has_struck)
        for player in player_names(first.players):
            await self._turn(
                with_configs(self._scenario, player, first.byzantine.get(player)), player
            )

    async def _turn(self, changed: Scenario, player: str) -> None:
        director = self._director()
        check_engine(changed, director.blueprint.setup.engine)
        if outage := director.faults.outage:
            raise ScenarioError(
                f"{player} cannot restart in its new part while {outage[0]} is down."
            )
        if changed.byzantine == self._scenario.byzantine:
            return
        protocol = type(changed.plugin)
        if any(class_of(one, protocol).sends_packets for one in changed.byzantine.get(player, ())):
            director.use_packets()
        self._scenario = changed
        traitors = {name: own for name in changed.byzantine if (own := byzantine_of(changed, name))}
        ordinal = director.turn(self._now_s(), player, traitors)
        await self._waits.until(lambda: director.turns_done >= ordinal and director.has_struck)
        self._director()

    # Watching

    def events(self, *kinds: Kind, **fields: Any) -> Events:
        """Follow events from now on: all, or those of these kinds whose fields have these values.

        A reader that falls 10,000 events behind gets one `Missed`, and goes on from there.
        """
        feed, pattern = self._watchers.feed, self._pattern(kinds, fields, "events")
        return Events(feed, pattern, feed.total, self._wait)

    async def wait_for(
        self, kind: Kind, /, *, count: int = 1, timeout_s: float | None = 60.0, **fields: Any
    ) -> Any:
        """The `count`th such event since the latest order was submitted, or in the `round` named.

        It may have come already. If not, `sim` stands still at that moment until the next wait.
        """
        feed, pattern = self._watchers.feed, self._pattern([kind], fields, "wait_for")
        left = to_struct(Moment, {"count": count}, "wait_for").count
        first = 0 if "round" in fields else self._events_before_order
        patiently = partial(self._planned.engine.wait, through_faults=True)
        try:
            async with asyncio.timeout(timeout_s):
                async for event in Events(feed, pattern, max(first, feed.oldest), patiently):
                    if not isinstance(event, Missed) and not (left := left - 1):
                        self._planned.folder.events.flush()
                        return event
        except TimeoutError:
            traced = self.setup.trace_rounds
            untraced = self.status().submitted_rounds > traced
            hint = f" Frames are reported only in the first {traced:,} rounds (trace_rounds)."
            raise TimeoutError(
                f"{count - left} of {count} events '{pattern}' came within {timeout_s:g} s."
                + hint * untraced
            ) from None
        raise self._loss()

    async def wait_stopped(self) -> None:
        """Return once the network is lost, or has been stopped."""
        await self._waits.until(lambda: False, passive=True)

    def status(self) -> Status:
        director = self._waits.director
        down: dict[str, Trouble] = dict.fromkeys(director.rejoining, "rejoining")
        for action, trouble in _TROUBLES.items():
            struck = (name for name, done in director.faults.down.items() if action in done)
            down |= {name: trouble for name in struck if not is_link(name)}
        return Status(
            running=not director.over,
            cause=director.cause,
            submitted_rounds=director.submitted_rounds,
            finished_rounds=director.finished_rounds,
            down=down,
            cut_links=[ends_of(link) for link in director.faults.cut_links],
            byzantine={
                name: [attack.name for attack in role.byzantine.attacks]
                for name, role in director.blueprint.roles.items()
                if role.byzantine
            },
            network=deepcopy(self._scenario.table.get("network", {})),
            waiting_for_key=list(director.waiting_for_key),
        )

    @property
    def setup(self) -> Setup:
        """What is run, as in the first line of the log."""
        return self._waits.director.blueprint.setup

    @property
    def result(self) -> Result:
        """The whole run's result, once the network has stopped."""
        if self._run is None or self._run.result is None:
            raise RunError("The result is there once the network has stopped.")
        return self._run.result

    @property
    def pids(self) -> dict[str, int]:
        """Each node's process id, on the `processes` engine."""
        return dict(self._run.engine.pids) if self._run else {}

    def _pattern(self, kinds: Sequence[Kind], fields: Mapping[str, Any], key: str) -> Pattern:
        plugin = self._scenario.plugin
        known: list[Any] = [*reported_by_nodes(plugin), *RUNNER_EVENTS]
        others = (*plugin.services(), LINK, RUNNER)
        return Vocabulary(known, self._scenario.players, others).pattern(kinds, fields, key)

    async def _wait(self, future: "asyncio.Future[None]") -> None:
        await (self._run.engine.wait(future) if self._run else future)

    def _now_s(self) -> float:
        return self._planned.engine.now_s()

    @property
    def _waits(self) -> Waits:
        if self._started is None:
            raise RunError("The network has not started. Use `async with qbanet.Network(...)`.")
        return self._started

    @property
    def _planned(self) -> PlannedRun:
        return self._waits.run

    def _director(self) -> InteractiveDirector:
        """Raise RunError unless the network is up."""
        if self._waits.director.over:
            raise self._loss()
        return self._waits.director

    def _loss(self) -> RunError:
        director = self._waits.director
        last_lines = [line for crash in director.crashes for line in crash.last_lines]
        cause = f": {director.cause}" if director.cause else "."
        if (outages := director.tally.outages).reconnections:
            last_lines.append(outages.losses())
        return RunError("\n    ".join([f"The network has stopped{cause}", *last_lines]))


def _order_bytes(order: object) -> bytes:
    if isinstance(order, bytes | bytearray | memoryview):
        return bytes(order)
    if not isinstance(order, str):
        raise ScenarioError(f"An order is bytes or text, not {type(order).__name__}.")
    try:
        return order.encode()
    except UnicodeEncodeError:
        raise ScenarioError("The order is not valid text. Give raw bytes as bytes.") from None
