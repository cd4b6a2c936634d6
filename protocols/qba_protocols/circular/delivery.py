"""Watches what the protocol's safety rests on: honest nodes take up all that honest peers send.

Deadlines, windows, backlogs and pools are all sized so that this holds. A node reports the first
frame of each kind that it drops, and a player each link that has no key for a frame. Only here is
it known whether both ends were honest, and untouched by any fault.
"""

from collections.abc import Collection, Iterator

from qba_core.wire import events
from qbanet.verdict import log


def dropped(event: events.Dropped, setup: log.Setup, faulted: Collection[str]) -> Iterator[str]:
    if _are_sound(setup, faulted, event.node, event.sender):
        where = f"round {event.named_round}: " if event.named_round else ""
        yield f"{where}{event.node} dropped a frame from {event.sender} ({event.reason})"


def keyless(event: events.Keyless, setup: log.Setup, faulted: Collection[str]) -> Iterator[str]:
    """Key is promised only where rounds wait for every link, and each link's rate is known.

    A player waits for key only so long, and none can reach it while the broker is down.
    """
    is_promised = (
        setup.spare_hubs == 0
        and log.BROKER not in faulted
        and not (setup.limits and setup.limits.goes_on_without_key)
        and all(link.fidelity == "rate" for link in setup.links.values())
    )
    if is_promised and _are_sound(setup, faulted, event.node, event.service):
        yield f"round {event.round}: {event.node} had no key for a frame to {event.service}"


def _are_sound(setup: log.Setup, faulted: Collection[str], *nodes: str) -> bool:
    """Too many corrupt CAs can make an honest node send anything."""
    if len(setup.byzantine.keys() & set(setup.services)) > setup.tolerate_services:
        return False
    return {*setup.byzantine, *setup.own_programs, *faulted}.isdisjoint(nodes)
