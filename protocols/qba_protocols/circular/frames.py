"""The circular protocol's frames. As `qbanet.frames`, this also names those of the harness."""

from typing import Annotated, Self

from msgspec import Meta
from msgspec.structs import replace

from qba_core.wire.frames import (
    FRAME_OVERHEAD_BYTES,
    MAX_KEY_IDS,
    Close,
    Finished,
    Frame,
    Go,
    Join,
    KeyBlock,
    KeyDemand,
    KeyId,
    KeyIds,
    KeyReceipt,
    KeyRefusal,
    Open,
    Order,
    Ping,
    Present,
    Round,
    Stop,
    TagCover,
    Tagged,
    TagKeys,
    TagsUsed,
    Tick,
    Whisper,
)
from qba_protocols.circular.package import Package, Session

__all__ = [
    "FRAME_OVERHEAD_BYTES",
    "MAX_KEY_IDS",
    "Able",
    "AnyFrame",
    "Beat",
    "Claim",
    "Close",
    "Echo",
    "Finished",
    "Frame",
    "Go",
    "Help",
    "Join",
    "KeyBlock",
    "KeyDemand",
    "KeyId",
    "KeyIds",
    "KeyReceipt",
    "KeyRefusal",
    "Objection",
    "Open",
    "Order",
    "Ping",
    "Present",
    "Ready",
    "Settled",
    "Signed",
    "Stop",
    "TagCover",
    "TagKeys",
    "Tagged",
    "TagsUsed",
    "Tick",
    "Verdict",
    "Verify",
    "Whisper",
]

_Session = Annotated[Session, Meta(description="The session.")]
_Package = Annotated[Package, Meta(description="What was signed.")]
_Signature = Annotated[bytes, Meta(description="The signature, 2n bits.")]
_Pad = Annotated[int, Meta(description="The pad that the sender took from its own link.")]


class _OfSession(Frame, frozen=True):
    session: _Session

    @property
    def round(self) -> int:
        return self.session.round

    def _moved_to(self, round: int) -> Self:
        return replace(self, session=replace(self.session, round=round))


class _WithPackage(_OfSession, frozen=True):
    package: _Package

    def _size_bytes(self) -> int:
        """Orders can be long, so they are counted and not copied."""
        orders = self.package.orders
        bare = replace(self, package=replace(self.package, orders=(b"",) * len(orders)))
        return Frame._size_bytes(bare) + sum(map(len, orders))


class Claim(_OfSession, frozen=True):
    """Signer to CA: binds a pad to a session, so that no forwarder ever names the signer's key."""

    pad: _Pad


class Signed(_WithPackage, frozen=True):
    """Signer to forwarder: a package and its signature."""

    signature: _Signature


class Verify(_WithPackage, frozen=True):
    """Forwarder to CA: what the signer sent, with the forwarder's own key share."""

    signature: _Signature
    pad: _Pad
    share: Annotated[bytes, Meta(description="That pad's 3n bits.")]


class Verdict(_OfSession, frozen=True):
    """CA to signer and to forwarder: valid or invalid."""

    valid: Annotated[bool, Meta(description="Whether the CA accepted and recorded the session.")]
    share: Annotated[
        bytes, Meta(description="The CA's share if valid and sent to the forwarder; else empty.")
    ] = b""


class Objection(_OfSession, frozen=True):
    """Forwarder to CA: its own verification failed. The CA reports it; its record stands."""


class Help(Frame, frozen=True):
    """Lieutenant to every other lieutenant: my gathering did not complete."""

    round: Round


class Echo(_OfSession, frozen=True):
    """One of several CAs to the others: I have verified this session, and it fits my records."""

    signature: Annotated[bytes, Meta(description="The K signatures, joined; empty for a relay.")]
    content: Annotated[
        bytes,
        Meta(description="An order; for a relay, 1 or 0 for each slot; empty for a hop."),
    ]


class Ready(Echo, frozen=True):
    """One of several CAs to the others: no other content can be certified under this name."""


class Able(Frame, frozen=True):
    """One of several CAs to the others: I have the key and the room to open this round."""

    round: Round


class Settled(Frame, frozen=True):
    """One of several CAs to the others: all players and I have closed every round up to this."""

    round: Round
    paid_round: Annotated[
        int,
        Meta(description="With key of a finite rate: the last round that mine is sure to cover."),
    ] = 0


class Beat(Frame, frozen=True):
    """One of several CAs to the others: a further quarter of a phase has passed on my clock."""

    round: Round
    number: Annotated[int, Meta(description="The quarters since the round opened.")]


OWN_FRAMES = (Claim, Signed, Verify, Verdict, Objection, Help)
AMONG_CAS = (Echo, Ready, Able, Settled, Beat)
AnyFrame = (
    Claim
    | Signed
    | Verify
    | Verdict
    | Objection
    | Help
    | Present
    | Open
    | Tick
    | Close
    | Join
    | KeyRefusal
    | Whisper
    | KeyBlock
    | KeyDemand
    | KeyIds
    | KeyReceipt
    | Tagged
    | TagKeys
    | TagsUsed
    | TagCover
    | Go
    | Order
    | Ping
    | Stop
)
