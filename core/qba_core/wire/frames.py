"""The frames that every protocol shares. The wire reference is generated from these types."""

from typing import Annotated, Self

from msgspec import Meta, Struct, msgpack
from msgspec.structs import replace

FRAME_OVERHEAD_BYTES = 2048  # The most that wrapping adds to a frame's content.
MAX_KEY_IDS = 512

KeyId = Annotated[str, Meta(min_length=1, max_length=128)]
Round = Annotated[int, Meta(description="The round, counted from 1.")]
_Player = Annotated[str, Meta(description="The link's name.")]


class Frame(Struct, frozen=True, array_like=True, gc=False, tag=str.lower):
    """One message. Each of a protocol's own frames has a `round`, as a field or a property.

    The harness gives no other field a meaning. Its own methods here begin with an underscore, so
    that no field of a user's frame can hide one.
    """

    def describe(self) -> str:
        """A few words on its content, for the report."""
        fields = (name for name in self.__struct_fields__ if name != "round")
        return ", ".join(f"{name}={getattr(self, name)!r:.60}" for name in fields)[:120]

    def _moved_to(self, round: int) -> Self:
        """The same frame, but for another round."""
        return replace(self, round=round)

    def _size_bytes(self) -> int:
        """Its length when encoded."""
        return len(msgpack.encode(self))


def round_of(frame: object) -> int:
    """0 for one of the harness's frames that belongs to no round."""
    return getattr(frame, "round", 0)


class Present(Frame, frozen=True):
    """Player to clock, halfway through a phase: I keep up. It is sent while work is left.

    In `circular` that is in the order phase if no order has come, and in recovery if undecided.
    """

    round: Round
    step: Annotated[
        int, Meta(description="As in the last `tick`; before the first, 0, or -1 in `circular`.")
    ]


class Finished(Frame, frozen=True):
    """Player to clock: I have nothing left to do in this round.

    In `circular` it is sent only to several CAs, and means that all rounds up to this are closed.
    """

    round: Round


class Open(Frame, frozen=True, omit_defaults=True):
    """Clock to every player, and to a key link that gives out tags or `pads`: a round begins."""

    round: Round
    general: Annotated[str, Meta(description="This round's general.")]
    without: Annotated[
        tuple[str, ...], Meta(description="Players that lack key, and get no frame of this round.")
    ] = ()


class Tick(Frame, frozen=True):
    """Clock to every player: a deadline has passed."""

    round: Round
    step: Annotated[
        int, Meta(description="The step that begins. In `circular`, 0 is gathering and 1 recovery.")
    ]


class Close(Frame, frozen=True, omit_defaults=True):
    """Clock to every player: the round is over, and can be forgotten."""

    round: Round
    late: Annotated[
        bool, Meta(description="A `present` of the receiver's came late or never: output nothing.")
    ] = False


class Join(Frame, frozen=True):
    """Player to key link, at its start: send me key. After a restart, older key is voided.

    If the link's key comes from key servers, this goes to the link's other end instead.
    """

    life: Annotated[bytes, Meta(max_length=16, description="Random, and new at every start.")]


class KeyRefusal(Frame, frozen=True):
    """Byzantine player to key link: it distils no more key, so its link yields none."""


class Whisper(Frame, frozen=True):
    """Byzantine player to an accomplice. It needs no one-time tag, and honest nodes drop it."""

    note: Annotated[bytes, Meta(description="Any value, as MessagePack.")]


class KeyBlock(Frame, frozen=True):
    """Key link to each end of a link: consecutive pads."""

    player: _Player
    first_pad: Annotated[
        int, Meta(description="The first pad's number. A gap voids all the pads before it.")
    ]
    key: Annotated[bytes, Meta(description="3n bits for each pad; a multiple of 8 pads.")]
    life: Annotated[
        bytes, Meta(description="From `join`. A player ignores a block meant for another life.")
    ] = b""


class KeyDemand(Frame, frozen=True):
    """A link's first end to key link: how much key it has, and has room for."""

    player: _Player
    held_pads: Annotated[int, Meta(description="It has every pad below this number.")]
    wanted_pads: Annotated[int, Meta(description="Make no pad from this number on.")]


class KeyIds(Frame, frozen=True):
    """Key servers only. To a link's second end: collect these keys, with `dec_keys`."""

    first_pad: Annotated[int, Meta(description="As in `keyblock`.")]
    key_ids: Annotated[
        list[KeyId],
        Meta(
            max_length=MAX_KEY_IDS,
            description="Joined in this order, the keys are the pads. Bits left over are dropped.",
        ),
    ]
    life: Annotated[bytes, Meta(description="As in `keyblock`.")]


class KeyReceipt(Frame, frozen=True):
    """Key servers only. The answer to `keyids`, sent before any of it is used."""

    first_pad: Annotated[int, Meta(description="From `keyids`.")]
    held: Annotated[bool, Meta(description="False if the server did not have them all.")]


class Tagged(Frame, frozen=True):
    """One-time authentication only: the wrapper of each frame between nodes with links."""

    number: Annotated[int, Meta(description="The key's number in this direction's stream.")]
    body: Annotated[bytes, Meta(description="A MessagePack array that holds the frame.")]
    tag: Annotated[bytes, Meta(min_length=16, max_length=16, description="Poly1305 of `body`.")]


