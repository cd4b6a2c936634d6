"""From a node's configuration to its state machine. Every engine builds its nodes here."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache

import msgspec

from qba_broker.channels.channel import Tuning
from qba_broker.channels.distant import DistantEndpoint
from qba_broker.channels.endpoint import Endpoint
from qba_core.machine import Machine
from qba_core.orders import Decision, majority
from qba_core.plan import LINK, Plan
from qba_core.player import Environment
from qba_core.protocol import Protocol
from qba_nodes.attacks.packets import TraitorEndpoint
from qba_nodes.code import resolve
from qba_nodes.config import Assignment, Supply

RandomBytes = Callable[[int], bytes]


def build_machine(name: str, plan: Plan, role: Assignment, random_bytes: RandomBytes) -> Machine:
    kind = role.protocol.load()
    protocol: Protocol = kind(msgspec.convert(plan.options, kind.Options))
    environment = Environment(protocol, random_bytes, role.orders, majority)
    if name == LINK:
        assert role.supply is not None
        return _build_link(plan, role.supply, environment)
    if role.byzantine is None:
        decision = _checked(role.decision.load()) if role.decision else majority
        return protocol.node(name, plan, environment._replace(decision=decision))
    if name in plan.services:
        corrupt: Machine = resolve(kind.corrupt_service)(name, plan, environment, role.byzantine)
        return corrupt
    traitor = _mixed(resolve(kind.traitor), kind.player)
    return traitor(name, plan, environment, role.byzantine)


def _build_link(plan: Plan, supply: Supply, environment: Environment) -> Machine:
    # Every other node starts sooner without these.
    from qba_core.keys.link import LinkService
    from qba_core.keys.pad_link import PadLinkService
    from qba_core.keys.tag_link import TagLinkService
    from qba_nodes.sources import sources_of

    sources = sources_of(supply, plan.pad_bits, plan.pool_pads, environment.random_bytes)
    tagging = TagLinkService if plan.auth == "one-time" else LinkService
    link = PadLinkService if plan.deals_pads else tagging
    shared, own = supply.shared_transmitter, environment.protocol.link
    if own is None:
        return link(plan, sources, shared=shared)
    return _mixed(resolve(own), link)(plan, sources, environment, shared=shared)


@lru_cache(64)
def _mixed(first: type, base: type) -> Callable[..., Machine]:
    return first if issubclass(first, base) else type(first.__name__, (first, base), {})


def build_endpoint(
    machine: Machine,
    role: Assignment,
    secrets: Mapping[str, bytes],
    *,
    incarnation: int,
    tuning: Tuning,
) -> Endpoint:
    if role.flights_s:
        return DistantEndpoint(
            machine, secrets, role.flights_s, incarnation=incarnation, tuning=tuning
        )
    endpoint = TraitorEndpoint if role.byzantine else Endpoint
    return endpoint(machine, secrets, incarnation=incarnation, tuning=tuning)


def _checked(decision: Decision) -> Decision:
    def decide(orders: Sequence[bytes | None], default: bytes) -> bytes:
        order = decision(orders, default)
        if not isinstance(order, bytes):
            raise TypeError(f"a decision function must return bytes, not {type(order).__name__}")
        return bytes(order)  # Not a subclass, such as numpy's, which cannot be encoded.

    return decide
