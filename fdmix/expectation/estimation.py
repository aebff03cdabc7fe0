"""Estimate a sum of terms from the training curves.

A first round with fixed variances finds the odd curves, the steps and the covariates' effect. The
variances are then the most likely ones, and a second round gives the final estimates.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fdmix.data.calendar import Timeline
from fdmix.data.fdata import FData
from fdmix.data.support import Stated
from fdmix.expectation.design import DesignInfo
from fdmix.expectation.gains import Gains
from fdmix.expectation.protocols import Term
from fdmix.expectation.regressors import SLOW_COSINES, Slopes
from fdmix.expectation.sample import Sample, with_absences_weighed
from fdmix.expectation.scales import Scales
from fdmix.expectation.stage import NEXT, Hindcast, unit_of
from fdmix.expectation.state import FilterState, carried_share
from fdmix.expectation.system import DIFFUSE, REGRESSOR_COSINES, Regressions, System
from fdmix.expectation.term_sum import TermSum
from fdmix.expectation.variances import with_drifting_variances, with_fixed_variances, with_noise
from fdmix.numerics.arrays import TINY, Floats, batches
from fdmix.numerics.frequencies import blur, from_cosines, octaves_of, to_cosines
from fdmix.numerics.kalman import StateEquation
from fdmix.numerics.ridge import GroupRidge
from fdmix.numerics.student import Student

_FIRST_VARIANCES = {"drifting": 0.3, "fixed": 3.0}
_SD_BLUR, _LEAST_SD = 0.03, 0.2  # as shares of the domain, and of the mean deviation
_ROUGH_COSINES = 15  # on which covariates act in the first round
_CARRY_COUNT = 9.0  # independent points that a curve is worth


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
    timeline, (info, design) = Timeline.of(x.curves), DesignInfo.fit(terms, x)
    positions = None if timeline is None else timeline.positions(x.curves)
    centre, unit, system = _first_system(info, filled, student)
    units = unit * system.relative_sd
    standard = (filled - centre) / units
    sample = Sample(design, to_cosines(standard), positions, 1 - np.isnan(x.values).mean(1))

    # The first round.
    gains, first_effect = sample.gains(system), np.zeros(standard.shape)
    if design.by_point.size:
        first_system = with_noise(system, gains, sample)[0]
        first_effect = _fit_by_point(first_system, gains, sample, _ROUGH_COSINES).whole
    rest = replace(sample, cosines=sample.cosines - first_effect)
    rest = with_absences_weighed(rest, gains, system)
    sample = replace(rest, cosines=sample.cosines)
    system, monitor = with_noise(system, gains, rest)
    gains = rest.gains(system, monitor)
    system = with_drifting_variances(system, gains, rest)

    # The second round.
    gains = rest.gains(system)
    system, monitor = with_noise(system, gains, rest)
    system = with_fixed_variances(system, gains, rest)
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
    expected = centre + units * (standard - errors + carried)
    inflation = system.inflation(gains.variance + np.reshape(sample.added, (-1, 1)))
    hindcast = Hindcast.unmarked(expected, inflation)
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
        start=sample.start,
        gains=gains,
        covariate_effect=units * from_cosines(first_effect),
    )


def rough_hindcasts(x: FData, versions: Sequence[Floats], terms: Sequence[Term]) -> list[Floats]:
    """The first round's forecasts of each version of the values, which all share its gains."""
    timeline, (info, design) = Timeline.of(x.curves), DesignInfo.fit(terms, x)
    positions = None if timeline is None else timeline.positions(x.curves)
    weights, gains, found = 1 - np.isnan(x.values).mean(1), None, []
    for filled in versions:
        centre, unit, system = _first_system(info, filled, None)
        units = unit * system.relative_sd
        sample = Sample(design, to_cosines((filled - centre) / units), positions, weights)
        gains = gains or sample.gains(system)
        errors = gains.innovations(sample.cosines, system.bands)
        if design.by_point.size:
            system = with_noise(system, gains, sample)[0]
            errors -= _fit_by_point(system, gains, sample, SLOW_COSINES).held_out
        found.append(filled - units * from_cosines(errors))
    return found


def _relative_sd(values: Floats) -> Floats:
    """Dividing by it keeps what is learnt at the busy times from spilling into the quiet ones."""
    sd = np.maximum(blur(values.std(0), _SD_BLUR), 0)
    sd += _LEAST_SD * sd.mean() + TINY
    sd **= 1 - sd.min() / sd.max()  # where no time is quiet, it would only make smooth curves rough
    return sd / sd.mean()


def _first_system(
    info: DesignInfo, filled: Floats, student: Student | None
) -> tuple[Floats, float, System]:
    """The centre and the unit of the values, and a system with the usual variances."""
    centre, unit, count = filled.mean(0), unit_of(filled), octaves_of(filled.shape[1])[-1] + 1
    variances = np.where(info.half_lives < math.inf, *_FIRST_VARIANCES.values())
    variances[0] = DIFFUSE
    equation = StateEquation(info.half_lives, np.tile(variances, (count, 1)))
    profile = (centre - centre.mean()) / unit
    system = System(
        info, equation, np.ones(count), profile, _relative_sd(filled), student, Regressions()
    )
    equation.variances[:, system.restarting] = 0
    return centre, unit, system


def _fit_by_point(
    system: System, gains: Gains, sample: Sample, most: int = REGRESSOR_COSINES
) -> _ByPoint:
    design, cosines, bands = sample.design, sample.cosines, system.bands
    if design.by_point.size == 0:
        nothing = np.zeros(cosines.shape)
        return _ByPoint(None, np.zeros((design.by_curve.shape[1], 0, 0)), nothing, nothing)
    response = gains.innovations(cosines, bands)
    usual = from_cosines(_lasting_level(system, gains, response, cosines))
    regressors = system.regressors(design.by_point, usual, most)
    known = system.by_regressor(design.known)
    innovations, means = gains.filter(regressors, bands[:most], known)
    weights = gains.weights * (np.arange(len(cosines)) >= sample.skipped) * (gains.steps == 0)
    slopes, held_out = Slopes.fit(system, innovations, response, weights * sample.recency(system))
    return _ByPoint(slopes, means, held_out, slopes.effect(regressors, len(bands)))


def _lasting_level(system: System, gains: Gains, innovations: Floats, cosines: Floats) -> Floats:
    """The part of each curve's prediction that comes from the terms that last."""
    if not gains.dated:
        return cosines - innovations
    return gains.parts(innovations, system.bands, system.lasting[None])[:, 0]


def _fit_carry_over(
    system: System, gains: Gains, sample: Sample, errors: Floats, lasting: Floats
) -> tuple[GroupRidge | None, Floats]:
    """Regress the errors on the `lasting` part of those before; also give the held-out fit."""
    count = system.carry_regressors(errors[:1]).shape[1]
    if sample.positions is None or count == 0:
        return None, np.zeros(errors.shape)
    follows = np.r_[False, np.diff(sample.positions) < NEXT]
    before = np.roll(lasting, 1, axis=0) * follows[:, None]
    weights = gains.weights * follows * (np.arange(len(errors)) > sample.skipped)
    ridge, held_out = GroupRidge.fit(
        lambda rows: to_cosines(system.carry_regressors(before[rows])),
        to_cosines(errors),
        np.outer(weights, system.carry_weights),
        np.arange(count),
        _CARRY_COUNT,
    )
    parts = batches(len(errors), count * errors.shape[1])
    carried = [held_out[rows, None] @ system.carry_regressors(before[rows]) for rows in parts]
    return ridge, np.concatenate(carried)[:, 0]
