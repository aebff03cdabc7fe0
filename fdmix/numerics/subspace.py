"""A mean and a covariance in Karhunen-Loève form (equation 2.1), and projections on them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fdmix.numerics import eigen
from fdmix.numerics.arrays import TINY, Floats, Integers, Mask, batches, padded_places
from fdmix.numerics.grids import nearest, tolerance

_MOST_CONDITIONED = 40  # components in a conditional expectation; the rest count as noise
_MOST_REFINED = 12  # components whose covariance is estimated by likelihood
_EM_ROUNDS, _SETTLED = 30, 1e-4


class Visits(NamedTuple):
    """Readings at their own times, each of which lies between two points of a grid."""

    values: Floats  # (curve, time)
    left: Integers
    right: Integers
    share: Floats  # of the way from left to right

    @classmethod
    def at(cls, t: Floats, values: Floats, grid: Floats) -> Visits:
        """A time beyond an end of the grid counts as that end."""
        position, closest = np.interp(t, grid, np.arange(len(grid))), nearest(grid, t)
        position = np.where(np.abs(grid[closest] - t) <= tolerance(grid), closest, position)
        return cls(values, position.astype(int), np.ceil(position).astype(int), position % 1)

    @property
    def are_between(self) -> Mask:
        """The curves that have a reading off the grid."""
        return np.count_nonzero(~np.isnan(self.values[:, self.share > 0]), axis=1) > 0

    @property
    def points(self) -> Integers:
        """The nearest point to each time."""
        return np.where(self.share > 0.5, self.right, self.left)

    def of_rows(self, rows: Any) -> Visits:
        return self._replace(values=self.values[rows])

    def within(self, window: slice) -> Visits:
        """On the grid of these points alone."""
        inside = (window.start <= self.points) & (self.points < window.stop)
        left, right = np.clip([self.left, self.right], window.start, window.stop - 1) - window.start
        return Visits(self.values[:, inside], left[inside], right[inside], self.share[inside])

    def only(self, points: Any, size: int) -> Visits:
        """Without the readings that lie outside the steps which begin at these points."""
        kept = np.zeros(size, dtype=bool)
        kept[points] = True
        return self._replace(values=np.where(kept[self.left], self.values, np.nan))

    def read(self, functions: Floats) -> Floats:
        """Functions on the grid, at these times."""
        before, after = functions[..., self.left], functions[..., self.right]
        return before + self.share * (after - before)

    def on_points(self, size: int) -> Floats:
        """Each reading at its nearest point. That is exact only for curves that are not between."""
        if len(self.left) == size and not self.share.any() and (np.diff(self.left) == 1).all():
            return self.values
        found = np.full((len(self.values), size), np.nan)
        rows, columns = np.nonzero(~np.isnan(self.values))
        found[rows, self.points[columns]] = self.values[rows, columns]
        return found


@dataclass(frozen=True, eq=False)
class Subspace:
    """A mean and every component of positive variance. The first `n_components` span it."""

    t: Floats
    weights: Floats
    mean: Floats
    eigenvalues: Floats
    eigenfunctions: Floats
    noise_variance: Any  # a number, or one for each point of several variables
    n_components: int

    @property
    def basis(self) -> Floats:
        return self.eigenfunctions[: self.n_components]

    @property
    def factor(self) -> Floats:
        """The covariance is `factor.T @ factor`."""
        return np.sqrt(self.eigenvalues)[:, None] * self.eigenfunctions

    def block(self, points: slice | Mask) -> Subspace:
        """Decompose the covariance's block on some of the points, without estimating it again."""
        t = self.t[points]
        if len(t) == len(self.t):
            return self
        noise = self.noise_variance[points] if np.ndim(self.noise_variance) else self.noise_variance
        block = self._rebuilt(t, self.weights[points], self.mean[points], self.factor[:, points])
        return replace(block, noise_variance=noise)

    def reordered(self, places: Integers) -> Subspace:
        """The subspace whose values are those at these places, on the same grid."""
        noise = self.noise_variance[places] if np.ndim(self.noise_variance) else self.noise_variance
        parts = self.weights[places], self.mean[places], self.eigenvalues
        return Subspace(self.t, *parts, self.eigenfunctions[:, places], noise, self.n_components)

    def scores_of(self, visits: Visits) -> Floats:
        """As `scores`, for readings at any times. Each curve's depend only on its own."""
        scores = self.scores(visits.on_points(len(self.t)))
        if (between := visits.are_between).any():
            scores[between] = self._scores_between(visits.of_rows(between))[:, : self.n_components]
        return scores

    def projection_at(self, visits: Visits) -> Floats:
        return visits.read(self.mean) + self.scores_of(visits) @ visits.read(self.basis)

    def squared_distances_of(self, visits: Visits) -> Floats:
        """As `squared_distances`. Each reading weighs as much as its nearest point."""
        if not visits.are_between.any():
            return self.squared_distances(visits.on_points(len(self.t)))
        squares = np.nan_to_num(self.projection_at(visits) - visits.values) ** 2
        return squares @ self.weights[visits.points]

    def expected(self, visits: Visits) -> Floats:
        """The curves without their noise, on the whole grid."""
        scores = self._scores_between(visits)
        return self.mean + scores @ self.eigenfunctions[: scores.shape[1]]

    def uncertainty(self, visits: Visits) -> Floats:
        """F, with F'F the covariance of one curve without its noise, given its readings."""
        factor, noise = self._conditioned
        precision = 1 / np.sqrt(np.broadcast_to(noise + TINY, self.t.shape)[visits.left])
        seen = (visits.read(factor) * precision)[:, ~np.isnan(visits.values[0])]
        turn, sizes, _ = np.linalg.svd(seen @ seen.T, hermitian=True)
        return (turn / np.sqrt(1 + sizes)) @ turn.T @ factor

    def refined(self, values: Floats) -> Subspace:
        """With the likeliest mean and covariance within the leading components' span, by EM.

        Smoothing finds the shapes well. But it shrinks their variances, and products of pairs of
        readings make poor use of curves with gaps. The span is that of the components that vary
        more than noise would make their scores vary.
        """
        above = self.eigenvalues > np.mean(self.noise_variance * self.weights)
        count, spread = min(int(above.sum()), _MOST_REFINED), np.sqrt(self.noise_variance)
        if count == 0 or not np.all(spread) or 2 * count > len(self.t):
            return self
        leading, rest = self.factor[:count], self.factor[count:]
        shift, covariance, left = _likeliest((values - self.mean) / spread, leading / spread)
        factor = np.vstack([np.linalg.cholesky(covariance).T @ leading, rest])
        variances, functions = eigen.from_factor(factor, self.weights)
        # What the span leaves is noise, or else the other components.
        times = float(np.clip(1, left - np.mean(np.sum((rest / spread) ** 2, axis=0)), left))
        return replace(
            self,
            mean=self.mean + shift @ leading,
            eigenvalues=variances,
            eigenfunctions=functions,
            noise_variance=times * self.noise_variance,
        )

    def at_most(self, n_components: int) -> Subspace:
        return replace(self, n_components=min(n_components, self.n_components))

    def scores(self, values: Floats) -> Floats:
        """The scores: integrals for complete curves, and conditional expectations for others."""
        centred = values - self.mean
        scores = centred @ (self.basis * self.weights).T
        if (gappy := np.isnan(scores[:, 0])).any():
            expected = self._expected_scores(centred[gappy], *self._conditioned)
            scores[gappy] = expected[:, : self.n_components]
        return scores

    def project(self, values: Floats) -> Floats:
        projection = self.scores(values) @ self.basis
        projection += self.mean
        return projection

    def complete(self, values: Floats) -> Floats:
        """Fill the gaps with their conditional expectation, and leave the rest as it is."""
        gappy = np.isnan(values).any(1)
        scores = self._expected_scores(values[gappy] - self.mean, *self._conditioned)
        expected = values.copy()
        expected[gappy] = self.mean + scores @ self.eigenfunctions[: scores.shape[1]]
        return np.where(np.isnan(values), expected, values)

    def remaining(self, gaps: Mask) -> Floats:
        """F, with F'F the conditional covariance of a curve's gaps. It is 0 at other points."""
        factor = self.factor
        noise = self.noise_variance + 1e-9 * self.eigenvalues[0] / self.weights.sum() + TINY
        seen = (factor / np.sqrt(noise))[:, ~gaps]
        root = np.linalg.cholesky(seen @ seen.T + np.eye(len(factor)))
        return np.vstack(
            [np.linalg.solve(root, factor * gaps), np.diag(np.sqrt(noise) * gaps)[gaps]]
        )

    def squared_distances(self, values: Floats) -> Floats:
        """Each curve's squared distance to its projection, integrated over its observed points."""
        squares = self.project(values)
        squares -= values  # in place: new arrays would take most of the time
        squares *= squares
        distances = squares @ self.weights
        if (gappy := np.isnan(distances)).any():
            distances[gappy] = np.nan_to_num(squares[gappy]) @ self.weights
        return distances

    def draw(self, n: int, rng: np.random.Generator, df: float | None = None) -> Floats:
        """Scores on every component, and noise, all Gaussian: section 6 of the paper.

        With `df`, a curve's scores are multivariate t instead, with the same variances.
        """
        scores = rng.standard_normal((n, len(self.eigenvalues)))
        if df is not None:
            scores *= np.sqrt((df - 2) / rng.chisquare(df, (n, 1)))
        noise = np.sqrt(self.noise_variance) * rng.standard_normal((n, len(self.t)))
        return self.mean + scores @ self.factor + noise

    @property
    def _conditioned(self) -> tuple[Floats, Any]:
        """The factor of the components in a conditional expectation, and the noise beside them."""
        rank = min(len(self.eigenvalues), max(_MOST_CONDITIONED, self.n_components))
        # Unsmoothed covariances have no noise term: what the subspace leaves out stands in.
        left_out = self.eigenvalues[rank if np.any(self.noise_variance) else self.n_components :]
        added = (left_out.sum() + 1e-9 * self.eigenvalues[0]) / self.weights.sum()
        return self.factor[:rank], self.noise_variance + added

    def _scores_between(self, visits: Visits) -> Floats:
        factor, noise = self._conditioned
        noise = noise[visits.left] if np.ndim(noise) else noise
        centred = visits.values - visits.read(self.mean)
        return self._expected_scores(centred, visits.read(factor), noise)

    def _expected_scores(self, centred: Floats, factor: Floats, noise: Any) -> Floats:
        """E(scores | observed points), for Gaussian scores and noise (Yao, Müller and Wang)."""
        rank = len(factor)
        if np.ndim(noise):  # rescale the points, so that all have the same
            relative = np.sqrt((noise + TINY) / (noise.max() + TINY))
            factor, centred, noise = factor / relative, centred / relative, noise.max()
        ridge = max(noise, TINY) * np.eye(rank)
        gaps = np.isnan(centred)
        known = np.where(gaps, 0, centred)
        counts, whitened = gaps.sum(1), np.empty((len(centred), rank))

        # Few gaps: fill them with their own expectation, which is the smaller system to solve.
        few = np.flatnonzero(counts < min(rank, centred.shape[1] / 2))
        inverse_root = np.linalg.inv(np.linalg.cholesky(factor @ factor.T + ridge))
        loadings = (inverse_root @ factor).T
        for rows in (few[part] for part in batches(len(few), factor.size, 1_000_000)):
            places, real = padded_places(gaps[rows])
            lost, moments = loadings[places] * real[..., None], known[rows] @ loadings
            filled = np.linalg.solve(
                np.eye(places.shape[1]) - lost @ lost.mT, lost @ moments[..., None]
            )
            whitened[rows] = (moments + (lost.mT @ filled)[..., 0]) @ inverse_root

        many = np.setdiff1d(np.arange(len(centred)), few, assume_unique=True)
        for rows in (many[part] for part in batches(len(many), factor.size)):
            gram = (~gaps[rows, None] * factor) @ factor.T + ridge
            whitened[rows] = np.linalg.solve(gram, (known[rows] @ factor.T)[..., None])[..., 0]
        return whitened * np.sqrt(self.eigenvalues[:rank])

    def _rebuilt(self, t: Floats, weights: Floats, mean: Floats, factor: Floats) -> Subspace:
        values, functions = eigen.from_factor(factor, weights)
        kept = min(self.n_components, len(values))
        return Subspace(t, weights, mean, values, functions, self.noise_variance, kept)


