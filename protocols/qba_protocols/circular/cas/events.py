"""What is reported only with several CAs. There, `verified` is one CA's vote on a session."""

from typing import Annotated

from msgspec import Meta

from qba_core.wire.events import Event, Round
from qba_protocols.circular.events import Verified


class Certified(Verified, frozen=True):
    """One of several CAs: it has 2t + 1 readies for a session, and has recorded it."""


class Tallied(Event, frozen=True):
    """One of several CAs: its counts, when it says `close` of its own accord, or stops."""

    round: Round
    certified: Annotated[int, Meta(description="Sessions that it has recorded in that round.")]
    spent_pads: Annotated[list[int], Meta(description="As in `closed`.")]


class Spent(Event, frozen=True):
    """Player, with several CAs, when it stops: what it has taken from its links."""

    spent_pads: Annotated[list[int], Meta(description="Pads spent on each link, ca1's first.")]
