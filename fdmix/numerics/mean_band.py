"""A simultaneous band for the mean of curves with any gaps, by a multiplier bootstrap of t.

The estimate is linear in the readings, so each curve has an influence on it. Giving those
influences random signs imitates its error at all points at once (Telschow and Schwartzman, 2022).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fdmix.numerics import smoothing
from fdmix.numerics.arrays import TINY, Floats, batches, observed_mean
from fdmix.numerics.smoothing import LineSmoother, kernel_weights

LEAST_CURVES = 5

_DRAWS = 2000
_ENOUGH = 8  # curves at or near every point, or else the mean is smoothed further
_FOLDS = 10
_UNDERSMOOTHING = 0.35  # of the best bandwidth, which leaves little bias beside the error


class Band(NamedTuple):
    """A mean curve, and limits that hold the whole of the true one."""

    mean: Floats
    lower: Floats
    upper: Floats


def mean_band(t: Floats, values: Floats, level: float, rng: np.random.Generator) -> Band:
    from scipy.special import ndtr, stdtrit

    mean, influences, shares = _estimate(t, values)
    counts = np.maximum(1 / np.sum(shares**2, axis=0), 2)  # of curves, in effect
    squares, largest, normal = np.sum(influences**2, axis=0), [], []
    for part in batches(_DRAWS, max(len(values), len(t))):
        signs = rng.choice([-1.0, 1.0], (len(range(_DRAWS)[part]), len(values)))
        errors = signs @ influences
        left = np.maximum(squares - errors**2 / counts, 1e-9 * squares)
        largest.append((np.abs(errors) / np.sqrt(left * counts / (counts - 1) + TINY)).max(1))
        normal.append(
            (np.abs(rng.standard_normal(signs.shape) @ influences) / np.sqrt(squares + TINY)).max(1)
        )
    # Where few curves decide, signs have too few patterns to reach as far as t does.
    least = stdtrit(counts - 1, ndtr(np.quantile(np.concatenate(normal), level)))
    most = stdtrit(counts - 1, 1 - (1 - level) / 2 / len(t))  # Bonferroni's
    reach = np.clip(np.quantile(np.concatenate(largest), level), least, most)
    error = np.sqrt(squares * counts / (counts - 1))
    skew = np.sum(influences**3, axis=0) / (squares**1.5 + TINY)
    skew *= np.clip(1 - 6 / counts**2 / (np.average(skew**2, weights=squares + TINY) + TINY), 0, 1)
    # A skewed sample that lacks its far values has too low a mean, and too small a spread as well.
    longer = np.abs(skew) * (2 * reach**2 + 1) / 6
    lower, upper = (side * (reach + longer * (side * skew > 0)) * error for side in (-1, 1))
    return Band(mean, mean + lower, mean + upper)


def _estimate(t: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean; and over (curve, point), each curve's influence on it and its share in it."""
    seen = 1.0 - np.isnan(values)
    counts, enough = seen.sum(0), min(_ENOUGH, len(values) / 2)
    if len(t) < 3 or (seen.mean() > 0.5 and counts.min() >= enough):
        mean, shares = observed_mean(values), seen / np.maximum(counts, 1)
        return mean, shares * np.nan_to_num(values - mean), shares
    known = np.nan_to_num(values)
    folds = [np.arange(fold, len(values), _FOLDS) for fold in range(min(_FOLDS, len(values)))]
    sums, sizes = (np.array([each[rows].sum(0) for rows in folds]) for each in (known, seen))
    bandwidth = _UNDERSMOOTHING * smoothing.bandwidth_by_folds(t, sums, sizes, "gaussian")
    for _ in range(40):
        near = kernel_weights((t[:, None] - t) / bandwidth, "gaussian")
        if np.minimum(seen @ near, 1).sum(0).min() >= enough:
            break
        bandwidth *= 1.2
    smooth = LineSmoother(t, counts, bandwidth)
    mean = smooth(known.sum(0))
    return mean, smooth(seen * (known - mean)), smooth(seen)
