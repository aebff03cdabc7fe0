"""The Kalman filter over the curves: equations 1 and 2 of the default model.

    e = Z T a + X beta + B v        (1, `FilterState.predict`)
    a = T a + K v                   (2, `FilterState.update`)

Features by curve are the design Z of `numerics.kalman`. Features by point are regressors X with
fixed coefficients: they are run through the same gains, and the curves' innovations are regressed
on theirs, as in Harvey (1989, section 3.4). What is left is regressed on the error of the curve
before, which gives B. Values are centred and scaled here, and arrays called cosines are in the
cosine basis.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fdmix.expectation.design import Design, DesignInfo
from fdmix.expectation.outliers import OutlierMonitor, Verdict
from fdmix.expectation.record import NEXT
from fdmix.numerics import kalman
from fdmix.numerics.arrays import Floats, Integers, Mask, batches
from fdmix.numerics.frequencies import (
    cosine_basis,
    from_cosines,
    octaves_of,
    slow_cosines,
    to_cosines,
)
from fdmix.numerics.kalman import StateEquation
from fdmix.numerics.ridge import GroupRidge
from fdmix.numerics.student import Student

_WILD_WEIGHT = 0.12  # the robustness weight of an error of about seven times the usual

DIFFUSE = 1e4  # the variance of a coefficient of which nothing is known, against the noise's
REGRESSOR_COSINES = 48  # features by point act on no faster ones

_LASTING = 14  # the half-life from which a term is part of the usual level

#: Up to here, the coefficients minimise the plain squared error. Beyond it they minimise the
#: error weighted by octave, which is what the next few points of a forecast depend on.
SLOW_COSINES = 7
_SLOW_COUNT, _FAST_COUNT = 10.0, 20.0  # independent points that a curve is worth


class Signal(NamedTuple):
    """What a state predicts of some curves, in the parts that add up to it."""

    design: Design
    positions: Floats
    by_curve: Floats  # (curve, cosine): Z T a
    regressors: Floats  # (curve, regressor, cosine): their own innovations
    regressor_effect: Floats  # (curve, cosine): X beta
    carried: Floats  # (curve, point): B v
    variance: Floats  # (curve, octave): F, against the noise's
    shares: Floats  # (curve, cluster, octave): Z T a of the clusters' indicators

    @property
    def mean(self) -> Floats:
        """Equation 1."""
        return from_cosines(self.by_curve + self.regressor_effect) + self.carried

    def of_row(self, row: int) -> Signal:
        return Signal(self.design.of_rows([row]), *(each[[row]] for each in self[1:]))


@dataclass(frozen=True, eq=False)
class FilterState:
    """The filter between two curves: all that those so far say of those to come."""

    system: System
    position: float  # of the latest curve
    covariance: Floats  # (octave, feature, feature): P
    mean: Floats  # (feature, cosine): a
    regressor_means: Floats  # (feature, regressor, cosine): a of each regressor
    indicator_means: Floats  # (feature, cluster, octave): a of each cluster's indicator
    slopes: PointCoefficients | None
    carry_over: GroupRidge | None
    error: Floats  # of the latest curve, before what was carried over
    monitor: OutlierMonitor

    def predict(self, design: Design, positions: Floats) -> Signal:
        """The parts of equation 1, for curves that each come next, whatever lies between."""
        system, positions = self.system, np.maximum(positions, self.position)
        steps = positions - self.position
        transitions = system.equation.transition(steps)
        kept = design.by_curve * transitions
        regressors = np.empty((len(steps), 0, 0))
        if self.slopes is not None:
            usual = from_cosines((kept * system.lasting) @ self.mean)
            regressors = system.regressors(design.by_point, usual)
            regressors -= np.tensordot(kept, self.regressor_means, 1)
            regressors[~system.by_regressor(design.known)] = 0
        return Signal(
            design,
            positions,
            by_curve=kept @ self.mean,
            regressors=regressors,
            regressor_effect=self.effect(regressors),
            carried=np.outer(steps < NEXT, self._carried),
            variance=system.equation.innovation_variance(
                self.covariance, transitions, design.by_curve
            ),
            shares=np.einsum("nj,jcb->ncb", kept, self.indicator_means),
        )

    def update(
        self, signal: Signal, values: Floats, indicators: Floats, verdict: Verdict
    ) -> tuple[FilterState, Floats]:
        """Equation 2, for one curve that was predicted; and the gain K."""
        system, position = self.system, float(signal.positions[0])
        transition = system.equation.transition(position - self.position)
        innovation = to_cosines(values) - signal.by_curve[0]
        left = innovation - signal.regressor_effect[0]
        covariance = system.equation.predicted_covariance(self.covariance, transition)
        if verdict.step:
            covariance = system.restarted(covariance, left, verdict.step)
        gain, covariance = kalman.update(covariance, signal.design.by_curve[0], verdict.weight)
        by_cosine = gain[system.octaves].T
        regressor_means = transition[:, None, None] * self.regressor_means
        if self.slopes is not None:
            regressor_means += by_cosine[:, None, :REGRESSOR_COSINES] * signal.regressors[0]
        indicator_means = transition[:, None, None] * self.indicator_means
        indicator_means += gain.T[:, None] * (indicators[:, None] - signal.shares[0])
        updated = replace(
            self,
            position=position,
            covariance=covariance,
            mean=transition[:, None] * self.mean + by_cosine * innovation,
            regressor_means=regressor_means,
            indicator_means=indicator_means,
            error=from_cosines(left) * carried_share(verdict.weight, verdict.step),
            monitor=verdict.monitor,
        )
        return updated, gain

    def judge(self, signal: Signal, values: Floats) -> Verdict:
        """How much one curve should count, and whether it confirms a step."""
        system = self.system
        standard = (values - signal.mean[0]) / system.inflation(signal.variance[0])
        return system.judge(self.monitor, standard, signal.design.by_curve[0])

    def initial(self, position: float) -> FilterState:
        """As it stood before any curve, but with today's regressions."""
        return replace(
            self,
            position=position,
            covariance=self.system.equation.initial_covariance(),
            mean=0 * self.mean,
            regressor_means=0 * self.regressor_means,
            indicator_means=0 * self.indicator_means,
            error=0 * self.error,
        )

    def with_regressions_extended(
        self, signal: Signal, values: Floats, weight: float
    ) -> FilterState:
        """The same, with one more row in the regressions. It comes before that curve's update."""
        innovations = to_cosines(values) - signal.by_curve
        slopes, carry_over = self.slopes, self.carry_over
        if slopes is not None:
            slopes = slopes.extended(
                self.system, signal.regressors, innovations, np.array([weight])
            )
        if carry_over is not None and signal.positions[0] - self.position < NEXT:
            before = to_cosines(self.system.carry_regressors(self.error[None]))
            weights = weight * self.system.carry_weights[None]
            carry_over = carry_over.extended(before, innovations - signal.regressor_effect, weights)
        return replace(self, slopes=slopes, carry_over=carry_over)

    def effect(self, regressors: Floats) -> Floats:
        """X beta."""
        if self.slopes is None:
            return np.zeros((len(regressors), len(self.error)))
        return self.slopes.effect(regressors, len(self.error))

    def doubt(self, regressors: Floats) -> Floats:
        """Rows whose products are the covariance of one curve's X beta, against a usual error's."""
        assert self.slopes is not None
        rows = np.zeros((len(regressors), len(self.error)))
        rows[:, : regressors.shape[1]] = self.slopes.slow.inverse_root @ regressors
        return from_cosines(rows) / np.sqrt(_SLOW_COUNT)

    def carry(self, errors: Floats) -> Floats:
        """B v."""
        if self.carry_over is None:
            return np.zeros(errors.shape)
        if len(errors) > (size := errors.shape[1]):  # it is linear, so B itself is quicker
            return errors @ self.carry(np.eye(size))
        coefficients = self.carry_over.coefficients
        parts = batches(len(errors), len(coefficients) * errors.shape[1])
        return np.vstack([coefficients @ self.system.carry_regressors(errors[p]) for p in parts])

    @cached_property
    def _carried(self) -> Floats:
        return self.carry(self.error[None])[0]


