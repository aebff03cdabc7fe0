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
from fdmix.expectation.design import Design, DesignInfo
from fdmix.expectation.gains import Gains, run_filter
from fdmix.expectation.outliers import OutlierMonitor
from fdmix.expectation.protocols import Term
from fdmix.expectation.regressors import Slopes
from fdmix.expectation.scales import MOST_TUNED, Scales
from fdmix.expectation.stage import NEXT, Hindcast, unit_of, warm_up
from fdmix.expectation.state import FilterState, carried_share
from fdmix.expectation.system import DIFFUSE, REGRESSOR_COSINES, Regressions, System
from fdmix.expectation.term_sum import TermSum
from fdmix.numerics import kalman
from fdmix.numerics.arrays import TINY, Floats, Integers, Mask
from fdmix.numerics.frequencies import bands_of, blur, from_cosines, to_cosines
from fdmix.numerics.kalman import StateEquation
from fdmix.numerics.ridge import GroupRidge
from fdmix.numerics.student import Student

_FIRST_VARIANCES = {"drifting": 0.3, "fixed": 3.0}
_SD_BLUR, _LEAST_SD = 0.03, 0.2  # as shares of the domain, and of the mean deviation
_MUCH_WORSE = 4.0  # times the usual squared error, which chance does not give a median
_CARRY_COUNT = 9.0  # independent points that a curve is worth


