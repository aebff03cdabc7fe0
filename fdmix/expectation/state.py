"""The filter between two curves: its state, its prediction of the next, and its update."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fdmix.expectation.design import Design
from fdmix.expectation.outliers import OutlierMonitor, Verdict
from fdmix.expectation.regressors import Slopes
from fdmix.expectation.stage import NEXT
from fdmix.expectation.system import REGRESSOR_COSINES, System
from fdmix.numerics import kalman
from fdmix.numerics.arrays import Floats, batches
from fdmix.numerics.frequencies import from_cosines, to_cosines
from fdmix.numerics.ridge import GroupRidge

_WILD_WEIGHT = 0.12  # the robustness weight of an error of about seven times the usual


class Signal(NamedTuple):
    """What a state predicts of some curves, in the parts that add up to it."""

    design: Design
    positions: Floats
    by_curve: Floats  # (curve, cosine): Z T a
    regressors: Floats  # (curve, regressor, cosine): their own innovations
    regressor_effect: Floats  # (curve, cosine): X beta
    carried: Floats  # (curve, point): from the latest error
    variance: Floats  # (curve, band): F, against the noise's
    shares: Floats  # (curve, mark, band): Z T a of the marks

    @property
    def mean(self) -> Floats:
        return from_cosines(self.by_curve + self.regressor_effect) + self.carried

    def of_row(self, row: int) -> Signal:
        return Signal(self.design.of_rows([row]), *(each[[row]] for each in self[1:]))


@dataclass(frozen=True, eq=False)
class FilterState:
    """All that the curves so far say of those to come."""

    system: System
    position: float  # of the latest curve
    covariance: Floats  # (band, feature, feature): P
    mean: Floats  # (feature, cosine): a
    regressor_means: Floats  # (feature, regressor, cosine): a of each regressor
    mark_means: Floats  # (feature, mark, band): a of each mark
    slopes: Slopes | None
    carry_over: GroupRidge | None
    error: Floats  # of the latest curve, before what was carried over
    monitor: OutlierMonitor

    def initial(self, position: float) -> FilterState:
        """As it stood before any curve, but with today's regressions."""
        return replace(
            self,
            position=position,
            covariance=self.system.equation.initial_covariance(),
            mean=0 * self.mean,
            regressor_means=0 * self.regressor_means,
            mark_means=0 * self.mark_means,
            error=0 * self.error,
        )

    def predict(self, design: Design, positions: Floats) -> Signal:
        """The prediction step, for curves that each come next, whatever lies between."""
        system, steps = self.system, positions - self.position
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
            shares=np.einsum("nj,jcb->ncb", kept, self.mark_means),
        )

    def judge(self, signal: Signal, values: Floats) -> Verdict:
        system = self.system
        standard = (values - signal.mean[0]) / system.inflation(signal.variance[0])
        return system.judge(self.monitor, standard, signal.design.by_curve[0])

    def update(
        self, signal: Signal, values: Floats, marks: Floats, verdict: Verdict
    ) -> tuple[FilterState, Floats]:
        """The update step a = T a + K v, for one curve that was predicted; and the gain K."""
        system, position = self.system, float(signal.positions[0])
        transition = system.equation.transition(position - self.position)
        innovation = to_cosines(values) - signal.by_curve[0]
        left = innovation - signal.regressor_effect[0]
        covariance = system.equation.predicted_covariance(self.covariance, transition)
        if verdict.step:
            covariance = system.restarted(covariance, left, verdict.step)
        gain, covariance = kalman.update(covariance, signal.design.by_curve[0], verdict.weight)
        by_cosine = gain[system.bands].T
        regressor_means = transition[:, None, None] * self.regressor_means
        if self.slopes is not None:
            regressor_means += by_cosine[:, None, :REGRESSOR_COSINES] * signal.regressors[0]
        mark_means = transition[:, None, None] * self.mark_means
        mark_means += gain.T[:, None] * (marks[:, None] - signal.shares[0])
        updated = replace(
            self,
            position=position,
            covariance=covariance,
            mean=transition[:, None] * self.mean + by_cosine * innovation,
            regressor_means=regressor_means,
            mark_means=mark_means,
            error=from_cosines(left) * carried_share(verdict.weight, verdict.step),
            monitor=verdict.monitor,
        )
        return updated, gain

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
        if self.slopes is None:
            return np.zeros((len(regressors), len(self.error)))
        return self.slopes.effect(regressors, len(self.error))

    def carry(self, errors: Floats) -> Floats:
        if self.carry_over is None:
            return np.zeros(errors.shape)
        if len(errors) > (size := errors.shape[1]):  # it is linear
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
