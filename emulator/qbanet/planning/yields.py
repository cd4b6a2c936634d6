"""What each limited link will yield, and when. Import it late: it brings in numpy and scipy."""

import bisect
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from msgspec.structs import replace

from qba_physics.bb84.counts import with_source
from qba_physics.budget import ENDLESS_BLOCK_PULSES, LinkBudget, link_budget
from qba_physics.errors import ParameterError, SolverError
from qba_physics.orbits.blocks import PassBlock, pass_block
from qba_physics.orbits.conditions import Conditions
from qba_physics.orbits.schedule import (
    LossInterval,
    Timetable,
    at_loss,
    key_rates,
    start_of,
    timetable,
)
from qba_physics.parameters import Link
from qba_physics.signal.block import check_size
from qba_physics.signal.eavesdropper import attacked_budget, is_attacked, unwatched_link
from qbanet.errors import BadKeyError, RunError
from qbanet.planning.crowd import Crowd
from qbanet.scenario import Scenario
from qbanet.scenario.names import hub_of, joins_hubs
from qbanet.scenario.schema import KeyLinks
from qbanet.verdict.hubs import by_hub
from qbanet.verdict.links import LinkStatistics, Pass, Sky

_TOO_SHORT = (
    "No pass has enough detections to prove any key secret. To let a block span passes, set "
    "link.block_pulses."
)


@dataclass(frozen=True)
class LinkYield:
    budget: LinkBudget
    """With passes: at the least loss, but with the key rate's mean over the window."""
    rates: list[tuple[LossInterval, float]] | None = None
    """With passes: each step that yields key, and its key bits a second."""
    blocks: list[PassBlock] | None = None
    """If a pass is one block: those that yield key. It comes at their ends, not at `rates`."""
    passes: list[Pass] | None = None
    start: datetime | None = None
    conditions: Conditions | None = None
    warnings: list[str] = field(default_factory=list)

    def statistics(self, link: KeyLinks, skipped_s: float = 0.0) -> LinkStatistics:
        sky = None
        if self.conditions:
            sky = Sky(
                station=link.station or _place(link),
                start_utc=self.start,
                window_s=link.window_s,
                ca_contact=link.ca_contact,
                transmitter=link.transmitter,
                in_view_s=self.conditions.in_view,
                daylight_s=self.conditions.daylight,
                clouded_passes=self.conditions.clouded_passes,
                skipped_s=skipped_s,
            )
        return LinkStatistics(
            kgp=link.kgp,
            fidelity=link.fidelity,
            eavesdropped=is_attacked(link),
            passes=self.passes,
            pass_is_one_block=self.blocks is not None,
            sky=sky,
        )


def _place(link: Link) -> str | None:
    if link.latitude_deg is None or link.longitude_deg is None:
        return None
    north_deg, east_deg = link.latitude_deg, (link.longitude_deg + 180) % 360 - 180
    return (
        f"{abs(north_deg):.1f}°{'S' if north_deg < 0 else 'N'} "
        f"{abs(east_deg):.1f}°{'W' if east_deg < 0 else 'E'}"
    )


def warnings_of(yielded: Mapping[str, LinkYield]) -> list[str]:
    return list(dict.fromkeys(line for each in yielded.values() for line in each.warnings))


class Case(NamedTuple):
    """All that a link's yield depends on."""

    link: Link
    cloud_seed: str
    start: datetime | None


_known: ContextVar[Mapping[Case, LinkYield] | None] = ContextVar("known", default=None)


@contextmanager
def knowing(solved: Mapping[Case, LinkYield]) -> Iterator[None]:
    """Meanwhile, these cases are not solved again."""
    token = _known.set(solved)
    try:
        yield
    finally:
        _known.reset(token)


def cases_of(scenario: Scenario, links: Mapping[str, Link]) -> dict[str, Case]:
    start = _start(scenario, links)
    physical = {link: link.physical() for link in set(links.values())}
    return {p: Case(physical[link], _cloud_seed(scenario, p), start) for p, link in links.items()}


