"""All that one node is told. It holds no secret but that node's own."""

from typing import Annotated, Any, Literal, TypeVar

import msgspec
from msgspec import Meta, Struct, field
from msgspec.structs import replace

from qba_broker.address import Address
from qba_broker.channels.channel import Tuning
from qba_broker.impairment import NetworkModel
from qba_core.orders import Orders
from qba_core.plan import Plan
from qba_nodes.code import Code


class AttackConfig(Struct, frozen=True):
    name: str
    code: Code | None  # None for one that the protocol knows by that name.
    parameters: dict[str, Any] = {}


class ByzantineConfig(Struct, frozen=True):
    """For a Byzantine player only."""

    attacks: list[AttackConfig]
    accomplices: dict[str, list[str]]  # The other Byzantine players, and their attacks' names.


class Span(Struct, frozen=True, array_like=True):
    """A time in which a link is up, its loss, and its share of the transmitter."""

    from_s: float
    to_s: float
    loss_db: float
    share: float


class Release(Struct, frozen=True, array_like=True):
    """A block's key, which waits at the link for room in the pool from one time to another."""

    from_s: float
    to_s: float
    key_bits: int


class Sampling(Struct, frozen=True, kw_only=True):
    """A link at signal level: its scenario keys, and its spans unless it is always up."""

    link: dict[str, Any]
    spans: list[Span] | None
    in_background: bool
    blocks: list[tuple[float, dict[str, Any]]] | None = None
    """If a pass is one block: when each ends, and a fixed link like it. They replace the spans."""


class Supply(Struct, frozen=True, kw_only=True):
    """For the key link only. A schedule lists (from_s, bits_per_s); None is the ideal link."""

    schedules: dict[str, list[tuple[float, float]] | None]
    shared_transmitter: bool = False
    releases: dict[str, list[Release]] = {}  # These take the place of their schedules,
    sampled: dict[str, Sampling] = {}  # and these the place of both.
    skipped_s: float = 0.0  # The run begins this far into the window of passes.
    paced_by: dict[str, list[str]] = {}  # For a link, those whose slowest it must not outrun.


class KeyServer(Struct, frozen=True, kw_only=True):
    """How one end of a link calls its ETSI GS QKD 014 server. The files are that end's own."""

    url: str
    server_name: str | None
    trust_file: str
    certificate_file: str
    key_file: str | None
    peer_sae_id: str
    timeout_s: float


class Assignment(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """What a node's state machine needs beyond the plan."""

    protocol: Code
    orders: Orders = Orders()
    decision: Code | None = None
    byzantine: ByzantineConfig | None = None
    supply: Supply | None = None
    key_servers: dict[str, KeyServer] = {}  # By the player whose link each serves.
    flights_s: dict[
        str, list[tuple[float, float]]
    ] = {}  # For a node in orbit: see DistantEndpoint.


class NodeConfig(Struct, frozen=True, kw_only=True):
    """One node's configuration, as JSON."""

    format: Annotated[Literal[1], Meta(description="The version of this format.")] = 1
    name: Annotated[str, Meta(description="The node's name.")]
    plan: Annotated[Plan, Meta(description="The run's public parameters.")]
    broker: Annotated[Address, Meta(description="The broker, and this node's login.")]
    secrets: Annotated[
        dict[str, bytes],
        Meta(description="For each peer, the 32 bytes that the two share, base64."),
    ]
    tuning: Annotated[Tuning, Meta(description="The channels' limits and timers.")]
    network: Annotated[NetworkModel, Meta(description="For qbanet's own nodes.")] = field(
        default=NetworkModel(), name="climate"
    )
    role: Annotated[Assignment, Meta(description="For qbanet's own nodes.")]

    def __repr__(self) -> str:
        return f"NodeConfig({self.name})"  # Never the secrets.


_Config = TypeVar("_Config", bound=NodeConfig)


def decode_config(text: bytes | str, kind: type[_Config]) -> _Config:
    """Its plan is of the type that its protocol declares."""
    config = msgspec.json.decode(text, type=kind)
    plan = msgspec.json.decode(text, type=dict[str, msgspec.Raw])["plan"]
    return replace(config, plan=msgspec.json.decode(plan, type=config.role.protocol.load().Plan))
