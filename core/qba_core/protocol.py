"""The seam. A protocol declares what it needs as plain data, and the harness does the rest."""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Annotated, Any, ClassVar, Literal

from msgspec import Meta, Struct

from qba_core.clock import StepClock
from qba_core.comparison import Contender
from qba_core.machine import Machine
from qba_core.orders import MAX_ORDER_BYTES
from qba_core.plan import CLOCK, KeyLink, Plan
from qba_core.player import Environment, Player, Role
from qba_core.wire.events import Event, preview
from qba_core.wire.frames import Frame

PROBLEMS = ("broadcast", "detectable-broadcast")
MAX_FAILURE_RATE = 0.1  # The default limit for a protocol that fails by chance.


class DesignError(Exception):
    """A scenario asks what the protocol cannot do. `key` is the scenario's key to change."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key, self.problem = key, problem


class Options(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The protocol, and its choices."""

    name: Annotated[
        str, Meta(description="One that `qbanet protocols` lists, or your own as `file.py:Class`.")
    ] = "circular"
    tolerate: (
        Annotated[int, Meta(description="f. By default the most that the protocol promises.", ge=0)]
        | None
    ) = None
    decision: Annotated[
        str,
        Meta(description="`majority`, or your own function as `file.py:name` or `module:name`."),
    ] = "majority"
    default_order: Annotated[str, Meta(description="The output when no order has a majority.")] = (
        "retreat"
    )
    auth: Annotated[
        Literal["computational", "one-time"],
        Meta(description="`one-time` adds a Wegman-Carter tag to each frame, paid for with key."),
    ] = "computational"
    on_dry_link: Annotated[
        Literal["wait", "go-on"],
        Meta(description="Whether rounds wait for a link without key, or go on without f players."),
    ] = "wait"
    max_order_bytes: (
        Annotated[
            int,
            Meta(
                description="The longest order. By default the order's length, at least 64; and "
                "at least 16384 when orders are submitted from Python.",
                ge=1,
                le=MAX_ORDER_BYTES,
            ),
        ]
        | None
    ) = None


class SigningOptions(Options, frozen=True, kw_only=True):
    """The choices of a protocol that signs."""

    epsilon: Annotated[
        float,
        Meta(description="The most that one round may fail by forgery. It sets n.", gt=0, lt=1),
    ] = 1e-10
    signature_bits: (
        Annotated[int, Meta(description="n, instead of `epsilon`.", ge=8, le=256)] | None
    ) = None


class Request(Struct, frozen=True, kw_only=True):
    """What a scenario asks of a protocol."""

    players: int
    tolerate: int
    general: str  # A player, "rotate" or "random".
    in_flight: int
    order_bits: int
    max_order_bytes: int
    deadlines: Any  # The scenario's `[deadlines]`.
    ideal_links: bool
    real_time: bool
    timing: Callable[[int], Any]  # From the longest frame's bytes to the network's `Timing`.

    even_links: bool = True  # Whether each player's links to several services are all alike.

    def share_as_general(self, player: str) -> float:
        return 1 / self.players if self.general in ("rotate", "random") else self.general == player


class Design(Struct, frozen=True, kw_only=True):
    """What a protocol needs for one run. Only the first three have no default."""

    steps: int  # The phases of a round, each ended by a deadline.
    frames_per_peer: int  # The most that an honest player sends another in a round.
    max_frame_bytes: int

    phases_s: tuple[float, ...] | None = None  # By default, from the network and those three.
    public: bool = False  # Whether channels between players may go unencrypted.
    links: tuple[KeyLink, ...] | None = None  # By default every pair, if frames are tagged.
    pad_bits: int | None = None  # By default one tag's key.
    reserve_pads: int | None = None  # What a round may cost a link at worst.
    queued_frames: int | None = None  # The most that a round can queue for one peer at once.
    frames_per_round: int | None = None  # From all players, if far over N². It limits tracing.
    signature_bits: int | None = None
    epsilon: float | None = None
    parameters: dict[str, Any] = {}  # The further fields of the protocol's `Plan`.
    setup: dict[str, Any] = {}  # Further fields of the log's first line.
    limits: dict[str, int] = {}  # For its auditor.
    warnings: list[str] = []


