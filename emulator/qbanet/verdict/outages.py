"""What the broker, or the way to it, did to a run that no scenario asked for.

The protocol promises nothing if honest frames miss their deadlines. So what goes wrong in a round
that stalled says nothing of the protocol, if an outage overlapped that round.
"""

import math
from collections import Counter
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

from msgspec.structs import replace

from qba_broker.connection import RECONNECT_GRACE_S
from qba_core.plan import RUNNER
from qba_core.wire import events
from qbanet.verdict import log
from qbanet.verdict.judgement import Judgement

_MOST_NAMES = 4


@dataclass
class _Loss:
    """Of one node's connection: from when it last heard the broker, until it had caught up."""

    start_s: float
    end_s: float = math.inf


class Outages:
    def __init__(self, setup: log.Setup) -> None:
        self.reconnections: Counter[str] = Counter()
        self.last_heard_s: dict[str, float] = {}  # By node. The tally keeps it up to date.
        self._setup = setup
        self._losses: list[_Loss] = []
        self._unhealed: dict[str, _Loss] = {}
        self._broker_restarts = 0
        self._planned: Counter[str] = Counter()  # Losses put down to those restarts.
        self._started: set[str] = set()
        self._stopped: set[str] = set()
        self._struck: set[str] = set()
        self._chunk_bytes: dict[str, int] = {}
        self._largest_order_bytes = 0
        self.handlers: dict[type, Callable[[Any], None]] = {
            events.Disconnected: self._on_disconnected,
            events.Reconnected: self._on_reconnected,
            events.Fitted: lambda event: self._chunk_bytes.update({event.node: event.chunk_bytes}),
            events.Started: lambda event: self._started.add(event.node),
            events.Stopped: lambda event: self._stopped.add(event.node),
            log.Faulted: self._on_faulted,
            log.Ordered: self._on_ordered,
        }

    def may_explain(self, judgement: Judgement) -> bool:
        """Whether the round went wrong over a real broker, and something in it failed to arrive."""
        lacked_a_frame = bool(judgement.stalls or judgement.late or judgement.undecided)
        return judgement.verdict != "agreed" and lacked_a_frame and self._setup.engine != "sim"

    def applied_to(self, judgement: Judgement, absent: Collection[str] = ()) -> Judgement:
        """The judgement, made incomplete if an outage overlapped its round."""
        outage = self.cause(judgement.opened_s, judgement.closed_s, absent)
        return replace(judgement, verdict="incomplete", outage=outage) if outage else judgement

    def cause(
        self, from_s: float = 0.0, until_s: float = math.inf, absent: Collection[str] = ()
    ) -> str | None:
        """What may have kept honest frames from arriving then. `absent` missed a roll call."""
        if self._setup.engine == "sim":
            return None
        if any(loss.start_s <= until_s and from_s <= loss.end_s for loss in self._losses):
            return self.losses()
        honest = self._started - self._setup.byzantine.keys()
        if cause := self._small_chunks(honest):
            return cause
        # A node that never gets its connection back cannot report that it lost it.
        ended = not self._stopped.isdisjoint(self._setup.services)
        unstopped = honest - self._stopped - self._struck if ended else set()
        gone = {*absent, *unstopped}
        if silent := sorted(node for node in gone if self.last_heard_s.get(node, 0) <= until_s):
            return f"{', '.join(silent)} fell silent, and may have lost the broker"
        return None

    def losses(self) -> str:
        counts = sorted(self.reconnections.items(), key=lambda item: (-item[1], item[0]))
        named = [f"{node} {count:,}×" for node, count in counts[:_MOST_NAMES]]
        more = f" and {len(counts) - _MOST_NAMES} more" if counts[_MOST_NAMES:] else ""
        return f"connections to the broker were lost, unplanned ({', '.join(named)}{more})"

    def _small_chunks(self, honest: set[str]) -> str | None:
        setup, chunk_bytes = self._setup, self._chunk_bytes.get(RUNNER)
        wave_bytes = setup.in_flight * setup.players * self._largest_order_bytes
        if chunk_bytes is None or wave_bytes < chunk_bytes:
            return None
        limit = f"the broker passes chunks of only {chunk_bytes:,} bytes"
        if unfitted := sorted(honest - self._chunk_bytes.keys()):
            return f"{limit}, and {', '.join(unfitted)} may not keep to tuning.chunk_bytes"
        if {"loss", "corruption"} & set(setup.network_faults):
            return f"{limit}, so more are lost than the default deadlines allow for"
        return None

    def _on_disconnected(self, event: events.Disconnected) -> None:
        if self._planned[event.node] < self._broker_restarts:
            self._planned[event.node] += 1
        else:
            self.reconnections[event.node] += 1
            if event.node not in self._unhealed:
                # Unless it says when it last heard the broker, it may have lost it long ago.
                start_s = -math.inf if event.quiet_s is None else event.time_s - event.quiet_s
                self._unhealed[event.node] = _Loss(start_s)
                self._losses.append(self._unhealed[event.node])

    def _on_reconnected(self, event: events.Reconnected) -> None:
        if loss := self._unhealed.pop(event.node, None):
            loss.end_s = event.time_s + RECONNECT_GRACE_S

    def _on_faulted(self, event: log.Faulted) -> None:
        self._broker_restarts += (event.action, event.target) == ("kill", log.BROKER)
        self._struck.add(event.target)

    def _on_ordered(self, event: log.Ordered) -> None:
        self._largest_order_bytes = max(self._largest_order_bytes, event.size_bytes)
