"""The key link's node with several CAs, under one-time authentication.

Each CA relays a stream of tag keys between every two players, and has a link to each other CA. It
is told how far the tags on its own links will last, and says `able` only for rounds that they
cover. The argument is in docs/protocols/threat-model.md.
"""

import sys
from collections.abc import Iterable, Mapping

from qba_core.keys.link import LinkState
from qba_core.keys.pool import REFILLS
from qba_core.keys.supply import PAD_MULTIPLE, Block, Source
from qba_core.keys.tag_link import Stream, TagLinkService
from qba_core.keys.tags import TAG_KEY_BYTES, TAGS_PER_PAD
from qba_core.plan import player_names
from qba_core.player import Environment
from qba_core.wire.frames import FalseRelay, Join, KeyDemand, Open, RelayedKeys, TagCover, TagsUsed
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
        self._voided_links: set[str] = set()  # Yet to refill after their player's restart.
        self._debts_bytes = dict.fromkeys(self._links, 0)  # Tags not yet stored for pads given out.
        self._round_bytes = {  # The key for the tags of the worst round.
            name: TAG_KEY_BYTES * sum(stream.reserve for stream in streams)
            for name, streams in self._streams_on.items()
        }
        self._false_relays: dict[str, FalseRelay] = {}
        self._unstarted_links = [link for link in self._links.values() if not self._has_pool(link)]
        self._among_cas = self._unstarted_links.copy()
        self._rounds_among_cas = 0  # How far their keys will last.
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
        """A slow CA has yet to send its votes of the rounds by which the others lead it."""
        lag_rounds = min(max(0, self._rounds - self._opens.of(ca)), self.plan.lead_rounds)
        streams = [self._streams[ca, other][0] for other in self.plan.cas if other != ca]
        streams = [stream for stream in streams if stream.lag_rounds != lag_rounds]
        for stream in streams:
            stream.lag_rounds = lag_rounds
        self._refill(streams)

    # Spending all of a player's links alike

    def _on_used(self, sender: str, report: TagsUsed) -> None:
        """Each CA gets as many keys for its frames to a player as the busiest CA has used.

        So a slow CA holds the keys for the verdicts that it has yet to send. Nor can traitors make
        one CA's links dearer than the rest, and so starve it, by having it alone refuse sessions.
        """
        if sender not in self.plan.cas or report.receiver not in self._players:
            super()._on_used(sender, report)
            return
        streams = {ca: self._streams[ca, report.receiver][0] for ca in self.plan.cas}
        own = streams.pop(sender)
        before = own.used
        self._count_use(sender, report)
        rise = max(0, own.used - before - own.surplus)
        own.surplus -= own.used - before - rise
        for other in streams.values():  # A link that yields nothing for a time runs up no debt.
            other.surplus = min(other.surplus + rise, other.made - other.used + other.reserve)
        self._refill([own, *streams.values()])

    def _owed_bytes(self, link: LinkState) -> int:
        """While pads are scarce, each one given out earns the store its tags, and no more.

        With one CA the store follows what the CA says is in its pool. A slow CA says that late, so
        its links would put more key into tags than the others do, and fall behind with pads.
        """
        lacking = sum(stream.lacking for stream in self._streams_on[link.name])
        lacking_bytes = TAG_KEY_BYTES * lacking - len(self._stores[link.name].first_key)
        if not self._has_pool(link):  # It stores key for as many rounds as a pool does.
            stored_rounds = self.plan.pool_pads / self.plan.reserve_pads
            return lacking_bytes + int(stored_rounds * self._round_bytes[link.name])
        if link.wanted_pads - link.made_pads < PAD_MULTIPLE:
            return super()._owed_bytes(link)
        return min(super()._owed_bytes(link), max(lacking_bytes, self._debts_bytes[link.name]))

    def _deliver(self, link: LinkState, block: Block) -> None:
        first_pad = link.made_pads
        super()._deliver(link, block)
        pads = link.made_pads - first_pad
        stored_bytes = len(block.first_key) - pads * self.plan.pad_bits // 8
        debt_bytes = max(0, self._debts_bytes[link.name] - stored_bytes)
        debt_bytes += pads * TAGS_PER_PAD * TAG_KEY_BYTES
        self._debts_bytes[link.name] = min(debt_bytes, super()._owed_bytes(link))

    # Restarts

    def _on_ca_join(self, sender: str, join: Join) -> None:
        super()._on_ca_join(sender, join)
        restarted = self._incarnations.get(sender, join.life) != join.life
        self._incarnations[sender] = join.life
        if restarted:  # It has forgotten its covers, and will serve no earlier round.
            self._told[sender].clear()
            self.outbox.append((sender, TagCover(sender, self._rounds_among_cas)))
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
        links = dict.fromkeys(link for stream in streams for link in stream.links)
        if not all(map(self._has_pool, links)):
            # The links between CAs are alike and an honest CA sends all the others the same, so
            # each can tell how far all those links will last. None waits for a CA that refuses key.
            covers = (
                self._covered_rounds(k, self._streams_on[k.name])
                for k in self._among_cas
                if not k.dry
            )
            if (rounds := min(covers, default=sys.maxsize)) != self._rounds_among_cas:
                if (rounds > 0) != (self._rounds_among_cas > 0):
                    self.outbox += [(ca, TagCover(ca, rounds)) for ca in self.plan.cas]
                self._rounds_among_cas, links = rounds, dict.fromkeys(self._links.values())
        for ca, player in (link.ends for link in links if self._has_pool(link)):
            if (cover := self._cover_at(ca, player)) != self._told[ca].get(player):
                self._told[ca][player] = cover
                self.outbox.append((ca, cover))

    def _covered_rounds(self, link: LinkState, streams: Iterable[Stream]) -> int:
        """Open rounds need their keys at the nodes. Those of later rounds may be in the store."""
        rounds = min(stream.covered_rounds for stream in streams)
        if rounds < self.plan.in_flight:
            return rounds
        return rounds + len(self._stores[link.name].first_key) // self._round_bytes[link.name]

    def _cover_at(self, ca: str, player: str) -> TagCover:
        if player in self._keyless:
            return TagCover(player, 0, voided=True)
        link = link_name(player, ca)
        own = (s for s in self._streams_on[link] if not (s.via and self._is_peers_lack(player, s)))
        if (rounds := self._covered_rounds(self._links[link], own)) > 0:
            self._voided_links.discard(link)
        return TagCover(
            player, min(rounds, self._rounds_among_cas), voided=link in self._voided_links
        )