@dataclass(frozen=True, eq=False)
class _Sample:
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

    def recency(self, system: System) -> Floats:
        ages = 0 * self.weights if self.positions is None else self.positions[-1] - self.positions
        return 0.5 ** (ages / system.regressions.half_life)

    def gains(self, system: System, monitor: OutlierMonitor | None = None) -> Gains:
        return run_filter(
            system, self.design.by_curve, self.cosines, self.positions, self.weights, monitor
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
    timeline, (info, design) = Timeline.of(x.curves), DesignInfo.fit(terms, x)
    positions = None if timeline is None else timeline.positions(x.curves)
    centre, unit, system = _first_system(info, filled, student)
    units = unit * system.relative_sd
    standard = (filled - centre) / units
    sample = _Sample(design, to_cosines(standard), positions, 1 - np.isnan(x.values).mean(1))

    # The first round.
    gains, first_effect = sample.gains(system), np.zeros(standard.shape)
    if design.by_point.size:
        first_effect = _fit_by_point(_with_noise(system, gains, sample)[0], gains, sample).whole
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
    hindcast = Hindcast.unmarked(
        expected, system.inflation(gains.variance + np.reshape(sample.added, (-1, 1)))
    )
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
        sample = _Sample(design, to_cosines((filled - centre) / units), positions, weights)
        gains = gains or sample.gains(system)
        errors = gains.innovations(sample.cosines, system.bands)
        if design.by_point.size:
            errors -= _fit_by_point(_with_noise(system, gains, sample)[0], gains, sample).held_out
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
    centre, unit, count = filled.mean(0), unit_of(filled), bands_of(filled.shape[1])[-1] + 1
    variances = np.where(info.half_lives < math.inf, *_FIRST_VARIANCES.values())
    variances[0] = DIFFUSE
    equation = StateEquation(info.half_lives, np.tile(variances, (count, 1)))
    profile = (centre - centre.mean()) / unit
    system = System(
        info, equation, np.ones(count), profile, _relative_sd(filled), student, Regressions()
    )
    equation.variances[:, system.restarting] = 0
    return centre, unit, system


def _with_noise(system: System, gains: Gains, sample: _Sample) -> tuple[System, OutlierMonitor]:
    """With the noise that the latest innovations show, and a monitor that knows their size."""
    bands, later = system.bands, slice(max(sample.skipped, len(sample.cosines) - MOST_TUNED), None)
    standard = (gains.innovations(sample.cosines, bands) / np.sqrt(gains.variance[:, bands]))[later]
    weights = gains.weights[later]
    noise = np.bincount(bands, weights @ standard**2) / np.bincount(bands) / weights.sum()
    noise += 1e-9 * noise.max() + 1e-30
    return replace(system, noise=noise), OutlierMonitor.of(
        from_cosines(standard), max(len(system.restarting), 1)
    )


def _with_absences_weighed(sample: _Sample, gains: Gains, system: System) -> _Sample:
    """Curves that lack a covariate count less, by how much larger their errors are in any band."""
    lacking, least = sample.design.absent.any(1), 3 * warm_up(len(sample.cosines))
    if min(lacking.sum(), (~lacking).sum()) < least:
        return sample
    squares = gains.innovations(sample.cosines, system.bands) ** 2
    by_band = np.array([np.bincount(system.bands, each) for each in squares])
    without, usual = np.median(by_band[lacking], 0), np.median(by_band[~lacking], 0) + TINY
    if (worst := np.max(without / usual)) < _MUCH_WORSE:
        return sample
    return replace(
        sample,
        weights=sample.weights / np.where(lacking, min(worst, DIFFUSE), 1),
        added=1.0 * lacking * max(without.sum() / usual.sum() - 1, 0),
        start=0 if sample.positions is None else int(lacking.argmin()),
    )


def _with_drifting_variances(system: System, gains: Gains, sample: _Sample) -> System:
    """The likeliest in each band. The curves are cut into blocks, since the cost is cubic."""
    groups, count = system.info.curve_groups, len(sample.cosines)
    if sample.positions is None or not np.isfinite(system.info.half_lives).any():
        return system
    tuned = np.setdiff1d(groups, [-1, *groups[system.restarting]])
    used = np.arange(sample.start, count)
    runs = np.array_split(used, math.ceil(len(used) / MOST_TUNED))
    blocks = [_block(system, gains, sample, tuned, rows) for rows in runs]
    variances = system.equation.variances.copy()
    for band, row in enumerate(variances):
        in_band = [each._replace(series=each.series[:, system.bands == band]) for each in blocks]
        amounts = kalman.most_likely_variances(in_band)
        for group, amount in zip(tuned, amounts, strict=True):
            own = groups == group
            row[own] = np.where(system.fixed[own], np.maximum(row[own], amount), amount)
        row[0] = DIFFUSE * max(amounts.sum(), 1)
    return replace(system, equation=replace(system.equation, variances=variances))


def _block(
    system: System, gains: Gains, sample: _Sample, tuned: Integers, rows: Integers
) -> kalman.Block:
    """With a kernel for each of the `tuned` groups. A step that was found is a fixed effect."""
    assert sample.positions is not None
    info, design, steps = system.info, gains.design[rows], gains.steps[rows]
    lags = np.abs(sample.positions[rows, None] - sample.positions[rows])
    kernels = [
        design[:, own] @ design[:, own].T * 0.5 ** (lags / info.half_lives[own][0])
        for own in info.curve_groups == tuned[:, None]
    ]
    fixed = _same_era(steps == 1)
    for j, feature in enumerate(system.restarting[1:], 2):
        if (restarts := (steps > 0) & (steps <= j)).any():
            fixed += _same_era(restarts) * np.outer(design[:, feature], design[:, feature])
    centred = sample.cosines[rows] - sample.cosines[rows].mean(0)
    return kalman.Block(
        np.array(kernels), fixed, 1 / gains.weights[rows], centred, sample.recency(system)[rows[-1]]
    )


def _same_era(restarts: Mask) -> Floats:
    eras = np.cumsum(restarts)
    return 1.0 * (eras == eras[:, None])


def _with_fixed_variances(system: System, gains: Gains, sample: _Sample) -> System:
    """The likeliest for each group of fixed effects in each band, on all of the curves."""
    fixed, bands, variances = system.fixed, system.bands, system.equation.variances.copy()
    if not fixed.any():
        return system
    state = gains.filter(sample.cosines[:, None], bands)[1][fixed, 0] / np.sqrt(system.noise[bands])
    groups = np.unique(system.info.curve_groups[fixed], return_inverse=True)[1]
    for band, row in enumerate(variances):
        covariance = gains.covariance[band][np.ix_(fixed, fixed)]
        row[fixed] = kalman.revised_priors(row[fixed], state[:, bands == band], covariance, groups)
    variances[:, 0] = np.maximum(variances[:, 0], DIFFUSE * variances[:, 1:].max(1))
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
    weights = gains.weights * (np.arange(len(cosines)) >= sample.skipped) * (gains.steps == 0)
    slopes, held_out = Slopes.fit(system, innovations, response, weights * sample.recency(system))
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
    weights = np.outer(weights, system.carry_weights)
    groups = np.arange(regressors.shape[1])
    ridge, held_out = GroupRidge.fit(
        to_cosines(regressors), to_cosines(errors), weights, groups, _CARRY_COUNT
    )
    return ridge, (held_out[:, None] @ regressors)[:, 0]
