"""Errors that differ in spread, or that depend on each other, from one row to the next.

One mechanism serves for all. The rows are rotated so that their errors are nearly independent: to
each subject's mean and the contrasts within it, or for rows in a series to cosines. The rotated
rows are weighted as in generalised least squares. They then fall into strata, in each of which the
errors are alike and have a covariance of their own. Errors that are robust by subject assume less:
only that the subjects are independent.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fdmix.numerics.arrays import TINY, Floats, Integers

_LOWEST_OCTAVE = (10, 0.1)  # of cosines: the fewest, and the least share of all
_FEWEST_STRETCHES = 4
_FITTED_EXACTLY = 1e-8  # 1 less a leverage


@dataclass(frozen=True, eq=False)
class RowDependence:
    """How the errors of a regression's rows depend on each other: by subject, or in time."""

    order: Integers  # by subject, or in time
    sizes: Integers | None = None  # of the subjects, in that order
    serial: bool = False
    robust: bool = False  # whether each rotated row is a stratum of its own
    correlation: float = 0.0  # of two rows of one subject, or of neighbours in a series
    by_subject: bool = False  # whether a subject's rows may have any covariance

    @property
    def rotates(self) -> bool:
        return self.serial or self.sizes is not None

    def whitened(self, values: Floats) -> Floats:
        """The rotated and weighted rows, whose errors are nearly independent."""
        return self._rotated(values) / np.sqrt(self._variances)[:, None]

    @cached_property
    def starts(self) -> Integers:
        """Each subject's first rotated row, which is its mean."""
        assert self.sizes is not None
        return self.sizes.cumsum() - self.sizes

    @property
    def independent(self) -> RowDependence:
        """The rows in independent units, as subjects: those, stretches of a series, or each row."""
        if self.sizes is not None:
            return self
        n = len(self.order)
        count = min(max(_FEWEST_STRETCHES, round(n**0.5 / 2)), n) if self.serial else n
        return RowDependence(self.order, np.bincount(np.arange(n) * count // n))

    @property
    def owners(self) -> Integers:
        """The subject of each row, as the rows were given."""
        assert self.sizes is not None
        return np.arange(len(self.sizes)).repeat(self.sizes)[self.order.argsort()]

    def totals(self, values: Floats) -> Floats:
        """The sum of each subject's rotated rows."""
        return np.add.reduceat(values, self.starts)

    def inflated(self, values: Floats, span: Floats) -> Floats:
        """Each subject's rows times (I - H) ** -1/2, for its block H of `span @ span.T`.

        That gives residuals the covariance of the errors: CR2 of Bell and McCaffrey (2002).
        """
        assert self.sizes is not None
        found = values.copy()
        for size in np.unique(self.sizes):
            rows = self.starts[self.sizes == size, None] + np.arange(size)
            vectors, roots, _ = np.linalg.svd(span[rows], full_matrices=False)
            left = 1 - roots**2
            gains = (left > _FITTED_EXACTLY) / np.sqrt(np.maximum(left, _FITTED_EXACTLY)) - 1
            found[rows] += (vectors * gains[:, None]) @ (vectors.mT @ values[rows])
        return found

    def fitted_to(self, design: Floats, responses: Floats) -> RowDependence:
        """The dependence with the correlation of the highest restricted likelihood."""
        from scipy.optimize import minimize_scalar

        if not self.rotates:
            return self
        x, y = self._rotated(design), self._rotated(responses)

        def loss(correlation: float) -> float:
            root = np.sqrt(replace(self, correlation=correlation)._variances)[:, None]
            span, triangle = np.linalg.qr(x / root)
            squares = np.sum((y / root - span @ (span.T @ (y / root))) ** 2)
            logs = np.log(root).sum() + np.log(np.abs(triangle.diagonal()) + TINY).sum()
            return (len(x) - x.shape[1]) * np.log(squares + TINY) + 2 * logs

        bounds = (-0.9, 0.99) if self.serial else (0, 0.9999)
        best = minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": 1e-6})
        return replace(self, correlation=float(best.x))

    @cached_property
    def strata(self) -> Integers:
        """The stratum of each rotated row."""
        places = np.arange(len(self.order))
        if self.serial:  # octaves of frequencies
            first = max(_LOWEST_OCTAVE[0], _LOWEST_OCTAVE[1] * len(places))
            last = max(int(np.log2(len(places) / first + 1)) - 1, 0)
            return np.log2(places / first + 1).astype(int).clip(max=last)
        if self.robust:
            return places
        return np.sign(self._within) if self.sizes is not None else 0 * places

    @cached_property
    def _within(self) -> Integers:
        """Each row's number within its subject. That with 0 becomes the subject's mean."""
        assert self.sizes is not None
        return np.arange(len(self.order)) - self.starts.repeat(self.sizes)

    @property
    def _variances(self) -> Floats:
        r, n = self.correlation, len(self.order)
        if self.serial:  # the spectrum of an AR(1) process
            return (1 - r**2) / (1 + r**2 - 2 * r * np.cos(np.pi * (np.arange(n) + 0.5) / n))
        if self.sizes is None:
            return np.ones(n)
        return 1 - r + r * self.sizes.repeat(self.sizes) * (self._within == 0)

    def _rotated(self, values: Floats) -> Floats:
        from scipy.fft import dct

        if self.serial:
            return dct(values[self.order], norm="ortho", axis=0)
        if self.sizes is None:
            return values
        values = values[self.order]
        means, j = self.totals(values) / self.sizes[:, None], self._within[:, None]
        centred = values - means.repeat(self.sizes, axis=0)
        earlier = centred.cumsum(0) - centred
        found = (j * centred - earlier) / np.sqrt(np.maximum(j * (j + 1), 1))  # Helmert's contrasts
        found[self.starts] = means * np.sqrt(self.sizes)[:, None]
        return found


@dataclass(frozen=True, eq=False)
class Sandwich:
    """The covariance of linear estimates, from the residuals of each stratum."""

    design: Floats  # whitened, as the residuals are
    residuals: Floats  # (row, response)
    left: Floats  # 1 less each row's leverage
    strata: Integers

    @cached_property
    def _spare(self) -> Floats:
        return np.maximum(np.bincount(self.strata, self.left), 1e-8)

    @cached_property
    def _scaled(self) -> Floats:
        return self.residuals / np.sqrt(self._spare)[self.strata, None]

    def covariance(self, pulls: Floats) -> Floats:
        """The covariance of the estimates that the rows of `pulls` give: a `shrinkage.Noise`."""
        weights = self.design @ pulls.T
        if len(self._spare) == len(weights):
            return (weights * self._scaled).T @ (weights * self._scaled)
        each = (
            (weights[rows], self._scaled[rows])
            for rows in self.strata == np.unique(self.strata)[:, None]
        )
        return sum(((a.T @ a) * (e.T @ e) for a, e in each), np.zeros((len(pulls), len(pulls))))

    def df(self, pulls: Floats) -> Floats:
        """Satterthwaite's degrees of freedom, for the estimate that each row of `pulls` gives."""
        shares = np.array([np.bincount(self.strata, own**2) for own in pulls @ self.design.T])
        found = shares.sum(1) ** 2 / (shares**2 @ (1 / self._spare) + TINY)
        return found.clip(1, max(self.left.sum(), 1))


@dataclass(frozen=True, eq=False)
class SubjectSandwich:
    """The covariance of linear estimates, from what each subject adds to them (CR2)."""

    design: Floats  # whitened, as the residuals are
    residuals: Floats  # (row, response)
    span: Floats  # its product with its transpose is the hat matrix
    rows: RowDependence

    @property
    def left(self) -> Floats:
        """1 less each row's leverage."""
        return (1 - np.sum(self.span**2, axis=1)).clip(0)

    @cached_property
    def _inflated(self) -> Floats:
        return self.rows.inflated(self.design, self.span)

    def covariance(self, pulls: Floats) -> Floats:
        """The covariance of the estimates that the rows of `pulls` give: a `shrinkage.Noise`."""
        pieces = self.rows.totals(self._inflated @ pulls.T * self.residuals)
        return pieces.T @ pieces

    def df(self, pulls: Floats) -> Floats:
        """Satterthwaite's degrees of freedom, for the estimate that each row of `pulls` gives."""
        return np.array([self.joint_df(own[None]) for own in pulls])

    def pieces(self) -> Floats:
        """What each subject adds to the design's products with the responses, in a row."""
        each = (self.rows.totals(own[:, None] * self.residuals) for own in self._inflated.T)
        return np.hstack(list(each))

    def joint_df(self, pulls: Floats) -> float:
        """The degrees of freedom of the summed variances of several estimates.

        They are Satterthwaite's, if the whitened errors are alike and independent (Pustejovsky and
        Tipton, 2018). They are lowered where slopes that differ would let a few subjects decide.
        """
        weights, totals = (self._inflated @ pulls.T).T, self.rows.totals
        fitted = np.stack([totals(own[:, None] * self.span) for own in weights], axis=1)
        lost = fitted @ fitted.mT
        own = np.stack([totals((each * weights).T) for each in weights], axis=1) - lost
        flat = fitted.reshape(-1, self.span.shape[1])
        squares = np.sum(own**2) + np.sum((flat.T @ flat) ** 2) - np.sum(lost**2)
        mean = np.einsum("gjj->", own)
        if not squares > 0:
            return 1.0
        return max(float(mean**2 / squares * self._left_by_slopes(weights)), 1)

    def _left_by_slopes(self, weights: Floats) -> float:
        """The share of the effective subjects that is left if their slopes outweigh the noise.

        What a subject's contrasts add to the variance then goes as the square of their weight.
        """
        each = np.sum(weights**2, axis=0) / np.sum(weights**2)
        alike, between = self.rows.totals(each), each[self.rows.starts]
        within = alike - between
        unlike = between + within**2 * within.sum() / (within @ within + TINY)
        return min(alike @ alike / (unlike @ unlike), 1)
