"""A covariance for fine grids, whose cost grows only in proportion to the points.

A curve is the linear spline through its values at some knots, which have a full covariance, plus a
Brownian bridge from each knot to the next, plus noise. So the covariance is of low rank plus a
band. The intervals are independent given the knots: one scalar Kalman filter runs through all of
them at once, and leaves a tridiagonal precision for the knots.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from fdmix.numerics.arrays import TINY, Floats, Mask, batches
from fdmix.numerics.conditioning import Conditional, Dense
from fdmix.numerics.frequencies import blur
from fdmix.numerics.knots import Knots

_BLUR = 0.03  # of the domain, over which the two variances are smoothed
_LEAST_SHARE = 0.03  # of their mean, so that no point is taken to be exact
_LEAST_NOISE = 1e-3  # of the variance of a second difference


def fit_detail(residuals: Floats, weights: Floats, knots: Knots, least: float) -> Floats:
    """The variance of the noise at each point, and that of the bridge's step to it.

    The result is over (cluster, 2, point), and `weights` are over (cluster, curve).
    A second difference over l points has the variance 6 noise + 2 l step, whatever the slope.
    """

    def variance(lag: int) -> Floats:
        second = residuals[:, 2 * lag :] - 2 * residuals[:, lag:-lag] + residuals[:, : -2 * lag]
        both = np.array([weights @ np.nan_to_num(second) ** 2, weights @ ~np.isnan(second)])
        sums, counts = np.maximum(blur(np.pad(both, ((0, 0), (0, 0), (lag, lag))), _BLUR), 0)
        if not counts.any():  # the readings are too far apart to tell, so all may be noise
            return np.full(sums.shape, 6 * np.nanmean(residuals**2))
        sums, counts = (v + _LEAST_SHARE * v.mean(1, keepdims=True) for v in (sums, counts))
        return sums / counts

    lag = knots.step // 2
    near, far = variance(1), variance(lag)
    step = np.maximum(far - near, 0) / (2 * (lag - 1))
    return np.stack([np.maximum(near - 2 * step, _LEAST_NOISE * near) / 6 + least, step], axis=1)


def excess_of_means(detail: Floats, knots: Knots) -> Floats:
    """By how much the mean around each knot varies more than the knot itself."""
    noise, step = knots.binned(detail)
    counts = knots.sums(np.ones(knots.size))
    return noise / counts - step * counts / 6


class _Filtered(NamedTuple):
    """The bridges given the readings so far and knots of 0, over (curve, interval, point)."""

    mean: Floats  # of the bridge
    variance: Floats
    slopes: Floats  # (2, ...): of each point on the knots before and after it
    precision: Floats  # (3, curve, interval): of those knots, and between them
    pull: Floats  # (2, curve, interval): the precision times their estimate
    distance: Floats
    log_root: Floats


@dataclass(frozen=True, eq=False)
class Bridged:
    """Covariances on a fine grid. It has the methods of `Dense`, and is indexed as that is."""

    factor: Floats  # (..., knot, knot)
    detail: Floats  # (..., 2, point): as from `fit_detail`

    def __getitem__(self, index: Any) -> Bridged:
        return Bridged(self.factor[index], self.detail[index])

    @property
    def knots(self) -> Knots:
        return Knots.of(self.detail.shape[-1], self.factor.shape[-1])

    def variances(self) -> Floats:
        """Roughly, since the bridges make up for what the lines between knots lack."""
        return self.knots.interpolated(np.sum(self.factor**2, axis=-1)) + self.detail[..., 0, :]

    def condition(self, centred: Floats, wanted: slice) -> Conditional:
        """As `conditioning.condition`. A gap's bridge sees only the readings before it."""
        if models := self.detail.shape[:-2]:
            own = np.broadcast_to(centred, (*models, *centred.shape[-2:]))
            each = [self[i].condition(own[i], wanted) for i in range(len(own))]
            return Conditional(*map(np.array, zip(*each, strict=True)))
        parts = batches(len(centred), self.knots.size, 200_000)
        found = [self._condition(centred[rows], wanted) for rows in parts]
        return Conditional(*map(np.concatenate, zip(*found, strict=True)))

    def standard_draws(self, gaps: Mask, wanted: slice, n: int, rng: np.random.Generator) -> Floats:
        """Of the `wanted` points, given one curve with these gaps, with a variance of 1."""
        knots, centred = self.knots, np.where(gaps, np.nan, 0.0)[None]
        filtered = self._filter(centred)
        root = self._given(filtered.precision[:, 0], len(gaps))[0]
        at_knots = rng.standard_normal((n, len(root))) @ root.T
        lines = (
            at_knots[:, :-1, None] * filtered.slopes[0] + at_knots[:, 1:, None] * filtered.slopes[1]
        )
        draws = knots.joined(lines) + self.detail_draws(n, rng, len(gaps), filtered.variance[0])
        return draws[:, wanted] / np.sqrt(self.condition(centred, wanted).variance)

    def detail_draws(
        self, n: int, rng: np.random.Generator, cutoff: int = 0, variance: Floats | None = None
    ) -> Floats:
        """The bridges and the noise, after a cut-off at which the bridge has this `variance`."""
        knots = self.knots
        decay, steps = self._recursion()
        if cutoff and variance is not None:
            steps.ravel()[:cutoff] = 0
            steps.ravel()[cutoff - 1] = variance.ravel()[cutoff - 1]
        bridges = rng.standard_normal((n, *steps.shape)) * np.sqrt(steps)
        for i in range(1, knots.step):
            bridges[..., i] += decay[i] * bridges[..., i - 1]
        return knots.joined(bridges) + rng.standard_normal((n, knots.size)) * np.sqrt(
            self.detail[0]
        )

    def _recursion(self) -> tuple[Floats, Floats]:
        """A bridge is its last value times the first, plus a step whose variance is second."""
        shares = np.r_[0, self.knots.shares]
        decay = (1 - shares[1:]) / (1 - shares[:-1])
        steps = self.knots.split(self.detail[1], 0) * np.diff(shares) * self.knots.step
        return decay, steps * decay

    def _filter(self, centred: Floats) -> _Filtered:
        """Curves without gaps share all but their means, so those are worked out once."""
        knots, (decay, steps) = self.knots, self._recursion()
        values = np.moveaxis(knots.split(centred, np.nan), -1, 0).copy()
        seen = ~np.isnan(values if np.isnan(centred).any() else values[:, :1])
        values, noise = np.nan_to_num(values), knots.split(self.detail[0], 1).T
        mean, variance = np.empty(values.shape), np.empty(seen.shape)
        slopes = np.empty((2, *seen.shape))
        # The lines towards the two knots go through the filter beside the readings.
        state, unknown = np.zeros(values.shape[1:]), np.zeros(seen.shape[1:])
        lines = np.zeros((2, *unknown.shape))
        precision, pull = np.zeros((3, *unknown.shape)), np.zeros((2, *state.shape))
        distance, log_root = np.zeros(state.shape), np.zeros(unknown.shape)
        for i, share in enumerate(knots.shares):
            state, lines = decay[i] * state, decay[i] * lines
            unknown = decay[i] ** 2 * unknown + steps[:, i]
            inverse = seen[i] / (unknown + noise[i])
            innovation = values[i] - state
            unexplained = np.array([1 - share, share])[:, None, None] - lines
            weighted = inverse * unexplained
            precision[:2] += weighted * unexplained
            precision[2] += weighted[0] * unexplained[1]
            pull += weighted * innovation
            distance += inverse * innovation**2
            log_root += seen[i] * np.log(unknown + noise[i]) / 2
            gain = unknown * inverse
            state, lines = state + gain * innovation, lines + gain * unexplained
            unknown = unknown * (1 - gain)
            mean[i], variance[i], slopes[:, i] = state, unknown, (1 - gain) * unexplained
        by_point = [np.moveaxis(each, -3, -1) for each in (mean, variance, slopes)]
        return _Filtered._make([*by_point, precision, pull, distance.sum(1), log_root.sum(1)])

    def _given(self, precision: Floats, cutoff: int) -> tuple[Floats, float]:
        """A root of the knots' covariance given the readings, and what it adds to `log_root`."""
        count = min(-(-cutoff // self.knots.step) + 1, len(self.factor))
        block, (before, after, between) = (
            self.factor[:count, :count],
            precision[:, : count - 1, None],
        )
        product = np.zeros(block.shape)
        product[:-1] = before * block[:-1] + between * block[1:]
        product[1:] += after * block[1:] + between * block[:-1]
        inner = np.linalg.cholesky(block.T @ product + np.eye(count))
        root = self.factor.copy()
        root[:, :count] = solve_triangular(
            inner, root[:, :count].T, lower=True, check_finite=False
        ).T
        return root, float(np.log(inner.diagonal()).sum())

    def _condition(self, centred: Floats, wanted: slice) -> Conditional:
        knots, found = self.knots, self._filter(centred)
        pull = np.pad(found.pull[0], ((0, 0), (0, 1))) + np.pad(found.pull[1], ((0, 0), (1, 0)))
        patterns = len(found.variance)
        at_knots, log_root = np.empty(pull.shape), found.log_root.copy()
        variances, covariances = (
            np.empty((patterns, knots.intervals + 1, 1)),
            np.empty((patterns, knots.intervals, 1)),
        )
        for i in range(patterns):
            rows = slice(None) if patterns == 1 else i
            root, log_inner = self._given(found.precision[:, i], centred.shape[1])
            at_knots[rows], log_root[i] = pull[rows] @ root @ root.T, log_root[i] + log_inner
            variances[i, :, 0] = np.einsum("ij,ij->i", root, root)
            covariances[i, :, 0] = np.einsum("ij,ij->i", root[1:], root[:-1])
        before, after = found.slopes
        mean = knots.joined(
            found.mean + before * at_knots[:, :-1, None] + after * at_knots[:, 1:, None]
        )
        variance = (
            before**2 * variances[:, :-1]
            + after**2 * variances[:, 1:]
            + 2 * before * after * covariances
        )
        variance = knots.joined(variance + found.variance) + self.detail[0]
        known = knots.joined(knots.split(centred, np.nan))[:, wanted]
        return Conditional(
            np.where(np.isnan(known), mean[:, wanted], known),
            np.where(np.isnan(known), variance[:, wanted], TINY),
            np.maximum(found.distance - np.sum(pull * at_knots, axis=1), 0),
            np.broadcast_to(log_root, len(centred)),
        )


def as_factors(factors: Floats | Dense | Bridged) -> Dense | Bridged:
    """A `Spread`'s covariances, which a user's regression gives as a plain array."""
    return factors if isinstance(factors, Dense | Bridged) else Dense(factors)


def with_detail(factors: Floats, detail: Floats | None) -> Dense | Bridged:
    """Covariances over (component, cluster). Components share any detail of their cluster."""
    if detail is None:
        return Dense(factors)
    return Bridged(factors, np.broadcast_to(detail, (*factors.shape[:2], *detail.shape[-2:])))


def detail_of(factors: Dense | Bridged) -> Floats | None:
    """What `with_detail` was given."""
    return factors.detail[0] if isinstance(factors, Bridged) else None
