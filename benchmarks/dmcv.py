"""One DM-CV key rate, against QICS on the problem as the paper states it. Takes a minute."""

import math
import time

import numpy as np
import qics
from qics.vectorize import mat_to_vec
from scipy.linalg import sqrtm
from threadpoolctl import threadpool_limits

from benchmarks.yardstick import Row
from qba_physics.dmcv.rate import key_rate
from qba_physics.dmcv.receiver import Array, region_operators
from qba_physics.dmcv.setup import Setup
from qba_physics.parameters import Link

_LEAST_SPEEDUP = 50
_MOST_DIFFERENCE_BITS = 1e-6


def _setup(cutoff: int) -> Setup:
    link = Link(kgp="dmcv-heterodyne", cutoff=cutoff)
    return Setup.of(link, transmittance=0.5, excess_noise=0.01)


def _constraints(setup: Setup) -> list[tuple[Array, float]]:
    """Return all 32: four moments of each state, and the sender's density matrix."""
    side = setup.cutoff + 1
    a = np.diag(np.sqrt(np.arange(1, side)), 1)
    sent = setup.amplitude * np.exp(1j * math.pi * (np.arange(4) / 2 + 1 / 4))
    kets = np.eye(4)
    constraints = []
    for x, received in enumerate(math.sqrt(setup.transmittance) * sent):
        moments = [
            (a + a.T, 2 * received.real),
            (1j * (a.T - a), 2 * received.imag),
            (a.T @ a, abs(received) ** 2 + setup.noise_photons),
            (a @ a + a.T @ a.T, 2 * (received**2).real),
        ]
        constraints += [(np.kron(np.diag(kets[x]), m), mean / 4) for m, mean in moments]
        for y in range(x + 1):
            entry = np.exp(sent[x] * sent[y].conj() - setup.amplitude**2) / 4
            picker = np.kron(np.outer(kets[y], kets[x]), np.eye(side))
            constraints.append(((picker + picker.T) / 2, entry.real))
            if y < x:
                constraints.append(((picker - picker.T) / 2j, entry.imag))
    return constraints


def _qics_secrecy_bits(setup: Setup) -> float:
    eighth_turn = np.exp(1j * math.pi / 4 * np.arange(setup.cutoff + 1))
    regions = [r * np.outer(eighth_turn, eighth_turn.conj()) for r in region_operators(setup)]
    kraus = np.vstack([np.kron(np.eye(4), sqrtm(region)) for region in regions])
    observables, means = zip(*_constraints(setup), strict=True)
    rows = np.array([[0, *mat_to_vec(matrix.astype(complex)).ravel()] for matrix in observables])
    model = qics.Model(
        c=np.eye(rows.shape[1], 1),
        A=rows,
        b=np.array(means)[:, None],
        cones=[qics.cones.QuantKeyDist([kraus], 4, iscomplex=True)],
    )
    return float(qics.Solver(model, verbose=0).solve()["p_obj"]) / math.log(2)


def measure() -> list[Row]:
    setup = _setup(cutoff=10)
    with threadpool_limits(1):
        _qics_secrecy_bits(_setup(cutoff=3))  # QICS compiles its kernels on first use.
        start_s = time.process_time()
        theirs = _qics_secrecy_bits(setup)
        qics_s = time.process_time() - start_s
    key_rate.cache_clear()
    start_s = time.process_time()
    ours = key_rate(setup).secrecy_bits_per_pulse
    ours_s = time.process_time() - start_s
    return [
        Row(
            work="DM-CV heterodyne point, cutoff 10",
            measured=f"{ours_s:.3g} s",
            yardstick=f"QICS {qics.__version__}, unreduced, {qics_s:.3g} s",
            ratio=qics_s / ours_s,
            target=f"at least {_LEAST_SPEEDUP}",
            met=qics_s / ours_s >= _LEAST_SPEEDUP,
        ),
        Row(
            work="Its least relative entropy",
            measured=f"{ours:.8f} bit",
            yardstick=f"QICS, {theirs:.8f} bit",
            ratio=None,
            target=f"within {_MOST_DIFFERENCE_BITS:g}",
            met=abs(ours - theirs) <= _MOST_DIFFERENCE_BITS,
        ),
    ]
