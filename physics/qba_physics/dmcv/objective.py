"""The objective and its derivatives at one state.

A state is held as a factor L, with rho = L Lᵀ, and a step D leads to L (1 + D) Lᵀ. Spectra come
from the singular values of K L, which resolve eigenvalues far below the rounding error of K rho K†.
"""

import math
from functools import cache
from itertools import combinations_with_replacement

import numpy as np
from scipy.special import exprel

from qba_physics.dmcv.problem import Problem
from qba_physics.dmcv.receiver import Array

_LEAST_SINGULAR_VALUE = 1e-30


class Objective:
    """The relative entropy about the state of one factor, in nats."""

    def __init__(self, problem: Problem, factor: Array) -> None:
        self._side = factor.shape[-1]
        self._spectra = []
        self.value = 0.0
        for weight, kraus in problem.entropies:
            left, singular, right = np.linalg.svd(np.hstack(list(kraus @ factor)))
            logs = 2 * np.log(singular.clip(_LEAST_SINGULAR_VALUE))
            self.value -= weight * float(np.exp(logs) @ logs)
            self._spectra.append((weight, kraus, left, logs, right))

    def gradient(self) -> Array:
        """Return the gradient with respect to rho. The entropies' trace terms cancel."""
        total = np.zeros((4, self._side, self._side))
        for weight, kraus, left, logs, _ in self._spectra:
            rotated = left.conj().T @ kraus
            total -= weight * (transposed(rotated.conj()) * logs @ rotated).real
        return total

    def hessian(self) -> Array:
        """Return the Hessian with respect to the packed step."""
        side = self._side
        straight, crossed, scale = _pair_indices(side)
        terms = []
        for weight, _, _, logs, right in self._spectra:
            # l_i l_j (log l_i - log l_j) / (l_i - l_j), in a form that holds at l_i = l_j.
            spacing = np.abs(np.subtract.outer(logs, logs))
            curvature = np.exp(np.minimum.outer(logs, logs)) / exprel(-spacing)
            terms.append((-weight * curvature, right.reshape(-1, 4, side)))

        size = len(scale)
        hessian = np.empty((4, size, 4, size))
        rows = sum(len(vectors) * (1 + np.iscomplexobj(vectors)) for _, vectors in terms)
        plain, weighted = np.empty((2, rows, side**2))
        for one, other in combinations_with_replacement(range(4), 2):
            end = 0
            for curvature, vectors in terms:
                pairs = vectors[:, one, :, None] * vectors[:, other, None, :].conj()
                for part in (pairs.real, pairs.imag) if np.iscomplexobj(pairs) else (pairs,):
                    own = slice(end, end := end + len(part))
                    plain[own].reshape(part.shape)[:] = part
                    np.matmul(curvature, plain[own], out=weighted[own])
            full = (weighted.T @ plain).ravel()
            block = (full[straight] + full[crossed]) * scale
            hessian[one, :, other], hessian[other, :, one] = block, block.T
        return hessian.reshape(4 * size, 4 * size)


def transposed(blocks: Array) -> Array:
    return blocks.swapaxes(-1, -2)


def pack(blocks: Array) -> Array:
    """Flatten symmetric blocks to their upper triangles, keeping inner products."""
    rows, columns, weights = _triangle(blocks.shape[-1])
    return np.asarray(blocks[..., rows, columns] * weights).reshape(*blocks.shape[:-3], -1)


def unpack(packed: Array, side: int) -> Array:
    rows, columns, weights = _triangle(side)
    blocks = np.empty((4, side, side))
    blocks[:, rows, columns] = blocks[:, columns, rows] = packed.reshape(4, -1) / weights
    return blocks


@cache
def _triangle(side: int) -> tuple[Array, Array, Array]:
    rows, columns = np.triu_indices(side)
    return rows, columns, np.where(rows == columns, 1, math.sqrt(2))


@cache
def _pair_indices(side: int) -> tuple[Array, Array, Array]:
    """Locate entry (ab, cd) of a packed Hessian in an array indexed by (ac, bd)."""
    a, b, weights = _triangle(side)
    first = a * side**3 + b * side
    straight = np.add.outer(first, a * side**2 + b)
    crossed = np.add.outer(first, b * side**2 + a)
    return straight, crossed, np.outer(weights, weights) / 2
