"""Choosing the transmitter's settings that the link leaves open."""

import math
from collections.abc import Sequence
from itertools import product

from scipy.optimize import minimize

from qba_physics.bb84.bound import key_length
from qba_physics.bb84.counts import Source, expected_counts
from qba_physics.parameters import Link

_BRIGHTEST_INTENSITY = 2.0
_WIDEST_LOGIT = 25.0


def best_source(link: Link, efficiency: float) -> Source:
    """Return the settings that give the longest key, keeping those that `link` fixes."""
    # Each free setting is a share between 0 and 1, searched as a logit. These are first guesses.
    guesses: list[tuple[float, ...]] = []
    if link.intensities is None:
        guesses += [(0.08, 0.25, 0.45), (0.1, 0.35)]
    if link.probabilities is None:
        guesses += [(0.15, 0.5, 0.85), (0.6, 0.85)]
    if link.basis_x is None:
        guesses += [(0.25, 0.6, 0.9)]
    if not guesses:
        return _source(link, [])

    def cost(logits: Sequence[float]) -> float:
        return -_merit(link, _source(link, logits), efficiency)

    grid = ([math.log(share / (1 - share)) for share in shares] for shares in product(*guesses))
    best = min(grid, key=cost)
    for step in (1.0, 0.3):  # A simplex can collapse early; a second one finishes the climb.
        corners = [[x + step * (i == j) for j, x in enumerate(best)] for i in range(len(best))]
        options = {"initial_simplex": [best, *corners], "xatol": 1e-3, "fatol": 1e-7}
        best = minimize(lambda x: cost(x.tolist()), best, method="Nelder-Mead", options=options).x
        best = list(map(float, best))
    return _source(link, best)


def _merit(link: Link, source: Source, efficiency: float) -> float:
    """Rank settings by key length or, where there is no key, by how near they come to one.

    A negative length is no guide, since it is highest when nothing is sent.
    """
    length = key_length(link, source, expected_counts(link, source, efficiency))
    if length.bits > 0:
        return math.log1p(length.bits)
    if (earned := length.single_photon_bits) > 0:
        return earned / (earned - length.bits) - 1
    events = min(length.z_single_photon_events, length.x_single_photon_events)
    return -2 + events / (events + length.z_single_photon_errors + length.security_bits)


def _source(link: Link, logits: Sequence[float]) -> Source:
    shares = (1 / (1 + math.exp(-max(-_WIDEST_LOGIT, min(_WIDEST_LOGIT, x)))) for x in logits)
    if (intensities := link.intensities) is None:
        signal = _BRIGHTEST_INTENSITY * next(shares)
        intensities = (signal, signal * next(shares), 0.0)
    if (probabilities := link.probabilities) is None:
        first, of_rest = next(shares), next(shares)
        probabilities = (first, (1 - first) * of_rest, (1 - first) * (1 - of_rest))
    return Source(
        intensities=intensities, probabilities=probabilities, basis_x=link.basis_x or next(shares)
    )
