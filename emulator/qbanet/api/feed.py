"""A network's latest events, in one buffer that all readers share. No reader can make it grow."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any, Self

from qba_core.plan import RUNNER
from qba_core.wire.events import Event
from qbanet.scenario.patterns import Pattern

KEPT_EVENTS = 10_000

Wait = Callable[["asyncio.Future[None]"], Awaitable[None]]


class Missed(Event, frozen=True):
    """A reader fell so far behind that it lost this many events, of any kind. The log has them."""

    count: int


class Feed:
    def __init__(self) -> None:
        self.total = 0
        self.has_ended = False
        self._latest: list[Any] = [None] * KEPT_EVENTS
        self._waiting: dict[Events, asyncio.Future[None]] = {}

    @property
    def oldest(self) -> int:
        return max(0, self.total - KEPT_EVENTS)

    def __getitem__(self, number: int) -> Event:
        event: Event = self._latest[number % KEPT_EVENTS]
        return event

    def add(self, event: Event) -> bool:
        """Return whether a reader was waiting for it."""
        self._latest[self.total % KEPT_EVENTS] = event
        self.total += 1
        if not self._waiting:
            return False
        woken = [reader for reader in self._waiting if not reader._passes_over(event)]
        for reader in woken:
            self._wake(reader)
        return bool(woken)

    def end(self) -> None:
        self.has_ended = True
        for reader in list(self._waiting):
            self._wake(reader)

    async def until_news(self, reader: "Events", wait: Wait) -> None:
        if reader in self._waiting:
            raise RuntimeError("Two tasks read one stream of events. Call `events()` in each.")
        future = self._waiting[reader] = asyncio.get_running_loop().create_future()
        try:
            await wait(future)
        finally:
            self._waiting.pop(reader, None)

    def _wake(self, reader: "Events") -> None:
        if not (future := self._waiting.pop(reader)).done():
            future.set_result(None)


class Events:
    """Follows a network's events, with `async for`. It ends when the network has stopped."""

    def __init__(self, feed: Feed, pattern: Pattern, first: int, wait: Wait) -> None:
        self._feed, self._pattern, self._next, self._wait = feed, pattern, first, wait

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Any:
        while (event := self._take()) is None:
            if self._feed.has_ended:
                raise StopAsyncIteration
            await self._feed.until_news(self, self._wait)
        return event

    def so_far(self) -> list[Any]:
        """Take those that have come, without waiting."""
        return list(iter(self._take, None))

    def _take(self) -> Event | None:
        feed = self._feed
        if (lost := feed.oldest - self._next) > 0:
            self._next = feed.oldest
            return Missed(feed[self._next].time_s, RUNNER, lost)
        while self._next < feed.total:
            self._next += 1
            if self._pattern.matches(event := feed[self._next - 1]):
                return event
        return None

    def _passes_over(self, event: Event) -> bool:
        """While it waits, it keeps up with the events that it does not want."""
        unwanted = not self._pattern.matches(event)
        self._next += unwanted
        return unwanted