def carried_share(weight: Any, step: Any) -> Any:
    """A wild error is carried over only in part, and a step's is in the level already."""
    return np.minimum(weight / _WILD_WEIGHT, 1) * np.logical_not(step)


class Regressions(NamedTuple):
    """The constants of the regressions on features by point, and on the last curve's error."""

    tilts: int = 4  # cosines by which a feature's coefficient may vary along the curve
    #: The power of the noise by which the octaves are divided when errors are carried over. 0 suits
    #: the whole next curve best, and 1 its next few points.
    whitening: float = 0.5


@dataclass(frozen=True, eq=False)
class System:
    """The state-space form of a sum of terms: all that is tuned, and stays on `append`."""

    info: DesignInfo
    equation: StateEquation
    noise: Floats  # (octave,): the variance of one cosine
    profile: Floats  # the mean curve, less its own mean
    relative_sd: Floats  # (point,): the values were divided by this too
    student: Student | None  # which gives the robustness weights, if there are any
    regressions: Regressions

    @property
    def octaves(self) -> Integers:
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
        return self.info.half_lives >= _LASTING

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
        # All factors but the level are alike for every curve, and so can go into the basis.
        weighted = (basis[:, None] * factors[0]).reshape(-1, size)
        found = (weighted @ by_point.mT).reshape(count, len(basis), -1, features)
        found[:, :, 1] = basis @ (factors[:, 1, None] * by_point).mT
        return found.reshape(count, len(basis), -1).mT

    def carry_regressors(self, errors: Floats) -> Floats:
        none = np.empty((len(errors), 0, errors.shape[1]))
        each = [term.carry(errors) for term in self.info.terms if hasattr(term, "carry")]
        return np.concatenate([none, *each], axis=1)

    @cached_property
    def carry_weights(self) -> Floats:
        """The weight of each cosine in the regression on the last error."""
        weights = (self.noise[self.octaves] / self.noise.max()) ** -self.regressions.whitening
        return weights / weights.mean()

    def inflation(self, variance: Floats) -> Floats:
        """The standard deviation of a whole curve's innovation, against that of the noise."""
        return np.sqrt(variance @ self._noise_shares)

    def judge(self, monitor: OutlierMonitor, error: Floats, design: Floats) -> Verdict:
        """`error` is one curve's innovation over its inflation, and `design` its row of Z."""
        return monitor.judge(error, design[self.restarting], self.restart_after, self.student)

    def restarted(self, covariance: Floats, innovation: Floats, step: int) -> Floats:
        """Allow for a step of the size of these cosines, octave by octave."""
        octaves, covariance, features = self.octaves, covariance.copy(), self.restarting[step - 1 :]
        jump = np.bincount(octaves, innovation**2) / np.bincount(octaves) / self.noise
        covariance[:, features, features] += np.minimum(jump, DIFFUSE)[:, None]
        return covariance

    @cached_property
    def _noise_shares(self) -> Floats:
        power = self.noise * np.bincount(self.octaves)
        return power / power.sum()


