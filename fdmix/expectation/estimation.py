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

from fdmix.data.calendar import Timeline
from fdmix.data.fdata import FData
from fdmix.data.support import Stated
from fdmix.expectation.design import Design, DesignInfo
from fdmix.expectation.filter import (
    DIFFUSE,
    REGRESSOR_COSINES,
    SLOW_COSINES,
    FilterState,
    PointCoefficients,
    Regressions,
    System,
    carried_share,
)
from fdmix.expectation.gains import Gains, follow_directly, run_filter
from fdmix.expectation.outliers import OutlierMonitor
from fdmix.expectation.protocols import Term
from fdmix.expectation.record import Hindcast, Record, unit_of, warm_up
from fdmix.expectation.scales import MOST_TUNED, Scales
from fdmix.expectation.term_sum import TermSum
from fdmix.expectation.terms import FOR_GOOD
from fdmix.numerics import kalman
from fdmix.numerics.arrays import TINY, Floats, Integers, Mask, batches
from fdmix.numerics.frequencies import blur, from_cosines, octaves_of, to_cosines
from fdmix.numerics.ridge import GroupRidge
from fdmix.numerics.student import Student

_FIRST_VARIANCES = {"drifting": 0.3, "fixed": 3.0}
_SD_BLUR, _LEAST_SD = 0.03, 0.2  # as shares of the domain, and of the mean deviation
_ROUGH_COSINES = 15  # on which covariates act in the first round
_CARRY_COUNT = 9.0  # independent points that a curve is worth

_MUCH_WORSE = 4.0  # times the usual squared error, which chance does not give a median


@dataclass(frozen=True, eq=False)
class Sample:
    """The training curves, centred and scaled, complete, and in order of any positions."""

    design: Design
    cosines: Floats
    positions: Floats | None
    weights: Floats  # below 1 for a curve of which less is known
    added: Floats | float = 0.0  # to each curve's variance, by an absent covariate
    start: int = 0  # the first curve that has the covariates

    @property
    def skipped(self) -> int:
        return 0 if self.positions is None else self.start + warm_up(len(self.cosines))

    def gains(self, system: System, monitor: OutlierMonitor | None = None) -> Gains:
        return run_filter(
            system, self.design.by_curve, self.cosines, self.positions, self.weights, monitor
        )


class _ByPoint(NamedTuple):
    """The fit of the features by point. The effects are over (curve, cosine)."""

    slopes: PointCoefficients | None
    regressor_means: Floats
    held_out: Floats  # the effect on each curve's innovation, by coefficients from other curves
    whole: Floats  # the effect on the curve itself


