"""What every node knows about a run before it starts. Nothing here is secret."""

import hashlib
from functools import lru_cache
from typing import Annotated, Any, ClassVar, Literal

from msgspec import Meta, Struct

CLOCK = "clock"
LINK = "link"
RUNNER = "runner"
RUN_ID_DIGITS = 16


def player_names(players: int) -> list[str]:
    return list(_names(players))


@lru_cache(maxsize=64)
def _names(players: int) -> tuple[str, ...]:
    return tuple(f"p{number}" for number in range(1, players + 1))


@lru_cache(maxsize=512)
def lieutenants_of(players: int, general: str) -> tuple[str, ...]:
    return tuple(name for name in player_names(players) if name != general)


def _key(description: str) -> Meta:
    return Meta(description=description)


class KeyLink(Struct, frozen=True, kw_only=True):
    """Two nodes that are given the same key."""

    name: Annotated[str, _key("Its player, if only one end is one; else both, as `p1-p2`.")]
    ends: Annotated[tuple[str, str], _key("The two nodes. Pads go to the first end first.")]
    pads_per_round: Annotated[float, _key("What an honest round takes from it, on average.")]
    bits_per_round: Annotated[float, _key("The same in bits, with any one-time tags.")]
    dealt_pads: Annotated[
        tuple[int, int], _key("Pads dealt for each round: if an end is its general, and if not.")
    ] = (0, 0)

    def pads_dealt_under(self, general: str) -> int:
        return self.dealt_pads[general not in self.ends]

    def most_dealt_pads(self, general: str) -> int:
        """`general` is the scenario's."""
        varies = general in ("rotate", "random")
        return max(self.dealt_pads) if varies else self.pads_dealt_under(general)


class Plan(Struct, frozen=True, kw_only=True):
    """The public parameters of a run. A protocol may add its own."""

    # Whether the links' ends hold pools of pads. If not, key goes to one-time tags and dealt pads.
    has_pools: ClassVar[bool] = False

    run: Annotated[str, _key("The run's id.")]
    protocol: Annotated[str, _key("The protocol's name.")]
    options: Annotated[dict[str, Any], _key("The scenario's `[protocol]`, with its defaults.")]
    players: Annotated[int, _key("N. The players are p1 to pN.")]
    tolerate: Annotated[int, _key("f.")]
    services: Annotated[tuple[str, ...], _key("The protocol's other nodes. The first keeps time.")]
    general: Annotated[str, _key('A player, "rotate" or "random"; `open` names it.')]
    seed: Annotated[int, _key("The scenario's seed.")]
    in_flight: Annotated[int, _key("Rounds that may be open at once.")]
    max_order_bytes: Annotated[int, _key("The longest order.")]
    max_frame_bytes: Annotated[int, _key("The longest frame that an honest node sends.")]
    frames_per_peer: Annotated[int, _key("The most that it sends another player in a round.")]
    default_order: Annotated[bytes, _key("The output when no order has a majority.")]
    auth: Annotated[Literal["computational", "one-time"], _key("As in the scenario.")]
    public: Annotated[bool, _key("Whether channels between players go unencrypted.")]
    phases_s: Annotated[tuple[float, ...], _key("The length of each phase of a round.")]
    links: Annotated[tuple[KeyLink, ...], _key("The key links.")]
    pad_bits: Annotated[int, _key("The unit in which key is counted.")]
    reserve_pads: Annotated[int, _key("Pads that each link holds for an open round.")]
    pool_pads: Annotated[int, _key("The most pads in a pool.")]
    dry_link_s: Annotated[
        float | None, _key("How long a round waits for up to f players' key; null is for ever.")
    ]
    trace_rounds: Annotated[int, _key("Rounds that are reported frame by frame.")]
    audit: Annotated[bool, _key("Whether nodes report what the invariants need.")]
    return_orders: Annotated[bool, _key("Whether lieutenants report `output`.")]

    @property
    def clock(self) -> str:
        return self.services[0]

    @property
    def clocks(self) -> tuple[str, ...]:
        """The services that keep time together."""
        return self.services[:1]

    @property
    def spare_clocks(self) -> int:
        """How many of them may be corrupt or lost."""
        return 0

    @property
    def spare_hubs(self) -> int:
        """How many of them rounds may leave behind, if their key links are slower."""
        return 0

    @property
    def paced_per_s(self) -> float | None:
        """The most rounds a second while one of several clocks is lost."""
        return None

    @property
    def lead_rounds(self) -> int:
        """By how many rounds the others may lead one of them that is honest."""
        return 0

    @property
    def nodes(self) -> list[str]:
        """Every node but the runner."""
        return [*self.services, LINK, *player_names(self.players)]

    @property
    def keyed_nodes(self) -> list[str]:
        """The ends of links. Under one-time authentication, frames among them are tagged."""
        ends = {end for link in self.links for end in link.ends}
        return [node for node in self.nodes if node in ends]

    @property
    def deals_pads(self) -> bool:
        return any(any(link.dealt_pads) for link in self.links)

    @property
    def round_s(self) -> float:
        """The longest that a round stays open."""
        return sum(self.phases_s)

    def links_by_name(self) -> dict[str, KeyLink]:
        return {link.name: link for link in self.links}

    def phase_s(self, step: int) -> float:
        return self.phases_s[min(max(step, 0), len(self.phases_s) - 1)]

    def most_frames(self, sender: str, receiver: str) -> int:
        """The most that one round can make an honest node send another. Tags follow from it."""
        return self.frames_per_peer

    def is_public(self, one: str, other: str) -> bool:
        """Key never travels between two players, or between a player and the runner."""
        return self.public and not {one, other} & {LINK, *self.services}

    def general_of(self, round: int) -> str:
        if self.general == "rotate":
            return f"p{(round - 1) % self.players + 1}"
        if self.general == "random":
            draw = hashlib.sha256(f"general {self.seed} {round}".encode()).digest()
            return f"p{int.from_bytes(draw) % self.players + 1}"
        return self.general
