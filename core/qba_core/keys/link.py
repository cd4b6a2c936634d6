"""The key link's node: the stand-in for all the quantum channels of a network.

A block of pads goes to a link's first end, and to its second once the first holds it, so a player
never uses a pad that its peer lacks. It goes to one incarnation of a player only, so a restart
reuses no key.
"""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field

from qba_core.keys.supply import PAD_MULTIPLE, Block, NoMoreKeyError, Source
from qba_core.machine import Machine
from qba_core.plan import LINK, Plan, player_names
from qba_core.wire.events import Distilled, Dry
from qba_core.wire.frames import Join, KeyBlock, KeyDemand, KeyRefusal


@dataclass(eq=False)
class LinkState:
    name: str
    ends: tuple[str, str]
    source: Source
    made_pads: int = 0
    held_pads: int = 0
    wanted_pads: int = 0
    dry: bool = False
    released: bool = False  # Whether this incarnation of its second end has had key.
    withheld: deque[tuple[int, bytes]] = field(default_factory=deque)


@dataclass
class Transmitter:
    links: list[LinkState]
    making: tuple[LinkState, Block] | None = None


class LinkService(Machine):
    def __init__(self, plan: Plan, sources: Mapping[str, Source], *, shared: bool) -> None:
        super().__init__(LINK, plan)
        self._links = {
            link.name: LinkState(link.name, link.ends, sources[link.name])
            for link in plan.links
            if link.name in sources  # Else key servers supply it.
        }
        self._links_of: dict[str, list[LinkState]] = {node: [] for node in plan.nodes}
        for link in self._links.values():
            for end in link.ends:
                self._links_of[end].append(link)
        one = Transmitter(list(self._links.values()))
        self._transmitters = {
            name: one if shared else Transmitter([link]) for name, link in self._links.items()
        }
        self._incarnations: dict[str, bytes] = {}
        self._untold: dict[LinkState, str] = {}  # Why links have ended that still have key.
        self._epoch_s: float | None = None  # When key was first asked for.
        for service in plan.services:
            self._routes[service] = {KeyDemand: self._on_demand, KeyRefusal: self._on_refusal}
        for player in player_names(plan.players):
            self._routes[player] = {Join: self._on_join, KeyRefusal: self._on_refusal}

    def wake(self, now_s: float) -> None:
        self.now_s = now_s
        self.wake_s = math.inf
        for transmitter in self._transmitters.values():
            self._transmit(transmitter)

    def _on_demand(self, sender: str, demand: KeyDemand) -> None:
        link = self._links.get(demand.player)
        if link is None or (self.plan.has_pools and sender != link.ends[0]):
            self.dropped["not its link"] += 1
            return
        link.held_pads = demand.held_pads
        self._release(link)
        # An honest end's demand lies within a pool of what has been made. A corrupt one could fill
        # our memory: with withheld key if it were higher, and with keys for tags if it were lower.
        unreleased_pad = link.withheld[0][0] if link.withheld else link.made_pads
        most_pads = min(link.made_pads, unreleased_pad + self.plan.pool_pads) + self.plan.pool_pads
        least_pads = link.made_pads - self.plan.pool_pads
        link.wanted_pads = max(least_pads, min(demand.wanted_pads, most_pads))
        self._transmit(self._transmitters[link.name])

    def _on_join(self, sender: str, join: Join) -> None:
        restarted = self._incarnations.get(sender) != join.life
        self._incarnations[sender] = join.life
        for link in self._links_of[sender]:
            if link.released and restarted:
                # The player has lost its pool. A gap tells the other end to void its copy.
                link.withheld.clear()
                link.released = False
                link.made_pads += PAD_MULTIPLE
                self.outbox.append((link.ends[0], KeyBlock(link.name, link.made_pads, b"")))
            self._release(link)

    def _on_refusal(self, sender: str, _refusal: KeyRefusal) -> None:
        for link in self._links_of[sender]:
            who = "its player" if link.name == sender else sender
            self._run_dry(link, f"{who} refuses to distil key")

    def _run_dry(self, link: LinkState, cause: str) -> None:
        if not link.dry or link in self._untold:
            self._untold.pop(link, None)
            link.dry = True
            self.report(Dry(self.now_s, LINK, link.name, cause))

    def _covers_a_round(self, link: LinkState) -> bool:
        """Whether the key that is held here for that link would pay for another round."""
        return False

    def _transmit(self, transmitter: Transmitter) -> None:
        self._make_key(transmitter)
        # A player with several links may wait for one while another, which has ended, has plenty.
        for link in transmitter.links if self._untold else ():
            if link in self._untold and not self._covers_a_round(link):
                self._run_dry(link, self._untold[link])

    def _make_key(self, transmitter: Transmitter) -> None:
        if self._epoch_s is None:
            self._epoch_s = self.now_s
        start_s = self.now_s - self._epoch_s
        while True:
            if transmitter.making:
                link, block = transmitter.making
                if self._epoch_s + block.ready_s > self.now_s and block.ready_s > start_s:
                    self.wake_s = min(self.wake_s, self._epoch_s + block.ready_s)
                    return
                transmitter.making = None
                start_s = block.ready_s  # A late wake-up must not lower the rate.
                if block.statistics:
                    self.report(Distilled(self.now_s, LINK, link.name, **block.statistics))
                self._deliver(link, block)
            link = max(transmitter.links, key=self._room_pads)
            if (room_pads := self._room_pads(link)) < PAD_MULTIPLE:
                return
            try:
                transmitter.making = link, link.source.draw(start_s, room_pads)
            except NoMoreKeyError as error:
                link.dry, self._untold[link] = True, str(error)

    def _room_pads(self, link: LinkState) -> int:
        return 0 if link.dry else link.wanted_pads - link.made_pads

    def _deliver(self, link: LinkState, block: Block) -> None:
        if block.first_key:
            self.outbox.append((link.ends[0], KeyBlock(link.name, link.made_pads, block.first_key)))
            link.withheld.append((link.made_pads, block.second_key))
            link.made_pads += 8 * len(block.first_key) // self.plan.pad_bits

    def _release(self, link: LinkState) -> None:
        player = link.ends[1]
        incarnation = self._incarnations.get(player)
        while incarnation is not None and link.withheld and link.withheld[0][0] < link.held_pads:
            first_pad, key = link.withheld.popleft()
            self.outbox.append((player, KeyBlock(link.name, first_pad, key, incarnation)))
            link.released = True
