"""The three-party protocols' keys of `[protocol]`."""

from typing import Annotated, Any, Literal

from msgspec import Meta

from qba_core.protocol import MAX_FAILURE_RATE, Options

MAX_LIST_LENGTH = 100_000


def _key(description: str, **bounds: Any) -> Meta:
    return Meta(description=description, **bounds)


class DetectableOptions(Options, frozen=True, kw_only=True):
    """The protocol, and its choices."""

    # It is neither bit, so that a lost order is seen whichever bit was sent.
    default_order: Annotated[str, _key("The output when neither receiver has a bit.")] = "none"
    max_failure_rate: Annotated[
        float,
        _key("The largest share of failed rounds with which a run counts as agreed.", ge=0, le=1),
    ] = MAX_FAILURE_RATE
    source: Annotated[
        Literal["singlet", "qutrit", "aharonov", "hardy"], _key("What makes the players' lists.")
    ] = "singlet"
    list_length: Annotated[
        int, _key("m: the symbols in a list. One bit uses a list up.", ge=1, le=MAX_LIST_LENGTH)
    ] = 1000
    test_length: Annotated[
        int,
        _key("Positions revealed to test the source in each round.", ge=0, le=MAX_LIST_LENGTH),
    ] = 0
    noise: Annotated[
        float, _key("The chance that a receiver reads a symbol wrongly.", ge=0, le=0.5)
    ] = 0.0
    leak: Annotated[
        float, _key("The share of the sender's list that the first receiver learns.", ge=0, le=1)
    ] = 0.0
    length_share: (
        Annotated[
            float, _key("μ: evidence needs ⌈μm⌉ positions. The source has a default.", gt=0, lt=1)
        ]
        | None
    ) = None
    consistent_share: (
        Annotated[
            float,
            _key("λ: how much of that must be right. The source has a default.", gt=0, le=1),
        ]
        | None
    ) = None
    qutrit_weights: Annotated[
        Literal["biased", "uniform"],
        _key("How the qutrit's sender draws its symbols. `uniform` lets a receiver forge."),
    ] = "biased"
