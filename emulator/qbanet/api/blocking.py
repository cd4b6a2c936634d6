"""A network behind blocking calls, which the pytest fixtures hand out."""

from collections.abc import Callable, Coroutine, Mapping, Sequence
from contextlib import ExitStack
from typing import Any, Self, TypeVar

from qbanet.api.background import BackgroundLoop
from qbanet.api.feed import Events
from qbanet.api.network import Kind, Network
from qbanet.api.rounds import PendingRound, Round, Status
from qbanet.errors import RunError
from qbanet.scenario.schema import FaultKind
from qbanet.verdict.log import Setup
from qbanet.verdict.result import Result

_T = TypeVar("_T")

_EVENT_TIMEOUT_S = 60.0


class BlockingNetwork:
    """The methods of `Network`, without `await`. It has its own thread, so any test can use it."""

    def __init__(self, network: Network) -> None:
        self.rounds: list[Round] = []
        self._network = network
        with ExitStack() as stack:
            self._loop = stack.enter_context(BackgroundLoop())
            self._loop.wait(network.__aenter__())
            stack.pop_all()
        self.closed = False

    @property
    def pids(self) -> dict[str, int]:
        return self._network.pids

    @property
    def setup(self) -> Setup:
        return self._network.setup

    def submit(self, order: bytes | str, *, general: str | None = None) -> Round:
        self.rounds.append(round := self._wait(self._network.submit(order, general=general)))
        return round

    def submit_nowait(self, order: bytes | str, *, general: str | None = None) -> "BlockingRound":
        pending = self._call(lambda: self._network.submit_nowait(order, general=general))
        return BlockingRound(self, pending)

    def inject(
        self,
        kind: FaultKind,
        *nodes: str,
        for_s: float | None = None,
        after: Mapping[str, Any] | None = None,
        groups: Sequence[Sequence[str]] = (),
    ) -> None:
        self._wait(self._network.inject(kind, *nodes, for_s=for_s, after=after, groups=groups))

    def impair(self, *nodes: str, **settings: float | None) -> None:
        self._wait(self._network.impair(*nodes, **settings))

    def corrupt(self, player: str, attack: Any) -> None:
        self._wait(self._network.corrupt(player, attack))

    def restore(self, player: str) -> None:
        self._wait(self._network.restore(player))

    def reset(self) -> None:
        self._wait(self._network.reset())

    def events(self, *kinds: Kind, **fields: Any) -> "BlockingEvents":
        return BlockingEvents(self, self._call(lambda: self._network.events(*kinds, **fields)))

    def wait_for(
        self, kind: Kind, /, *, count: int = 1, timeout_s: float | None = 60.0, **fields: Any
    ) -> Any:
        return self._wait(self._network.wait_for(kind, count=count, timeout_s=timeout_s, **fields))

    def wait_stopped(self) -> None:
        self._wait(self._network.wait_stopped())

    def status(self) -> Status:
        return self._call(self._network.status)

    def close(self, timeout_s: float = 60.0) -> Result:
        """Stop the network, and return the whole run's result. Calling it again does no harm.

        If it has not stopped within the timeout, its nodes are killed, and RunError is raised.
        """
        if not self.closed:
            self.closed = True
            try:
                self._loop.wait(self._network.__aexit__(None, None, None), timeout_s)
            except TimeoutError:
                raise RunError(f"The network did not stop within {timeout_s:g} s.") from None
            finally:
                self._loop.close(timeout_s)
        return self._network.result

    def _wait(self, job: Coroutine[Any, Any, _T], timeout_s: float | None = None) -> _T:
        if not self.closed:
            return self._loop.wait(job, timeout_s)
        with BackgroundLoop() as loop:  # What a stopped network answers needs no waiting.
            return loop.wait(job, timeout_s)

    def _call(self, function: Callable[[], _T]) -> _T:
        async def call() -> _T:
            return function()

        return self._wait(call())


class BlockingRound:
    """An order that has been submitted."""

    def __init__(self, network: BlockingNetwork, pending: PendingRound) -> None:
        self.number, self.general, self.done = pending.number, pending.general, pending.done
        self._network, self._pending = network, pending
        self._round: Round | None = None

    def result(self, timeout_s: float | None = None) -> Round:
        """Wait for its round. After a TimeoutError the round goes on."""
        if self._round is None:
            try:
                self._round = self._network._wait(self._outcome(), timeout_s)
            except TimeoutError:
                raise TimeoutError(f"Round {self.number} is not over yet.") from None
            self._network.rounds.append(self._round)
        return self._round

    async def _outcome(self) -> Round:
        return await self._pending


class BlockingEvents:
    """Follows a network's events, with `for`. A minute without one raises TimeoutError."""

    def __init__(self, network: BlockingNetwork, events: Events) -> None:
        self._network, self._events = network, events

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Any:
        try:
            event = self._network._wait(self._next(), _EVENT_TIMEOUT_S)
        except TimeoutError:
            raise TimeoutError(
                f"No event came for {_EVENT_TIMEOUT_S:g} s. `so_far()` does not wait."
            ) from None
        if event is None:
            raise StopIteration
        return event

    def so_far(self) -> list[Any]:
        """Take those that have come, without waiting."""
        return self._network._call(self._events.so_far)

    async def _next(self) -> Any:
        return await anext(self._events, None)
