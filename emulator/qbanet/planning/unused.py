"""Keys that a scenario sets and that change nothing, each with the reason."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from qba_physics.parameters import AIR_KEYS, CHANNEL_KEYS, Link
from qbanet.scenario import Scenario
from qbanet.scenario.key_servers import ServedLink
from qbanet.scenario.names import joins_hubs
from qbanet.scenario.resolved import AMONG_HUBS
from qbanet.scenario.schema import KeyLinks

_Unused = Iterator[tuple[str, str]]  # A dotted key, and why.

_SERVED = set(ServedLink.__struct_fields__) - set(Link.__struct_fields__)
_GEOMETRY = {"altitude_km", "zenith_deg"}
_OPTICS = {
    *("wavelength_nm", "beam_waist_m", "aperture_radius_m", "pointing_error_urad"),
    *("beam_wander_m", "extinction_height_m", "wind_speed_m_per_s", "ground_cn2", *AIR_KEYS),
}
_PLACE = {"latitude_deg", "longitude_deg"}
_PASSES = {"start_utc", "window_s", "max_sun_elevation_deg", "cloud_cover", "station"}
_BB84 = {
    *("intensities", "probabilities", "basis_x", "bound", "dark_count_probability"),
    *("misalignment_error", "error_correction_factor"),
}
_BLOCKS = {"block_pulses", "epsilon_secrecy", "epsilon_correctness"}
_HETERODYNE = {"heterodyne_threshold", "phase_margin_deg"}
_DMCV = _HETERODYNE | {
    *("excess_noise", "detector", "detector_noise", "cutoff", "amplitude", "constellation"),
    *("homodyne_threshold", "reconciliation_efficiency", "test_fraction"),
}

_LABELS = {"format", "description", "protocol.name"}
_IN_RATES = {
    *("players", "cas", "order", "order_file", "order_bits"),
    *("protocol.epsilon", "protocol.signature_bits", "protocol.tolerate", "protocol.tolerate_cas"),
}
# With passes, rates also count rounds, at what they cost in a run.
_IN_PASS_RATES = {
    *("general", "link.pool_bits"),
    *("protocol.attempts", "protocol.auth", "protocol.on_stall", "protocol.max_order_bytes"),
}
_ONLY_IN_RUNS = "qbanet rates runs no rounds and samples no pulses"


def unused_in_run(scenario: Scenario, *, keyed: bool = True) -> list[str]:
    """Return a warning for each reason why keys change nothing in a run."""
    if not keyed:
        reason = 'this protocol uses key only with protocol.auth = "one-time"'
        keys = [(key, reason) for key in _given(scenario.table) if key.startswith("link.")]
        return _warnings([*_settings(scenario), *keys])
    links = _links_of(scenario)
    unused = _warnings([*_settings(scenario), *_link_keys(scenario, links, running=True)])
    return [*_contested(scenario), *unused]


def _contested(scenario: Scenario) -> list[str]:
    """A warning if the two ends of a link each have a table, and the link has none."""
    for name in scenario.link_names if scenario.plugin.pairwise_links else ():
        one, _, other = name.partition("-")
        if other in scenario.link_overrides and scenario.override_of(name) == one:
            return [
                f"A link is one quantum channel, so it follows the table of its first end alone: "
                f"{name} follows link.{one}, and not link.{other}. To choose, give link.{name}."
            ]
    return []


def unused_in_rates(scenario: Scenario, limited: Mapping[str, KeyLinks]) -> list[str]:
    """The same for `qbanet rates`. `limited` has any protocol that stands in for an ideal link."""
    links = _links_of(scenario) | dict(limited)
    acting = _LABELS | _IN_RATES
    # Rates take every round to be agreed, and count the whole window, whether asked to or not.
    if scenario.expect == "agreed":
        acting |= {"expect"}
    if any(link.has_passes for link in links.values()):
        acting |= _IN_PASS_RATES | ({"whole_window"} if scenario.whole_window else set())
        if min(scenario.rounds, scenario.in_flight) > 1:
            acting |= {"rounds", "whole_window", "in_flight"}
    if any(link.cloud_cover and link.has_passes for link in links.values()):
        acting |= {"seed"}
    if any(link.ca_contact == "direct" and link.has_passes for link in links.values()):
        acting |= {"network", "deadlines"}
    others = [
        (key, _ONLY_IN_RUNS)
        for key in _given(scenario.table)
        if key not in acting
        and key.partition(".")[0] not in acting
        and (key == "link.pool_bits" or not key.startswith("link."))
    ]
    return _warnings([*_settings(scenario), *_link_keys(scenario, links, running=False), *others])


def _links_of(scenario: Scenario) -> dict[str, KeyLinks]:
    return {name: scenario.link_of(name) for name in scenario.link_names}


def _settings(scenario: Scenario) -> _Unused:
    given, protocol = set(_given(scenario.table)), scenario.protocol
    yield from scenario.plugin.unused(given)
    if scenario.in_flight > scenario.rounds == 1:
        yield "in_flight", "there is only one round"
    if "deadlines.dry_link_s" in given and protocol.on_dry_link == "wait":
        yield "deadlines.dry_link_s", 'only protocol.on_dry_link = "go-on" stops waiting for key'


def _link_keys(scenario: Scenario, links: Mapping[str, KeyLinks], *, running: bool) -> _Unused:
    """A key of `[link]` is used if any link that inherits it uses it."""
    table = scenario.table.get("link", {})
    tables = {name: scenario.tables_of(name) for name in links} if table else {}
    tables |= {name: ("", *own) for name, own in tables.items() if not joins_hubs(name)}
    for key in _given(table):
        player, _, name = key.rpartition(".")
        rivals = next((keys for keys in (CHANNEL_KEYS, AIR_KEYS) if name in keys), (name,))
        heirs = [
            link
            for link in links
            if player in tables[link]
            and not any(
                table[later].keys() & set(rivals)
                for later in tables[link][tables[link].index(player) + 1 :]
            )
        ]
        reasons = [next(_reasons(name, links[heir], running), None) for heir in heirs]
        if player == AMONG_HUBS and not heirs:
            yield f"link.{key}", 'CAs have links to each other only with protocol.auth = "one-time"'
        elif player == AMONG_HUBS and not (running or any(k.has_passes for k in links.values())):
            yield f"link.{key}", "the paper's formulas charge no key for tags"
        elif all(reasons):
            yield f"link.{key}", next(filter(None, reasons), "every player's link has its own")


def _reasons(key: str, link: KeyLinks, running: bool) -> Iterator[str]:
    """Yield why this link makes no use of the key, the most basic cause first."""
    if key in ("kgp", "pool_bits"):
        return
    if key == "ca_contact":  # Planning the contact brings its own warnings.
        if not (running or link.has_passes):
            yield _ONLY_IN_RUNS
    elif key in _SERVED:
        if link.kgp != "etsi014":
            yield 'only link.kgp = "etsi014" calls key servers'
    elif link.kgp in ("ideal", "etsi014"):
        yield f'link.kgp is "{link.kgp}", which models no channel'
    else:
        yield from _channel_reasons(key, link)
        yield from _protocol_reasons(key, link, running)


def _channel_reasons(key: str, link: KeyLinks) -> Iterator[str]:
    channel = next((name for name in CHANNEL_KEYS if getattr(link, name) is not None), None)
    has_orbit = channel in ("tle", "tle_file")
    if key in _GEOMETRY and has_orbit:
        yield "the orbit gives the satellite's place"
    if key in _GEOMETRY | _OPTICS and channel and not has_orbit:
        yield f"link.{channel} replaces the satellite channel"
    if key in _PASSES | _PLACE and not link.has_passes:
        yield "the link has no passes, which need link.tle, link.tle_file or link.loss_file"
    if key in _PLACE and None in (link.latitude_deg, link.longitude_deg):
        yield "a station needs both link.latitude_deg and link.longitude_deg"
    if key in ("satellite", "min_elevation_deg") and not has_orbit:
        yield "the link has no orbit, which needs link.tle or link.tle_file"
    if key == "loss_column" and channel != "loss_file":
        yield "the link has no link.loss_file"
    overhead = link.zenith_deg == 0 and not has_orbit
    if key == "extinction_height_m" and overhead and link.zenith_transmittance:
        yield "link.zenith_transmittance gives the extinction overhead"


def _protocol_reasons(key: str, link: KeyLinks, running: bool) -> Iterator[str]:
    sampled, bb84 = link.fidelity == "signal", link.kgp == "bb84"
    if key in (_DMCV if bb84 else _BB84):
        yield f'link.kgp is "{link.kgp}", and only {"DM-CV" if bb84 else "BB84"} has such a setting'
    if key in (_HETERODYNE if link.kgp == "dmcv-homodyne" else {"homodyne_threshold"}):
        yield f'link.kgp is "{link.kgp}", which has the other kind of receiver'
    if key == "detector_noise" and link.detector == "ideal":
        yield 'only link.detector = "untrusted" adds noise'
    noiseless = link.excess_noise == link.eavesdrop_fraction == link.eavesdrop_noise_photons == 0
    if key == "cutoff" and noiseless and link.detector == "ideal" and not (sampled and running):
        yield "with no excess noise the rate has an exact formula"
    if not bb84 and key in _BLOCKS | {"test_fraction"} and not (sampled and running):
        yield _ONLY_IN_RUNS if sampled else 'DM-CV has blocks only at link.fidelity = "signal"'
    if key == "fidelity" and not running and (not bb84 or link.block_pulses):
        yield _ONLY_IN_RUNS


def _given(table: Mapping[str, Any]) -> Iterator[str]:
    for name, value in table.items():
        if isinstance(value, Mapping) and name not in ("byzantine", "nodes"):
            yield from (f"{name}.{key}" for key in _given(value))
        elif value not in (None, [], {}):
            yield name


def _warnings(unused: list[tuple[str, str]]) -> list[str]:
    by_reason: dict[str, list[str]] = defaultdict(list)
    for key, reason in dict(reversed(unused)).items():
        by_reason[reason].insert(0, key)
    return [
        f"{', '.join(keys)} {'have' if keys[1:] else 'has'} no effect: {reason}."
        for reason, keys in reversed(by_reason.items())
    ]
