"""The key link's node with several CAs, under one-time authentication.

Each CA relays a stream of tag keys between every two players, and has a link to each other CA. It
is told how far the tags on its own links will last, and says `able` only for rounds that they
cover. The argument is in docs/protocols/threat-model.md.
"""

import sys
from collections.abc import Mapping

from qba_core.keys.pool import REFILLS
from qba_core.keys.supply import Source
from qba_core.keys.tag_link import Stream, TagLinkService
from qba_core.plan import player_names
from qba_core.player import Environment
from qba_core.wire.frames import FalseRelay, Join, KeyDemand, Open, RelayedKeys, TagCover
from qba_protocols.circular.cas.link import CaLinks
from qba_protocols.circular.cas.plan import SeveralCasPlan, link_name
from qba_protocols.circular.cas.progress import Progress


class CaTagLinks(CaLinks, TagLinkService):
    plan: SeveralCasPlan

    def __init__(
        self,
        plan: SeveralCasPlan,
        sources: Mapping[str, Source],
        environment: Environment,
        *,
        shared: bool,
    ) -> None:
        super().__init__(plan, sources, environment, shared=shared)
        self._random_bytes = environment.random_bytes
        self._players = player_names(plan.players)
        self._opens = Progress(0)
        self._told: dict[str, dict[str, TagCover]] = {ca: {} for ca in plan.cas}  # By player.
        self._voided_links: set[str] = (
            set()
        )  # Those that have yet to refill for a restarted player.
        self._false_relays: dict[str, FalseRelay] = {}
        self._unstarted_links = [link for link in self._links.values() if not self._has_pool(link)]
        self._refills |= dict.fromkeys(plan.cas, REFILLS)
        for ca in plan.cas:
            self._routes[ca][FalseRelay] = self._false_relays.__setitem__

    def _on_demand(self, sender: str, demand: KeyDemand) -> None:
        """Links between CAs have no pads to ask for. They start when the other links do."""
        if (asked := self._links.get(demand.player)) and not self._has_pool(asked):
            self.dropped["not its link"] += 1
            return
        super()._on_demand(sender, demand)
        while self._unstarted_links:
            self._transmit(self._transmitters[self._unstarted_links.pop().name])

    def _on_open(self, sender: str, frame: Open) -> None:
        """A round counts once t + 1 CAs have named it, since one of those is honest."""
        self._opens.add(sender, frame.round)
        if (agreed := self._opens.reached_by(self.plan.one_honest)) > self._rounds:
            super()._on_open(sender, Open(agreed, frame.general))
        for ca in self.plan.cas:
            self._reserve_for_lag(ca)

    def _reserve_for_lag(self, ca: str) -> None:
        """A slow CA has yet to send its frames of the rounds by which the others lead it."""
        lag_rounds = min(max(0, self._rounds - self._opens.of(ca)), self.plan.lead_rounds)
        streams = [s for s in self._streams_of[ca] if s.sender == ca and s.lag_rounds != lag_rounds]
        for stream in streams:
            stream.lag_rounds = lag_rounds
        self._refill(streams)

    # Restarts

    def _on_ca_join(self, sender: str, join: Join) -> None:
        super()._on_ca_join(sender, join)
        restarted = self._incarnations.get(sender, join.life) != join.life
        self._incarnations[sender] = join.life
        if restarted:  # It has forgotten its covers, and will serve no earlier round.
            self._told[sender].clear()
            self._opens.add(sender, self._rounds)
            self._reserve_for_lag(sender)
        self._admit(sender, restarted=restarted)

    def _void(self, node: str) -> None:
        """Every route is voided before any is refilled, so no frame mixes old keys with new."""
        super()._void(node)
        if node in self._players:
            self._voided_links.update(link.name for link in self._links_of[node])
        for stream in self._streams_of[node]:
            self._hand_out(stream, b"", b"")

    # Keys and covers

    def _hand_out(self, stream: Stream, senders_key: bytes, receivers_key: bytes) -> None:
        """The sender's key is that of its own link, so a CA can spoil only the receiver's copy."""
        if not stream.via:
            super()._hand_out(stream, senders_key, receivers_key)
            return
        keys = {stream.sender: senders_key}
        if (false := self._false_relays.get(stream.via)) is None:
            keys[stream.receiver] = receivers_key
        elif not false.withholds:
            keys[stream.receiver] = self._random_bytes(len(receivers_key))
        for end, key in keys.items():
            frame = RelayedKeys(stream.sender, stream.receiver, stream.made, key, via=stream.via)
            self._send(end, frame)

    def _report_covers(self, streams: list[Stream]) -> None:
        """A shortage between two CAs holds up every player's sessions."""
        touched: dict[str, dict[str, None]] = {}  # Ordered sets of players, by CA.
        for stream in streams:
            for link in stream.links:
                if self._has_pool(link):
                    touched.setdefault(link.ends[0], {})[link.ends[1]] = None
                else:
                    touched |= {ca: dict.fromkeys(self._players) for ca in link.ends}
        for ca, players in touched.items():
            among_cas = self._rounds_among_cas(ca)
            for player in players:
                cover = self._cover_at(ca, player, among_cas)
                if cover != self._told[ca].get(player):
                    self._told[ca][player] = cover
                    self.outbox.append((ca, cover))

    def _rounds_among_cas(self, ca: str) -> int:
        """A CA waits for its link to each other CA, unless one of them refuses to distil key."""
        links = (k for k in self._links_of[ca] if not (self._has_pool(k) or k.dry))
        rounds = (stream.covered_rounds for k in links for stream in self._streams_on[k.name])
        return min(rounds, default=sys.maxsize)

    def _cover_at(self, ca: str, player: str, among_cas: int) -> TagCover:
        if player in self._keyless:
            return TagCover(player, 0, voided=True)
        link = link_name(player, ca)
        own = (s for s in self._streams_on[link] if not (s.via and self._is_peers_lack(player, s)))
        if (rounds := min(stream.covered_rounds for stream in own)) > 0:
            self._voided_links.discard(link)
        return TagCover(player, min(rounds, among_cas), voided=link in self._voided_links)
