"""What nodes report to the runner. No event has a field for key material."""

import hashlib
from collections.abc import Sequence
from functools import lru_cache
from typing import Annotated

from msgspec import Meta, Struct

from qba_core.wire.traffic import Traffic

PREVIEW_BYTES = 64
LABEL_DIGITS = 12

Round = Annotated[int, Meta(description="The round, counted from 1.")]
_Counts = dict[str, Annotated[int, Meta(ge=0)]]
_Sum = Annotated[float, Meta(ge=0, le=1e100)]
_Figure = Annotated[float | None, Meta(description="As in a result's `links`, for this block.")]
_Preview = Annotated[str, Meta(description="The order's first 64 bytes, as text.")]


def digest(order: bytes) -> str:
    """The same order comes again and again. Only short ones are remembered, to spare memory."""
    return _remembered_digest(bytes(order)) if len(order) <= PREVIEW_BYTES else _digest(order)


def _digest(order: bytes) -> str:
    return hashlib.sha256(order).hexdigest()


_remembered_digest = lru_cache(64)(_digest)


def preview(order: bytes) -> str:
    return order[:PREVIEW_BYTES].decode(errors="backslashreplace")


def labels(entries: Sequence[bytes | None]) -> list[str]:
    """A short digest for each order, and "" for each empty position."""
    known: dict[bytes | None, str] = {None: ""}
    for order in entries:
        if order not in known:
            known[order] = digest(order or b"")[:LABEL_DIGITS]
    return [*map(known.__getitem__, entries)]


class Event(Struct, frozen=True, gc=False, omit_defaults=True, tag_field="event", tag=str.lower):
    """Something that happened."""

    time_s: Annotated[
        float, Meta(description="Unix time on the wire; in the log, since the start.")
    ]
    node: Annotated[str, Meta(description="The node that reports.")]


class Started(Event, frozen=True):
    """Any node: it is connected and ready."""

    kernel: Annotated[str, Meta(max_length=32, description="Its hash implementation.")] = ""


class Alive(Event, frozen=True):
    """Any node: the answer to `ping`. Not logged."""


class Stopped(Event, frozen=True):
    """Any node: the answer to `stop`."""

    dropped: Annotated[
        _Counts, Meta(description="How many packets and frames it dropped, by reason.")
    ] = {}
    injected: Annotated[
        _Counts, Meta(description="How often each `[network]` fault hit what it sent.")
    ] = {}
    tags: Annotated[
        _Counts,
        Meta(
            description="Tag keys spent with each peer, both ways; as `p2-ca1` if relayed by ca1."
        ),
    ] = {}
    reused_tags: Annotated[int, Meta(description="Tag keys that it used more than once.")] = 0
    traffic: Annotated[Traffic | None, Meta(description="As in a result.")] = None
    sending_s: Annotated[_Sum, Meta(description="Its packets' waits for limited bandwidth.")] = 0.0
    travelling_s: Annotated[_Sum, Meta(description="Their latency and jitter.")] = 0.0
    cpu_s: Annotated[_Sum, Meta(description="In real time: its CPU time since it started.")] = 0.0


class Disconnected(Event, frozen=True):
    """Any node: it lost its connection to the broker, other than by a partition."""

    quiet_s: Annotated[
        float | None, Meta(description="How long before that it last got a packet. Optional.")
    ] = None


class Reconnected(Event, frozen=True):
    """Any node: it has the broker again. Optional; without it, an outage is taken never to end."""


class Fitted(Event, frozen=True):
    """Any node, before `started`, if `chunk_bytes` is below 262,144: it cuts its chunks to that."""

    chunk_bytes: Annotated[int, Meta(description="As in its tuning.")]


class Opened(Event, frozen=True):
    """Clock: a round began."""

    round: Round
    general: Annotated[str, Meta(description="Its general.")]
    without: Annotated[Sequence[str], Meta(description="As in `open`.")] = ()


class Wait(Struct, frozen=True):
    """Where one gathering stopped."""

    initiator: Annotated[str, Meta(description="Who started the gathering.")]
    waiter: Annotated[str, Meta(description="The player that waits.")]
    waits_for: Annotated[str, Meta(description="The player that it waits for.")]
    to: Annotated[str, Meta(description="What that player has not done.")]


class Stalled(Event, frozen=True):
    """Clock: a deadline passed with the round unfinished."""

    round: Round
    waits: Annotated[list[Wait], Meta(description="Who waits for whom, if the clock can tell.")]


class Ticked(Event, frozen=True):
    """Clock: it sent `tick`."""

    round: Round
    step: Annotated[int, Meta(description="As in `tick`.")]


class Closed(Event, frozen=True):
    """Clock: a round is over."""

    round: Round
    accepted: Annotated[int, Meta(description="Sessions accepted in the round.")]
    spent_pads: Annotated[list[int], Meta(description="Pads spent so far on each link, p1 first.")]
    pool_pads: Annotated[list[int], Meta(description="Pads now in each pool, p1 first.")]


class Waiting(Event, frozen=True):
    """Clock: no round is open, and the next one waits for key."""

    round: Round
    players: Annotated[list[str], Meta(description="Whose links are short.")]
    pool_pads: Annotated[list[int], Meta(description="Pads now in each pool, p1 first.")]
    may_go_on: Annotated[bool, Meta(description="Whether it will open without them in time.")] = (
        False
    )


class Pools(Event, frozen=True):
    """Clock: the answer to `readpools`. Not logged."""

    pool_pads: Annotated[list[int], Meta(description="As in `closed`.")]
    covered_rounds: Annotated[
        _Counts, Meta(description="Player -> the rounds that its key would last at worst.")
    ]


