"""The key link's node with several CAs: each has a transmitter of its own, and may restart."""

from collections.abc import Mapping

from qba_core.keys.link import LinkService, Transmitter
from qba_core.keys.supply import PAD_MULTIPLE, Source
from qba_core.plan import Plan
from qba_core.player import Environment
from qba_core.wire.frames import Join, KeyBlock


class CaLinks(LinkService):
    def __init__(
        self, plan: Plan, sources: Mapping[str, Source], _: Environment, *, shared: bool
    ) -> None:
        super().__init__(plan, sources, shared=False)
        for ca in plan.services:
            self._routes[ca][Join] = self._on_ca_join
            if shared:
                links = [link for link in self._links_of[ca] if link.ends[1] not in plan.services]
                self._transmitters |= dict.fromkeys((k.name for k in links), Transmitter(links))

    def _on_ca_join(self, sender: str, _join: Join) -> None:
        """It has lost its pools. A gap voids each player's copy, so that no pad is used again."""
        for link in self._links_of[sender]:
            if link.made_pads:
                link.withheld.clear()
                link.made_pads += PAD_MULTIPLE
                life = self._incarnations.get(link.ends[1], b"")
                self.outbox += [
                    (end, KeyBlock(link.name, link.made_pads, b"", life)) for end in link.ends
                ]
