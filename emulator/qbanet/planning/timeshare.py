"""From the links' yields to what the key link is told."""

import bisect
import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import msgspec

from qba_nodes.config import Release, Sampling, Span
from qba_physics.parameters import Link
from qbanet.planning.forecast import Schedule, rate_at
from qbanet.planning.yields import LinkYield
from qbanet.scenario.names import joins_hubs
from qbanet.verdict.hubs import by_hub

_FOR_GOOD_S = 1e9  # JSON has no infinity.


def schedules_of(yielded: Mapping[str, LinkYield], *, split: bool) -> dict[str, Schedule]:
    """With `split`, one transmitter's time is divided evenly among the links that are up."""
    alone = {player: _schedule(link_yield) for player, link_yield in yielded.items()}
    if not split:
        return alone
    # A link between two hubs has a transmitter of its own.
    hubs = by_hub({name: each for name, each in yielded.items() if not joins_hubs(name)})
    if hubs != [yielded]:
        return alone | {
            name: s for own in hubs for name, s in schedules_of(own, split=True).items()
        }
    times_s = sorted({from_s for schedule in alone.values() for from_s, _ in schedule})
    shared: dict[str, Schedule] = {player: [] for player in alone}
    for time_s in times_s:
        rates = {player: rate_at(schedule, time_s) for player, schedule in alone.items()}
        up = sum(rate > 0 for rate in rates.values())
        for player, rate in rates.items():
            shared[player].append((time_s, rate / max(up, 1)))
    # A block is already cut down to its share.
    return shared | {player: alone[player] for player, each in yielded.items() if each.blocks}


def releases_of(
    links: Mapping[str, Link], yielded: Mapping[str, LinkYield]
) -> dict[str, list[Release]]:
    """A block's key comes when the block ends.

    What the pool has no room for waits for twice the longest block's time: long enough for the
    stations that share a pass to finish their blocks, and to spend the key together.
    """
    holding_s = 2 * longest_block_s(yielded)
    releases = {}
    for player, link_yield in yielded.items():
        if link_yield.blocks:
            wait_s = _FOR_GOOD_S if links[player].fidelity == "signal" else holding_s
            releases[player] = [
                Release(b.to_s, b.to_s + wait_s, b.key_bits) for b in link_yield.blocks
            ]
    return releases


def longest_block_s(yielded: Mapping[str, LinkYield]) -> float:
    blocks = (block for link_yield in yielded.values() for block in link_yield.blocks or ())
    return max((block.to_s - block.from_s for block in blocks), default=0.0)


def first_span_s(links: Mapping[str, Link], yielded: Mapping[str, LinkYield]) -> float:
    """When a link first samples blocks as they come, which no run can skip."""
    sampled = [yielded[player] for player, link in links.items() if link.fidelity == "signal"]
    firsts_s = [each.rates[0][0].from_s for each in sampled if each.rates and not each.blocks]
    return min(firsts_s, default=math.inf)


def samplings_of(
    links: Mapping[str, Link],
    yielded: Mapping[str, LinkYield],
    schedules: Mapping[str, Schedule],
    skipped_s: float,
    *,
    real_time: bool,
) -> dict[str, Sampling]:
    return {
        player: _sampling(link, yielded[player], schedules[player], skipped_s, real_time)
        for player, link in links.items()
        if link.fidelity == "signal"
    }


def _sampling(
    link: Link, link_yield: LinkYield, schedule: Schedule, skipped_s: float, real_time: bool
) -> Sampling:
    spans = blocks = None
    if link_yield.blocks is not None:
        blocks = [(block.to_s - skipped_s, _keys(block.link)) for block in link_yield.blocks]
    elif (rates := link_yield.rates) is not None:
        spans = []
        for (from_s, rate), (to_s, _) in pairwise(schedule):
            if rate > 0:
                step, whole = rates[bisect.bisect_right(rates, from_s, key=lambda r: r[0].to_s)]
                spans.append(Span(from_s - skipped_s, to_s - skipped_s, step.loss_db, rate / whole))
    return Sampling(link=_keys(link), spans=spans, blocks=blocks, in_background=real_time)


def _keys(link: Link) -> dict[str, Any]:
    keys = {key: msgspec.to_builtins(getattr(link, key)) for key in Link.__struct_fields__}
    return keys | {"block_pulses": link.pulses_per_block}


def _schedule(link_yield: LinkYield) -> Schedule:
    if link_yield.rates is None:
        return [(0.0, link_yield.budget.key_bits_per_s)]
    changes = {0.0: 0.0}
    for step, rate in link_yield.rates:
        changes |= {step.from_s: rate, step.to_s: 0.0}
    return list(changes.items())
