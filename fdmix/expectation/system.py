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

import numpy as np

from fdmix.expectation.design import DesignInfo
from fdmix.numerics.arrays import Floats, Integers, Mask, batches
from fdmix.numerics.frequencies import bands_of, slow_cosines, to_cosines
from fdmix.numerics.kalman import StateEquation
from fdmix.numerics.student import Student

DIFFUSE = 1e4  # the variance of a coefficient of which nothing is known, against the noise's
REGRESSOR_COSINES = 48  # features by point act on no faster ones

_TILTS = 2  # cosines by which the coefficient of a feature by point may vary along the curve
_LASTING = 14  # the half-life from which a term is part of the usual level


@dataclass(frozen=True, eq=False)
class System:
    info: DesignInfo
    equation: StateEquation
    noise: Floats  # (band,): the variance of one cosine
    profile: Floats  # the mean curve, less its own mean
    student: Student | None  # which gives the robustness weights, if there are any

    @property
    def bands(self) -> Integers:
        return bands_of(len(self.profile))

    @cached_property
    def restart_after(self) -> float:
        runs = (getattr(term, "restart_after", math.inf) for term in self.info.terms)
        return min(runs, default=math.inf)

    @cached_property
    def restarting(self) -> Integers:
        owners = [i for i, term in enumerate(self.info.terms) if hasattr(term, "restart_after")]
        return np.flatnonzero(np.isin(self.info.curve_owners, owners))

    @cached_property
    def lasting(self) -> Mask:
        return self.equation.half_lives >= _LASTING

    def by_regressor(self, by_feature: Floats) -> Floats:
        """Repeat the last axis for each of the regressors that a feature by point gives."""
        return np.tile(by_feature, 2 + _TILTS)

    @property
    def regressor_groups(self) -> Integers:
        """Each group of features has three penalties: as it is, by level and by time."""
        kinds = np.repeat([0, 1, *[2] * _TILTS], len(self.info.point_owners))
        groups = self.by_regressor(self.info.point_groups)
        return np.unique(3 * groups + kinds, return_inverse=True)[1]

    def regressors(self, by_point: Floats, usual: Floats) -> Floats:
        """The features as they are, times the usual level, and times slow cosines."""
        size, usual = by_point.shape[2], (usual + self.profile) / np.sqrt(1 + self.profile.var())
        count = (2 + _TILTS) * by_point.shape[1]
        found = np.empty((len(by_point), count, min(size, REGRESSOR_COSINES)))
        for rows in batches(len(found), count * size) if found.size else ():
            factors = [1, usual[rows, None], *slow_cosines(1 + _TILTS, size)[1:]]
            products = np.concatenate([by_point[rows] * each for each in factors], axis=1)
            found[rows] = to_cosines(products)[..., :REGRESSOR_COSINES]
        return found

    def carry_regressors(self, errors: Floats) -> Floats:
        none = np.empty((len(errors), 0, errors.shape[1]))
        each = [term.carry(errors) for term in self.info.terms if hasattr(term, "carry")]
        return np.concatenate([none, *each], axis=1)

    def inflation(self, variance: Floats) -> Floats:
        """The standard deviation of a whole curve's innovation, against that of the noise."""
        return np.sqrt(variance @ self._noise_shares)

    def restarted(self, covariance: Floats, innovation: Floats) -> Floats:
        """Allow for a step of the size of these cosines, band by band."""
        bands, covariance = self.bands, covariance.copy()
        jump = np.bincount(bands, innovation**2) / np.bincount(bands) / self.noise
        covariance[:, self.restarting, self.restarting] += np.minimum(jump, DIFFUSE)[:, None]
        return covariance

    @cached_property
    def _noise_shares(self) -> Floats:
        power = self.noise * np.bincount(self.bands)
        return power / power.sum()
