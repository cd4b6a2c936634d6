"""What the API takes and gives. The checks and the OpenAPI description both come from these."""

from typing import Annotated, Any

from msgspec import UNSET, Meta, Struct, UnsetType, defstruct
from msgspec.structs import fields

from qba_core.wire.events import Event
from qbanet.scenario import schema
from qbanet.scenario.schema import AgreementVerdict, FaultKind


def _key(description: str, **more: Any) -> Meta:
    return Meta(description=description, **more)


_Name = Annotated[str, Meta(max_length=32, examples=["p3"])]
_Names = tuple[_Name, ...]
_Round = Annotated[int, _key("The round's number.")]
_General = Annotated[str, _key("Its general.")]


class Body(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    pass


class Order(Body, frozen=True, kw_only=True):
    """Give either `order` or `order_base64`."""

    order: Annotated[str, _key("The order, as text.", examples=["attack"])] | None = None
    order_base64: Annotated[bytes, _key("Or any bytes.")] | None = None
    general: Annotated[_Name, _key("By default the scenario's.")] | None = None
    wait: Annotated[bool, _key("If false, answer at once, with status 202.")] = True


class Fault(Body, frozen=True, kw_only=True):
    """As a `[[faults]]` entry of a scenario."""

    kind: Annotated[FaultKind, _key("What happens.")]
    nodes: Annotated[_Names, _key("To whom. For a link, its two ends.")] = ()
    groups: Annotated[tuple[_Names, ...], _key("For a `split`: who stays together.")] = ()
    for_s: Annotated[float, _key("How long it lasts.", ge=0, le=1e9)] | None = None
    after: (
        Annotated[dict[str, str | int | bool], _key("Strike only after an event like this one.")]
        | None
    ) = None


class Player(Body, frozen=True, kw_only=True):
    player: _Name


class Corruption(Player, frozen=True, kw_only=True):
    attack: Annotated[
        str, _key("A name that `qbanet attacks` lists, and never a file.", examples=["forge"])
    ]
    parameters: Annotated[dict[str, Any], _key("The attack's own, such as `targets`.")] = {}


class _Impairment(Body, frozen=True, kw_only=True):
    nodes: Annotated[_Names, _key("None for every link, one for its links, two for theirs.")] = ()
    real_time: (
        Annotated[bool, _key("In `sim`: whether virtual time keeps to the clock from now on.")]
        | None
    ) = None


Impairment: Any = defstruct(
    "Impairment",
    [(key.name, key.type | UnsetType, UNSET) for key in fields(schema.Network)],
    bases=(_Impairment,),
    kw_only=True,
    namespace={"__doc__": "Keys of a scenario's `[network]`. Those left out stay as they are."},
)


class Submitted(Struct, frozen=True, kw_only=True):
    round: _Round
    general: _General


class Outcome(Submitted, frozen=True, kw_only=True):
    verdict: AgreementVerdict
    order: Annotated[
        str | None, _key("The agreed order, with \\xNN for what is not UTF-8; null if none was.")
    ]
    order_base64: Annotated[bytes | None, _key("The same, exactly.")]
    decisions: Annotated[dict[str, str], _key("Honest lieutenant -> SHA-256 of its output.")]
    outputs: Annotated[dict[str, str], _key("The same for every lieutenant, the excused too.")]
    other_orders_base64: Annotated[
        dict[str, bytes], _key("SHA-256 -> the order, for each output that is not `order`.")
    ]
    defaulted: Annotated[
        bool, _key("Whether the default order was decided in place of the submitted one.")
    ]
    recovered: Annotated[bool, _key("Whether a decision came only after a stall.")]
    byzantine: Annotated[dict[str, list[str]], _key("The round's traitors, and their attacks.")]
    excused: Annotated[list[str], _key("Other players that a fault kept from being judged.")]
    warnings: Annotated[list[str], _key("What makes the verdict mean less than it seems to.")]
    outcome: Annotated[str, _key("What the honest lieutenants did, in a few words.")]
    explanation: Annotated[str, _key("The same in full, on several lines.")]


class Judged(Event, frozen=True):
    """In the stream: a round is over. The fields are as in its `Outcome`."""

    round: int
    general: str
    verdict: AgreementVerdict
    outcome: str
    warnings: list[str]


class KeyPool(Struct, frozen=True, kw_only=True):
    rounds: Annotated[int, _key("How many rounds the player's key would last at worst.")]
    key_bits: Annotated[
        int | None, _key("Its emptiest pool's; null where players share key in pairs.")
    ]
    capacity_bits: int | None


class Status(Struct, frozen=True, kw_only=True):
    running: bool
    cause: Annotated[str | None, _key("What stopped the network.")]
    protocol: str
    engine: str
    players: list[str]
    services: list[str]
    tolerate: Annotated[int, _key("How many players may be Byzantine or faulty.")]
    submitted_rounds: int
    finished_rounds: int
    down: Annotated[dict[str, str], _key("Node -> killed, paused, partitioned or rejoining.")]
    cut_links: list[tuple[str, str]]
    byzantine: Annotated[dict[str, list[str]], _key("Player -> its attacks.")]
    network: Annotated[dict[str, Any], _key("The `[network]` table, as it is now.")]
    waiting_for_key: Annotated[list[str], _key("Players whose links hold the next round up.")]
    key_pools: Annotated[dict[str, KeyPool], _key("By player, as last read. Empty at first.")]


class Refusal(Struct, frozen=True, kw_only=True):
    error: Annotated[str, _key("Why, for a person to read.")]
