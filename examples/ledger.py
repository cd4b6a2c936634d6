"""A replicated ledger: each player in turn proposes a transfer, and the others agree on it.

p3 is Byzantine. As a lieutenant it forges, and as general it tries to spend its coins twice.
"""

import asyncio
from collections.abc import Sequence

import qbanet

PLAYERS = ["p1", "p2", "p3", "p4"]
DOUBLE_SPEND = {"attack": "equivocate", "orders": ["p3 p1 100", "p3 p2 100", "p3 p2 100"]}


def unanimous(slots: Sequence[bytes | None], default: bytes) -> bytes:
    """A general that gave different orders loses its turn."""
    orders = {order for order in slots if order is not None}
    return orders.pop() if len(orders) == 1 else default


class Ledger:
    def __init__(self) -> None:
        self.balances = dict.fromkeys(PLAYERS, 100)

    def apply(self, general: str, order: bytes) -> None:
        """An order is "payer payee amount". Only the general can pay, and only what it has."""
        match order.decode(errors="replace").split():
            case [payer, payee, amount] if payer == general and payee in self.balances:
                if amount.isdecimal() and int(amount) <= self.balances[payer]:
                    self.balances[payer] -= int(amount)
                    self.balances[payee] += int(amount)


async def main() -> None:
    copies = {player: Ledger() for player in PLAYERS if player != "p3"}
    async with qbanet.Network(
        players=len(PLAYERS),
        general="rotate",
        byzantine={"p3": ["forge", DOUBLE_SPEND]},
        decision=unanimous,
        protocol={"default_order": "skip"},
    ) as network:
        for turn in range(8):
            payer, payee = PLAYERS[turn % 4], PLAYERS[(turn + 1) % 4]
            order = f"{payer} {payee} {turn + 1}".encode()
            outcome = await network.submit(order)
            for player, copy in copies.items():
                # Each copy follows its own player's decision. A general knows its own order.
                copy.apply(payer, order if player == payer else outcome.decisions[player])
            print(f"Round {outcome.number}: {outcome.order.decode()}")
    for player, copy in copies.items():
        print(f"{player}'s copy: {copy.balances}")


if __name__ == "__main__":
    asyncio.run(main())