class Rejoined(Event, frozen=True):
    """Clock: a restarted player's old key is voided."""

    player: Annotated[str, Meta(description="That player.")]


class Distilled(Event, frozen=True):
    """Key link, at signal level: one block of pulses has become key, or has been aborted."""

    player: Annotated[str, Meta(description="The link's name.")]
    pulses: Annotated[int, Meta(description="Pulses sent.")]
    raw_bits: Annotated[int, Meta(description="Bits left after sifting and post-selection.")]
    disclosed_bits: Annotated[int, Meta(description="Bits that error correction made public.")]
    key_bits: Annotated[int, Meta(description="The key's length.")]
    epsilon: Annotated[float, Meta(description="The key's failure probability.")]
    formula_bits_per_pulse: _Figure = None
    matched_formula_bits_per_pulse: _Figure = None
    error_rate: _Figure = None
    excess_noise: _Figure = None
    error_correction_factor: _Figure = None
    reconciliation_efficiency: _Figure = None
    abort: Annotated[str | None, Meta(description="Why there is no key.")] = None


class Allotted(Event, frozen=True):
    """Key link: it has dealt a round's `pads`. They are spent, whether or not they are used."""

    round: Round
    pads: Annotated[_Counts, Meta(description="How many, by link.")]


class Dry(Event, frozen=True):
    """Key link, or a node whose key server has failed it: a link will yield no more key."""

    player: Annotated[str, Meta(description="The link's name.")]
    cause: Annotated[str, Meta(description="Why.")]


class Decided(Event, frozen=True):
    """Lieutenant: its output for a round."""

    round: Round
    digest: Annotated[str, Meta(pattern="^[0-9a-f]{64}$", description="SHA-256 of the order, hex.")]
    preview: _Preview = ""
    size_bytes: Annotated[int, Meta(description="The order's length.")] = 0
    recovered: Annotated[bool, Meta(description="Whether it came only after a stall.")] = False
    holds: Annotated[
        Sequence[str],
        Meta(description='A 12-digit SHA-256 of each order in its list, or "". Optional.'),
    ] = ()


class Output(Event, frozen=True):
    """Lieutenant, just before `decided`, if the plan has `return_orders`: all of it. Not logged."""

    round: Round
    order: Annotated[bytes, Meta(description="The order.")]


class Undecided(Event, frozen=True):
    """Lieutenant: it outputs nothing, since the round was aborted or it missed a deadline."""

    round: Round
    late: Annotated[bool, Meta(description="Whether it missed a deadline.")] = False
    abort: Annotated[
        str, Meta(max_length=200, description="If it aborted by the protocol's rules: why.")
    ] = ""


class Overdue(Event, frozen=True):
    """Player: a deadline passed while it still waited for peers."""

    round: Round
    phase: Annotated[str, Meta(max_length=32, description="What it waited for, or had sent.")]
    step: Annotated[int, Meta(description="The step that has ended.")]
    peers: Annotated[list[str], Meta(description="Whom it waited for.")]


class Keyless(Event, frozen=True):
    """Player with links to several services: one had no key for a frame. Once for each round."""

    round: Round
    service: Annotated[str, Meta(max_length=32, description="The link's other end.")]
    stranded: Annotated[
        bool, Meta(description="Whether that makes too many, so that it outputs nothing.")
    ] = False


class Dropped(Event, frozen=True):
    """Any node: it dropped a frame as it should never an honest peer's. Once for each kind."""

    sender: Annotated[str, Meta(max_length=32, description="From whom.")]
    reason: Annotated[str, Meta(max_length=64, description="As in a result's `dropped`.")]
    named_round: Annotated[int, Meta(description="The round that the frame named, or 0.")] = 0


class Paced(Event, frozen=True):
    """One of several clocks: it held a round back for others, until it gave up waiting."""

    round: Round
    awaited: Annotated[list[str], Meta(description="The nodes that had not kept up.")]
    waited_s: Annotated[float, Meta(ge=0, description="For how long.")]


class Received(Event, frozen=True):
    """Player, in a traced round, except in `circular`: one of the protocol's frames has come."""

    round: Round
    sender: Annotated[str, Meta(description="From whom.")]
    kind: Annotated[str, Meta(description="The frame's type.")]
    size_bytes: Annotated[int, Meta(description="Its encoded length.")]
    text: Annotated[str, Meta(description="A few words on its content.")] = ""


class Counted(Event, frozen=True):
    """Player, except in `circular`: what it has sent in a round."""

    round: Round
    messages: Annotated[int, Meta(description="As the protocol counts them.")]


class LeftRound(Event, frozen=True):
    """Player, if the plan has `return_orders`: it has had `close`. Optional, and not logged."""

    round: Round


class Fired(Event, frozen=True):
    """Byzantine player: its attack acted."""

    round: Round
    attack: Annotated[str, Meta(description="The attack's name.")]
    note: Annotated[str, Meta(max_length=200, description="What it did.")]


HARNESS_EVENTS: tuple[type[Event], ...] = (
    Started,
    Alive,
    Stopped,
    Disconnected,
    Reconnected,
    Fitted,
    Opened,
    Stalled,
    Ticked,
    Closed,
    Waiting,
    Pools,
    Rejoined,
    Distilled,
    Allotted,
    Dry,
    Decided,
    Output,
    Undecided,
    Overdue,
    Fired,
    Received,
    Counted,
    LeftRound,
    Dropped,
    Paced,
)
