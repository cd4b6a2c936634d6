"""What a run's attacks, faults and channels did, counted from its events."""

from collections import Counter
from collections.abc import Callable, Iterator
from itertools import combinations, product
from typing import Any

from qba_core.keys.tags import TAG_KEY_BYTES
from qba_core.plan import player_names
from qba_core.wire import events
from qbanet.scenario.names import ends_of, is_link, joins_hubs, player_number
from qbanet.verdict import log

PACKET_FAULTS = ("loss", "duplication", "reordering", "corruption")


def tag_assumptions(setup: log.Setup) -> Iterator[str]:
    """What the cost of one-time tags leaves out, if there are several hubs."""
    if setup.epsilon_authentication and setup.services[1:]:
        yield (
            "The CAs relay the keys of two players' tags in blocks, each by a public message. The "
            "tag that such a message would need is not charged."
        )
        if not any(map(joins_hubs, setup.links)):
            yield (
                "The links between CAs have unlimited key, though each spends more on tags than a "
                "player's link does. Set link.ca-ca to give them a rate."
            )


class Counts:
    def __init__(self, setup: log.Setup) -> None:
        self.dropped: Counter[str] = Counter()
        self.attacks = {name: dict.fromkeys(names, 0) for name, names in setup.byzantine.items()}
        self.faults = dict.fromkeys([*setup.faults, *setup.network_faults], 0)
        self.left_out: Counter[str] = Counter()  # Player -> the rounds that it lacked key for.
        self.restarted_unplanned: dict[str, None] = {}
        self.handlers: dict[type, Callable[[Any], None]] = {
            events.Opened: self._on_opened,
            events.Keyless: self._on_keyless,
            events.Fired: self._on_fired,
            events.Stopped: self._on_stopped,
            log.Faulted: self._on_faulted,
            log.Armed: self._on_armed,
            log.Turned: self._on_turned,
            log.Impaired: self._on_impaired,
        }
        self._setup = setup
        self._traitors = set(setup.byzantine)
        self._network_faults = set(setup.network_faults)
        self._is_impaired = False
        self._struck: set[str] = set()
        self._tags: Counter[frozenset[str]] = Counter()

    def faulty_players(self) -> list[str]:
        return sorted({*self._struck, *self.left_out}, key=player_number)

    def authentication_key_bits(self) -> dict[str, int]:
        players = player_names(self._setup.players)
        if self._setup.pairwise_links:
            pairs = combinations(players, 2) if self._setup.epsilon_authentication else ()
            return {
                "-".join(pair): 8 * TAG_KEY_BYTES * self._tags[frozenset(pair)] for pair in pairs
            }
        if hubs := self._setup.services[1:] and self._setup.services:
            among = combinations(hubs, 2) if self._setup.epsilon_authentication else ()
            spent: Counter[frozenset[str]] = Counter()
            for nodes, tags in self._tags.items():  # Two ends, and the hub that relays, if any.
                spent.update(dict.fromkeys(map(frozenset, combinations(nodes, 2)), tags))
            links = *product(players, hubs), *among
            return {"-".join(ends): 8 * TAG_KEY_BYTES * spent[frozenset(ends)] for ends in links}
        bits = dict.fromkeys(players, 0)
        for pair, tags in self._tags.items():
            for player in bits.keys() & pair:
                bits[player] += 8 * TAG_KEY_BYTES * tags
        return bits

    def assumptions(self) -> Iterator[str]:
        if self._setup.epsilon_authentication and len(self._setup.byzantine) > 1:
            yield "Only honest nodes count tags, so those between two traitors are left out."
        yield from tag_assumptions(self._setup)
        if self._is_impaired:
            yield "The network was changed in mid-run. Ceilings and deadlines are as at the start."

    def _on_opened(self, event: events.Opened) -> None:
        if event.without:
            self.left_out.update(p for p in event.without if p not in self._traitors)

    def _on_keyless(self, event: events.Keyless) -> None:
        if event.stranded:
            self.left_out[event.node] += 1

    def _on_fired(self, event: events.Fired) -> None:
        if event.attack in (fired := self.attacks.get(event.node, {})):
            fired[event.attack] += 1

    def _on_stopped(self, event: events.Stopped) -> None:
        if event.node in self._traitors:
            return
        self.dropped.update(event.dropped)
        for peer, tags in event.tags.items():  # Both ends count them, unless one is faulty.
            pair = frozenset((event.node, *peer.split("-")))
            self._tags[pair] = max(self._tags[pair], tags)
        for fault in self._network_faults:
            self.faults[fault] += event.injected.get(fault, 0)

    def _on_faulted(self, event: log.Faulted) -> None:
        self.faults[event.fault] = 1
        if event.fault == log.UNPLANNED + event.target:
            self.restarted_unplanned[event.target] = None
        struck = ends_of(event.target) if is_link(event.target) else (event.target,)
        players = set(struck) - {*self._setup.services, log.BROKER}
        # A link between two players excuses neither, nor does one to a service that can be spared.
        if len(players) == 1 and not (is_link(event.target) and self._setup.tolerate_services):
            self._struck |= players

    def _on_armed(self, event: log.Armed) -> None:
        self.faults.setdefault(event.fault, 0)

    def _on_turned(self, event: log.Turned) -> None:
        self._traitors.discard(event.player)
        for attack in event.attacks:
            self._traitors.add(event.player)
            self.attacks.setdefault(event.player, {}).setdefault(attack, 0)

    def _on_impaired(self, event: log.Impaired) -> None:
        self._is_impaired = True
        for fault in PACKET_FAULTS:
            if event.settings.get(fault):
                self._network_faults.add(fault)
                self.faults.setdefault(fault, 0)
