"""The frames and events of the three-party protocols.

A round deals several sets of lists, and `lot` says which one a frame is about.
"""

from typing import Annotated, Literal

from msgspec import Meta

from qba_core.wire.events import Event
from qba_core.wire.frames import Frame, Round

ORDER_LOT = 0
SPARE_LOTS = {1: "p1", 2: "p2", 3: "p3"}  # With these, each player broadcasts the test's result.
SAMPLE_LOT = 4

EXCERPT_LENGTH = 32
UNKNOWN = 255  # In `leaked`.

_Lot = Annotated[int, Meta(description="0 for the order; 1 to 3 for that player's; 4 the sample.")]
_Positions = Annotated[
    bytes, Meta(description="One bit for each position, big-endian: the first is the lowest.")
]


def _count(positions: bytes) -> str:
    return f"{int.from_bytes(positions).bit_count()} positions"


class Outcomes(Frame, frozen=True):
    """Link to player: its own list. A Hardy sender's is empty, since it has not measured yet."""

    round: Round
    lot: _Lot
    symbols: Annotated[bytes, Meta(description="One byte for each position.")]
    leaked: Annotated[bytes, Meta(description="Likewise the sender's, or 255 if unknown.")] = b""


class Measure(Frame, frozen=True):
    """Hardy sender to link: measure my particles. That works only once."""

    round: Round
    lot: _Lot
    with_d: Annotated[bytes, Meta(description="The positions to measure with D, and not U.")]


class Measured(Frame, frozen=True):
    """Link to Hardy sender: the answer to `measure`."""

    round: Round
    lot: _Lot
    symbols: Annotated[bytes, Meta(description="As in `outcomes`.")]


class Sample(Frame, frozen=True):
    """Player to player: my symbols of the sample that tests the source."""

    round: Round
    lot: _Lot
    symbols: Annotated[bytes, Meta(description="As in `outcomes`.")]

    def describe(self) -> str:
        return f"{len(self.symbols)} symbols"


class Flag(Frame, frozen=True):
    """Player to player: whether the sample passed my test."""

    round: Round
    lot: _Lot
    passed: Annotated[bool, Meta(description="Whether it did.")]

    def describe(self) -> str:
        return "passed" if self.passed else "failed"


class Announce(Frame, frozen=True):
    """Sender to receiver: its bit, and where its list holds that; with Hardy pairs, where +."""

    round: Round
    lot: _Lot
    bit: Annotated[int | None, Meta(description="Null with Hardy pairs, which carry it alone.")]
    positions: _Positions

    def describe(self) -> str:
        what = "outcome +" if self.bit is None else f"bit {self.bit}"
        return f"{what} at {_count(self.positions)}"


class Claim(Frame, frozen=True):
    """Receiver to receiver: the bit that it accepted. The first receiver adds its evidence."""

    round: Round
    lot: _Lot
    bit: Annotated[int | None, Meta(description="Null if it accepted none.")]
    positions: _Positions = b""

    def describe(self) -> str:
        evidence = f", with {_count(self.positions)} as evidence" if self.positions else ""
        return "no bit" if self.bit is None else f"bit {self.bit}{evidence}"


class Dealt(Event, frozen=True):
    """Link: it has made a round's lists."""

    round: Round
    states: Annotated[int, Meta(description="The states spent, with any that were discarded.")]


class Checked(Event, frozen=True):
    """Player: it has compared what a peer said with its own list.

    Outside traced rounds, it reports only that it has rejected the general's announcement.
    """

    round: Round
    lot: _Lot
    what: Annotated[Literal["sample", "announcement", "evidence"], Meta(description="Of what.")]
    positions: Annotated[int, Meta(description="The positions that count.")]
    wrong: Annotated[int, Meta(description="Those that its own list contradicts.")]
    passed: Annotated[bool, Meta(description="Whether it believes the peer.")]
    shown: Annotated[
        list[int], Meta(description="Those in the `excerpt` that the peer named.")
    ] = []
    contradicted: Annotated[list[int], Meta(description="Those in it that are wrong.")] = []


class Excerpt(Event, frozen=True):
    """Player, in a traced round: the start of its list for the order, which is now used up."""

    round: Round
    source: Annotated[str, Meta(description="As in the scenario.")]
    length: Annotated[int, Meta(description="m.")]
    least: Annotated[int, Meta(description="T: the fewest positions that convince.")]
    too_wrong: Annotated[int, Meta(description="Q: so many wrong ones spoil evidence.")]
    symbols: Annotated[str, Meta(description="The first 32, a digit each.")]
    announced: Annotated[list[int], Meta(description="Those that the sender named, from 0.")]


PEER_FRAMES = (Sample, Flag, Announce, Claim)
LINK_FRAMES = (Outcomes, Measured)
