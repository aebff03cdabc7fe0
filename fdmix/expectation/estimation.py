"""Estimate a sum of terms from the training curves.

A first round with fixed variances finds the odd curves, the steps and the covariates' effect. The
variances are then the most likely ones, and a second round gives the final estimates.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fdmix.data.fdata import FData
from fdmix.data.support import Stated
from fdmix.data.timeline import Timeline
from fdmix.expectation.design import Design, DesignInfo, half_life_of
from fdmix.expectation.gains import Gains, run_filter
from fdmix.expectation.outliers import OutlierMonitor
from fdmix.expectation.protocols import Term
from fdmix.expectation.regressors import Slopes
from fdmix.expectation.scales import MOST_TUNED, Scales
from fdmix.expectation.stage import NEXT, Hindcast, unit_of, warm_up
from fdmix.expectation.state import FilterState, carried_share
from fdmix.expectation.system import DIFFUSE, REGRESSOR_COSINES, System
from fdmix.expectation.term_sum import TermSum
from fdmix.numerics import kalman
from fdmix.numerics.arrays import Floats
from fdmix.numerics.frequencies import bands_of, from_cosines, to_cosines
from fdmix.numerics.kalman import StateEquation
from fdmix.numerics.ridge import GroupRidge
from fdmix.numerics.student import Student

_FIRST_VARIANCES = {"drifting": 0.3, "fixed": 3.0}
_CARRY_COUNT = 9.0  # independent points that a curve is worth


@dataclass(frozen=True, eq=False)
class _Sample:
    """The training curves, centred and scaled, complete, and in order of any positions."""

    design: Design
    cosines: Floats
    positions: Floats | None
    shares_seen: Floats

    @property
    def skipped(self) -> int:
        return 0 if self.positions is None else warm_up(len(self.cosines))

    def gains(self, system: System, monitor: OutlierMonitor | None = None) -> Gains:
        return run_filter(
            system, self.design.by_curve, self.cosines, self.positions, self.shares_seen, monitor
        )


class _ByPoint(NamedTuple):
    """The fit of the features by point. The effects are over (curve, cosine)."""

    slopes: Slopes | None
    regressor_means: Floats
    held_out: Floats  # the effect on each curve's innovation, by coefficients from other curves
    whole: Floats  # the effect on the curve itself


def fit_terms(
    x: FData, filled: Floats, terms: Sequence[Term], student: Student | None, stated: Stated
) -> TermSum:
    """Dated curves come in order, and `filled` are their values without gaps."""
    timeline, centre, unit = Timeline.of(x.curves), filled.mean(0), unit_of(filled)
    positions = None if timeline is None else timeline.positions(x.curves)
    info, design = DesignInfo.fit(terms, x)
    standard = (filled - centre) / unit
    sample = _Sample(design, to_cosines(standard), positions, 1 - np.isnan(x.values).mean(1))

    # The first round.
    system = _first_system(info, (centre - centre.mean()) / unit, student)
    gains, first_effect = sample.gains(system), np.zeros(standard.shape)
    if design.by_point.size:
        first_effect = _fit_by_point(_with_noise(system, gains, sample)[0], gains, sample).whole
    rest = replace(sample, cosines=sample.cosines - first_effect)
    system, monitor = _with_noise(system, gains, rest)
    system = _with_likeliest_variances(system, rest.gains(system, monitor), rest)

    # The second round.
    system, monitor = _with_noise(system, rest.gains(system), rest)
    gains = rest.gains(system, monitor)
    innovations, means = gains.filter(sample.cosines[:, None], system.bands)
    by_point = _fit_by_point(system, gains, sample)
    errors = from_cosines(innovations[:, 0] - by_point.held_out)
    lasting = errors * carried_share(gains.weights, gains.steps)[:, None]
    carry_over, carried = _fit_carry_over(system, gains, sample, errors, lasting)

    state = FilterState(
        system,
        position=0.0 if positions is None else positions[-1],
        covariance=gains.covariance,
        mean=means[:, 0],
        regressor_means=by_point.regressor_means,
        mark_means=np.zeros((len(means), 1, len(system.noise))),
        slopes=by_point.slopes,
        carry_over=carry_over,
        error=lasting[-1],
        monitor=gains.monitor or monitor,
    )
    expected = centre + unit * (standard - errors + carried)
    hindcast = Hindcast.unmarked(expected, system.inflation(gains.variance))
    return TermSum(
        past=x,
        filled=filled,
        unit=unit,
        timeline=timeline,
        stated=stated,
        hindcast=hindcast,
        scales=Scales.fit(x.values, expected, hindcast.inflation, sample.skipped),
        marks=np.ones((len(x), 1)),
        centre=centre,
        state=state,
        weights=gains.weights,
        steps=gains.steps,
        gains=gains,
        covariate_effect=unit * from_cosines(first_effect),
    )


def _first_system(info: DesignInfo, profile: Floats, student: Student | None) -> System:
    count = bands_of(len(profile))[-1] + 1
    variances = np.where(info.half_lives < math.inf, *_FIRST_VARIANCES.values())
    variances[0] = DIFFUSE
    equation = StateEquation(info.half_lives, np.tile(variances, (count, 1)))
    system = System(info, equation, np.ones(count), profile, student)
    equation.variances[:, system.restarting] = 0
    return system


def _with_noise(system: System, gains: Gains, sample: _Sample) -> tuple[System, OutlierMonitor]:
    """With the noise that the latest innovations show, and a monitor that knows their size."""
    bands, later = system.bands, slice(max(sample.skipped, len(sample.cosines) - MOST_TUNED), None)
    standard = (gains.innovations(sample.cosines, bands) / np.sqrt(gains.variance[:, bands]))[later]
    weights = gains.weights[later]
    noise = np.bincount(bands, weights @ standard**2) / np.bincount(bands) / weights.sum()
    noise += 1e-9 * noise.max() + 1e-30
    return replace(system, noise=noise), OutlierMonitor.of(from_cosines(standard))


def _with_likeliest_variances(system: System, gains: Gains, sample: _Sample) -> System:
    """Each term's variance in each band. A step that was found is a fixed effect."""
    owners, rows, positions = system.info.curve_owners, slice(-MOST_TUNED, None), sample.positions
    tuned = np.setdiff1d(owners, [-1, *owners[system.restarting]])
    if len(tuned) == 0:
        return system
    lags = 0.0 if positions is None else np.abs(positions[rows, None] - positions[rows])

    def kernel(term: int) -> Floats:
        own = gains.design[rows][:, owners == term]
        return own @ own.T * 0.5 ** (lags / half_life_of(system.info.terms[term]))

    kernels, eras = np.array([kernel(term) for term in tuned]), np.cumsum(gains.steps[rows])
    fixed, noise = 1.0 * (eras == eras[:, None]), 1 / gains.weights[rows]
    centred = sample.cosines[rows] - sample.cosines[rows].mean(0)
    variances = system.equation.variances.copy()
    for band, row in enumerate(variances):
        series = centred[:, system.bands == band]
        amounts = kalman.most_likely_variances(kernels, fixed, noise, series)
        for term, amount in zip(tuned, amounts, strict=True):
            row[owners == term] = amount
        row[0] = DIFFUSE * max(amounts.sum(), 1)
    return replace(system, equation=replace(system.equation, variances=variances))


