"""What a node reports of its share of the network."""

from typing import Annotated

from msgspec import Meta, Struct


class Traffic(Struct, frozen=True, gc=False):
    """One node's frames to and from players and services, encoded, without headers or resends."""

    sent_frames: Annotated[int, Meta(ge=0, description="Frames that it sent.")]
    sent_bytes: Annotated[int, Meta(ge=0, description="Their length.")]
    received_frames: Annotated[int, Meta(ge=0, description="Frames that it was sent.")]
    received_bytes: Annotated[int, Meta(ge=0, description="Their length.")]
