"""The director of a network that stays up, and takes its orders and faults from a user."""

from typing import Any

from qba_core.wire import events, frames
from qbanet.runner.director import Director
from qbanet.scenario.schema import Fault
from qbanet.verdict.checker import Judgement
from qbanet.verdict.log import BROKER


class InteractiveDirector(Director):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.judgement: Judgement | None = None  # The latest.
        self.outputs: dict[str, bytes] = {}  # The latest round's.
        self.absent: set[str] = set()  # Those yet to answer `call_roll`.
        self._submitted = b""
        self._unlogged[events.Output] = self._on_output

    def submit(self, now_s: float, order: bytes) -> None:
        self.now_s = now_s
        self._submitted, self.outputs = order, {}
        self._rounds.add_round()
        self._advance()

    def inject(self, now_s: float, fault: Fault) -> None:
        self.now_s = now_s
        self.faults.schedule(fault, now_s)
        self._advance()

    def call_roll(self, now_s: float) -> None:
        """Become idle only once every honest node has sent all its events, or is given up."""
        self.now_s = now_s
        self.absent = set(self._rejoins.call_roll(now_s, BROKER))
        self.outbox += [(name, frames.Ping()) for name in sorted(self.absent)]
        self._advance()

    def _on_alive(self, event: events.Alive) -> None:
        self.absent.discard(event.node)
        super()._on_alive(event)

    def _on_output(self, event: events.Output) -> None:
        if event.round == self._rounds.last:
            self.outputs.setdefault(event.node, event.order)

    def _on_judged(self, judgement: Judgement) -> None:
        self.judgement = judgement
        super()._on_judged(judgement)

    def _on_restarted(self, node: str) -> None:
        super()._on_restarted(node)
        if node not in self._unstopped and self.tally.judged_rounds < self._rounds.allowed:
            self._send_order()

    def _allow_rounds(self, judged: int) -> None:
        allowed = self._rounds.allowed
        super()._allow_rounds(judged)
        if self._rounds.allowed > allowed:
            self._send_order()

    def _order_of(self, round: int) -> bytes:
        return self._submitted

    def _send_order(self) -> None:
        round = self._rounds.allowed
        self.outbox.append((self.plan.general_of(round), frames.Order(round, self._submitted)))