def _fit_by_point(system: System, gains: Gains, sample: _Sample) -> _ByPoint:
    design, cosines, bands = sample.design, sample.cosines, system.bands
    if design.by_point.size == 0:
        nothing = np.zeros(cosines.shape)
        return _ByPoint(None, np.zeros((design.by_curve.shape[1], 0, 0)), nothing, nothing)
    response = gains.innovations(cosines, bands)
    usual = from_cosines(_lasting_level(system, gains, response, cosines))
    regressors = system.regressors(design.by_point, usual)
    known = system.by_regressor(design.known)
    innovations, means = gains.filter(regressors, bands[:REGRESSOR_COSINES], known)
    weights = gains.weights * (np.arange(len(cosines)) >= sample.skipped) * ~gains.steps
    slopes, held_out = Slopes.fit(system, innovations, response, weights)
    return _ByPoint(slopes, means, held_out, slopes.effect(regressors, len(bands)))


def _lasting_level(system: System, gains: Gains, innovations: Floats, cosines: Floats) -> Floats:
    """The part of each curve's prediction that comes from the terms that last."""
    if not gains.dated:
        return cosines - innovations
    bands, level = system.bands, np.empty(innovations.shape)
    state = np.zeros((gains.design.shape[1], len(bands)))
    for i, innovation in enumerate(innovations):
        state *= gains.transitions[i, :, None]
        level[i] = (gains.design[i] * system.lasting) @ state
        state += gains.gains[i, bands].T * innovation
    return level


def _fit_carry_over(
    system: System, gains: Gains, sample: _Sample, errors: Floats, lasting: Floats
) -> tuple[GroupRidge | None, Floats]:
    """Regress the errors on the `lasting` part of those before; also give the held-out fit."""
    if sample.positions is None or system.carry_regressors(errors[:1]).size == 0:
        return None, np.zeros(errors.shape)
    follows = np.r_[False, np.diff(sample.positions) < NEXT]
    regressors = system.carry_regressors(np.roll(lasting, 1, axis=0) * follows[:, None])
    weights = gains.weights * follows * (np.arange(len(errors)) > sample.skipped)
    weights = np.broadcast_to(weights[:, None], errors.shape)
    groups = np.arange(regressors.shape[1])
    ridge, held_out = GroupRidge.fit(regressors, errors, weights, groups, _CARRY_COUNT)
    return ridge, (held_out[:, None] @ regressors)[:, 0]