@dataclass(frozen=True, eq=False)
class PointCoefficients:
    """The coefficients beta of the features by point: ridge regressions on the innovations.

    Regressors are over (curve, regressor, cosine), and innovations over (curve, cosine).
    """

    slow: GroupRidge
    fast: GroupRidge

    @classmethod
    def fit(
        cls, system: System, regressors: Floats, innovations: Floats, weights: Floats
    ) -> tuple[PointCoefficients, Floats]:
        """The fit, and the effect on each curve by the coefficients from other curves."""
        response, groups = innovations[:, : regressors.shape[2]], system.regressor_groups
        even, by_octave = _cosine_weights(system, weights, regressors.shape[2])
        slow, slow_held_out = GroupRidge.fit(regressors, response, even, groups, _SLOW_COUNT)
        fast, fast_held_out = slow, slow_held_out
        if regressors.shape[2] > SLOW_COSINES:
            fast, fast_held_out = GroupRidge.fit(
                regressors, response, by_octave, groups, _FAST_COUNT
            )
        size = innovations.shape[1]
        return cls(slow, fast), _effect(regressors, slow_held_out, fast_held_out, size)

    def effect(self, regressors: Floats, size: int) -> Floats:
        """Over (curve, cosine)."""
        return _effect(regressors, self.slow.coefficients, self.fast.coefficients, size)

    def effect_of(self, system: System, by_point: Floats, usual: Floats, used: Mask) -> Floats:
        """The same for some features, without forming their regressors."""
        factors = system.factors(usual)
        slow, fast = (
            to_cosines(
                np.sum(factors * (used * each.coefficients.reshape(-1, len(used)) @ by_point), 1)
            )
            for each in (self.slow, self.fast)
        )
        fast[:, :SLOW_COSINES], fast[:, REGRESSOR_COSINES:] = slow[:, :SLOW_COSINES], 0
        return fast

    def extended(
        self, system: System, regressors: Floats, innovations: Floats, weights: Floats
    ) -> PointCoefficients:
        response = innovations[:, : regressors.shape[2]]
        even, by_octave = _cosine_weights(system, weights, regressors.shape[2])
        return PointCoefficients(
            self.slow.extended(regressors, response, even),
            self.fast.extended(regressors, response, by_octave),
        )


def _cosine_weights(system: System, weights: Floats, count: int) -> tuple[Floats, Floats]:
    """The weights of the slow and the fast regression, over (curve, cosine)."""
    noise = system.noise[system.octaves[:count]]
    return np.outer(weights, np.ones(len(noise))), np.outer(weights, noise.max() / noise)


def _effect(regressors: Floats, slow: Floats, fast: Floats, size: int) -> Floats:
    """From coefficients for all curves, or for each."""
    effect = np.zeros((len(regressors), size))
    effect[:, : regressors.shape[2]] = (fast[..., None, :] @ regressors)[:, 0]
    effect[:, :SLOW_COSINES] = (slow[..., None, :] @ regressors[..., :SLOW_COSINES])[:, 0]
    return effect
