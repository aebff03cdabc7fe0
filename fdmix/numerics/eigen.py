"""Eigenvalues and eigenfunctions of a covariance operator, under given quadrature weights.

Eigenfunctions are rows, orthonormal in the weighted inner product, by falling eigenvalue. Only
positive eigenvalues are kept, so what they rebuild is a valid covariance.
"""

from __future__ import annotations

import numpy as np
import scipy.linalg

from fdmix.numerics.arrays import Floats

NEGLIGIBLE = 1e-10  # of the largest eigenvalue


def from_covariance(
    covariance: Floats, weights: Floats, most: int | None = None
) -> tuple[Floats, Floats]:
    root = np.sqrt(weights)
    values, vectors = _leading(root[:, None] * covariance * root, most)
    return standardised(values, vectors / root, weights)


def from_factor(factor: Floats, weights: Floats, most: int | None = None) -> tuple[Floats, Floats]:
    """Decompose `factor.T @ factor` through the smaller of its two Gram matrices."""
    if len(factor) >= len(weights):
        return from_covariance(factor.T @ factor, weights, most)
    values, vectors = _leading((factor * weights) @ factor.T, most)
    return standardised(values, vectors @ factor / np.sqrt(values)[:, None], weights)


def noise_floor(eigenvalues: Floats, curves: int, points: int) -> float:
    """The variance of white noise, from the eigenvalues of an unweighted sample covariance.

    It is the mean square that is left by the components above the edge of Marchenko and Pastur.
    """
    freedom = max(curves - 1, 1)
    rank = min(freedom, points)
    values, kept = (
        np.sort(np.r_[np.maximum(eigenvalues, 0), np.zeros(rank)])[::-1][:rank],
        (rank + 1) // 2,
    )
    if kept == rank:
        return 0.0
    while True:
        noise = values[kept:].sum() * freedom / ((freedom - kept) * (points - kept))
        above = np.count_nonzero(values > noise * (1 + np.sqrt(points / freedom)) ** 2)
        if above >= kept:
            return float(noise)
        kept = int(above)


def components_for(eigenvalues: Floats, fve: float) -> int:
    """The fewest components that explain the fraction `fve` of the variance: equation 2.7."""
    explained = np.cumsum(eigenvalues)
    return int(np.argmax(explained >= (fve - 1e-12) * explained[-1])) + 1


def _leading(matrix: Floats, most: int | None) -> tuple[Floats, Floats]:
    size = len(matrix)
    if most is not None and 4 * most < size:
        values, vectors = scipy.linalg.eigh(
            matrix, subset_by_index=(size - most, size - 1), check_finite=False
        )
    else:
        values, vectors = np.linalg.eigh(matrix)
    keep = np.count_nonzero(values > max(NEGLIGIBLE * values[-1], 0))
    return values[::-1][:keep], vectors.T[::-1][:keep]


def standardised(values: Floats, functions: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Make each function positive where it is largest. No variance is one flat component."""
    if len(values) == 0:
        return np.zeros(1), np.full((1, len(weights)), weights.sum() ** -0.5)
    size = np.abs(functions)
    peak = np.argmax(size >= (1 - 1e-6) * size.max(1, keepdims=True), axis=1)
    signs = np.sign(functions[np.arange(len(values)), peak])
    return np.ascontiguousarray(values), np.ascontiguousarray(functions * signs[:, None])
