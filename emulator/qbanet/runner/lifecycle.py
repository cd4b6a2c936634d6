"""A run's stage and its log, from the first event to the result."""

import math
from collections.abc import Callable

from qba_core.machine import Machine
from qba_core.plan import RUNNER, player_names
from qba_core.wire import events
from qba_core.wire.codec import decoder_for
from qba_core.wire.events import Event
from qbanet.planning.blueprint import Blueprint
from qbanet.runner.stage import OPEN, OVER, TRANSITIONS, Stage, Trigger
from qbanet.verdict import log
from qbanet.verdict.judgement import Judgement
from qbanet.verdict.result import Result
from qbanet.verdict.tally import Tally


class Lifecycle(Machine):
    """The part of the director that tells the nodes nothing."""

    def __init__(
        self,
        blueprint: Blueprint,
        write: Callable[[Event], None] | None,
        on_settled: Callable[[Judgement], None],
        on_judged: Callable[[Judgement], None],
    ) -> None:
        super().__init__(RUNNER, blueprint.plan)
        self.blueprint = blueprint
        protocol = self._protocol = blueprint.roles[RUNNER].protocol.load()
        self.decoder = decoder_for(
            (*events.HARNESS_EVENTS, *protocol.events, *protocol.service_events)
        )
        self.tally = Tally(blueprint.setup, on_settled, protocol, on_judged)
        self.stage = Stage.STARTING
        self.idle = False  # Every round asked for is judged, or the run is over.
        self.cause: str | None = None
        self.silent: list[str] = []  # If the cause is that nothing came from some nodes: those.
        self.crashes: list[log.Crash] = []
        self._write = write
        self._epoch_s: float | None = None

    @property
    def over(self) -> bool:
        return self.stage in OVER

    @property
    def elapsed_s(self) -> float:
        return round(self.now_s - (self._epoch_s or 0), 7)

    def start(self, now_s: float) -> None:
        if self._epoch_s is None:
            self.now_s = self._epoch_s = now_s
            self.record(log.Began(0.0, RUNNER, log.FORMAT, self.blueprint.setup))

    def record(self, event: Event) -> None:
        if self._write:
            self._write(event)
        self.tally.see(event)

    def abandon(self, now_s: float, cause: str) -> None:
        """End now, without hearing from the nodes."""
        self.now_s = now_s
        if self.stage in OPEN:
            self.cause = cause
        self._move(Trigger.ABANDON)

    def result(self, pids: dict[str, int]) -> Result:
        """Call once, at the end."""
        self.start(self.now_s)
        self._move(Trigger.ABANDON)
        self.record(log.Ended(self.elapsed_s, RUNNER, self.cause, self.crashes, pids, self.silent))
        return self.tally.result()

    def _move(self, trigger: Trigger) -> bool:
        """Return whether that led to another stage."""
        before = self.stage
        self.stage = TRANSITIONS.get((before, trigger), before)
        if self.over:
            self.idle, self.wake_s = True, math.inf
        return self.stage is not before

    def _title(self, node: str) -> str:
        """A node as a sentence names it: "p3", "the link" or "the CA"."""
        is_player = node in player_names(self.plan.players)
        return node if is_player else str(self._protocol.title_of(node))
