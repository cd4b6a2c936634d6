"""A scenario that has been read and checked."""

from typing import Any

from qba_core.orders import Orders
from qba_nodes.code import Code
from qba_nodes.config import AttackConfig
from qbanet.scenario import schema


class Scenario(schema.Settings, frozen=True, kw_only=True):
    name: str
    folder: str
    file: str | None = None
    overridden: tuple[str, ...] = ()
    table: dict[str, Any]
    """What the user gave, with overrides merged and paths made absolute. It loads again."""

    protocol: schema.Protocol
    deadlines: schema.Deadlines
    link: schema.KeyLinks
    link_overrides: dict[str, schema.KeyLinks]
    network: schema.Network
    network_overrides: dict[str, schema.Network]
    faults: tuple[schema.Fault, ...]
    nodes: dict[str, schema.Node]
    byzantine: dict[str, list[AttackConfig]]
    orders: Orders
    decision: Code | None

    def link_of(self, player: str) -> schema.KeyLinks:
        return self.link_overrides.get(player, self.link)

    @property
    def tolerate(self) -> int:
        return self.players - 2 if self.protocol.tolerate is None else self.protocol.tolerate

    @property
    def order_size_bits(self) -> int:
        return self.orders.random_bits or 8 * len(self.orders.fixed or b"")
