"""Every key of a scenario file. The JSON Schema and the reference page come from these types."""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from qba_core.orders import MAX_ORDER_BYTES
from qba_core.protocol import Options
from qbanet.scenario.key_servers import ServedLink

MAX_PLAYERS = 256
MAX_LIVE_PLAYERS = 64
MAX_CAS = 16
MAX_ROUNDS = 10**9
COUNTED_SESSIONS = 5000
_DAY_S = 86_400

AgreementVerdict = Literal["agreed", "violated", "incomplete"]
FaultKind = Literal[
    "kill", "restart", "pause", "resume", "partition", "heal", "broker-restart", "cut", "split"
]


def _key(description: str, **bounds: Any) -> Meta:
    return Meta(description=description, **bounds)


class _Table(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    pass


class Deadlines(_Table, frozen=True, kw_only=True):
    """The clock's deadlines. Defaults follow from players, order size, network and `in_flight`."""

    order_s: (
        Annotated[
            float, _key("The first phase, in which the general gives its order.", gt=0, le=_DAY_S)
        ]
        | None
    ) = None
    gather_s: (
        Annotated[
            float, _key("In `circular`: how much longer gathering stays open.", gt=0, le=_DAY_S)
        ]
        | None
    ) = None
    step_s: (
        Annotated[float, _key("Each later step. In `circular`, of recovery.", gt=0, le=_DAY_S)]
        | None
    ) = None
    dry_link_s: (
        Annotated[
            float,
            _key(
                'With `on_dry_link = "go-on"`: how long a round waits for key. By default as long '
                "as the longest phase, and at least 10 s.",
                gt=0,
                le=_DAY_S,
            ),
        ]
        | None
    ) = None


class KeyLinks(ServedLink, frozen=True, kw_only=True):
    """Every key link. `[link.p3]` overrides those of one player, and `[link.p1-p2]` a pair's.

    `[link.ca-ca]` alone sets the links between several CAs, which one-time tags need.

    All links share `transmitter`, `pool_bits`, `start_utc` and `window_s`.
    """

    transmitter: Annotated[
        Literal["parallel", "shared"],
        _key("Whether the links run at once, or take turns on one transmitter."),
    ] = "parallel"
    pool_bits: (
        Annotated[int, _key("The most key in a pool. By default twice the rounds' reserves.", ge=1)]
        | None
    ) = None
    ca_contact: Annotated[
        Literal["relay", "direct"],
        _key("`direct`: a station reaches the CA only while it sees it, at the speed of light."),
    ] = "relay"
    station: (
        Annotated[str, _key("The station's name, in lists and charts of passes.", max_length=40)]
        | None
    ) = None


class Network(_Table, frozen=True, kw_only=True):
    """Every classical link. `[network.p3]`, `[network.ca]` and `[network.p1-p2]` override some."""

    latency_ms: Annotated[float, _key("One-way delay.", ge=0, le=1e6)] = 0.0
    jitter_ms: Annotated[float, _key("A further delay, uniform up to this.", ge=0, le=1e6)] = 0.0
    bandwidth_bits_per_s: (
        Annotated[float, _key("For each pair, each way. Unlimited by default.", ge=1e3)] | None
    ) = None
    uplink_bits_per_s: (
        Annotated[float, _key("For all that a node sends, to every peer together.", ge=1e3)] | None
    ) = None
    downlink_bits_per_s: (
        Annotated[float, _key("For all that it is sent, in the order of arrival.", ge=1e3)] | None
    ) = None
    loss: Annotated[float, _key("The chance that a packet is lost.", ge=0, le=0.9)] = 0.0
    duplication: Annotated[float, _key("The chance that it arrives twice.", ge=0, le=1)] = 0.0
    reordering: Annotated[
        float, _key("The chance that it is held back, for up to 20 ms.", ge=0, le=1)
    ] = 0.0
    corruption: Annotated[float, _key("The chance that a bit of it flips.", ge=0, le=0.9)] = 0.0


class Fault(_Table, frozen=True, kw_only=True):
    """Something that happens to a node, to links between nodes, or to the broker."""

    kind: Annotated[FaultKind, _key("What happens.")]
    node: Annotated[str, _key("A player, `ca` or `clock`.")] | None = None
    nodes: Annotated[
        tuple[str, ...], _key("Several nodes instead, or the two ends of a `cut`.")
    ] = ()
    groups: Annotated[
        tuple[tuple[str, ...], ...], _key("For a `split`: lists of nodes that lose each other.")
    ] = ()
    at_round: Annotated[int, _key("As this round opens; 1 by default.", ge=1)] | None = None
    at_s: (
        Annotated[float, _key("Or this long after the network is ready.", ge=0, le=1e9)] | None
    ) = None
    after: (
        Annotated[
            dict[str, Any],
            _key(
                "Or upon an `event` whose fields have the values given, for the `count`th time "
                "(the first by default)."
            ),
        ]
        | None
    ) = None
    for_s: (
        Annotated[
            float,
            _key(
                "How long it lasts. Without it a pause lasts until `resume`, a partition, cut or "
                "split until `heal`, and a restart is at once.",
                ge=0,
                le=1e9,
            ),
        ]
        | None
    ) = None


class Moment(_Table, frozen=True, kw_only=True):
    """The key of a fault's `after` that is no part of an event."""

    count: Annotated[int, Meta(ge=1)] = 1


class Traitors(_Table, frozen=True, kw_only=True):
    """Lieutenants drawn from the seed, beside any in `[byzantine]`. Other keys go to the attack."""

    count: Annotated[int, _key("How many.", ge=0, le=MAX_PLAYERS)] = 1
    attack: Annotated[str, _key("What each of them does, named as in `[byzantine]`.")]


class OwnNode(_Table, frozen=True, kw_only=True):
    """A player that is your own program, as `[nodes.p3]`."""

    external: Annotated[bool, _key("Write its configuration, and wait for you to start it.")] = (
        False
    )
    command: Annotated[
        tuple[str, ...], _key("Or start this, in the scenario's folder, with QBANET_CONFIG set.")
    ] = ()


class Settings(_Table, frozen=True, kw_only=True):
    """The top level."""

    format: Annotated[Literal[1], _key("The version of the scenario format.")] = 1
    description: Annotated[str, _key("What the scenario shows.")] = ""
    expect: (
        Annotated[
            AgreementVerdict, _key("The verdict that it should have. Another brings a warning.")
        ]
        | None
    ) = None
    players: Annotated[
        int, _key("N: p1 to pN. A service, such as `ca`, is not one.", ge=3, le=MAX_PLAYERS)
    ] = 5
    cas: Annotated[
        int,
        _key(
            "In `circular`, K: the number of CAs: ca1, ca2 and so on, or `ca` alone.",
            ge=1,
            le=MAX_CAS,
        ),
    ] = 1
    general: Annotated[str, _key("A player, `random` (anew each round) or `rotate`.")] = "p1"
    order: Annotated[str, _key("The order, as text; `attack` by default.")] | None = None
    order_file: Annotated[str, _key("Or a file's bytes.")] | None = None
    order_bits: (
        Annotated[
            int,
            _key("Or this many random bits, new each round.", ge=1, le=8 * MAX_ORDER_BYTES),
        ]
        | None
    ) = None
    rounds: Annotated[int, _key("Agreements in the run.", ge=1, le=MAX_ROUNDS)] = 1
    whole_window: Annotated[
        bool, _key("With passes: run until their key is spent. `rounds`, if given, is a limit.")
    ] = False
    in_flight: Annotated[int, _key("Rounds that run at once.", ge=1, le=4096)] = 1
    seed: Annotated[int, _key("The seed of every random choice.", ge=0, le=2**63 - 1)] = 0
    count_traffic: (
        Annotated[
            bool,
            _key(
                "Whether `sim` counts each node's frames and bytes, which slows it. By default in "
                f"a sweep, and if rounds × N² is at most {COUNTED_SESSIONS:,}."
            ),
        ]
        | None
    ) = None
    trace_rounds: (
        Annotated[
            int,
            _key(
                "Rounds that are logged message by message. `circular` also logs eventful ones, "
                "and all if the run has a traitor or a fault. "
                "By default 1000, or as many as make 50,000 sessions.",
                ge=0,
                le=MAX_ROUNDS,
            ),
        ]
        | None
    ) = None


TABLES: dict[str, type[Struct]] = {
    "protocol": Options,
    "deadlines": Deadlines,
    "link": KeyLinks,
    "network": Network,
    "traitors": Traitors,
    "faults": Fault,
    "nodes": OwnNode,
}
