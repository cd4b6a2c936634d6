"""The types of the events that `Network.events` yields, and that the log holds.

A built-in protocol's own, such as `Verified`, are here too.
"""

from typing import Any

from qba_core.wire.events import (
    Allotted,
    Closed,
    Counted,
    Decided,
    Disconnected,
    Distilled,
    Dry,
    Event,
    Fired,
    Fitted,
    Opened,
    Overdue,
    Received,
    Reconnected,
    Rejoined,
    Stalled,
    Started,
    Stopped,
    Ticked,
    Undecided,
    Waiting,
)
from qba_nodes import registry
from qbanet.api.feed import Missed
from qbanet.verdict.log import (
    Armed,
    Began,
    Ended,
    Faulted,
    Impaired,
    Ordered,
    Recovered,
    Struck,
    Synced,
    Turned,
)

__all__ = [
    "Allotted",
    "Armed",
    "Began",
    "Closed",
    "Counted",
    "Decided",
    "Disconnected",
    "Distilled",
    "Dry",
    "Ended",
    "Event",
    "Faulted",
    "Fired",
    "Fitted",
    "Impaired",
    "Missed",
    "Opened",
    "Ordered",
    "Overdue",
    "Received",
    "Reconnected",
    "Recovered",
    "Rejoined",
    "Stalled",
    "Started",
    "Stopped",
    "Struck",
    "Synced",
    "Ticked",
    "Turned",
    "Undecided",
    "Waiting",
]


def __getattr__(name: str) -> Any:
    for protocol in map(registry.built_in, registry.BUILT_IN) if name[0].isupper() else ():
        for kind in (*protocol.events, *protocol.service_events):
            if kind.__name__ == name:
                return kind
    raise AttributeError(f"module 'qbanet.events' has no attribute {name!r}")
