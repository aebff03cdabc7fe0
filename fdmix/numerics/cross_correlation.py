"""The cross-correlation of two sets of whitened curves, which is 0 unless it is plain to see.

Three kinds of link are looked for, each in what the others leave: one that depends only on the lag,
one between leading components, and one between single points. Each estimate is kept only as far as
it stands out among all those of its kind.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from fdmix.numerics.arrays import TINY, Floats, Integers, observed_mean
from fdmix.numerics.gaps import expected_moments
from fdmix.numerics.grids import typical_step

_COMPONENTS = 4
_LARGEST = 4  # standard deviations, so that one wild reading shows no link


class Whitened(NamedTuple):
    """One variable's errors, made uncorrelated along each curve."""

    t: Floats
    innovations: Floats  # (curve, point), and 0 in gaps
    seen: Floats  # (curve, point): 1 or 0
    axes: Floats  # (component, point): from innovations to the leading standardised scores

    @classmethod
    def of(cls, t: Floats, errors: Floats, factor: Floats) -> Whitened:
        """`factor` is the Cholesky factor of the covariance of the `errors`, which have gaps."""
        seen = ~np.isnan(errors)
        if not seen.all():
            errors = expected_moments(errors, np.ones(len(errors)), factor @ factor.T)[0]
        found = np.where(seen, solve_triangular(factor, errors.T, lower=True).T, np.nan)
        sizes = np.sqrt(observed_mean(found**2, 1))
        found /= np.maximum(sizes / (2 * np.nanmedian(sizes) + TINY), 1)[:, None]  # an odd curve
        found = (found / np.sqrt(np.nanmean(found**2) + TINY)).clip(-_LARGEST, _LARGEST)
        return cls(t, np.nan_to_num(found), 1.0 * seen, np.linalg.svd(factor)[2][:_COMPONENTS])

    def of_rows(self, rows: Integers, earlier: float = 0.0) -> Whitened:
        """The row -1 is all gaps."""
        known = (rows >= 0)[:, None]
        innovations, seen = self.innovations[rows] * known, self.seen[rows] * known
        return Whitened(self.t - earlier, innovations, seen, self.axes)


def cross_correlation(a: Whitened, b: Whitened) -> Floats:
    """Over (point of a, point of b)."""
    counts = np.maximum(a.seen.T @ b.seen, 1)
    sample = a.innovations.T @ b.innovations / counts
    variances = (a.innovations**2).T @ b.innovations**2 / counts**2  # if there is no link

    both = a.seen.any(1) & b.seen.any(1)
    first, second = (x.innovations[both] @ x.axes.T for x in (a, b))
    first, second = (x / np.sqrt(np.sum(x**2, axis=0) + TINY) for x in (first, second))
    leading, doubt = first.T @ second, (first**2).T @ second**2

    lags = np.round((b.t - a.t[:, None]) / min(typical_step(a.t), typical_step(b.t)) + 1e-6)
    lags = np.unique(lags, return_inverse=True)[1].reshape(sample.shape)
    cells = np.bincount(lags.ravel())
    sums, spread = (np.bincount(lags.ravel(), each.ravel()) for each in (sample, variances))

    found = _supported(sums / cells, spread / cells**2)[lags]
    found += a.axes.T @ _supported(leading - a.axes @ found @ b.axes.T, doubt) @ b.axes
    return found + _supported(sample - found, variances)


def _supported(estimates: Floats, variances: Floats) -> Floats:
    """Firm thresholding: 0 up to what the largest of so many might be by chance, then soon all."""
    chance = 2 * np.log(estimates.size) + 3
    return estimates * (estimates**2 / (variances + TINY) / chance - 1).clip(0, 1)
