"""What the broker, or the way to it, did to a run that no scenario asked for.

The protocol promises nothing if honest frames miss their deadlines. So what goes wrong in a round
that stalled says nothing of the protocol, if an outage may be behind it.
"""

from collections import Counter
from collections.abc import Callable, Collection
from typing import Any

from qba_core.plan import RUNNER
from qba_core.wire import events
from qbanet.verdict import log
from qbanet.verdict.checker import Judgement

_MOST_NAMES = 4


def may_be_spoiled(judgement: Judgement) -> bool:
    """Whether something failed to arrive in the round."""
    return bool(judgement.stalls or judgement.late or judgement.undecided)


class Outages:
    def __init__(self, setup: log.Setup) -> None:
        self.reconnections: Counter[str] = Counter()
        self._setup = setup
        self._broker_restarts = 0
        self._planned: Counter[str] = Counter()  # Losses put down to those restarts.
        self._started: set[str] = set()
        self._stopped: set[str] = set()
        self._struck: set[str] = set()
        self._chunk_bytes: dict[str, int] = {}
        self._largest_order_bytes = 0
        self.handlers: dict[type, Callable[[Any], None]] = {
            events.Disconnected: self._on_disconnected,
            events.Fitted: lambda event: self._chunk_bytes.update({event.node: event.chunk_bytes}),
            events.Started: lambda event: self._started.add(event.node),
            events.Stopped: lambda event: self._stopped.add(event.node),
            log.Faulted: self._on_faulted,
            log.Ordered: self._on_ordered,
        }

    def cause(self, absent: Collection[str] = ()) -> str | None:
        """What may have kept honest frames from arriving. `absent` did not answer a roll call."""
        if self._setup.engine == "sim":
            return None
        if self.reconnections:
            return self.losses()
        honest = self._started - self._setup.byzantine.keys()
        if cause := self._small_chunks(honest):
            return cause
        # A node that never gets its connection back cannot report that it lost it.
        ended = not self._stopped.isdisjoint(self._setup.services)
        unstopped = honest - self._stopped - self._struck if ended else set()
        if silent := sorted({*absent, *unstopped}):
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

    def _on_faulted(self, event: log.Faulted) -> None:
        self._broker_restarts += (event.action, event.target) == ("kill", log.BROKER)
        self._struck.add(event.target)

    def _on_ordered(self, event: log.Ordered) -> None:
        self._largest_order_bytes = max(self._largest_order_bytes, event.size_bytes)
