"""The receiver's measurement: its outcomes' probabilities, and its operators on photon numbers.

Phase space is turned so that state x has amplitude alpha * i**x. A heterodyne symbol is then a
wedge about a state, and a homodyne quadrature lies halfway between two states.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import erfc, eval_hermite, gammaincc, gammaln, roots_legendre

from qba_physics.dmcv.setup import Setup

Array = NDArray[Any]

_QUADRATURE_ANGLE = -math.pi / 4
_FARTHEST_QUADRATURE = 14.0  # The wave function of 30 photons has died out well before this.


def outcome_probabilities(setup: Setup) -> Array:
    """Return P(symbol | state), with a row for each state. What a row lacks of 1 is dropped."""
    states = np.arange(4) * math.pi / 2
    if not setup.heterodyne:
        means = math.sqrt(2) * setup.received_amplitude * np.cos(states - _QUADRATURE_ANGLE)
        width = math.sqrt(1 + 2 * setup.noise_photons)
        return np.asarray(erfc((setup.threshold - np.outer(means, [1, -1])) / width) / 2)

    half_wedge = math.pi / 4 - setup.phase_margin_rad
    offsets, weights = _nodes(-half_wedge, half_wedge, 48)
    angles = np.subtract.outer(states, states)[..., None] + offsets
    width = math.sqrt(1 + setup.noise_photons)
    along = setup.received_amplitude * np.cos(angles) / width
    across = setup.received_amplitude * np.sin(angles) / width
    edge = setup.threshold / width - along
    beyond_threshold = np.exp(-(edge**2)) + math.sqrt(math.pi) * along * erfc(edge)
    return np.asarray(np.exp(-(across**2)) * beyond_threshold @ weights / (2 * math.pi))


def region_operators(setup: Setup) -> list[Array]:
    """Return the operator of each key symbol, up to the cutoff."""
    photons = np.arange(setup.cutoff + 1)
    difference = np.subtract.outer(photons, photons)
    log_factorials = gammaln(photons + 1)
    if setup.heterodyne:
        order = np.add.outer(photons, photons) / 2 + 1
        norm = np.exp(gammaln(order) - np.add.outer(log_factorials, log_factorials) / 2)
        share = 1 / 4 - setup.phase_margin_rad / math.pi
        first = norm * gammaincc(order, setup.threshold**2) * share * np.sinc(difference * share)
    else:
        points, weights = _nodes(setup.threshold, _FARTHEST_QUADRATURE, 160)
        log_norms = log_factorials + photons * math.log(2) + math.log(math.pi) / 2
        waves = eval_hermite(photons[:, None], points)
        waves *= np.exp(-np.add.outer(log_norms, points**2) / 2)
        first = (waves * weights) @ waves.T * np.exp(1j * _QUADRATURE_ANGLE * difference)
    quarter_turn = np.array([1, 1j, -1, -1j])
    return [
        first * quarter_turn[turns * difference % 4] for turns in range(0, 4, 4 // setup.symbols)
    ]


def _nodes(start: float, end: float, count: int) -> tuple[Array, Array]:
    points, weights = roots_legendre(count)
    half = (end - start) / 2
    return start + half * (points + 1), half * weights
