"""What the CA and the players report beside the harness's events."""

import hashlib
from collections.abc import Sequence
from typing import Annotated, Literal

from msgspec import Meta

from qba_core.wire.events import LABEL_DIGITS, Event, Round
from qba_protocols.circular.package import Phase

Check = Literal[
    "key",
    "share",
    "signature",
    "late",
    "duplicate",
    "history",
    "encoding",
    "order",
    "relay",
    "objection",
]

Taken = tuple[str, int, str]  # A session's initiator, step and signer. The forwarder reports it.


def signed_label(parts: Sequence[bytes]) -> str:
    """A short digest of a session's signed bytes."""
    hasher = hashlib.sha256()
    for part in parts:
        hasher.update(part)
    return hasher.hexdigest()[:LABEL_DIGITS]


class Verified(Event, frozen=True):
    """CA: it judged a session. Accepted ones are reported in traced, audited or eventful rounds."""

    round: Round
    phase: Annotated[Phase, Meta(description="As in the session.")]
    signer: Annotated[str, Meta(description="As in the session.")]
    forwarder: Annotated[str, Meta(description="As in the session.")]
    attempt: Annotated[int, Meta(description="As in the session.")]
    pads: Annotated[
        tuple[int, int],
        Meta(description="Numbers of the signer's and forwarder's pads; -1 if none."),
    ]
    initiator: Annotated[str, Meta(description="As in the session.")] = ""
    step: Annotated[int, Meta(description="As in the session.")] = 0
    refused: Annotated[Check | None, Meta(description="The check that refused it.")] = None
    orders: Annotated[
        Sequence[str],
        Meta(
            description='A 12-digit SHA-256 for each position, "" if empty. Left out for a '
            "gathering hop that holds just what the CA recorded, unless the round is audited."
        ),
    ] = ()
    preview: Annotated[str, Meta(description="Order phase: the order's first 64 bytes.")] = ""
    label: Annotated[
        str, Meta(description="In an audited round: a 12-digit SHA-256 of the signed bytes.")
    ] = ""


class Audit(Event, frozen=True):
    """Player or CA, if the plan has `audit`: what it did in a round. Optional."""

    round: Round
    signed: Annotated[Sequence[str], Meta(description="The `label` of all that it signed.")] = ()
    forwarded: Annotated[
        Sequence[str], Meta(description="The same for all that it forwarded.")
    ] = ()
    longest_bytes: Annotated[
        int, Meta(description="The longest frame from a peer that it kept or passed on.")
    ] = 0
    most_waiting: Annotated[
        int, Meta(description="The most frames from one peer that waited when the round closed.")
    ] = 0
    taken: Annotated[
        Sequence[tuple[int, Taken]],
        Meta(
            description="A lieutenant with several CAs: for each certified session that it took "
            "up, its own step at the time, and the session's initiator, step and signer."
        ),
    ] = ()
    last_step: Annotated[
        int | None, Meta(description="With `taken`: the last step that it began.")
    ] = None
