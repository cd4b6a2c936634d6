"""The attacks that a scenario can name."""

from typing import Any

from qba_nodes import registry
from qba_nodes.attacks import generic
from qba_nodes.attacks.base import Attack
from qba_nodes.code import resolve
from qba_nodes.config import AttackConfig

ENTRY_POINT_GROUP = "qbanet.attacks"

GENERIC: dict[str, type[Attack]] = {
    "silent": generic.Silent,
    "refuse-key": generic.RefuseKey,
    "twins": generic.Twins,
    "mutate": generic.Mutate,
    "delay": generic.Delay,
    "replay": generic.Replay,
    "garbage": generic.Garbage,
    "flood": generic.Flood,
}


def attacks_on(protocol: Any) -> dict[str, Any]:
    """A protocol's own attacks, then the generic ones of which it has no version."""
    own = {name: resolve(attack) for name, attack in protocol.attacks.items()}
    return own | {name: attack for name, attack in GENERIC.items() if name not in own}


def service_attacks_on(protocol: Any) -> dict[str, Any]:
    """The same for a Byzantine service, if the protocol lets one be."""
    own = {name: resolve(attack) for name, attack in protocol.service_attacks.items()}
    return own | GENERIC if own else {}


def all_attacks(protocol: Any) -> dict[str, Any]:
    """A player's, then those that need several services, then a service's."""
    own = attacks_on(protocol) | attacks_on(resolve(protocol.replicated or protocol))
    return own | {name: resolve(attack) for name, attack in protocol.service_attacks.items()}


def class_of(config: AttackConfig, protocol: Any, *, of_service: bool = False) -> Any:
    if config.code:
        return config.code.load()
    own = protocol.service_attacks if of_service else protocol.attacks
    return resolve(own.get(config.name) or GENERIC[config.name])


def installed() -> dict[str, str]:
    """Attacks that other packages register: name -> `module:Class`."""
    return registry.installed(ENTRY_POINT_GROUP)
