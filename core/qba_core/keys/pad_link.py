"""The key link's node for a protocol that spends pads on pairwise links.

When a round opens, both ends of each link are dealt that round's pads, which serve no other round.
So no pad is used twice, even after a restart, and nothing that a player does changes what another
pair's link spends. The pads come from the same store as any one-time tags.
"""

import math
import sys
from collections.abc import Mapping

from qba_core.keys.link import LinkState
from qba_core.keys.supply import Block, Source
from qba_core.keys.tag_link import TagLinkService
from qba_core.plan import LINK, KeyLink, Plan, player_names
from qba_core.wire.events import Allotted
from qba_core.wire.frames import KeyRefusal, Open, PadCover, Pads


class _Reserve:
    """A link's key for the next few rounds, as each of its ends has it. Pads split bytes."""

    def __init__(self, link: KeyLink, plan: Plan) -> None:
        self.link = link
        general = "rotate" if plan.return_orders else plan.general  # A user may name any.
        self._round_bits = link.most_dealt_pads(general) * plan.pad_bits
        self._wanted_bits = (plan.in_flight + 1) * self._round_bits
        self._bits = 0
        self._keys = [0, 0]

    @property
    def lacking_bytes(self) -> int:
        return max(0, math.ceil((self._wanted_bits - self._bits) / 8))

    @property
    def covered_rounds(self) -> int:
        return self._bits // self._round_bits if self._round_bits else sys.maxsize // 2

    def add(self, keys: tuple[bytes, bytes]) -> None:
        for end, key in enumerate(keys):
            self._keys[end] |= int.from_bytes(key, "little") << self._bits
        self._bits += 8 * len(keys[0])

    def take(self, bits: int) -> list[bytes]:
        assert bits <= self._bits, "the clock opens only rounds that are covered"
        taken = [(key & (1 << bits) - 1).to_bytes(-(-bits // 8), "little") for key in self._keys]
        self._keys = [key >> bits for key in self._keys]
        self._bits -= bits
        return taken


class PadLinkService(TagLinkService):
    def __init__(self, plan: Plan, sources: Mapping[str, Source], *, shared: bool) -> None:
        super().__init__(plan, sources, shared=shared)
        self._reserves = {link.name: _Reserve(link, plan) for link in plan.links}
        self._last_covered = dict.fromkeys(player_names(plan.players), 0)

    def _owed_bytes(self, link: LinkState) -> int:
        return super()._owed_bytes(link) + self._reserves[link.name].lacking_bytes

    def _covers_a_round(self, link: LinkState) -> bool:
        return super()._covers_a_round(link) and self._reserves[link.name].covered_rounds > 0

    def _deliver(self, link: LinkState, block: Block) -> None:
        super()._deliver(link, block)
        if self._top_up(link.name):
            self._tell_cover(*link.ends)

    def _on_open(self, sender: str, frame: Open) -> None:
        super()._on_open(sender, frame)
        dealt = {}
        for name, reserve in self._reserves.items():
            ends, pads = reserve.link.ends, reserve.link.pads_dealt_under(frame.general)
            if pads and not set(ends) & set(frame.without):
                dealt[name] = pads
                keys = reserve.take(pads * self.plan.pad_bits)
                for end, peer, key in zip(ends, reversed(ends), keys, strict=True):
                    self._send(end, Pads(frame.round, peer, key))
                self._top_up(name)
        self.report(Allotted(self.now_s, LINK, frame.round, dealt))
        for name in dealt:
            self._transmit(self._transmitters[name])
        self._tell_cover(*self._last_covered)

    def _on_refusal(self, sender: str, refusal: KeyRefusal) -> None:
        super()._on_refusal(sender, refusal)
        self._tell_cover(*self._last_covered)

    def _top_up(self, name: str) -> bool:
        reserve = self._reserves[name]
        keys = self._stores[name].take(reserve.lacking_bytes)
        reserve.add(keys)
        return bool(keys[0])

    def _tell_cover(self, *players: str) -> None:
        for player in players:
            # A link that its other end has given up is that end's lack alone.
            own = (
                self._reserves[link.name].covered_rounds
                for link in self._links_of[player]
                if player in self._refusing or self._refusing.isdisjoint(link.ends)
            )
            last_round = self._rounds + min(own, default=self.plan.in_flight + 1)
            if last_round != self._last_covered[player]:
                self._last_covered[player] = last_round
                self.outbox.append((self.plan.clock, PadCover(player, last_round)))
