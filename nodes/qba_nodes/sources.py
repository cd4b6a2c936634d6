"""From what the key link is told to each link's source of key."""

import math
from collections.abc import Callable

from qba_core.keys.supply import RateSource, Source
from qba_nodes.config import Supply
from qba_nodes.paced import SlowestSource
from qba_nodes.passes import HeadStart, ReleaseSource


def sources_of(
    supply: Supply, pad_bits: int, pool_pads: int, random_bytes: Callable[[int], bytes]
) -> dict[str, Source]:
    def source_of(player: str, random_bytes: Callable[[int], bytes] = random_bytes) -> Source:
        if (schedule := supply.schedules[player]) is None:
            return RateSource([(0.0, math.inf)], pad_bits, random_bytes)
        if player in supply.sampled:
            from qba_nodes.sampled import SampledSource  # The other nodes never import numpy.

            return SampledSource(supply.sampled[player], pad_bits, random_bytes)
        source: Source
        if player in supply.releases:
            source = ReleaseSource(supply.releases[player], pad_bits, random_bytes)
        else:  # Small blocks, or a fast link's first block would flatter a short run's rate.
            source = RateSource(schedule, pad_bits, random_bytes, pool_pads // 32)
        if supply.skipped_s:
            return HeadStart(source, supply.skipped_s, pool_pads * pad_bits)
        return source

    def paced_source_of(links: list[str]) -> Source:
        schedules = {link: each for link in links if (each := supply.schedules[link])}
        if any(each[1:] or link in supply.releases for link, each in schedules.items()):
            timetables = [source_of(link, bytes) for link in schedules]
            return SlowestSource(timetables, pad_bits, random_bytes)
        return source_of(min(schedules, key=schedules.__getitem__, default=links[0]))

    return {
        link: paced_source_of(supply.paced_by[link]) if link in supply.paced_by else source_of(link)
        for link in supply.schedules
    }