class TagKeys(Frame, frozen=True):
    """One-time authentication only. Key link to both ends: keys for one direction's tags."""

    sender: Annotated[str, Meta(description="Who makes the tags.")]
    receiver: Annotated[str, Meta(description="Who checks them.")]
    first_tag: Annotated[
        int, Meta(description="The first key's number. A gap voids all the keys before it.")
    ]
    keys: Annotated[bytes, Meta(description="32 bytes for each tag.")]
    life: Annotated[bytes, Meta(description="As in `keyblock`.")] = b""


class MultiTagged(Frame, frozen=True):
    """One-time authentication with several CAs: it replaces `tagged` between two players.

    It has a tag under key that each hub has relayed, and is believed if t + 1 of them are right.
    """

    numbers: Annotated[
        tuple[Annotated[int, Meta(ge=-1)], ...],
        Meta(
            description="Each key's number, ca1's first; -1 if the sender had no key by that hub."
        ),
    ]
    body: Annotated[bytes, Meta(description="As in `tagged`.")]
    tags: Annotated[
        bytes,
        Meta(
            description="For each hub, 16 bytes: Poly1305 of `numbers` and `body`, or else zeros."
        ),
    ]


class RelayedKeys(TagKeys, frozen=True):
    """One-time authentication with several CAs: it replaces `tagkeys` for two players' tags."""

    via: Annotated[
        str, Meta(description="The hub that has relayed these keys, and knows them.")
    ] = ""


class FalseRelay(Frame, frozen=True):
    """Byzantine hub to key link: from now on, spoil the tag keys that it relays between players."""

    withholds: Annotated[bool, Meta(description="Whether the receiver gets none, or wrong ones.")]


class TagsUsed(Frame, frozen=True):
    """One-time authentication only. Any node to key link, now and then: send more keys."""

    receiver: Annotated[str, Meta(description="The other end of the stream.")]
    tags: Annotated[
        int,
        Meta(
            description="Every key below this number is spent. For `relayedkeys` it is instead "
            "the number of `multitagged` frames sent since `join`."
        ),
    ]


class TagCover(Frame, frozen=True):
    """One-time authentication only. Key link to clock: how far a player's tag keys will last.

    Each of several CAs hears of its own links, and under its own name of those between the CAs.
    """

    player: _Player
    rounds: Annotated[int, Meta(description="For how many rounds, at worst.")]
    voided: Annotated[
        bool, Meta(description="Whether they are short because the player restarted.")
    ] = False


class Pads(Frame, frozen=True):
    """Key link to each end of a pairwise link, when a round opens: the pads for that round."""

    round: Round
    peer: Annotated[str, Meta(description="The link's other end.")]
    key: Annotated[bytes, Meta(description="The pads, lowest bit first, with no gaps between.")]
    life: Annotated[bytes, Meta(description="As in `keyblock`.")] = b""


class PadCover(Frame, frozen=True):
    """Key link to clock, if it deals `pads`: how far a player's links can pay for them."""

    player: Annotated[str, Meta(description="That player.")]
    last_round: Annotated[int, Meta(description="Every round up to this one has its pads.")]


class Go(Frame, frozen=True, omit_defaults=True):
    """Runner to clock: rounds may open."""

    last_round: Annotated[int, Meta(description="The last round that may open for now.")]
    generals: Annotated[
        tuple[str, ...],
        Meta(description="If a user has named any: those of the rounds that end with that one."),
    ] = ()


class Order(Frame, frozen=True):
    """Runner to general: a user submitted this order through the Python API. It may come twice."""

    round: Round
    order: Annotated[bytes, Meta(description="The order.")]


class SetNetwork(Frame, frozen=True):
    """Runner to any node: the emulated network has changed. Only qbanet's own nodes heed it."""

    cut_peers: Annotated[tuple[str, ...], Meta(description="All that it cannot reach from now on.")]
    retuning: Annotated[bytes, Meta(description="New delays, losses and deadlines, if any.")] = b""


class ForgetTraitor(Frame, frozen=True):
    """Runner to players, and to several services: drop what this player has sent early."""

    player: Annotated[str, Meta(description="A traitor that a user has made honest.")]


class Ping(Frame, frozen=True):
    """Runner to any node: answer at once with the event `alive`."""


class ReadPools(Frame, frozen=True):
    """Runner to the clock: answer with the event `pools`."""


class Stop(Frame, frozen=True):
    """Runner to every node: answer with the event `stopped`, then exit."""


HARNESS_FRAMES: tuple[type[Frame], ...] = (
    Present,
    Finished,
    Open,
    Tick,
    Close,
    Join,
    KeyRefusal,
    Whisper,
    KeyBlock,
    KeyDemand,
    KeyIds,
    KeyReceipt,
    Tagged,
    TagKeys,
    MultiTagged,
    RelayedKeys,
    FalseRelay,
    TagsUsed,
    TagCover,
    Pads,
    PadCover,
    Go,
    Order,
    SetNetwork,
    ForgetTraitor,
    Ping,
    ReadPools,
    Stop,
)
