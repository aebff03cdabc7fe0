"""The state-space form of a sum of terms: all that is tuned, and stays when curves are appended.

These are equations 1 and 2 of the default model.

Features by curve are the design of `numerics.kalman`. Features by point are regressors with fixed
coefficients: they are run through the same gains, and the curves' innovations are regressed on
theirs, as in Harvey (1989, section 3.4). What is left is regressed on the error of the curve
before. Values are centred and scaled here, and arrays called cosines are in the cosine basis.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fdmix.expectation.design import DesignInfo
from fdmix.expectation.outliers import OutlierMonitor, Verdict
from fdmix.numerics.arrays import Floats, Integers, Mask, batches
from fdmix.numerics.frequencies import cosine_basis, octaves_of, slow_cosines
from fdmix.numerics.kalman import StateEquation
from fdmix.numerics.student import Student

DIFFUSE = 1e4  # the variance of a coefficient of which nothing is known, against the noise's
REGRESSOR_COSINES = 48  # features by point act on no faster ones

_LASTING = 14  # the half-life from which a term is part of the usual level


class Regressions(NamedTuple):
    """The constants of the regressions on features by point, and on the last curve's error."""

    tilts: int = 4  # cosines by which a feature's coefficient may vary along the curve
    half_life: float = 365.0  # of a curve's weight, in curves: a covariate's effect changes slowly
    #: The power of the noise by which the bands are divided when errors are carried over. 0 suits
    #: the whole next curve best, and 1 its next few points.
    whitening: float = 0.5


@dataclass(frozen=True, eq=False)
class System:
    info: DesignInfo
    equation: StateEquation
    noise: Floats  # (band,): the variance of one cosine
    profile: Floats  # the mean curve, less its own mean
    relative_sd: Floats  # (point,): the values were divided by this too
    student: Student | None  # which gives the robustness weights, if there are any
    regressions: Regressions

    @property
    def bands(self) -> Integers:
        return octaves_of(len(self.profile))

    @cached_property
    def restart_after(self) -> float:
        runs = (getattr(term, "restart_after", math.inf) for term in self.info.terms)
        return min(runs, default=math.inf)

    @cached_property
    def restarting(self) -> Integers:
        owners = [i for i, term in enumerate(self.info.terms) if hasattr(term, "restart_after")]
        return np.flatnonzero(np.isin(self.info.curve_owners, owners))

    @cached_property
    def fixed(self) -> Mask:
        """The terms' coefficients that neither drift nor restart."""
        fixed = np.isinf(self.equation.half_lives)
        fixed[[0, *self.restarting]] = False
        return fixed

    @cached_property
    def lasting(self) -> Mask:
        return self.equation.half_lives >= _LASTING

    def by_regressor(self, by_feature: Floats) -> Floats:
        """Repeat the last axis for each of the regressors that a feature by point gives."""
        return np.tile(by_feature, 2 + self.regressions.tilts)

    @property
    def regressor_groups(self) -> Integers:
        """Each group of features has three penalties: as it is, by level and by time."""
        kinds = np.repeat([0, 1, *[2] * self.regressions.tilts], len(self.info.point_owners))
        groups = self.by_regressor(self.info.point_groups)
        return np.unique(3 * groups + kinds, return_inverse=True)[1]

    def factors(self, usual: Floats) -> Floats:
        """A feature acts as it is, times the usual level, and times slow cosines."""
        waves = slow_cosines(1 + self.regressions.tilts, usual.shape[1])
        found = np.tile([1 / self.relative_sd, *waves], (len(usual), 1, 1))
        found[:, 1] = (usual + self.profile / self.relative_sd) / np.sqrt(1 + self.profile.var())
        return found

    def regressors(self, by_point: Floats, usual: Floats, most: int = REGRESSOR_COSINES) -> Floats:
        """Each feature times each of its `factors`, over (curve, regressor, cosine)."""
        (count, features, size), factors = by_point.shape, self.factors(usual)
        basis = cosine_basis(min(size, most), size)
        found = np.empty(
            (count, len(basis), factors.shape[1] * features)
        )  # as the filter takes them
        for rows in batches(count, factors.shape[1] * features * size, 50_000):
            products = factors[rows, :, None] * by_point[rows, None]
            np.matmul(basis, products.reshape(len(products), -1, size).mT, out=found[rows])
        return found.mT

    def carry_regressors(self, errors: Floats) -> Floats:
        none = np.empty((len(errors), 0, errors.shape[1]))
        each = [term.carry(errors) for term in self.info.terms if hasattr(term, "carry")]
        return np.concatenate([none, *each], axis=1)

    @cached_property
    def carry_weights(self) -> Floats:
        """Those of the cosines."""
        weights = (self.noise[self.bands] / self.noise.max()) ** -self.regressions.whitening
        return weights / weights.mean()

    def inflation(self, variance: Floats) -> Floats:
        """The standard deviation of a whole curve's innovation, against that of the noise."""
        return np.sqrt(variance @ self._noise_shares)

    def judge(self, monitor: OutlierMonitor, error: Floats, design: Floats) -> Verdict:
        """`error` is one curve's innovation over its inflation, and `design` its row of Z."""
        return monitor.judge(error, design[self.restarting], self.restart_after, self.student)

    def restarted(self, covariance: Floats, innovation: Floats, step: int) -> Floats:
        """Allow for a step of the size of these cosines, band by band."""
        bands, covariance, features = self.bands, covariance.copy(), self.restarting[step - 1 :]
        jump = np.bincount(bands, innovation**2) / np.bincount(bands) / self.noise
        covariance[:, features, features] += np.minimum(jump, DIFFUSE)[:, None]
        return covariance

    @cached_property
    def _noise_shares(self) -> Floats:
        power = self.noise * np.bincount(self.bands)
        return power / power.sum()
