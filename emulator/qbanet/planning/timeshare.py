"""From the links' surveys to what the key link is told."""

import bisect
from collections.abc import Mapping
from itertools import pairwise

import msgspec

from qba_nodes.config import Sampling, Span
from qba_physics.parameters import Link
from qbanet.planning.forecast import Schedule, rate_at
from qbanet.planning.survey import Survey


def schedules_of(surveys: Mapping[str, Survey], *, split: bool) -> dict[str, Schedule]:
    """With `split`, one transmitter's time is divided evenly among the links that are up."""
    alone = {player: _schedule(survey) for player, survey in surveys.items()}
    if not split:
        return alone
    times_s = sorted({from_s for schedule in alone.values() for from_s, _ in schedule})
    shared: dict[str, Schedule] = {player: [] for player in alone}
    for time_s in times_s:
        rates = {player: rate_at(schedule, time_s) for player, schedule in alone.items()}
        up = sum(rate > 0 for rate in rates.values())
        for player, rate in rates.items():
            shared[player].append((time_s, rate / max(up, 1)))
    return shared


def sampling_of(link: Link, survey: Survey, schedule: Schedule, *, real_time: bool) -> Sampling:
    spans = None
    if (rates := survey.rates) is not None:
        spans = []
        for (from_s, rate), (to_s, _) in pairwise(schedule):
            if rate > 0:
                step, whole = rates[bisect.bisect_right(rates, from_s, key=lambda r: r[0].to_s)]
                spans.append(Span(from_s, to_s, step.loss_db, rate / whole))
    own = {key: getattr(link, key) for key in Link.__struct_fields__}
    return Sampling(link=msgspec.to_builtins(own), spans=spans, in_background=real_time)


def _schedule(survey: Survey) -> Schedule:
    if survey.rates is None:
        return [(0.0, survey.budget.key_bits_per_s)]
    changes = {0.0: 0.0}
    for step, rate in survey.rates:
        changes |= {step.from_s: rate, step.to_s: 0.0}
    return list(changes.items())
