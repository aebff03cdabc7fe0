"""Errors that differ in spread, or that depend on each other, from one row to the next.

One mechanism serves for all. The rows are rotated so that their errors are nearly independent: to
each subject's mean and the contrasts within it, or for rows in a series to cosines. The rotated
rows are weighted as in generalised least squares. They then fall into strata, in each of which the
errors are alike and have a covariance of their own.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fdmix.numerics.arrays import TINY, Floats, Integers

_LOWEST_OCTAVE = (10, 0.1)  # of cosines: the fewest, and the least share of all


@dataclass(frozen=True, eq=False)
class RowDependence:
    """How the errors of a regression's rows depend on each other: by subject, or in time."""

    order: Integers  # by subject, or in time
    sizes: Integers | None = None  # of the subjects, in that order
    serial: bool = False
    robust: bool = False  # whether each rotated row is a stratum of its own
    correlation: float = 0.0  # of two rows of one subject, or of neighbours in a series

    @property
    def rotates(self) -> bool:
        return self.serial or self.sizes is not None

    def whitened(self, values: Floats) -> Floats:
        """The rotated and weighted rows, whose errors are nearly independent."""
        return self._rotated(values) / np.sqrt(self._variances)[:, None]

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
        return np.arange(len(self.order)) - np.repeat(self.sizes.cumsum() - self.sizes, self.sizes)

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
        starts, j = self.sizes.cumsum() - self.sizes, self._within[:, None]
        means = np.add.reduceat(values, starts) / self.sizes[:, None]
        centred = values - means.repeat(self.sizes, axis=0)
        earlier = centred.cumsum(0) - centred
        found = (j * centred - earlier) / np.sqrt(np.maximum(j * (j + 1), 1))  # Helmert's contrasts
        found[starts] = means * np.sqrt(self.sizes)[:, None]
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
