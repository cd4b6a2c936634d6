"""What all state machines share, and all that an engine needs to know of them."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

from qba_core.meter import Meter
from qba_core.plan import RUNNER, Plan
from qba_core.signing import KERNEL
from qba_core.wire.codec import decoder_for
from qba_core.wire.events import Alive, Dropped, Event, Started, Stopped
from qba_core.wire.frames import HARNESS_FRAMES, Frame, Ping, Stop

Message = Frame | Event
Handlers = dict[type, Callable[[str, Any], None]]


class Machine:
    """An engine calls `start`, `receive` and `wake`, then empties `outbox` and reads `wake_s`."""

    def __init__(self, name: str, plan: Plan) -> None:
        self.name = name
        self.plan = plan
        self.now_s = 0.0
        self.wake_s = math.inf
        self.stopped = False
        self.outbox: list[tuple[str, Message]] = []
        self.dropped: Counter[str] = Counter()
        self._reported_drops: set[tuple[str, str]] = set()
        self.injected: Counter[str] = Counter()  # Network faults, counted by the engine.
        self.tags: Counter[str] = Counter()  # One-time tags to and from each peer, likewise.
        self.reused_tags = 0
        self.meter = Meter()
        self.decoder = decoder_for(HARNESS_FRAMES)  # For what it may be sent.
        # Who may send what. Anything else is dropped.
        self._routes: dict[str, Handlers] = {RUNNER: {Ping: self._on_ping, Stop: self._on_stop}}

    def start(self, now_s: float) -> None:
        self.now_s = now_s
        self.report(Started(now_s, self.name, KERNEL))

    def receive(self, now_s: float, sender: str, message: Message) -> None:
        self.now_s = now_s
        try:
            handler = self._routes[sender][type(message)]
        except KeyError:
            self.note_dropped("unexpected frame", sender)
        else:
            handler(sender, message)

    def wake(self, now_s: float) -> None:
        """Called once `wake_s` has come."""
        self.now_s = now_s

    def set_connected(self, now_s: float, is_connected: bool) -> None:
        """Called when the node loses the network or has it again. `wake_s` may change."""

    def report(self, event: Event) -> None:
        self.outbox.append((RUNNER, event))

    def note_dropped(self, reason: str, sender: str, round: int = 0) -> None:
        """Count a frame that we drop for a reason that should never hold of an honest sender's.

        We cannot tell who is honest, but the auditor can, so the first of each kind is reported.
        """
        self.dropped[reason] += 1
        if (reason, sender) not in self._reported_drops:
            self._reported_drops.add((reason, sender))
            self.report(Dropped(self.now_s, self.name, sender, reason, round))

    def obey(self, kind: type[Frame], handler: Callable[[str, Any], None]) -> None:
        """Let an engine handle one of the runner's frames."""
        self._routes[RUNNER][kind] = handler

    def _on_ping(self, _sender: str, _frame: Ping) -> None:
        self.report(Alive(self.now_s, self.name))

    def _on_stop(self, _sender: str, _frame: Stop) -> None:
        self.stopped = True
        dropped, injected, tags = map(dict, (self.dropped, self.injected, self.tags))
        counts, meter = (dropped, injected, tags, self.reused_tags), self.meter
        measures = meter.traffic(), meter.sending_s, meter.travelling_s, meter.cpu_s
        self.report(Stopped(self.now_s, self.name, *counts, *measures))
