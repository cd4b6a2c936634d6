"""Checks a fault, and works out which links and which moment it names."""

from collections.abc import Collection, Mapping
from itertools import combinations, product
from typing import Any, NamedTuple

from msgspec import structs

from qba_core.plan import CLOCK, LINK
from qba_core.protocol import Protocol
from qbanet.errors import BadKeyError
from qbanet.scenario.coercion import as_table, to_struct
from qbanet.scenario.names import ends_of, link_name, node_name
from qbanet.scenario.patterns import Pattern, Vocabulary, name_of, reported_by_nodes
from qbanet.scenario.schema import Fault, Moment, OwnNode

LINK_KINDS = ("cut", "split")


class Trigger(NamedTuple):
    pattern: Pattern
    times: int


def check_fault(value: Any, players: int, plugin: Protocol, key: str) -> Fault:
    """A checked fault, with its nodes in `nodes`."""
    fault, services = to_struct(Fault, value, key), plugin.services()

    def named(given: Collection[str], where: str) -> tuple[str, ...]:
        names = (node_name(name, players, f"{key}.{where}", services) for name in given)
        return tuple(dict.fromkeys(names))

    nodes = named([*([] if fault.node is None else [fault.node]), *fault.nodes], "node")
    groups = tuple(named(group, "groups") for group in fault.groups)
    fault = structs.replace(fault, node=None, nodes=nodes, groups=groups)
    _check_targets(fault, key)
    times = [name for name in ("at_round", "at_s", "after") if getattr(fault, name) is not None]
    if times[1:]:
        hint = " `after` can name a round." if times == ["at_round", "after"] else ""
        raise BadKeyError(key, f"give {times[0]} or {times[1]}, not both.{hint}")
    if fault.for_s is not None and fault.kind in ("kill", "resume", "heal"):
        hint = ' Use kind = "restart" to bring the node back.' if fault.kind == "kill" else ""
        raise BadKeyError(f"{key}.for_s", f"a {fault.kind} has no length.{hint}")
    if fault.after is None:
        return fault
    pattern, count = trigger_of(fault.after, players, plugin, services, f"{key}.after")
    after = {"event": name_of(pattern.kinds[0]), **pattern.fields, "count": count}
    return structs.replace(fault, after=after)


def trigger_of(
    after: Any, players: int, protocol: Any, services: tuple[str, ...], key: str = "after"
) -> Trigger:
    fields = as_table(after, key)
    if "event" not in fields:
        raise BadKeyError(key, 'it needs an `event`, as in { event = "decided", node = "p2" }.')
    event = fields.pop("event")
    count = to_struct(Moment, {"count": fields.pop("count", 1)}, key).count
    vocabulary = Vocabulary(reported_by_nodes(protocol), players, (*services, LINK))
    return Trigger(vocabulary.pattern([getattr(event, "value", event)], fields, key), count)


def links_of(fault: Fault) -> list[str]:
    """The links that it cuts."""
    if fault.kind == "cut":
        return [link_name(*fault.nodes)]
    return [link_name(*ends) for two in combinations(fault.groups, 2) for ends in product(*two)]


def check_reach(fault: Fault, own: Mapping[str, OwnNode], key: str) -> None:
    """Refuse what cannot be done to a user's own programs."""
    for link in links_of(fault):
        if all(end in own for end in ends_of(link)):
            raise BadKeyError(key, f"qbanet cannot cut {link}, since both ends are your programs.")
    for player in own.keys() & fault.nodes if fault.kind not in ("cut", "heal") else ():
        if own[player].external or fault.kind == "partition":
            raise BadKeyError(key, f"qbanet cannot {fault.kind} your {player}.")


def _check_targets(fault: Fault, key: str) -> None:
    kind, nodes = fault.kind, fault.nodes
    grouped = [node for group in fault.groups for node in group]
    if kind == "split":
        if nodes or len(fault.groups) < 2 or not all(fault.groups):
            example = 'groups = [["p1", "p2"], ["p3", "p4"]]'
            raise BadKeyError(key, f"a split needs two or more groups and no node: {example}.")
        if twice := [node for node in grouped if grouped.count(node) > 1]:
            raise BadKeyError(f"{key}.groups", f"{twice[0]} is in two groups.")
    elif fault.groups:
        raise BadKeyError(f"{key}.groups", "only a split has groups.")
    elif kind == "cut" and len(nodes) != 2:
        raise BadKeyError(
            key,
            'a cut needs the two ends of a link, as in nodes = ["p2", "p3"]. '
            "A partition cuts a node off from all.",
        )
    elif kind == "broker-restart" and nodes:
        raise BadKeyError(key, "a broker-restart takes no node.")
    elif kind not in ("broker-restart", "heal") and not nodes:
        raise BadKeyError(key, f'a {kind} needs a node, as in node = "p3".')
    if kind in LINK_KINDS and CLOCK in (*nodes, *grouped):
        raise BadKeyError(key, "the clock is no part of the network, so it has no link to cut.")
