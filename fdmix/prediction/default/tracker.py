"""Follow the terms' coefficients from curve to curve, and predict the next curve from them.

The features by curve go through `numerics.kalman`. Those by point are run through the same gains,
and the curves' errors are regressed on theirs: a regression with correlated errors, as in Harvey
(1989, section 3.4). What is left is regressed on the error of the curve before. Values are
centred and scaled here, and arrays called cosines are in the cosine basis.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fdmix.numerics import kalman
from fdmix.numerics.arrays import Floats, Integers, Mask, batches
from fdmix.numerics.frequencies import bands_of, from_cosines, slow_cosines, to_cosines
from fdmix.numerics.kalman import Dynamics
from fdmix.numerics.ridge import GroupRidge
from fdmix.prediction.default.features import Basis, Features
from fdmix.prediction.default.robustness import Watch

DIFFUSE = 1e4  # the variance of a coefficient of which nothing is known, against the noise's
NEXT = 1.5  # a curve this near to the one before follows it directly
DRIVEN_COSINES = 48  # features by point act on no faster ones
#: Up to here, their coefficients minimise the plain squared error. Beyond it they minimise the
#: error weighted by band, which is what the next few points of a forecast depend on.
SLOW_COSINES = 7

_TILTS = 2  # cosines by which the coefficient of a feature by point may vary along the curve
_WILD_WEIGHT = 0.12  # the robustness weight of an error of about seven times the usual
_LASTING = 14  # the half-life from which a term is part of the usual level


class Outset(NamedTuple):
    """What the curves before say of some curves, in the parts that a forecast adds up."""

    by_curve: Floats  # (curve, cosine): from the features by curve
    design: Floats  # (curve, regressor, cosine): the features by point, less their predictions
    by_point: Floats  # (curve, cosine): their effect
    carried: Floats  # (curve, point)
    variance: Floats  # (curve, band), against the noise's

    @property
    def expected(self) -> Floats:
        return from_cosines(self.by_curve + self.by_point) + self.carried


@dataclass(frozen=True, eq=False)
class Layout:
    """What was tuned, and stays as it is when curves are appended."""

    basis: Basis
    dynamics: Dynamics
    noise: Floats  # (band,): the variance of one cosine
    profile: Floats  # the mean curve, less its own mean
    robust: bool

    @cached_property
    def restart_after(self) -> float:
        return min(
            (getattr(t, "restart_after", math.inf) for t in self.basis.terms), default=math.inf
        )

    @cached_property
    def restarting(self) -> Integers:
        owners = [i for i, term in enumerate(self.basis.terms) if hasattr(term, "restart_after")]
        return np.flatnonzero(np.isin(self.basis.curve_owners, owners))

    @cached_property
    def lasting(self) -> Mask:
        return self.dynamics.half_lives >= _LASTING

    @property
    def regressor_owners(self) -> Integers:
        return np.tile(self.basis.point_owners, 2 + _TILTS)

    @property
    def regressor_groups(self) -> Integers:
        """Each group of features has three penalties: as it is, by level and by time."""
        kinds = np.repeat([0, 1, *[2] * _TILTS], len(self.basis.point_owners))
        groups = np.tile(self.basis.point_groups, 2 + _TILTS)
        return np.unique(3 * groups + kinds, return_inverse=True)[1]

    def regressors(self, by_point: Floats, usual: Floats) -> Floats:
        """The features as they are, times the usual level, and times slow cosines."""
        size, usual = by_point.shape[2], (usual + self.profile) / np.sqrt(1 + self.profile.var())
        found = np.empty((len(by_point), len(self.regressor_owners), min(size, DRIVEN_COSINES)))
        for rows in batches(len(found), found.shape[1] * size) if found.size else ():
            factors = [1, usual[rows, None], *slow_cosines(1 + _TILTS, size)[1:]]
            products = np.concatenate([by_point[rows] * each for each in factors], axis=1)
            found[rows] = to_cosines(products)[..., :DRIVEN_COSINES]
        return found

    def carry(self, errors: Floats) -> Floats:
        none = np.empty((len(errors), 0, errors.shape[1]))
        each = [term.carry(errors) for term in self.basis.terms if hasattr(term, "carry")]
        return np.concatenate([none, *each], axis=1)

    def inflation(self, variance: Floats, size: int) -> Floats:
        """The standard deviation of a whole curve's error, against that of the noise."""
        power = self.noise * np.bincount(bands_of(size))
        return np.sqrt(variance @ power / power.sum())

    def restarted(self, covariance: Floats, error: Floats) -> Floats:
        """Make room for a step of the size of these cosines, band by band."""
        bands, covariance = bands_of(len(error)), covariance.copy()
        room = np.bincount(bands, error**2) / np.bincount(bands) / self.noise
        covariance[:, self.restarting, self.restarting] += np.minimum(room, DIFFUSE)[:, None]
        return covariance


