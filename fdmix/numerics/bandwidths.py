"""Bandwidths by cross-validation."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fdmix.numerics.arrays import Floats, batches
from fdmix.numerics.grids import typical_step
from fdmix.numerics.smoothing import KERNELS, LineSmoother, SurfaceSmoother

_CANDIDATES = 9
_ALIKE = 0.05  # weights that differ by no more give the same smooth, for choosing a bandwidth
_LEAST_PAIRS = 10  # of curves at each pair of points, to try an unsmoothed surface


def candidates(t: Floats, kernel: str, *, for_mean: bool = False) -> Floats:
    """From about half the grid's step to a quarter of its length, evenly in the logarithm.

    Many curves may need no smoothing of their mean, so that has one more, which does next to none.
    """
    least = 0.6 * typical_step(t)
    usual = np.geomspace(least, max((t[-1] - t[0]) / 4, 2 * least), _CANDIDATES)
    if for_mean:  # on an uneven grid, that takes a window within its shortest step
        shortest = 0.3 * np.diff(t).min(initial=np.inf)
        usual = np.r_[[shortest] * bool(shortest < least / 3), least / 2, usual]
    return KERNELS[kernel] * usual


def _best(choices: Floats, loss: Callable[[float], float], patience: float = np.inf) -> float:
    """The choice of least loss. The search goes up, until `patience` in a row are no better."""
    best, least = 0, loss(choices[0])
    for i in range(1, len(choices)):
        if i > best + patience:
            break
        if (found := loss(choices[i])) < least - 1e-12 * abs(least):
            best, least = i, found
    return float(choices[best])


def by_folds(t: Floats, sums: Floats, counts: Floats, kernel: str) -> float:
    """The bandwidth of a line or surface that best predicts each fold from the others.

    `sums` and `counts` have one line or surface for each fold. Both add over curves, so leaving
    a fold out is a subtraction. For a surface, 0 says that no smoothing is best.
    """
    smoother = LineSmoother if sums.ndim == 2 else SurfaceSmoother
    rest_sums, rest_counts = sums.sum(0) - sums, counts.sum(0) - counts
    size = rest_counts.max(axis=tuple(range(1, sums.ndim)), keepdims=True).clip(1)
    rest_sums, rest_counts = rest_sums / size, rest_counts / size
    alike = (np.abs(rest_counts - rest_counts[0]) <= _ALIKE * rest_counts[0]).all()
    if alike:  # each fold's means take the weights of the first, so one smoother serves them all
        rest_sums *= rest_counts[0] / np.where(rest_counts > 0, rest_counts, 1)
        rest_counts[:] = rest_counts[0]

    def loss(bandwidth: float) -> float:
        total, smooth = 0.0, smoother(t, rest_counts[0], bandwidth, kernel)
        for fold in range(len(sums)):
            if fold and not alike:
                smooth = smoother(t, rest_counts[fold], bandwidth, kernel)
            fit = smooth(rest_sums[fold])
            total += np.vdot(fit, counts[fold] * fit - 2 * sums[fold])  # less a constant
        return total

    if smoother is LineSmoother:
        return _best(candidates(t, kernel, for_mean=True), loss)
    best = _best(candidates(t, kernel), loss, patience=3)
    pairs = ~np.eye(len(t), dtype=bool)
    if len(t) > 2 and (counts.sum(0) - counts)[:, pairs].min() >= _LEAST_PAIRS:
        raw = rest_sums / np.where(rest_counts > 0, rest_counts, 1)
        return 0.0 if np.vdot(raw, counts * raw - 2 * sums) < loss(best) else best
    return best


def smooth_rows(
    t: Floats, values: Floats, bandwidth: float, kernel: str = "gaussian", leave_out: bool = False
) -> Floats:
    """Smooth each row on its own, from the points that it has observed."""
    seen = ~np.isnan(values)
    counts = np.ones(len(t)) if seen.all() else seen.astype(float)
    sums = np.where(seen, values, 0)
    pieces = [
        LineSmoother(t, counts, bandwidth, kernel, at=t[part], leave_out=leave_out)(sums)
        for part in batches(len(t), max(values.shape))
    ]
    return np.hstack(pieces)


def by_points(
    t: Floats, values: Floats, kernel: str = "gaussian", importance: Floats | float = 1.0
) -> float:
    """The one bandwidth for all rows that best predicts each point from the rest of its row."""

    def loss(bandwidth: float) -> float:
        errors = values - smooth_rows(t, values, bandwidth, kernel, leave_out=True)
        return float(np.nansum(importance * errors**2))

    return _best(candidates(t, kernel), loss)
