"""Stations that reach the hub only while they see it: when rounds may open, and at what delay."""

import math
from collections.abc import Callable, Iterable
from statistics import fmean

from msgspec import Struct
from msgspec.structs import replace

from qba_broker.impairment import NetworkModel
from qba_core.plan import Plan, player_names
from qba_physics import spans
from qba_physics.spans import Spans
from qbanet.errors import BadKeyError, RunError
from qbanet.planning.forecast import Schedule, rate_at
from qbanet.scenario import Scenario

_LIGHT_KM_PER_S = 299_792.458


class NoContactError(RunError):
    """No round fits into the time for which the stations all see the hub."""


class Contact(Struct, frozen=True):
    hub: str = ""
    """The node in orbit."""
    view_s: Spans | None = None
    """When all those stations see the hub; None if they always do."""
    flights_s: dict[str, Schedule] = {}
    """For each whose range is known: from when, and the one-way delay."""
    warnings: list[str] = []

    def added_to(
        self, network: NetworkModel, pick: Callable[[Iterable[float]], float]
    ) -> NetworkModel:
        """The network with each station's `min` or `max` delay, for bounds that need one figure."""
        paths = {}
        for player, flights_s in self.flights_s.items():
            path, flight_s = network.between(player, self.hub), pick(s for _, s in flights_s)
            paths[f"{player}-{self.hub}"] = replace(path, latency_s=path.latency_s + flight_s)
        return replace(network, overrides=network.overrides | paths)

    def round_windows_s(self, plan: Plan) -> Spans | None:
        """When a round may open: it must end in view even if traitors use every deadline."""
        if self.view_s is None:
            return None
        # The hub's last frame still has to come down.
        last_s = max((s for flights_s in self.flights_s.values() for _, s in flights_s), default=0)
        needed_s = plan.round_s + last_s
        return [(begin, end - needed_s) for begin, end in self.view_s if end - begin > needed_s]

    def check(self, plan: Plan) -> None:
        if self.round_windows_s(plan) != []:
            return
        lead = 'With link.ca_contact = "direct" no round can open: the stations'
        if not self.view_s:
            raise NoContactError(f"{lead} never see the CA all at once.")
        longest_s = max(to_s - from_s for from_s, to_s in self.view_s)
        raise NoContactError(
            f"{lead} see the CA all at once for at most {longest_s:,.1f} s, "
            f"and a round's deadlines add up to {plan.round_s:,.1f} s."
        )

    def flights_from(self, skipped_s: float) -> dict[str, Schedule]:
        """For a run that begins so far into the window."""
        return {
            player: [(from_s - skipped_s, flight_s) for from_s, flight_s in flights_s]
            for player, flights_s in self.flights_s.items()
        }

    def pace(self, plan: Plan) -> Schedule:
        """From when, and the most rounds a second that contact allows."""
        if (windows_s := self.round_windows_s(plan)) is None:
            return [(0.0, math.inf)]
        times_s = {0.0, *(edge_s for window in windows_s for edge_s in window)}
        times_s |= {from_s for flights_s in self.flights_s.values() for from_s, _ in flights_s}
        lieutenants = [player for player in player_names(plan.players) if player != plan.general]

        def rounds_per_s(time_s: float) -> float:
            if not spans.holds(windows_s, time_s):
                return 0.0
            # A round is N sessions one after another, each with a trip to the hub and back.
            flight_s = fmean(rate_at(self.flights_s.get(p, [(0, 0)]), time_s) for p in lieutenants)
            return plan.in_flight / (2 * plan.players * flight_s) if flight_s else math.inf

        return [(time_s, rounds_per_s(time_s)) for time_s in sorted(times_s)]


def contact_of(scenario: Scenario) -> Contact:
    links = {player: scenario.link_of(player) for player in scenario.link_names}
    direct = {player: link for player, link in links.items() if link.ca_contact == "direct"}
    if not direct:
        return Contact()
    if scenario.plugin.pairwise_links:
        raise BadKeyError("link.ca_contact", f"{scenario.protocol.name} has no node in orbit.")
    if scenario.cas > 1:
        raise BadKeyError(
            "link.ca_contact",
            '"direct" needs cas = 1. Several CAs must reach each other at all times, which takes '
            "relays.",
        )
    from qba_physics.channel import downlink  # numpy and scipy are slow to import.
    from qbanet.planning.yields import timetables

    tables = timetables(scenario, links)
    views_s = [tables[player].conditions.in_view for player in direct if player in tables]
    view_s = spans.common(views_s) if views_s else None
    ranges_km: dict[str, Schedule] = {}
    warnings = []
    for player, link in direct.items():
        if link.loss_file is not None:
            warnings.append(
                'With link.ca_contact = "direct", a station sees the CA while its loss file has '
                "a loss. The file gives no range, so set network.latency_ms for the delay."
            )
        elif link.has_passes:
            ranges_km[player] = _while_in_view(tables[player].ranges_km, view_s or [])
        elif link.kgp in ("ideal", "etsi014") or link.transmittance is not None:
            warnings.append(
                "link.ca_contact has no effect on a link that has neither passes nor a range."
            )
        else:
            ranges_km[player] = [(0.0, downlink(link).slant_range_km)]
    flights_s = {
        player: [(from_s, range_km / _LIGHT_KM_PER_S) for from_s, range_km in steps]
        for player, steps in ranges_km.items()
        if steps
    }
    return Contact(scenario.plugin.services()[0], view_s, flights_s, list(dict.fromkeys(warnings)))


def _while_in_view(steps: list[tuple[float, float, float]], view_s: Spans) -> Schedule:
    """No round runs at other times, so the nearest range will do for them."""
    kept = [(from_s, km) for from_s, to_s, km in steps if spans.within(view_s, from_s, to_s)]
    return [(0.0, kept[0][1]), *kept[1:]] if kept else []
