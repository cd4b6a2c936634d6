"""A world in which the players and services talk through the real channels, packet by packet."""

from heapq import heappush
from typing import Any

from qba_broker.channels.endpoint import Endpoint
from qba_core.plan import player_names
from qba_nodes.build import build_endpoint
from qbanet.engines.sim.world import SimulatedNode, World
from qbanet.planning.provision import pair_secrets
from qbanet.runner.director import Director


class PacketWorld(World):
    def __init__(self, director: Director) -> None:
        super().__init__(director)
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
            node.is_bare = False
            endpoint.greet()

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
