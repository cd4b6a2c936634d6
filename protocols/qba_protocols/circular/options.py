"""The circular protocol's keys of `[protocol]`."""

from typing import Annotated, Literal

from msgspec import Meta

from qba_core.protocol import SigningOptions


class CircularOptions(SigningOptions, frozen=True, kw_only=True):
    """The protocol, and its choices."""

    attempts: Annotated[int, Meta(description="The most attempts at one step.", ge=1, le=100)] = 3
    on_stall: Annotated[
        Literal["recover", "abort"],
        Meta(description="Whether a stalled round is recovered, or is incomplete."),
    ] = "recover"
    ca_record: Annotated[
        Literal["order", "signature"],
        Meta(description="What the CA checks an order against. `signature` is as printed: unsafe."),
    ] = "order"
    packages: Annotated[
        Literal["compact", "literal"],
        Meta(description="`compact` lists each distinct order once; `literal` repeats it."),
    ] = "compact"
    tolerate_cas: (
        Annotated[
            int,
            Meta(description="t: CAs that may be corrupt or lost. By default (K − 1) // 3.", ge=0),
        ]
        | None
    ) = None
    key_pace: Annotated[
        Literal["quorum", "slowest"],
        Meta(
            description="If several CAs' links differ in rate: `slowest` keeps to the slowest "
            "CA's pace; `quorum` leaves up to t behind, which then count as faulty."
        ),
    ] = "quorum"
