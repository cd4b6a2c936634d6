"""Key rates for links that differ only in their loss, from a few solves.

A DM-CV solve is slow, and the rate is a smooth function of the transmittance. So links are
solved one by one, each where a polynomial through the others is least sure, until it is sure.
"""

import sys
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from qba_physics.budget import DmcvDetails, link_budget
from qba_physics.parameters import Link
from qbanet.progress import progress
from qbanet.studies.workers import cores, pool_of

TOLERANCE = 1e-3
"""The estimated error that is allowed, as a share of the rate. The true one is far less."""

_NO_KEY_TOLERANCE = 0.1  # A rate below 0 need only be surely so.
_LEAST_SOLVES = 5


class Yield(NamedTuple):
    transmittance: float
    key_bits_per_pulse: float
    interpolated: bool = False


def yields_of(links: Iterable[Link]) -> dict[Link, Yield]:
    """A curve is the links that differ only in altitude and zenith angle."""
    curves: dict[Link, list[Link]] = defaultdict(list)
    for link in dict.fromkeys(links):
        curves[replace(link, altitude_km=1.0, zenith_deg=0.0)].append(link)
    print(f"Solving {len(curves):,} curve{'s' * (len(curves) > 1)}.", file=sys.stderr)
    found: dict[Link, Yield] = {}
    with (
        pool_of(min(cores(), len(curves))) as pool,
        progress("solving key rates", total=len(curves), unit="curves") as work,
    ):
        for curve, future in [(curve, pool.submit(along, curve)) for curve in curves.values()]:
            found |= zip(curve, future.result(), strict=True)
            work.done += 1
    return found


def along(links: list[Link]) -> list[Yield]:
    shares = [link_budget(replace(link, kgp="ideal")).transmittance for link in links]
    rates: dict[float, float] = {}  # By transmittance, in the order solved. Below 0: no key.
    unsolved = dict(zip(shares, links, strict=True))
    others: dict[float, float] = {}
    share: float | None = max(unsolved)
    while share is not None:
        budget = link_budget(unsolved.pop(share))
        if isinstance(budget.details, DmcvDetails) and budget.details.rate.cutoff:
            rates[share] = budget.details.rate.bits_per_pulse
        else:  # It needed no solver, as BB84 never does, and may lie beyond a kink.
            others[share] = budget.key_bits_per_pulse
        share, estimates = _least_sure(rates, list(unsolved))
    found = rates | others | estimates
    return [Yield(each, max(0.0, found[each]), each in estimates) for each in shares]


def _least_sure(
    rates: dict[float, float], unsolved: list[float]
) -> tuple[float | None, dict[float, float]]:
    """Which to solve next, or else None and the estimates of all."""
    if not unsolved:
        return None, {}
    nodes, places = np.array(list(rates)), np.array(unsolved)
    distances = np.abs(np.subtract.outer(places, nodes)).prod(axis=1)
    if len(rates) < _LEAST_SOLVES:
        return unsolved[int(distances.argmax())], {}
    # Newton's form: the last two terms stand for the error of the whole.
    differences, products, terms = np.array(list(rates.values())), np.ones(len(places)), []
    for order, node in enumerate(nodes, 1):
        terms.append(differences[0] * products)
        products = products * (places - node)
        differences = np.diff(differences) / (nodes[order:] - nodes[:-order])
    estimates = np.sum(terms, axis=0)
    allowed = np.where(estimates > 0, TOLERANCE, -_NO_KEY_TOLERANCE) * estimates
    doubts = (np.abs(terms[-1]) + np.abs(terms[-2])) / np.maximum(allowed, 1e-30)
    if doubts.max() > 1:
        return unsolved[int(doubts.argmax())], {}
    return None, dict(zip(unsolved, estimates.tolist(), strict=True))
