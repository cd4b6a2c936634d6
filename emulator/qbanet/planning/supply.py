"""The rate of each key link, from the physics."""

import math
from typing import NamedTuple

from msgspec.structs import replace

from qba_core.plan import Plan
from qba_nodes.config import Supply
from qba_physics.parameters import Link
from qbanet.errors import BadKeyError
from qbanet.planning import key_waits
from qbanet.planning.contact import Contact
from qbanet.planning.plan import uneven_links
from qbanet.planning.unused import unused_in_run
from qbanet.scenario import Scenario
from qbanet.scenario.schema import MAX_ROUNDS
from qbanet.verdict.links import LinkStatistics


class Supplied(NamedTuple):
    supply: Supply
    key_rates: dict[str, float]  # Each link's key bits a second; with passes, the mean.
    links: dict[str, LinkStatistics]
    warnings: list[str]


def supply_of(scenario: Scenario, plan: Plan, contact: Contact, *, real_time: bool) -> Supplied:
    """Raise RunError if a link yields no key, or no round fits into the time of contact."""
    players, shared = list(plan.links_by_name()), scenario.link.transmitter == "shared"
    rates = dict.fromkeys(players, math.inf)
    served = {
        player: LinkStatistics(kgp="etsi014", fidelity="rate", eavesdropped=False)
        for player in players
        if scenario.link_of(player).kgp == "etsi014"
    }
    players = [player for player in players if player not in served]
    links: dict[str, Link] = {
        player: link for player in players if (link := scenario.link_of(player)).kgp != "ideal"
    }
    if not links:
        return Supplied(
            Supply(schedules=dict.fromkeys(players)),
            rates,
            served,
            _unused(scenario, plan),
        )
    from qbanet.planning import forecast, remarks, timeshare, yields  # scipy is slow to import.

    yielded = yields.yields_for_run(scenario, links)
    has_passes = any(link.has_passes for link in links.values())
    # Taking turns would let a link in the dark hold the transmitter until its next pass.
    schedules = timeshare.schedules_of(yielded, split=shared and has_passes)
    releases = timeshare.releases_of(links, yielded)
    warnings, skipped_s = yields.warnings_of(yielded), 0.0
    warnings += remarks.caveats_of(links, {p: each.budget for p, each in yielded.items()})
    warnings += _unused(scenario, plan)
    if has_passes:
        contact.check(plan)
        foretold = forecast.Forecast(
            plan, schedules, releases, scenario.link.window_s, contact.pace(plan)
        )
        if real_time:
            skipped_s = min(foretold.first_key_s(), timeshare.first_span_s(links, yielded))
            foretold.check_real_time(scenario.rounds, skipped_s, timeshare.longest_block_s(yielded))
        if scenario.whole_window and scenario.rounds == MAX_ROUNDS:
            foretold.check_whole_window()
        warnings += foretold.pool_warnings(scenario.rounds)
    supply = Supply(
        schedules={player: schedules.get(player) for player in players},
        shared_transmitter=shared and not has_passes,
        releases=releases,
        sampled=timeshare.samplings_of(links, yielded, schedules, skipped_s, real_time=real_time),
        skipped_s=skipped_s,
        paced_by=_paced_by(scenario, plan),
    )
    if real_time:
        key_waits.check_real_time(plan, supply)
    statistics = {
        player: replace(
            yielded[player].statistics(scenario.link_of(player), skipped_s),
            reading=remarks.reading_of(link),
        )
        for player, link in links.items()
    }
    return Supplied(
        supply,
        rates | {player: each.budget.key_bits_per_s for player, each in yielded.items()},
        statistics | served,
        warnings,
    )


def _paced_by(scenario: Scenario, plan: Plan) -> dict[str, list[str]]:
    """If no hub may be left behind, each player's unlike links all go at their slowest's pace."""
    paced_by: dict[str, list[str]] = {}
    for names in () if plan.spare_hubs or not plan.spare_clocks else uneven_links(scenario):
        if any(scenario.link_of(name).fidelity == "signal" for name in names):
            raise BadKeyError(
                "protocol.key_pace",
                '"slowest" needs rates that are known beforehand, and with link.fidelity = '
                '"signal" they are not.',
            )
        paced_by |= dict.fromkeys(names, names)
    return paced_by


def _unused(scenario: Scenario, plan: Plan) -> list[str]:
    if plan.return_orders:  # A user may submit any number of orders.
        scenario = replace(scenario, rounds=MAX_ROUNDS)
    return unused_in_run(scenario, keyed=bool(plan.links))
