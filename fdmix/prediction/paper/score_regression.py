"""Regress the scores of the future on those of the past, within one cluster: section 3.3.

The covariance is F'F. On a block of the grid, its components follow from the small matrix
F W F', whose eigenvectors are the block's standardised scores in terms of the whole curve's.
So the product of two such vectors is the correlation of two scores, even on different blocks,
and that is how the components of one cut-off are matched to those of the cut-off before.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fdmix.numerics import smoothing
from fdmix.numerics.arrays import Floats, Integers, spread_out
from fdmix.numerics.eigen import NEGLIGIBLE
from fdmix.numerics.memo import Memo
from fdmix.numerics.subspace import Subspace

MOST_CUTOFFS = 100
MOST_RANK = 100

_REFIT_CUTOFFS = 16  # on a finer grid, for each of the bootstrap's many refits


class _Blocks(NamedTuple):
    """The components of one side of each cut-off. Those beyond a block's rank are 0."""

    variances: Floats  # (cut-off, component)
    vectors: Floats  # (cut-off, component, rank)
    starts: Integers
    stops: Integers

    def functions(self, i: int, factor: Floats) -> Floats:
        return (_inverse_root(self.variances[i])[:, None] * self.vectors[i]) @ factor


class _Path(NamedTuple):
    """The regression at each of the cut-offs along the curve."""

    past: _Blocks
    future: _Blocks
    slopes: Floats  # (cut-off, past component, future component), smoothed
    bandwidth: float


