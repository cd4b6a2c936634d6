"""The DM-CV key rate: a certified bound on secrecy, less the cost of error correction."""

import math
from functools import lru_cache

import msgspec
import numpy as np
from msgspec.structs import replace
from scipy.special import entr
from threadpoolctl import threadpool_limits

from qba_physics.dmcv.problem import photons_mod_4, reduced_problem
from qba_physics.dmcv.receiver import Array, outcome_probabilities
from qba_physics.dmcv.setup import Setup
from qba_physics.dmcv.solver import central_state, minimise
from qba_physics.errors import SolverError

ENTANGLEMENT_BREAKING_NOISE = 2.0
"""Measuring and resending every pulse adds this much excess noise, so no key survives it."""

_HIGHEST_CUTOFF = 30
_FAINTEST_NOISE_PHOTONS = 1e-11
_SAFE_NOISE_PHOTONS = 1e-7
_WIDEST_GAP_BITS = 1e-6
_ROUNDING_BITS = 1e-13


class KeyRate(msgspec.Struct, frozen=True, kw_only=True):
    """The asymptotic key rate, with its parts."""

    secrecy_bits_per_pulse: float
    """A lower bound on the least relative entropy: what the eavesdropper cannot know."""
    gap_bits_per_pulse: float
    """How far above that bound the solver's own state lies."""
    pass_probability: float
    error_correction_bits_per_symbol: float
    cutoff: int | None
    """The cutoff that was used; None where no solver was needed."""

    @property
    def bits_per_pulse(self) -> float:
        """The rate. A link with no key has 0 or less."""
        revealed = self.pass_probability * self.error_correction_bits_per_symbol
        return self.secrecy_bits_per_pulse - revealed


@lru_cache(maxsize=4096)
def key_rate(setup: Setup) -> KeyRate:
    """Bound the key rate from below, or raise SolverError."""
    outcomes = outcome_probabilities(setup)
    passing = float(outcomes[0].sum())
    doubt_bits = _entropy_bits(outcomes[0] / passing)
    beta = setup.reconciliation_efficiency

    if setup.excess_noise == 0:
        secrecy, gap, cutoff = _pure_loss_secrecy_bits(setup, outcomes), 0.0, None
    elif setup.excess_noise >= ENTANGLEMENT_BREAKING_NOISE:
        secrecy, gap, cutoff = 0.0, 0.0, None
    else:
        with threadpool_limits(1):  # On matrices this small, more threads only contend.
            try:
                secrecy, gap, cutoff = _solve(setup, _FAINTEST_NOISE_PHOTONS)
            except SolverError:
                if setup.noise_photons >= _SAFE_NOISE_PHOTONS:
                    raise
                secrecy, gap, cutoff = _solve(setup, _SAFE_NOISE_PHOTONS)
    return KeyRate(
        secrecy_bits_per_pulse=secrecy - _ROUNDING_BITS,
        gap_bits_per_pulse=gap + _ROUNDING_BITS,
        pass_probability=passing,
        error_correction_bits_per_symbol=(1 - beta) * math.log2(setup.symbols) + beta * doubt_bits,
        cutoff=cutoff,
    )


def _solve(setup: Setup, least_noise_photons: float) -> tuple[float, float, int]:
    """Return the bound on secrecy, its gap and the cutoff that was used."""
    # Fainter noise leaves too thin a feasible set. A certificate from here still holds there.
    noise = max(setup.excess_noise, 2 * least_noise_photons / max(setup.transmittance, 1e-300))
    posed = replace(setup, excess_noise=noise)
    # A higher cutoff only gives the eavesdropper more room, so its bound holds for a lower one.
    for cutoff in range(setup.cutoff, max(setup.cutoff, _HIGHEST_CUTOFF) + 1):
        problem = reduced_problem(replace(posed, cutoff=cutoff))
        has_room = 2 * problem.least_noise_photons < posed.noise_photons
        if has_room and (start := central_state(problem)) is not None:
            break
    else:
        raise SolverError(
            f"the DM-CV solver found no state of up to {cutoff} photons that fits amplitude "
            f"{setup.amplitude:g} and excess noise {setup.excess_noise:g}; lower the amplitude"
        )

    # The rate falls with the transmittance, and the precision has to follow it.
    bounds = minimise(problem, start, gap=min(1e-9, 1e-6 * setup.transmittance))
    gap_bits = (bounds.upper - bounds.lower) / math.log(2)
    if not -_ROUNDING_BITS <= gap_bits <= _WIDEST_GAP_BITS:
        raise SolverError(
            f"the DM-CV solver did not converge at transmittance {setup.transmittance:g}, excess "
            f"noise {setup.excess_noise:g} and cutoff {cutoff}: its upper bound less its lower "
            f"is {gap_bits:.2g} bit"
        )
    lower = bounds.lower + bounds.noise_slope * (setup.noise_photons - posed.noise_photons)
    return lower / math.log(2), max(0.0, gap_bits), cutoff


def _pure_loss_secrecy_bits(setup: Setup, outcomes: Array) -> float:
    """Solve the noiseless case, in which the eavesdropper holds just the light that was lost."""
    weights = photons_mod_4((1 - setup.transmittance) * setup.amplitude**2)
    lost_states = np.sqrt(weights)[:, None] * 1j ** np.outer(np.arange(4), np.arange(4))

    def entropy_bits(chances: Array) -> float:
        mixture = lost_states * np.sqrt(chances.clip(0) / 4)
        return _entropy_bits(np.linalg.svd(mixture, compute_uv=False) ** 2)

    return sum(map(entropy_bits, outcomes.T)) - entropy_bits(outcomes.sum(axis=1))


def _entropy_bits(weights: Array) -> float:
    return float(entr(weights.clip(0)).sum()) / math.log(2)
