"""The covariances between and within groups of curves (Di et al., 2009)."""

from __future__ import annotations

import numpy as np

from fdmix.fpca.estimation import Estimator
from fdmix.numerics import eigen, grids
from fdmix.numerics.arrays import TINY, Floats, Integers
from fdmix.numerics.smoothing import cross_surface
from fdmix.numerics.subspace import Subspace

_MOST_COMPONENTS = 30  # of each level, in a group's prediction


def subspaces(estimator: Estimator, values: Floats, groups: Integers) -> tuple[Subspace, Subspace]:
    """Products of two curves of one group hold only what is between groups. The rest is within.

    Each curve has the same weight in those as in the total, so that chance in the groups' own
    curves cancels from the difference.
    """
    whole, sizes = estimator.fit(values), np.bincount(groups)
    shared = sizes[groups] > 1
    sums, counts = estimator.binned(values - whole.mean)
    weights, t = 1 / np.maximum(sizes - 1, 1), estimator.knots

    def pairs(each: Floats) -> Floats:
        together = np.zeros((len(sizes), len(t)))
        np.add.at(together, groups, each)
        return (together.T * weights) @ together - (each.T * weights[groups]) @ each

    width = (estimator.bandwidths or (0, 0))[1]
    products, seen = pairs(sums), pairs(counts)
    if width and len(t) > 2:  # as for the total
        products, seen = (each - np.diag(each.diagonal()) for each in (products, seen))
    between = cross_surface(t, t, products, seen.clip(0), (width, width), estimator.kernel)

    part = whole if shared.all() else estimator.fit(values[shared])
    n, starts = shared.sum(), estimator.bin_starts
    factor, offset = (
        grids.bin_means(each, starts) for each in (part.factor, part.mean - whole.mean)
    )
    total = factor.T @ factor * (1 if width else (n - 1) / n) + np.outer(offset, offset)
    within = total - between
    between += (between * (sizes @ sizes) / len(values) + within) / len(values)  # lost to the mean

    def decomposed(covariance: Floats, mean: Floats, noise: float) -> Subspace:
        variances, functions = eigen.from_covariance(
            covariance, grids.bin_sums(whole.weights, starts)
        )
        factor = grids.interpolate(t, np.sqrt(variances)[:, None] * functions, whole.t)
        variances, functions = eigen.from_factor(factor, whole.weights)
        kept = estimator.n_components or eigen.components_for(variances, estimator.fve)
        return Subspace(
            whole.t, whole.weights, mean, variances, functions, noise, min(kept, len(variances))
        )

    return decomposed(between, whole.mean, 0.0), decomposed(
        within, 0 * whole.mean, whole.noise_variance
    )


def group_curves(between: Subspace, within: Subspace, values: Floats, groups: Integers) -> Floats:
    """The best linear prediction of each group's own curve, over (group, point)."""
    own, other = (each.factor[:_MOST_COMPONENTS] for each in (between, within))
    left_out = within.eigenvalues[_MOST_COMPONENTS:].sum() + 1e-6 * (
        within.eigenvalues[0] + between.eigenvalues[0]
    )
    noise = within.noise_variance + left_out / within.weights.sum() + TINY**0.5
    precisions = np.tile(np.eye(len(own)), (groups.max() + 1, 1, 1))
    moments, (patterns, which) = (
        np.zeros(precisions.shape[:2]),
        np.unique(~np.isnan(values), axis=0, return_inverse=True),
    )
    for i, seen in enumerate(patterns):
        a, b, rows = own[:, seen], other[:, seen], which.ravel() == i
        pulls = (a - a @ b.T @ np.linalg.solve(b @ b.T + noise * np.eye(len(b)), b)) / noise
        np.add.at(precisions, groups[rows], pulls @ a.T)
        np.add.at(moments, groups[rows], (values[rows] - between.mean)[:, seen] @ pulls.T)
    return between.mean + np.linalg.solve(precisions, moments[..., None])[..., 0] @ own