class ScoreRegression:
    """One cluster's regression of the future on the past, at any cut-off."""

    def __init__(self, subspace: Subspace, values: Floats, refit: bool = False) -> None:
        self.subspace = subspace
        self.factor = subspace.factor[: max(MOST_RANK, subspace.n_components)]
        complete = values[~np.isnan(values).any(1)]
        self.complete = complete if len(complete) > 2 else complete[:0]
        self.share_complete = len(self.complete) / len(values)
        coarse = refit and len(subspace.t) > MOST_CUTOFFS + 1
        self.cutoffs = _REFIT_CUTOFFS if coarse else MOST_CUTOFFS
        self.memo = Memo(3 if refit else 48)  # one path needs three

    def predict(self, values: Floats, seen: slice, ahead: slice) -> Floats:
        """Equation 3.6, for curves on the whole grid that are NaN outside `seen`."""
        mean = self.subspace.mean
        if seen.start == seen.stop:
            return np.tile(mean[ahead], (len(values), 1))
        if np.isnan(values[:, seen]).any():
            values = self.subspace.complete(values)
        centred = (values[:, seen] - mean[seen]) * self.subspace.weights[seen]
        return mean[ahead] + centred @ self.surface(seen, ahead)

    def surface(self, seen: slice, ahead: slice) -> Floats:
        """The regression function beta(s, t) of equation 3.2."""
        path, i = self._path(seen, ahead)
        past = path.past.functions(i, self.factor[:, seen])
        return past.T @ path.slopes[i] @ path.future.functions(i, self.factor[:, ahead])

    def whole_path_bandwidth(self) -> float:
        return self._path(slice(0, 1), slice(1, len(self.subspace.t)))[0].bandwidth

    def _path(self, seen: slice, ahead: slice) -> tuple[_Path, int]:
        """The slopes for windows of these lengths at every cut-off, and which cut-off this is."""
        size = len(self.subspace.t)
        back = size if seen.start == 0 else seen.stop - seen.start
        gap = ahead.start - seen.stop
        reach = size if ahead.stop == size else ahead.stop - ahead.start
        cutoffs = np.union1d(spread_out(1, size - 1 - gap, self.cutoffs), seen.stop)

        def fit() -> _Path:
            past = self._blocks(np.maximum(cutoffs - back, 0), cutoffs)
            future = self._blocks(cutoffs + gap, np.minimum(cutoffs + gap + reach, size))
            return self._smoothed(self.subspace.t[cutoffs], past, future)

        path = self.memo.get((back, gap, reach, cutoffs.tobytes()), fit)
        return path, int(np.searchsorted(cutoffs, seen.stop))

    def _blocks(self, starts: Integers, stops: Integers) -> _Blocks:
        def decompose() -> _Blocks:
            weighted, kept = self.factor * self.subspace.weights, self.subspace.n_components
            blocks = [slice(a, b) for a, b in zip(starts, stops, strict=True)]
            grams = np.array([weighted[:, b] @ self.factor[:, b].T for b in blocks])
            variances, vectors = np.linalg.eigh(grams)
            variances, vectors = variances[:, ::-1][:, :kept], vectors.mT[:, ::-1][:, :kept]
            real = variances > NEGLIGIBLE * np.abs(variances[:, :1])
            variances, vectors = match(variances * real, vectors * real[..., None])
            return _Blocks(variances, vectors, starts, stops)

        return self.memo.get((starts.tobytes(), stops.tobytes()), decompose)

    def _scores(self, blocks: _Blocks, i: int, centred: Floats) -> Floats:
        """Over (component, curve), at one cut-off. Those of all cut-offs are too many to keep."""
        points = slice(blocks.starts[i], blocks.stops[i])
        return blocks.functions(i, self.factor[:, points]) @ centred[:, points].T

    def slopes(self, past: _Blocks, future: _Blocks) -> tuple[Floats, Floats]:
        """Equation 3.5 at every cut-off, and the variances that it divided by.

        Curves with gaps have no exact scores, so the smoothed covariance speaks for their share.
        """
        from_scores = self.share_complete / max(len(self.complete) - 1, 1)
        from_model = 1 - self.share_complete
        scales = np.sqrt(past.variances[:, :, None] * future.variances[:, None, :])
        centred = self.complete - self.complete.sum(0) / max(len(self.complete), 1)
        centred *= self.subspace.weights
        covariances, squares = np.empty(scales.shape), np.empty(past.variances.shape)
        for i in range(len(scales)):
            before, after = self._scores(past, i, centred), self._scores(future, i, centred)
            covariances[i], squares[i] = from_scores * before @ after.T, (before**2).sum(1)
        covariances += from_model * scales * (past.vectors @ future.vectors.mT)
        # Smoothing takes the noise out of the eigenvalue but not out of the scores. Dividing by
        # less than their variance would inflate a slope, without limit as the eigenvalue nears 0.
        spreads = from_scores * squares + from_model * past.variances
        divisors = np.maximum(past.variances, spreads)
        return covariances * _inverse_root(divisors)[..., None] ** 2, divisors

    def _smoothed(self, taus: Floats, past: _Blocks, future: _Blocks) -> _Path:
        raw, divisors = self.slopes(past, future)
        exists = (past.variances[:, :, None] > 0) & (future.variances[:, None, :] > 0)
        rows = np.where(exists, raw, np.nan).reshape(len(taus), -1).T
        # An error in a slope matters as much as the score that it multiplies varies.
        importance = np.repeat(divisors, raw.shape[2], axis=1).T
        bandwidth = smoothing.bandwidth_by_points(taus, rows, importance=importance)
        smooth = smoothing.smooth_rows(taus, rows, bandwidth).T.reshape(raw.shape)
        return _Path(past, future, smooth * exists, bandwidth)


def match(variances: Floats, vectors: Floats) -> tuple[Floats, Floats]:
    """Order and sign each cut-off's components like those of the cut-off before."""
    from scipy.optimize import linear_sum_assignment

    for i in range(1, len(vectors)):
        correlations = vectors[i - 1] @ vectors[i].T
        before, order = linear_sum_assignment(correlations**2, maximize=True)
        signs = np.where(correlations[before, order] < 0, -1, 1)
        variances[i], vectors[i] = variances[i, order], signs[:, None] * vectors[i, order]
    return variances, vectors


def _inverse_root(variances: Floats) -> Floats:
    return np.divide(1, np.sqrt(variances), out=np.zeros(variances.shape), where=variances > 0)