def link_yields(scenario: Scenario, links: Mapping[str, Link]) -> dict[str, LinkYield]:
    """Raise ScenarioError for a bad TLE or table, and RunError if a solver fails."""
    cases, known = cases_of(scenario, links), _known.get() or {}
    found = {}
    for player, case in cases.items():
        if case not in found:
            with _blaming(scenario, player):
                found[case] = known.get(case) or solve(case)
    yielded = {player: found[case] for player, case in cases.items()}
    if scenario.link.transmitter == "shared" and any(each.blocks for each in found.values()):
        for own in by_hub({name: case for name, case in cases.items() if not joins_hubs(name)}):
            # A block's key is not in proportion to its pulses, so its share is bounded anew.
            crowd = Crowd(found[case].rates for case in own.values())
            shared = {case: solve(case, crowd) for case in set(own.values()) if found[case].blocks}
            yielded |= {player: shared[case] for player, case in own.items() if case in shared}
    return yielded


def timetables(scenario: Scenario, links: Mapping[str, Link]) -> dict[str, Timetable]:
    """The passes of the links that have them, without their key."""
    start = _start(scenario, links)
    found: dict[Link, Timetable] = {}
    for player, link in links.items():
        if link.has_passes and link not in found:
            with _blaming(scenario, player):
                found[link] = timetable(link, start)
    return {player: found[link] for player, link in links.items() if link in found}


def _start(scenario: Scenario, links: Mapping[str, Link]) -> datetime | None:
    starts = {}
    for player, link in links.items():
        if link.has_passes and link not in starts:
            with _blaming(scenario, player):
                starts[link] = start_of(link)
    return min(filter(None, starts.values()), default=None)


def _cloud_seed(scenario: Scenario, player: str) -> str:
    """Players at one place share its weather. All others have their own."""
    link = scenario.link_of(player)
    if not link.cloud_cover:
        return ""
    place = None if link.latitude_deg is None else (link.latitude_deg, link.longitude_deg)
    return f"{scenario.seed} {place or player.removesuffix('-' + hub_of(player))}"


def yields_for_run(scenario: Scenario, links: Mapping[str, Link]) -> dict[str, LinkYield]:
    """Also raise RunError if a link yields no key, and ScenarioError if it cannot be sampled."""
    yielded = link_yields(scenario, links)
    # At signal level, it is for the two ends to find an eavesdropper out.
    unaware = {
        player: unwatched_link(link)
        for player, link in links.items()
        if link.fidelity == "signal"
        and is_attacked(link)
        and yielded[player].budget.key_bits_per_s == 0
    }
    if unaware:
        yielded = link_yields(scenario, {**links, **unaware})
    for player, link in links.items():
        budget = yielded[player].budget
        if link.fidelity == "signal" and yielded[player].blocks is None:
            with _blaming(scenario, player):
                check_size(link, budget)
    dry = {name: each.budget for name, each in yielded.items() if not each.budget.key_bits_per_s}
    most = scenario.tolerate if scenario.protocol.on_dry_link == "go-on" else 0
    lost = [own for own in by_hub(dry) if len(own) > most]
    needed = [
        *filter(joins_hubs, dry),
        *(lost[0] if lost[scenario.plugin.spare_hubs() :] else ()),
    ]
    for name in needed:
        raise RunError(f"{name}'s link yields no key. {dry[name].no_key_cause}")
    return yielded


def solve(case: Case, crowd: Crowd | None = None) -> LinkYield:
    link, cloud_seed, start = case
    if not link.has_passes:
        return LinkYield(attacked_budget(link))
    table = timetable(link, start, cloud_seed)
    warnings = list(table.warnings)
    blocks = _blocks(link, table, crowd)
    if blocks and link.fidelity == "signal" and not all(map(_can_sample, blocks)):
        blocks = None
        warnings.append(
            "A whole pass has too many detections to sample, so it is cut into blocks of "
            f"{link.pulses_per_block:g} pulses, which yield less. Set link.block_pulses."
        )
    if blocks is None:
        steps = table.steps
        rates = [pair for pair in zip(steps, key_rates(link, steps), strict=True) if pair[1] > 0]
    else:
        rates = [pair for block in blocks for pair in block.rates]
    passes = _passes(table, rates)
    if link.kgp == "bb84" and blocks is None:
        warnings += _short_pass_warnings(link, passes)
    return LinkYield(
        budget=_budget(link, table, passes, blocks),
        rates=rates,
        blocks=blocks,
        passes=passes,
        start=start,
        conditions=table.conditions,
        warnings=warnings,
    )


