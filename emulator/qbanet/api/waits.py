"""Turns what the director reports into things that a caller can await."""

import asyncio
from collections.abc import Callable
from dataclasses import dataclass, field

from qba_core.wire.events import Event
from qbanet.api.feed import Feed
from qbanet.api.rounds import Round, round_of
from qbanet.engines.run import PlannedRun
from qbanet.runner.interactive import InteractiveDirector
from qbanet.runner.tickets import Ticket


@dataclass(slots=True)
class Promise:
    """Of a round. If the network stops first, it is done and has none."""

    round: Round | None = None
    is_done: bool = False
    futures: "list[asyncio.Future[None]]" = field(default_factory=list)


@dataclass
class Watchers:
    feed: Feed = field(default_factory=Feed)
    of_events: list[Callable[[Event], None]] = field(default_factory=list)


class Waits:
    """Whenever one ends, `sim` is interrupted, so that the caller acts at that very moment."""

    def __init__(self, run: PlannedRun, watchers: Watchers) -> None:
        assert isinstance(run.director, InteractiveDirector)
        self.run, self.director, self._engine = run, run.director, run.engine
        self._watchers = watchers
        self._promises: dict[int, Promise] = {}
        self._conditions: dict[asyncio.Future[None], Callable[[], bool]] = {}

    def promise(self, round: int) -> Promise:
        promise = self._promises[round] = Promise(is_done=self.director.over)
        return promise

    async def until_kept(self, promise: Promise) -> None:
        if not promise.is_done:
            promise.futures.append(future := asyncio.get_running_loop().create_future())
            await self._engine.wait(future)

    async def until(self, condition: Callable[[], bool], *, passive: bool = False) -> None:
        """Or until the run is over. A `passive` wait lets no virtual time pass."""
        self._engine.poke()
        if not (self.director.over or condition()):
            future = asyncio.get_running_loop().create_future()
            self._conditions[future] = condition
            try:
                await (future if passive else self._engine.wait(future))
            finally:
                self._conditions.pop(future, None)

    # Called by the director

    def see(self, event: Event) -> None:
        watchers = self._watchers
        if watchers.feed.add(event):
            self._engine.interrupt()
        for watcher in watchers.of_events:
            watcher(event)

    def see_finished(self, ticket: Ticket) -> None:
        promise = self._promises.pop(ticket.round)
        is_sound = bool(ticket.judgement and ticket.judgement.verdict == "agreed")
        remarks = self.director.tally.remarks(ticket.round, is_sound=is_sound)
        promise.round = round_of(ticket, self.director.plan, remarks)
        self._keep(promise)

    def see_change(self) -> None:
        director = self.director
        if director.idle or director.waiting_for_user:
            self._engine.interrupt()
        if self._conditions:
            met = [one for one, holds in self._conditions.items() if director.over or holds()]
            self._end(met)
        if director.over:
            while self._promises:
                self._keep(self._promises.popitem()[1])
            self._watchers.feed.end()

    def _keep(self, promise: Promise) -> None:
        promise.is_done = True
        self._end(promise.futures)
        promise.futures.clear()

    def _end(self, futures: "list[asyncio.Future[None]]") -> None:
        for future in futures:
            if not future.done():
                future.set_result(None)
                self._engine.interrupt()
