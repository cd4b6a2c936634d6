"""A network behind blocking calls, which the pytest fixture hands out."""

from contextlib import ExitStack

from qbanet.api.background import BackgroundLoop
from qbanet.api.network import Network, Round
from qbanet.scenario.schema import FaultKind
from qbanet.verdict.result import Result


class BlockingNetwork:
    """The methods of `Network`, without `await`. It has its own thread, so any test can use it."""

    def __init__(self, network: Network) -> None:
        self.rounds: list[Round] = []
        self._network = network
        with ExitStack() as stack:
            self._loop = stack.enter_context(BackgroundLoop())
            self._loop.wait(network.__aenter__())
            stack.callback(lambda: self._loop.wait(network.__aexit__(None, None, None)))
            self._stack = stack.pop_all()

    @property
    def pids(self) -> dict[str, int]:
        return self._network.pids

    def submit(self, order: bytes | str) -> Round:
        self.rounds.append(self._loop.wait(self._network.submit(order)))
        return self.rounds[-1]

    def inject(self, kind: FaultKind, *nodes: str, for_s: float | None = None) -> None:
        self._loop.wait(self._network.inject(kind, *nodes, for_s=for_s))

    def close(self) -> Result:
        """Stop the network, and return the whole run's result. Calling it again does no harm."""
        self._stack.close()
        return self._network.result