def _likeliest(centred: Floats, basis: Floats) -> tuple[Floats, Floats, float]:
    """The mean and the covariance of normal scores on this basis, and the variance of the noise.

    EM starts from scores and noise that are standard.
    """
    seen, known, count = ~np.isnan(centred), np.nan_to_num(centred), len(basis)
    patterns = seen[:1] if seen.all() else seen  # complete curves share their matrices
    grams = (patterns @ (basis[:, None] * basis).reshape(count**2, -1).T).reshape(-1, count, count)
    moments, total, noise = known @ basis.T, np.vdot(known, known), 1.0
    mean, covariance, sizes = np.zeros(count), np.eye(count), np.linalg.norm(basis, axis=1)
    for _ in range(_EM_ROUNDS):
        unknown = np.linalg.inv(grams / noise + np.linalg.inv(covariance))
        scores = mean + (unknown @ (moments - grams @ mean)[..., None])[..., 0] / noise
        explained = np.vdot(scores, 2 * moments - (grams @ scores[..., None])[..., 0])
        left = total - explained + np.vdot(grams, unknown) * len(seen) / len(grams)
        mean, noise, before = scores.mean(0), max(left, 1e-9 * total) / seen.sum(), covariance
        covariance = unknown.mean(0) + (scores - mean).T @ (scores - mean) / len(scores)
        if np.abs(covariance - before) @ sizes @ sizes < _SETTLED * sizes @ sizes:
            break
    return mean, covariance, noise