def fit_terms(
    x: FData,
    filled: Floats,
    timeline: Timeline | None,
    terms: Sequence[Term],
    student: Student | None,
    stated: Stated,
) -> TermSum:
    """Dated curves come in order, and `filled` are their values without gaps."""
    info, design = DesignInfo.fit(terms, x)
    positions = None if timeline is None else timeline.positions(x.curves)
    centre, unit, system = _first_system(info, filled, student)
    units = unit * system.relative_sd
    standard = (filled - centre) / units
    sample = Sample(design, to_cosines(standard), positions, 1 - np.isnan(x.values).mean(1))

    # The first round.
    gains, first_effect = sample.gains(system), np.zeros(standard.shape)
    if design.by_point.size:
        first_system = _with_noise(system, gains, sample)[0]
        first_effect = _fit_by_point(first_system, gains, sample, _ROUGH_COSINES).whole
    rest = replace(sample, cosines=sample.cosines - first_effect)
    rest = _with_absences_weighed(rest, gains, system)
    sample = replace(rest, cosines=sample.cosines)
    system, monitor = _with_noise(system, gains, rest)
    gains = rest.gains(system, monitor)
    system = _with_drifting_variances(system, gains, rest)

    # The second round.
    gains = rest.gains(system)
    system, monitor = _with_noise(system, gains, rest)
    system = _with_fixed_variances(system, gains, rest)
    gains = rest.gains(system, monitor)
    innovations, means = gains.filter(sample.cosines[:, None], system.octaves)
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
        indicator_means=np.zeros((len(means), 1, len(system.noise))),
        slopes=by_point.slopes,
        carry_over=carry_over,
        error=lasting[-1],
        monitor=gains.monitor or monitor,
    )
    expected = centre + units * (standard - errors + carried)
    inflation = system.inflation(gains.variance + np.reshape(sample.added, (-1, 1)))
    scales = Scales.fit(x.values, expected, inflation, sample.skipped)
    # At first the filter knew nothing, but its errors cannot exceed the curves' own spread.
    usual_error = np.std((filled - expected)[-MOST_TUNED:]) + TINY
    most = scales.usual_inflation * max(unit / usual_error, 1)
    inflation[: sample.skipped] = inflation[: sample.skipped].clip(max=most)
    record = Record(
        data=x,
        filled=filled,
        indicators=np.ones((len(x), 1)),
        timeline=timeline,
        stated=stated,
        unit=unit,
        relative_sd=system.relative_sd,
        hindcast=Hindcast.of_one_cluster(expected, inflation),
        scales=scales,
        start=sample.start,
        settles=True,
    )
    return TermSum(
        record=record,
        centre=centre,
        state=state,
        weights=gains.weights,
        steps=gains.steps,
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
        errors = gains.innovations(sample.cosines, system.octaves)
        if design.by_point.size:
            system = _with_noise(system, gains, sample)[0]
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
    equation = info.equation(np.tile(variances, (count, 1)))
    profile = (centre - centre.mean()) / unit
    system = System(
        info, equation, np.ones(count), profile, _relative_sd(filled), student, Regressions()
    )
    equation.variances[:, system.restarting] = 0
    return centre, unit, system


def _fit_by_point(
    system: System, gains: Gains, sample: Sample, most: int = REGRESSOR_COSINES
) -> _ByPoint:
    design, cosines, octaves = sample.design, sample.cosines, system.octaves
    if design.by_point.size == 0:
        nothing = np.zeros(cosines.shape)
        return _ByPoint(None, np.zeros((design.by_curve.shape[1], 0, 0)), nothing, nothing)
    response = gains.innovations(cosines, octaves)
    usual = from_cosines(_lasting_level(system, gains, response, cosines))
    regressors = system.regressors(design.by_point, usual, most)
    known = system.by_regressor(design.known)
    innovations, means = gains.filter(regressors, octaves[:most], known)
    weights = gains.weights * (np.arange(len(cosines)) >= sample.skipped) * (gains.steps == 0)
    slopes, held_out = PointCoefficients.fit(system, innovations, response, weights)
    return _ByPoint(slopes, means, held_out, slopes.effect(regressors, len(octaves)))


def _lasting_level(system: System, gains: Gains, innovations: Floats, cosines: Floats) -> Floats:
    """The part of each curve's prediction that comes from the terms that last."""
    if not gains.dated:
        return cosines - innovations
    return gains.parts(innovations, system.octaves, system.lasting[None])[:, 0]


def _fit_carry_over(
    system: System, gains: Gains, sample: Sample, errors: Floats, lasting: Floats
) -> tuple[GroupRidge | None, Floats]:
    """Regress the errors on the `lasting` part of those before; also give the held-out fit."""
    count = system.carry_regressors(errors[:1]).shape[1]
    if sample.positions is None or count == 0:
        return None, np.zeros(errors.shape)
    follows = follow_directly(sample.positions)
    before = np.roll(lasting, 1, axis=0) * follows[:, None]
    weights = gains.weights * follows * (np.arange(len(errors)) > sample.skipped)
    weights[gains.steps > 0] = 0  # a curve that confirms a step counts fully only in the level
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


def _with_absences_weighed(sample: Sample, gains: Gains, system: System) -> Sample:
    """Curves that lack a covariate count less, by how much worse they are in any octave."""
    lacking, least = sample.design.absent.any(1), 3 * warm_up(len(sample.cosines))
    if min(lacking.sum(), (~lacking).sum()) < least:
        return sample
    squares = gains.innovations(sample.cosines, system.octaves) ** 2
    by_octave = np.array([np.bincount(system.octaves, each) for each in squares])
    without, usual = np.median(by_octave[lacking], 0), np.median(by_octave[~lacking], 0) + TINY
    if (worst := np.max(without / usual)) < _MUCH_WORSE:
        return sample
    return replace(
        sample,
        weights=sample.weights / np.where(lacking, min(worst, DIFFUSE), 1),
        added=1.0 * lacking * max(without.sum() / usual.sum() - 1, 0),
        start=0 if sample.positions is None else int(lacking.argmin()),
    )


def _with_noise(system: System, gains: Gains, sample: Sample) -> tuple[System, OutlierMonitor]:
    """With the noise that the latest innovations show, and a monitor that knows their size."""
    octaves, later = (
        system.octaves,
        slice(max(sample.skipped, len(sample.cosines) - MOST_TUNED), None),
    )
    standard = (gains.innovations(sample.cosines, octaves) / np.sqrt(gains.variance[:, octaves]))[
        later
    ]
    weights = gains.weights[later]
    noise = np.bincount(octaves, weights @ standard**2) / np.bincount(octaves) / weights.sum()
    noise += 1e-9 * noise.max() + 1e-30
    monitor = OutlierMonitor.of(from_cosines(standard), runs=max(len(system.restarting), 1))
    return replace(system, noise=noise), monitor


def _with_drifting_variances(system: System, gains: Gains, sample: Sample) -> System:
    """The likeliest for each drifting group. Curves go in blocks, since the cost is cubic."""
    groups, count = system.info.curve_groups, len(sample.cosines)
    if sample.positions is None or not np.isfinite(system.info.half_lives).any():
        return system
    tuned = np.setdiff1d(groups, [-1, *groups[system.restarting]])
    used = np.arange(sample.start, count)
    runs = np.array_split(used, math.ceil(len(used) / MOST_TUNED))
    blocks = [_block(system, gains, sample, tuned, rows) for rows in runs]
    variances = system.equation.variances.copy()
    wandering = np.isin(tuned, groups[system.info.half_lives == FOR_GOOD])
    likeliest = kalman.most_likely_variances(blocks, system.octaves, wandering)
    for row, amounts in zip(variances, likeliest, strict=True):
        for group, amount in zip(tuned, amounts, strict=True):
            own = groups == group
            row[own] = np.where(system.fixed[own], np.maximum(row[own], amount), amount)
        row[0] = DIFFUSE * max(amounts.sum(), 1)
    return replace(system, equation=replace(system.equation, variances=variances))


def _block(
    system: System, gains: Gains, sample: Sample, tuned: Integers, rows: Integers
) -> kalman.CurveBlock:
    """With a kernel for each of the `tuned` groups. A step that was found is a fixed effect."""
    assert sample.positions is not None
    info, design, steps = system.info, gains.design[rows], gains.steps[rows]
    lags = np.abs(sample.positions[rows, None] - sample.positions[rows])
    kernels = [
        system.equation.kernel(design, lags, own) for own in info.curve_groups == tuned[:, None]
    ]
    fixed = _same_era(steps == 1)
    for j, feature in enumerate(system.restarting[1:], 2):
        if (restarts := (steps > 0) & (steps <= j)).any():
            fixed += _same_era(restarts) * np.outer(design[:, feature], design[:, feature])
    centred = sample.cosines[rows] - sample.cosines[rows].mean(0)
    return kalman.CurveBlock(np.array(kernels), fixed, 1 / gains.weights[rows], centred)


def _same_era(restarts: Mask) -> Floats:
    eras = np.cumsum(restarts)
    return 1.0 * (eras == eras[:, None])


def _with_fixed_variances(system: System, gains: Gains, sample: Sample) -> System:
    """The likeliest for each group of fixed effects in each octave, on all of the curves."""
    fixed, octaves, variances = system.fixed, system.octaves, system.equation.variances.copy()
    if not fixed.any():
        return system
    state = gains.filter(sample.cosines[:, None], octaves)[1][fixed, 0] / np.sqrt(
        system.noise[octaves]
    )
    groups = np.unique(system.info.curve_groups[fixed], return_inverse=True)[1]
    for octave, row in enumerate(variances):
        covariance = gains.covariance[octave][np.ix_(fixed, fixed)]
        row[fixed] = kalman.revised_priors(
            row[fixed], state[:, octaves == octave], covariance, groups
        )
    variances[:, 0] = np.maximum(variances[:, 0], DIFFUSE * variances[:, 1:].max(1))
    return replace(system, equation=replace(system.equation, variances=variances))
