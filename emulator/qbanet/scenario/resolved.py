"""A scenario that has been read and checked."""

from collections.abc import Collection
from itertools import combinations, product
from typing import Any

from qba_core.orders import Orders
from qba_core.plan import player_names
from qba_core.protocol import Protocol
from qba_nodes.code import Code
from qba_nodes.config import AttackConfig
from qbanet.scenario import schema
from qbanet.scenario.names import joins_hubs
from qbanet.scenario.shelf import Shelf

AMONG_HUBS = "ca-ca"  # The table under `[link]` that sets every link between two CAs.


def layers_of(link: str, tables: Collection[str]) -> tuple[str, ...]:
    """Those of the tables that name a link to one of several hubs, the most particular last."""
    if joins_hubs(link):
        return (AMONG_HUBS,) if AMONG_HUBS in tables else ()
    player, hub = link.split("-")
    return tuple(name for name in (hub, player, f"{hub}-{player}", link) if name in tables)


class Scenario(schema.Settings, frozen=True, kw_only=True):
    name: str
    folder: str
    file: str | None = None
    overridden: tuple[str, ...] = ()
    table: dict[str, Any]
    """What the user gave, with overrides merged and paths made absolute. It loads again."""

    protocol: Any
    """Its options, of the type that the protocol declares."""
    plugin: Protocol
    plugin_code: Code
    shelf: Shelf
    """The user's code as it was read. Within `reading_once(shelf)`, `table` loads the same."""
    deadlines: schema.Deadlines
    link: schema.KeyLinks
    link_overrides: dict[str, schema.KeyLinks]
    network: schema.Network
    network_overrides: dict[str, schema.Network]
    faults: tuple[schema.Fault, ...]
    nodes: dict[str, schema.OwnNode]
    byzantine: dict[str, list[AttackConfig]]
    orders: Orders
    decision: Code | None

    @property
    def link_names(self) -> list[str]:
        players = player_names(self.players)
        if self.cas > 1:
            hubs = self.plugin.services()
            among = combinations(hubs, 2) if self.protocol.auth == "one-time" else ()
            return [*map("-".join, (*product(players, hubs), *among))]
        return [*map("-".join, combinations(players, 2))] if self.plugin.pairwise_links else players

    def tables_of(self, link: str) -> tuple[str, ...]:
        """The tables under `[link]` that apply, each overriding those before it."""
        if self.cas > 1:
            return layers_of(link, self.table.get("link", {}))
        return tuple(filter(None, [self.override_of(link)]))

    def override_of(self, link: str) -> str | None:
        """The table under `[link]` that applies: the link's own, or that of one of its ends."""
        if self.cas > 1:
            return next(reversed(self.tables_of(link)), None)
        ends = link.split("-")
        names = (link, "-".join(reversed(ends)), *ends)
        return next((name for name in names if name in self.link_overrides), None)

    def link_of(self, link: str) -> schema.KeyLinks:
        if not self.link_overrides:
            return self.link
        return self.link_overrides.get(link) or self.link_overrides.get(
            self.override_of(link) or "", self.link
        )

    @property
    def modelled_links(self) -> dict[str, schema.KeyLinks]:
        """Those whose key comes from the physics."""
        links = {name: self.link_of(name) for name in self.link_names}
        return {name: link for name, link in links.items() if link.kgp not in ("ideal", "etsi014")}

    @property
    def tolerate(self) -> int:
        given: int | None = self.protocol.tolerate
        return self.plugin.most_traitors(self.players) if given is None else given

    @property
    def order_size_bits(self) -> int:
        return self.orders.random_bits or 8 * len(self.orders.fixed or b"")
