"""Whether two models differ by more than noise."""

from __future__ import annotations

import numpy as np

from fdmix.numerics.arrays import TINY, Floats, batches

RESAMPLES = 2000
LEAST_CURVES = 5


def paired(differences: Floats, rng: np.random.Generator) -> tuple[float, float, float, float]:
    """The mean of one difference for each curve, its 95% limits, and the p-value of zero.

    A symmetric bootstrap-t, because the differences are few and skewed.
    """
    n, mean = len(differences), float(differences.mean())
    error = differences.std(ddof=1) / np.sqrt(n)
    if error <= 1e-12 * abs(mean):
        return mean, mean, mean, float(mean == 0)
    pivots = np.empty(RESAMPLES)
    for part in batches(RESAMPLES, n):
        draws = rng.choice(differences, (len(pivots[part]), n))
        errors = np.maximum(draws.std(1, ddof=1) / np.sqrt(n), 1e-6 * error + TINY)
        pivots[part] = np.abs(draws.mean(1) - mean) / errors
    reach = float(np.quantile(pivots, 0.95) * error)
    return mean, mean - reach, mean + reach, float(np.mean(pivots >= abs(mean) / error))
