"""The paper's minimisation, reduced by its symmetry.

The problem is convex and is unchanged by a quarter turn or a reflection of phase space, so some
minimiser shares those symmetries. With the sender in her Fourier basis, such a state is four real
blocks: block e is spanned by |(n + e) mod 4>|n>, where n photons arrive and e (mod 4) are lost.
Each symbol then contributes the same entropy, and only six or seven constraints are independent.

A block-diagonal matrix is stored as an array of shape (4, side, side).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from qba_physics.dmcv.receiver import Array, region_operators
from qba_physics.dmcv.setup import Setup

NOISE = 4
"""Which constraint fixes the noise. The four before it fix the sender's state, and so the trace."""


@dataclass(frozen=True)
class Problem:
    """Minimise the sum of weight * S(K rho K†), in nats, subject to tr(A rho) = b."""

    entropies: list[tuple[float, Array]]
    """Each weight and its K, whose columns are grouped by block: shape (4, 4 * side, side)."""
    observables: Array
    expectations: Array
    least_noise_photons: float
    """No state under the cutoff has less noise than this, as a coherent state has no cutoff."""


def reduced_problem(setup: Setup) -> Problem:
    """Pose the minimisation for one operating point."""
    side = setup.cutoff + 1
    photons = np.arange(side)
    sender = np.add.outer(np.arange(4), photons) % 4

    # The moments are taken about the received amplitude, in the eigenbasis of the noise.
    # Faint noise is then a small number in its own right, not a difference of large ones.
    lowering = np.diag(np.sqrt(photons[1:]), 1) - setup.received_amplitude * np.eye(side)
    _, root_noise, rows = np.linalg.svd(lowering)
    basis = rows.T
    moments = [lowering, lowering @ lowering] if setup.states_on_axes else [lowering]
    in_every_block = [np.diag(root_noise**2), *(rows @ (m + m.T) @ basis for m in moments)]
    observables = [(rows * (sender == k)[:, None, :]) @ basis for k in range(4)]
    observables += [np.stack([matrix] * 4) for matrix in in_every_block]

    def kraus(region: Array) -> Array:
        values, vectors = np.linalg.eigh(np.real_if_close(region))
        root = np.sqrt(values.clip(0))[:, None] * vectors.conj().T
        blocks = [np.vstack([root * (block == k) for k in range(4)]) for block in sender]
        return np.asarray(np.stack(blocks) @ basis)

    regions = region_operators(setup)
    return Problem(
        entropies=[(setup.symbols, kraus(regions[0])), (-1, kraus(np.sum(regions, axis=0)))],
        observables=np.stack(observables),
        expectations=np.array(
            [*photons_mod_4(setup.amplitude**2), setup.noise_photons, *[0] * len(moments)]
        ),
        least_noise_photons=float(root_noise[-1] ** 2),
    )


def photons_mod_4(mean_photons: float) -> Array:
    """Return the distribution of a coherent state's photon number, modulo 4."""
    photons = np.arange(80)
    poisson = mean_photons**photons * np.exp(-gammaln(photons + 1)) * math.exp(-mean_photons)
    return np.asarray(poisson.reshape(-1, 4).sum(axis=0))
