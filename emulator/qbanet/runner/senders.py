"""Which events each node may report. The runner drops all others."""

from collections.abc import Collection
from typing import Any

from qba_core.plan import LINK, RUNNER, player_names
from qba_core.wire import events
from qbanet.planning.blueprint import Blueprint

OF_ANY_NODE = {events.Started, events.Stopped}

_OF_THE_BROKER = {events.Disconnected, events.Reconnected, events.Fitted}
_OF_HONEST_NODES = OF_ANY_NODE | _OF_THE_BROKER | {events.Alive, events.Dropped}
_OF_SERVICES = {
    *(events.Opened, events.Stalled, events.Ticked, events.Closed),
    *(events.Waiting, events.Pools, events.Rejoined, events.Dry, events.Paced),
}
_OF_PLAYERS = {
    *(events.Decided, events.Output, events.Undecided),
    *(events.Overdue, events.Received, events.Counted, events.LeftRound),
}


def permitted(
    blueprint: Blueprint, protocol: Any, traitors: Collection[str]
) -> dict[str, set[Any]]:
    plan, setup = blueprint.plan, blueprint.setup
    kinds: dict[str, set[Any]] = {
        RUNNER: _OF_THE_BROKER,
        LINK: {
            *_OF_HONEST_NODES,
            events.Distilled,
            events.Allotted,
            events.Dry,
            *protocol.service_events,
        },
    }
    kinds |= {
        service: {*_OF_HONEST_NODES, *_OF_SERVICES, *protocol.service_events}
        for service in plan.services
    }
    honest = {*_OF_HONEST_NODES, *_OF_PLAYERS, *protocol.events}
    for player in player_names(plan.players):
        link = setup.links.get(player)
        served = link and link.kgp == "etsi014"  # Then only it can tell that its link is dry.
        kinds[player] = honest | {events.Dry} if served else honest
    return kinds | dict.fromkeys(traitors, OF_ANY_NODE | {events.Fired, events.LeftRound})