@dataclass(frozen=True, eq=False)
class Tracker:
    """All that the curves so far say of those to come."""

    layout: Layout
    position: float  # of the latest curve
    covariance: Floats  # (band, feature, feature)
    means: Floats  # (feature, 1, cosine)
    regressor_means: Floats  # (feature, regressor, cosine)
    cluster_means: Floats  # (feature, cluster, band): those of the clusters' indicators
    slow: GroupRidge | None
    fast: GroupRidge | None
    carry: GroupRidge | None
    error: Floats  # of the latest curve, before what was carried over
    watch: Watch

    @property
    def bands(self) -> Integers:
        return bands_of(len(self.error))

    def outset(self, features: Features, positions: Floats) -> Outset:
        """For curves that each come next, whatever lies between."""
        layout, steps = self.layout, positions - self.position
        decays = layout.dynamics.decay(steps)
        kept = features.by_curve * decays
        by_curve, carried = kept @ self.means[:, 0], np.zeros((len(steps), len(self.error)))
        design = np.empty((len(steps), 0, 0))
        if self.slow is not None:
            usual = from_cosines((kept * layout.lasting) @ self.means[:, 0])
            design = layout.regressors(features.by_point, usual)
            design -= np.tensordot(kept, self.regressor_means, 1)
            design[~np.tile(features.known, 2 + _TILTS)] = 0
        carried[steps < NEXT] = self.carried
        variance = layout.dynamics.error_variance(self.covariance, decays, features.by_curve)
        return Outset(by_curve, design, self.effect(design), carried, variance)

    def effect(self, design: Floats) -> Floats:
        if self.slow is None or self.fast is None:
            return np.zeros((len(design), len(self.error)))
        return joined(design, self.slow.coefficients, self.fast.coefficients, len(self.error))

    def cluster_shares(self, features: Features, positions: Floats) -> Floats:
        """How much of each cluster the expected curves hold, over (curve, cluster, band)."""
        kept = features.by_curve * self.layout.dynamics.decay(positions - self.position)
        return np.einsum("nj,jcb->ncb", kept, self.cluster_means)

    @cached_property
    def carried(self) -> Floats:
        return self.carried_from(self.error[None])[0]

    def carried_from(self, errors: Floats) -> Floats:
        if self.carry is None:
            return np.zeros(errors.shape)
        parts = batches(len(errors), len(self.carry.moments) * errors.shape[1])
        return np.vstack([self.carry.coefficients @ self.layout.carry(errors[p]) for p in parts])

    def judge(self, outset: Outset, values: Floats) -> tuple[float, bool, Watch]:
        layout = self.layout
        error = (values - outset.expected[0]) / layout.inflation(outset.variance[0], len(values))
        weight, step, watch = self.watch.judge(error, layout.restart_after)
        return weight if layout.robust else 1.0, step, watch

    def after(
        self,
        features: Features,
        position: float,
        outset: Outset,
        values: Floats,
        shares: Floats,
        weight: float,
        step: bool = False,
    ) -> tuple[Tracker, Floats]:
        """With one more curve, which is in the clusters by these `shares`; and the gain for it."""
        layout, bands, own = self.layout, self.bands, features.by_curve[0]
        decay, errors = (
            layout.dynamics.decay(position - self.position),
            to_cosines(values) - outset.by_curve,
        )
        covariance = layout.dynamics.advance(self.covariance, decay)
        if step:
            covariance = layout.restarted(covariance, (errors - outset.by_point)[0])
        gain, covariance = kalman.observe(covariance, own, weight)
        decay, by_cosine = decay[:, None, None], gain[bands].T[:, None]
        regressor_means = decay * self.regressor_means
        if self.slow is not None:
            regressor_means += by_cosine[..., :DRIVEN_COSINES] * outset.design[0]
        surprise = shares[:, None] - self.cluster_shares(features, np.array([position]))[0]
        moved = replace(
            self,
            position=position,
            covariance=covariance,
            means=decay * self.means + by_cosine * errors,
            regressor_means=regressor_means,
            cluster_means=decay * self.cluster_means + gain.T[:, None] * surprise,
            error=from_cosines(errors - outset.by_point)[0] * carried_share(weight, step),
        )
        return moved, gain

    def taught(
        self, position: float, outset: Outset, values: Floats, weight: float
    ) -> dict[str, Any]:
        """The regressions, with one more curve."""
        errors, found = to_cosines(values) - outset.by_curve, {}
        if self.slow is not None and self.fast is not None:
            response = errors[:, :DRIVEN_COSINES]
            even, by_band = band_weights(self.layout, self.bands, np.array([weight]))
            found["slow"] = self.slow.extended(outset.design, response, even)
            found["fast"] = self.fast.extended(outset.design, response, by_band)
        if self.carry is not None and position - self.position < NEXT:
            left, before = (
                from_cosines(errors - outset.by_point),
                self.layout.carry(self.error[None]),
            )
            found["carry"] = self.carry.extended(before, left, np.full(left.shape, weight))
        return found


def carried_share(weight: Any, step: Any) -> Any:
    """A wild error is carried over only in part, and a step's is in the level already."""
    return np.minimum(weight / _WILD_WEIGHT, 1) * np.logical_not(step)


def band_weights(layout: Layout, bands: Integers, weights: Floats) -> tuple[Floats, Floats]:
    """Those of the slow and the fast regression, over (curve, cosine)."""
    noise = layout.noise[bands[:DRIVEN_COSINES]]
    return np.outer(weights, np.ones(len(noise))), np.outer(weights, noise.max() / noise)


def joined(design: Floats, slow: Floats, fast: Floats, size: int) -> Floats:
    """The effect of the regressors, from coefficients for all curves or for each."""
    effect = np.zeros((len(design), size))
    effect[:, : design.shape[2]] = (fast[..., None, :] @ design)[:, 0]
    effect[:, :SLOW_COSINES] = (slow[..., None, :] @ design[..., :SLOW_COSINES])[:, 0]
    return effect
