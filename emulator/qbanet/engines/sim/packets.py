"""A world in which the players and services talk through the real channels, packet by packet."""

from heapq import heappush
from itertools import permutations
from typing import Any

from qba_broker.channels.endpoint import Endpoint
from qba_broker.retuning import Retuning
from qba_core.plan import player_names
from qba_nodes.build import build_endpoint
from qbanet.engines.sim.world import SimulatedNode, World
from qbanet.planning.provision import pair_secrets
from qbanet.runner.director import Director


class PacketWorld(World):
    def __init__(self, director: Director) -> None:
        super().__init__(director)
        self._prepare()

    @classmethod
    def convert(cls, world: World) -> None:
        """Give a running world channels, which it has gone without for speed. Not during `run`."""
        if isinstance(world, cls):
            return
        world.__class__ = cls
        assert isinstance(world, cls)
        world._count_all()
        world._prepare()
        for node in [world.nodes[name] for name in world._secrets]:
            world._connect(node)
            if tagger := node.tagger:  # It holds the keys of the tags.
                endpoint, node.tagger = world._endpoints[node.name], None
                endpoint.deliver, endpoint.before_flush = tagger.receive, tagger.seal
            world._settle(node)

    def _prepare(self) -> None:
        director = self.director
        director.rewire = self._rewire
        self._cut: set[tuple[str, str]] = set()  # Each link both ways.
        # Of routes that are laid anew. With another, packets could overtake earlier objects.
        self._delays_s: dict[tuple[str, str], float] = {}
        talkers = (*director.plan.services, *player_names(director.plan.players))
        self._secrets = pair_secrets(talkers, self._random.randbytes)
        self._endpoints: dict[str, Endpoint] = {}

    def _connect(self, node: SimulatedNode) -> None:
        if node.name in self._secrets:
            endpoint = self._endpoints[node.name] = build_endpoint(
                node.machine,
                self._blueprint.roles[node.name],
                self._secrets[node.name],
                incarnation=next(self._numbers) + 1,
                tuning=self._blueprint.tuning,
            )
            node.is_bare, node.sent = False, None  # Its channels count what it sends.
            endpoint.greet()

    def _rewire(self, links: list[tuple[str, str]], retuning: Retuning | None) -> None:
        before, self._cut = self._cut, {*links, *((other, one) for one, other in links)}
        if retuning:
            self._network = retuning.network
            self._lay_lines()
            for name in self.director.plan.services:
                retuning.retune(self.nodes[name].machine, self._blueprint.tuning)
        for sender, receiver in permutations(self._secrets, 2) if retuning else self._cut:
            if route := self.nodes[sender].routes.pop(receiver, None):
                self._delays_s[sender, receiver] = route[1]
        for name in self._secrets if retuning else sorted({end for end, _ in before - self._cut}):
            self._endpoints[name].greet()  # It resends now, over the network as it is.
            self._set_timer(self.nodes[name], self.now_s)

    def _route(self, node: SimulatedNode, receiver: str) -> Any:
        ends = node.name, receiver
        route = None if ends in self._cut else super()._route(node, receiver)
        if route and ends in self._delays_s:
            route = node.routes[receiver] = route[0], self._delays_s[ends], route[2]
        return route

    def _deliver(self, node: SimulatedNode, sender: str, message: Any) -> None:
        endpoint = self._endpoints.get(node.name)
        if endpoint is None:
            super()._deliver(node, sender, message)
        elif isinstance(message, bytes):
            endpoint.receive(self.now_s, message)
        else:
            endpoint.deliver(self.now_s, sender, message)

    def _settle(self, node: SimulatedNode) -> None:
        endpoint = self._endpoints.get(node.name)
        if endpoint is None or node.absent:
            super()._settle(node)
            return
        for receiver, packet in endpoint.flush(self.now_s):
            if route := node.routes.get(receiver) or self._route(node, receiver):
                peer, delay_s, impairment = route
                copies = (
                    impairment.carry(self.now_s, packet) if impairment else [(self.now_s, packet)]
                )
                for sent_s, copy in copies:
                    if impairment and peer.downlink:
                        self._send_to_downlink(sent_s + delay_s, peer, node.name, copy, len(copy))
                    else:
                        arrival = (sent_s + delay_s, next(self._numbers), peer, node.name, copy)
                        heappush(self._agenda, arrival)
        super()._settle(node)
        if endpoint.wake_s < node.timer_s:
            self._set_timer(node, endpoint.wake_s)

    def _on_absent(self, node: SimulatedNode, sender: str, message: Any) -> None:
        if not isinstance(message, bytes):  # A packet is lost, and its channel resends it.
            super()._on_absent(node, sender, message)

    def _on_return(self, node: SimulatedNode) -> None:
        if endpoint := self._endpoints.get(node.name):
            endpoint.greet()
        super()._on_return(node)
