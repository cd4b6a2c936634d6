"""Keeps a quorum of CAs from running away from an honest CA that is slow.

A quorum needs no word from its slowest member, so it could finish any number of rounds while one
frame travels there. That CA would run out of room for early frames, and its links out of key, and
it would be of no use once a corrupt CA fell silent.

So a round opens only when the one that lies `lead_rounds` before it is *settled* at every CA: that
CA has closed it, and every player has told that CA that it has too. Channels keep their order, so
the CA has then seen each pad that the round cost, and has asked for more. A lost or corrupt node
may never say so. But each honest one has settled a round within three delays of our closing it, so
after `catch_up_s` we take it for granted.

Key of a finite rate may take longer than that to come. If all links keep one pace, a round also
waits until every CA has said that it holds the key, or until we have held ours for `catch_up_s`:
another honest CA asks for the same key within that time of us, and gets it as fast.
"""

import math
from collections import deque

from qba_core.plan import player_names
from qba_protocols.circular.cas.plan import SeveralCasPlan


class Pacer:
    """One CA's knowledge of how far the others have come. Each number is a last round."""

    def __init__(self, name: str, plan: SeveralCasPlan) -> None:
        self.closed = 0  # This CA has closed every round up to this one,
        self.aged = 0  # and up to this one at least `catch_up_s` ago.
        self.paid = 0  # Its key covers every round up to this one at worst,
        self.aged_paid = 0  # and up to this one did so at least `catch_up_s` ago.
        self.finished = dict.fromkeys(player_names(plan.players), 0)
        self.settled = dict.fromkeys(plan.cas, 0)
        self._name, self._plan, self._lead_rounds = name, plan, plan.lead_rounds
        self._rises: deque[tuple[float, int, int]] = deque()  # When, `closed` and `paid`.

    @property
    def last_allowed(self) -> int:
        """The last round that may open."""
        return max(min(self.settled.values()), self.aged) + self._lead_rounds

    @property
    def unsettled_rounds(self) -> int:
        """Closed rounds that may have cost more key than this CA has seen so far."""
        return self.closed - max(self.settled[self._name], self.aged)

    @property
    def ages_s(self) -> float:
        """When `aged` or `aged_paid` will next rise."""
        return self._rises[0][0] + self._plan.catch_up_s if self._rises else math.inf

    def laggards(self) -> list[str]:
        """The nodes that hold the next round back. A player that does so holds back every CA."""
        least = min(self.settled.values())
        players = [player for player, round in self.finished.items() if round <= least]
        return players or [ca for ca, round in self.settled.items() if round == least]

    def advance(self, now_s: float, *, closed: int = 0, paid: int = 0) -> None:
        if closed > self.closed or paid > self.paid:
            self.closed, self.paid = max(self.closed, closed), max(self.paid, paid)
            self._rises.append((now_s, self.closed, self.paid))
        while self.ages_s <= now_s + 1e-9:
            _, self.aged, self.aged_paid = self._rises.popleft()

    def settle(self) -> int | None:
        """The last round that is settled at this CA, if that has just risen."""
        round = min(self.closed, *self.finished.values())
        if round <= self.settled[self._name]:
            return None
        self.settled[self._name] = round
        return round