def _blocks(link: Link, table: Timetable, crowd: Crowd | None) -> list[PassBlock] | None:
    """Return None unless a pass is one block."""
    if link.kgp != "bb84" or link.block_pulses is not None:
        return None
    blocks = [pass_block(link, each.steps, [1.0] * len(each.steps)) for each in table.passes]
    if crowd:
        blocks = [pass_block(link, *crowd.shares(alone.rates)) for alone in blocks if alone]
    return [block for block in blocks if block]


def _can_sample(block: PassBlock) -> bool:
    try:
        check_size(block.link, link_budget(block.link))
    except ParameterError:
        return False
    return True


def _passes(table: Timetable, rates: list[tuple[LossInterval, float]]) -> list[Pass]:
    daylight = table.conditions.daylight
    starts_s = [each.steps[0].from_s for each in table.passes]
    key_bits: list[list[float]] = [[] for _ in starts_s]
    for step, rate in rates:
        key_bits[bisect.bisect_right(starts_s, step.from_s) - 1].append(
            rate * (step.to_s - step.from_s)
        )
    return [
        Pass(
            start_s=each.steps[0].from_s,
            end_s=each.steps[-1].to_s,
            peak_elevation_deg=each.peak_elevation_deg,
            least_loss_db=min(min(step.loss_db for step in each.steps), 1000.0),
            key_bits=round(math.fsum(bits)),
            daylight_key_bits=None
            if daylight is None
            else round(math.fsum(bits) * each.share_of_light(daylight)),
        )
        for each, bits in zip(table.passes, key_bits, strict=True)
    ]


def _short_pass_warnings(link: Link, passes: list[Pass]) -> list[str]:
    block_s = link.pulses_per_block / link.pulse_rate_hz
    if not any(each.key_bits and each.end_s - each.start_s < block_s for each in passes):
        return []
    return [
        f"A block of {link.pulses_per_block:g} pulses takes {block_s:,.0f} s, which is longer than "
        "a pass, so the key rate is overstated. Leave link.block_pulses out to make each pass one "
        "block."
    ]


def _budget(
    link: Link, table: Timetable, passes: list[Pass], blocks: list[PassBlock] | None
) -> LinkBudget:
    nearest = at_loss(link, min((each.least_loss_db for each in passes), default=math.inf))
    # If an endless block has no key either, its cause is the true one.
    endless = replace(nearest, block_pulses=ENDLESS_BLOCK_PULSES)
    if blocks is None:
        best = attacked_budget(nearest)
    elif not blocks:
        best = replace(attacked_budget(endless), details=None, key_bits_per_pulse=0.0)
    else:
        richest = max(blocks, key=lambda block: block.key_bits)
        best = replace(
            link_budget(with_source(endless, richest.details.source)),
            details=richest.details,
            key_bits_per_pulse=richest.key_bits / richest.link.pulses_per_block,
        )
    mean_bits_per_s = sum(each.key_bits for each in passes) / link.window_s
    cause = table.no_pass_cause or best.no_key_cause or _TOO_SHORT
    if not passes:
        best = replace(best, transmittance=0.0)
    return replace(
        best, key_bits_per_s=mean_bits_per_s, no_key_cause=None if mean_bits_per_s else cause
    )


@contextmanager
def _blaming(scenario: Scenario, player: str) -> Iterator[None]:
    try:
        yield
    except ParameterError as error:
        value = getattr(scenario.link_of(player), error.key)
        is_place = error.key in ("latitude_deg", "longitude_deg")
        own = (override := scenario.override_of(player)) and (
            (is_place and value is None) or value != getattr(scenario.link, error.key)
        )
        table = f"link.{override}" if own else "link"
        raise BadKeyError(f"{table}.{error.key}", f"{error.problem}.") from None
    except SolverError as error:
        raise RunError(f"The key rate of {player}'s link cannot be found: {error}") from None
