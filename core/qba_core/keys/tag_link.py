"""The key link's node under one-time authentication: it also supplies every channel's tag keys.

A channel draws on the link between its ends. If they share none, a node that has a link to each
relays: it takes key from both links and publishes the XOR, from which the receiver recovers the
sender's key. Each such tag is therefore charged to both links.
"""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import permutations

from msgspec.structs import replace

from qba_core.keys.link import LinkService, LinkState
from qba_core.keys.pool import REFILLS
from qba_core.keys.supply import MAX_BLOCK_BYTES, PAD_MULTIPLE, Block, Source
from qba_core.keys.tags import TAG_KEY_BYTES, TAGS_PER_PAD, routes_between
from qba_core.plan import Plan, player_names
from qba_core.signing import xor
from qba_core.wire.frames import Join, KeyRefusal, Open, Pads, TagCover, TagKeys, TagsUsed

_MOST_UNSENT_FRAMES = 2**14  # A traitor may never join.


@dataclass
class Stream:
    """The keys for the tags that one node sends another, by one route."""

    sender: str
    receiver: str
    via: str  # The hub that relays them, if there are several.
    links: list[LinkState]  # The one between its ends; or the sender's, then the receiver's.
    reserve: int  # The most tags that one round can take.
    stocked_rounds: int
    lag_rounds: int = 0  # Rounds that have opened, and that the sender has yet to take up.
    surplus: int = 0  # Keys that it is to hold on top of those rounds'.
    made: int = 0
    used: int = 0
    allowed: int = 0  # The most use that the sender may report, as of `round`.
    round: int = 0
    # Only if `via`: the frames that the sender has reported, and the keys that they imply.
    reported_frames: int = 0
    reported_keys: int = 0

    def read_report(self, tags: int) -> int:
        """The number below which the keys are spent. A frame skips a route that has no key."""
        if not self.via:
            return tags
        frames = max(0, tags - self.reported_frames)
        self.reported_frames += frames
        self.reported_keys = min(self.reported_keys + frames, self.made)
        return self.reported_keys

    @property
    def lacking(self) -> int:
        stock = (self.stocked_rounds + self.lag_rounds) * self.reserve + self.surplus
        return max(0, self.used + stock - self.made)

    @property
    def covered_rounds(self) -> int:
        # A sender reports its use only now and then, so half a reserve may be gone already.
        return (self.made - self.used - self.reserve // 2) // self.reserve - self.lag_rounds


class _Store:
    """A link's key that is set aside for tags, as each of its ends has it."""

    def __init__(self) -> None:
        self.first_key, self.second_key = bytearray(), bytearray()

    def take(self, size: int) -> tuple[bytes, bytes]:
        taken = bytes(self.first_key[:size]), bytes(self.second_key[:size])
        del self.first_key[:size], self.second_key[:size]
        return taken


class TagLinkService(LinkService):
    def __init__(self, plan: Plan, sources: Mapping[str, Source], *, shared: bool) -> None:
        super().__init__(plan, sources, shared=shared)
        players, keyed = player_names(plan.players), plan.keyed_nodes
        self._stores = {name: _Store() for name in self._links}
        self._streams: dict[tuple[str, str], list[Stream]] = {}  # Each direction's routes.
        self._streams_on: dict[str, list[Stream]] = {name: [] for name in self._links}
        self._streams_of: dict[str, list[Stream]] = {node: [] for node in keyed}
        joining = {frozenset(link.ends): link for link in self._links.values()}
        for ends in permutations(keyed, 2) if plan.auth == "one-time" else ():
            for via in routes_between(plan, *ends):
                legs = (
                    [ends] if frozenset(ends) in joining else [(via or plan.clock, e) for e in ends]
                )
                links = [joining[frozenset(leg)] for leg in legs]
                stream = Stream(*ends, via, links, plan.most_frames(*ends), plan.in_flight + 1)
                self._streams.setdefault(ends, []).append(stream)
                for link in links:
                    self._streams_on[link.name].append(stream)
                for end in ends:
                    self._streams_of[end].append(stream)
        self._covers = {player: TagCover(player, 0) for player in players}
        self._refills = dict.fromkeys(players, REFILLS)  # Of each node that may restart.
        self._keyless: set[str] = set()  # Restarted nodes whose streams are yet to be voided.
        self._refilling: set[str] = set()
        self._refusing: set[str] = set()
        self._rounds = 0
        self._early_reports: dict[tuple[str, str], TagsUsed] = {}
        self._unsent: dict[str, deque[TagKeys | Pads]] = {}  # Until a node joins.
        for clock in plan.clocks:
            self._routes[clock][Open] = self._on_open
        for node in keyed:
            self._routes[node][TagsUsed] = self._on_used

    def _has_pool(self, link: LinkState) -> bool:
        """Whether its ends hold pads. If not, all its key stays in the store."""
        return self.plan.has_pools and link.ends[1] not in self.plan.services

    def _room_pads(self, link: LinkState) -> int:
        return 0 if link.dry else max(super()._room_pads(link), 0) + self._owed_pads(link)

    def _covers_a_round(self, link: LinkState) -> bool:
        streams = self._streams_on[link.name]
        return not self._has_pool(link) and all(stream.covered_rounds > 0 for stream in streams)

    def _owed_pads(self, link: LinkState) -> int:
        return PAD_MULTIPLE * max(0, math.ceil(self._owed_bytes(link) / self.plan.pad_bits))

    def _owed_bytes(self, link: LinkState) -> int:
        """What the streams lack and the store should hold, less what it does hold."""
        plan, has_pool = self.plan, self._has_pool(link)
        tags = sum(stream.lacking for stream in self._streams_on[link.name])
        if has_pool:  # The tags for the pads in the pool.
            tags += TAGS_PER_PAD * max(0, link.made_pads - link.wanted_pads + plan.pool_pads)
        pool_bytes = 0 if has_pool else plan.pool_pads * plan.pad_bits // 8  # In the store.
        return TAG_KEY_BYTES * tags + pool_bytes - len(self._stores[link.name].first_key)

    def _deliver(self, link: LinkState, block: Block) -> None:
        size = self._owed_pads(link) * self.plan.pad_bits // 8
        if not self._has_pool(link):
            size = len(block.first_key)
        store = self._stores[link.name]
        store.first_key += block.first_key[:size]
        store.second_key += block.second_key[:size]
        self._fill(self._streams_on[link.name])
        rest = block._replace(first_key=block.first_key[size:], second_key=block.second_key[size:])
        super()._deliver(link, rest)

    def _on_used(self, sender: str, report: TagsUsed) -> None:
        self._count_use(sender, report)
        self._refill(self._streams.get((sender, report.receiver), []))

    def _count_use(self, sender: str, report: TagsUsed) -> None:
        """One report counts for every route, or a traitor could drain one hub's links alone."""
        saved_rounds = 2 * self.plan.in_flight + 1
        if sender in self.plan.clocks:  # One that lags spends the key of many rounds at once.
            saved_rounds += self.plan.lead_rounds
        for stream in self._streams.get((sender, report.receiver), ()):
            # Past this, a player is wasting a peer's key, or its report has overtaken an `open`.
            earned = stream.allowed + (self._rounds - stream.round) * stream.reserve
            allowed = min(earned, stream.used + saved_rounds * stream.reserve)
            stream.allowed, stream.round = allowed, self._rounds
            if (used := stream.read_report(report.tags)) > allowed:
                self._early_reports[sender, report.receiver] = report
            stream.used = max(min(used, stream.made, allowed), stream.used)

    def _on_open(self, _sender: str, frame: Open) -> None:
        self._rounds = frame.round
        reports, self._early_reports = self._early_reports, {}
        for (sender, _), report in reports.items():
            self._on_used(sender, report)
        for node, refills in self._refills.items():
            self._refills[node] = min(refills + 1, REFILLS)
            if node in self._keyless:
                self._replace_keys(node)

    def _on_join(self, sender: str, join: Join) -> None:
        restarted = self._incarnations.get(sender, join.life) != join.life
        super()._on_join(sender, join)
        self._admit(sender, restarted=restarted)

    def _admit(self, node: str, *, restarted: bool) -> None:
        for keys in self._unsent.pop(node, ()):
            self._send(node, keys)
        if restarted:
            self._keyless.add(node)
            self._replace_keys(node)

    def _on_refusal(self, sender: str, refusal: KeyRefusal) -> None:
        super()._on_refusal(sender, refusal)
        self._refusing.add(sender)
        self._fill(self._streams_of[sender])

    def _replace_keys(self, node: str) -> None:
        """It costs the node's peers key, so it is rationed."""
        if self._refills[node]:
            self._refills[node] -= 1
            self._keyless.remove(node)
            self._void(node)
        self._refill(self._streams_of[node])

    def _void(self, node: str) -> None:
        """A gap in the numbers tells each peer to void its copy of the keys."""
        self._refilling.add(node)
        for stream in self._streams_of[node]:
            stream.made += 1
            stream.allowed += stream.made - stream.used
            stream.used = stream.reported_keys = stream.made
            stream.surplus = 0
            if stream.sender == node:
                stream.reported_frames = 0
                self._early_reports.pop((node, stream.receiver), None)

    def _refill(self, streams: list[Stream]) -> None:
        self._fill(streams)
        for link in dict.fromkeys(link for stream in streams for link in stream.links):
            self._transmit(self._transmitters[link.name])

    def _fill(self, streams: list[Stream]) -> None:
        """Top streams up from the stores, and tell the clock."""
        for stream in streams:
            while self._supply(stream):
                pass
        self._report_covers(streams)

    def _report_covers(self, streams: list[Stream]) -> None:
        for end in dict.fromkeys(end for one in streams for end in (one.sender, one.receiver)):
            if end in self._covers and (cover := self._cover(end)) != self._covers[end]:
                self._covers[end] = cover
                self.outbox.append((self.plan.clock, cover))

    def _cover(self, player: str) -> TagCover:
        if player in self._keyless:
            return TagCover(player, 0, voided=True)
        streams = (s for s in self._streams_of[player] if not self._is_peers_lack(player, s))
        rounds = min((stream.covered_rounds for stream in streams), default=0)
        if rounds > 0:
            self._refilling.discard(player)
        return TagCover(player, rounds, voided=player in self._refilling)

    def _is_peers_lack(self, player: str, stream: Stream) -> bool:
        """Whether it is the other end that would be to blame for a shortage in that stream."""
        sends = stream.sender == player
        if stream.links[1:]:
            own = self._stores[stream.links[0 if sends else 1].name]
            return len(own.first_key) >= TAG_KEY_BYTES
        at_fault = self._refilling | self._refusing
        return player not in at_fault and (stream.receiver if sends else stream.sender) in at_fault

    def _supply(self, stream: Stream) -> bool:
        stores = [self._stores[link.name] for link in stream.links]
        in_store = min(MAX_BLOCK_BYTES, *(len(store.first_key) for store in stores))
        tags = min(stream.lacking, in_store // TAG_KEY_BYTES)
        if tags <= 0:
            return False
        (first_key, second_key), *relayed = (store.take(tags * TAG_KEY_BYTES) for store in stores)
        if relayed:  # The node that relays is the first end of both links.
            published = xor(first_key, relayed[0][0])
            keys = second_key, xor(published, relayed[0][1])
        elif stream.sender == stream.links[0].ends[0]:
            keys = first_key, second_key
        else:
            keys = second_key, first_key
        self._hand_out(stream, *keys)
        stream.made += tags
        return True

    def _hand_out(self, stream: Stream, senders_key: bytes, receivers_key: bytes) -> None:
        for end, key in ((stream.sender, senders_key), (stream.receiver, receivers_key)):
            self._send(end, TagKeys(stream.sender, stream.receiver, stream.made, key))

    def _send(self, end: str, keys: TagKeys | Pads) -> None:
        incarnation = self._incarnations.get(end) if end in self._refills else b""
        if incarnation is None:
            self._unsent.setdefault(end, deque(maxlen=_MOST_UNSENT_FRAMES)).append(keys)
        else:
            self.outbox.append((end, replace(keys, life=incarnation)))