class Protocol:
    """Subclass this. A simple protocol needs only `frames`, `role` and `design`."""

    promise: ClassVar[str] = ""  # For `qbanet protocols`, like `needs`.
    needs: ClassVar[str] = "An authenticated channel between each pair of players."

    Options: ClassVar[type[Options]] = Options
    defaults: ClassVar[Mapping[str, Any]] = {}  # Its own, for `players` and `order`.
    orders: ClassVar[tuple[bytes, ...] | None] = None  # If set, the only ones that it can carry.
    Plan: ClassVar[type[Plan]] = Plan
    frames: ClassVar[tuple[type[Frame], ...]] = ()
    events: ClassVar[tuple[type[Event], ...]] = ()  # What its players report, beside the usual.
    service_events: ClassVar[tuple[type[Event], ...]] = ()  # Likewise its services and `link`.
    role: ClassVar[type[Role]] = Role
    player: ClassVar[type[Player]] = Player
    pairwise_links: ClassVar[bool] = True  # Else each player has one link, to the first service.
    problem: ClassVar[str] = "broadcast"  # One of `PROBLEMS`: what its rounds are held to.
    may_abort: ClassVar[bool] = False  # Whether a faulty player may force `Role.abort`.
    contenders: ClassVar[tuple[Contender, ...]] = ()  # Its variants in `qbanet compare`.
    # Whether `sim` may pass its frames as objects, because its own tests cover their encoding.
    frames_as_objects: ClassVar[bool] = False

    # Each of these is a class, or `module:Class` so that honest nodes need not import it.
    attacks: ClassVar[Mapping[str, Any]] = {}  # Its own, beside the generic ones.
    service_attacks: ClassVar[Mapping[str, Any]] = {}  # If it has any, a service can be Byzantine,
    corrupt_service: ClassVar[Any] = None  # and is then this machine.
    replicated: ClassVar[Any] = None  # The subclass for a scenario's `cas`, which it also takes.
    link: ClassVar[Any] = None  # A `LinkService` that also takes an `Environment`, and does more.
    traitor: ClassVar[Any] = "qba_nodes.attacks.traitor:Traitor"
    auditor: ClassVar[Any] = "qbanet.verdict.auditor:Auditor"
    adversary: ClassVar[Any] = "qbanet.studies.search.adversary:Adversary"
    view: ClassVar[Any] = "qbanet.report.view:View"  # Heeded only for a built-in protocol.

    def __init__(self, options: Any) -> None:
        self.options = options

    def services(self) -> tuple[str, ...]:
        """Its nodes that are not players. The first keeps time."""
        return (CLOCK,)

    def spare_services(self) -> int:
        """How many of them a run can do without."""
        return 0

    def spare_hubs(self) -> int:
        """How many of them rounds may leave behind, if their key links are slower."""
        return self.spare_services()

    def key_pace_in_words(self) -> str:
        """Whose pace rounds keep if the services' key links differ, for a result to say."""
        return ""

    @classmethod
    def title_of(cls, service: str) -> str:
        """A node that is no player, as a sentence names it."""
        return f"the {service}"

    def most_traitors(self, players: int) -> int:
        """The f for which it promises agreement. A higher `tolerate` brings a warning."""
        return (players - 1) // 3

    def order_problem(self, order: bytes | None) -> str | None:
        """Why it cannot carry that order, if so. None stands for random ones."""
        if self.orders is None or order in self.orders:
            return None
        choices = " or ".join(f'"{preview(choice)}"' for choice in self.orders)
        return f"{self.options.name} can carry only the order {choices}."

    def design(self, request: Request) -> Design:
        """Raise DesignError for what it cannot do."""
        raise NotImplementedError(f"{type(self).__name__} has no `design` method")

    def node(self, name: str, plan: Any, environment: Environment) -> Machine:
        return StepClock(name, plan) if name == CLOCK else self.player(name, plan, environment)

    def least_round_s(self, request: Request, plan: Any, network: Any) -> dict[str, float]:
        """How long `latency` and `bandwidth` would each make an honest round take, at least."""
        return {}

    def paper_consensus_per_s(self, request: Request, key_bits_per_s: float) -> float | None:
        """The rate that its paper claims for that much key, if it claims one."""
        return None

    def unused(self, given: Collection[str]) -> Iterator[tuple[str, str]]:
        """Each of those dotted keys that changes nothing, and why."""
        if "deadlines.gather_s" in given:
            yield "deadlines.gather_s", "this protocol has no gathering"
