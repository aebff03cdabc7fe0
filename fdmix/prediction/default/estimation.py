"""Estimate a `Tracker` from the training curves, and what it would have expected of each.

A first pass with fixed variances finds the odd curves, the steps and the drivers' effect. The
variances are then the most likely ones, and a second pass gives the final estimates.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fdmix.numerics import kalman
from fdmix.numerics.arrays import Floats, Integers, Mask
from fdmix.numerics.frequencies import bands_of, from_cosines, to_cosines
from fdmix.numerics.kalman import Dynamics
from fdmix.numerics.ridge import GroupRidge
from fdmix.prediction.default.features import Basis, Features, half_life_of
from fdmix.prediction.default.robustness import Watch
from fdmix.prediction.default.tracker import (
    DIFFUSE,
    DRIVEN_COSINES,
    NEXT,
    Layout,
    Tracker,
    band_weights,
    carried_share,
    joined,
)

MOST_TUNED = 200  # the latest curves, on which the variances are tuned

_FIRST_VARIANCES = {"drifting": 0.3, "fixed": 3.0}
_SLOW_COUNT, _FAST_COUNT, _CARRY_COUNT = 6.0, 12.0, 9.0  # independent points that a curve is worth


class Record(NamedTuple):
    """How each curve went. For dated ones, what was expected comes from the curves before."""

    expected: Floats  # (curve, point)
    inflation: Floats  # of the error, by what was not yet known
    weights: Floats
    steps: Mask  # whether the curve confirmed a lasting step


class Sweep(NamedTuple):
    """The gains of the filter on some curves, which do not depend on the channel."""

    decays: Floats
    features: Floats
    gains: Floats
    variance: Floats
    covariance: Floats
    weights: Floats
    steps: Mask
    watch: Watch
    dated: bool

    def errors(
        self, series: Floats, bands: Integers, known: Mask | None = None
    ) -> tuple[Floats, Floats]:
        """As `kalman.follow`. Undated curves have no order, so each is left out in turn."""
        start = np.zeros((self.features.shape[1], *series.shape[1:]))
        errors, means = kalman.follow(
            start, self.decays, self.features, self.gains, bands, series, known
        )
        if self.dated:
            return errors, means
        errors = series - np.tensordot(self.features, means, 1)
        errors /= np.maximum(1 - self.leverage[:, None, bands], 0.05)
        return errors if known is None else errors * known[..., None], means

    @property
    def leverage(self) -> Floats:
        own = np.einsum("bnj,nj->nb", self.features @ self.covariance, self.features)
        return own * self.weights[:, None]


def warm_up(size: int) -> int:
    """The first dated curves show how little was known, not how curves vary."""
    return min(7, max(size // 5, 1))


def estimate(
    basis: Basis,
    features: Features,
    values: Floats,
    profile: Floats,
    positions: Floats | None,
    shares_seen: Floats,
    robust: bool,
) -> tuple[Tracker, Record, Sweep, Floats | float]:
    """`values` are centred, scaled, complete and in order of `positions`.

    The last result is the effect of the features by point, as the first pass found it.
    """
    size, bands = values.shape[1], bands_of(values.shape[1])
    skipped = 0 if positions is None else warm_up(len(values))
    cosines, layout = to_cosines(values), _first_layout(basis, profile, robust)
    unwatched = Watch.of(np.ones((1, size)))

    def run(layout: Layout, effect: Floats | float, watch: Watch | None) -> tuple[Sweep, Floats]:
        found = sweep(
            layout,
            features,
            cosines - effect,
            positions,
            shares_seen,
            watch or unwatched,
            judged=watch is not None,
        )
        return found, found.errors((cosines - effect)[:, None], bands)[0][:, 0]

    def usual_errors(layout: Layout, found: Sweep, errors: Floats) -> tuple[Layout, Watch]:
        later = slice(skipped, None)
        standard = (errors / np.sqrt(found.variance[:, bands]))[later][-MOST_TUNED:]
        weights = found.weights[later][-MOST_TUNED:]
        noise = np.bincount(bands, weights @ standard**2) / np.bincount(bands) / weights.sum()
        noise += 1e-9 * noise.max() + 1e-30
        return replace(layout, noise=noise), Watch.of(from_cosines(standard))

    found, errors = run(layout, 0.0, None)
    effect: Floats | float = 0.0
    if features.by_point.size:
        layout = usual_errors(layout, found, errors)[0]
        effect = _regress(layout, found, features, cosines, skipped).whole
        errors = run(layout, effect, None)[1]
    layout, watch = usual_errors(layout, found, errors)
    found = run(layout, effect, watch)[0]
    layout = _tuned(layout, found, cosines - effect, positions)
    layout, watch = usual_errors(layout, *run(layout, effect, None))
    found = sweep(layout, features, cosines - effect, positions, shares_seen, watch, judged=True)

    errors, means = found.errors(cosines[:, None], bands)
    errors, slow, fast = errors[:, 0], None, None
    regressor_means = np.zeros((len(means), 0, 0))
    if features.by_point.size:
        driven = _regress(layout, found, features, cosines, skipped)
        errors, slow, fast = errors - driven.held_out, driven.slow, driven.fast
        regressor_means = driven.means
    left = from_cosines(errors)
    lasting = left * carried_share(found.weights, found.steps)[:, None]
    carry, carried = _carry_over(layout, left, lasting, found, positions, skipped)
    tracker = Tracker(
        layout,
        0.0 if positions is None else positions[-1],
        found.covariance,
        means,
        regressor_means,
        np.zeros((len(means), 1, bands[-1] + 1)),
        slow,
        fast,
        carry,
        lasting[-1],
        found.watch,
    )
    inflation = layout.inflation(found.variance, size)
    return (
        tracker,
        Record(values - left + carried, inflation, found.weights, found.steps),
        found,
        from_cosines(effect) if isinstance(effect, np.ndarray) else effect,
    )


def sweep(
    layout: Layout,
    features: Features,
    cosines: Floats,
    positions: Floats | None,
    shares_seen: Floats,
    watch: Watch,
    *,
    judged: bool,
) -> Sweep:
    """Run the filter. If `judged`, each curve's own error decides its weight."""
    dynamics, design, bands = layout.dynamics, features.by_curve, bands_of(cosines.shape[1])
    gaps = np.zeros(len(design)) if positions is None else np.diff(positions, prepend=positions[0])
    decays, weights, steps = dynamics.decay(gaps), shares_seen.copy(), np.zeros(len(design), bool)
    if judged and positions is None:  # in no order: by each curve's error with all the others
        plain = sweep(layout, features, cosines, None, shares_seen, watch, judged=False)
        errors = from_cosines(plain.errors(cosines[:, None], bands)[0][:, 0])
        errors /= layout.inflation(plain.variance, len(bands))[:, None]
        weights *= [watch.judge(error, math.inf)[0] if layout.robust else 1 for error in errors]
        return sweep(layout, features, cosines, None, weights, watch, judged=False)

    covariance, means = dynamics.start(), np.zeros((design.shape[1], len(bands)))
    gains, variance = (
        np.empty((len(design), *dynamics.variances.shape)),
        np.empty((len(design), len(covariance))),
    )
    for i, (own, decay) in enumerate(zip(design, decays, strict=True)):
        covariance = dynamics.advance(covariance, decay)
        variance[i] = covariance @ own @ own + 1
        if judged:
            means *= decay[:, None]
            error = cosines[i] - own @ means
            standard = from_cosines(error) / layout.inflation(variance[i], len(bands))
            weight, steps[i], watch = watch.judge(standard, layout.restart_after)
            weights[i] *= weight if layout.robust else 1
            if steps[i]:
                covariance = layout.restarted(covariance, error)
        gains[i], covariance = kalman.observe(covariance, own, weights[i])
        if judged:
            means += gains[i, bands].T * error
    found = Sweep(
        decays, design, gains, variance, covariance, weights, steps, watch, positions is not None
    )
    if positions is None:  # the variance of an error that was left out, less its own odd size
        leverage = np.minimum(found.leverage, 0.95)
        return found._replace(variance=1 + leverage / (1 - leverage) / weights[:, None])
    return found


def _first_layout(basis: Basis, profile: Floats, robust: bool) -> Layout:
    half_lives, bands = basis.half_lives, bands_of(len(profile))
    variances = np.where(half_lives < math.inf, *_FIRST_VARIANCES.values())
    variances[0] = DIFFUSE
    dynamics = Dynamics(half_lives, np.tile(variances, (bands[-1] + 1, 1)))
    layout = Layout(basis, dynamics, np.ones(bands[-1] + 1), profile, robust)
    dynamics.variances[:, layout.restarting] = 0
    return layout


def _tuned(layout: Layout, found: Sweep, cosines: Floats, positions: Floats | None) -> Layout:
    """Each term's variance in each band. A step that was found is a fixed effect."""
    owners, rows = layout.basis.curve_owners, slice(-MOST_TUNED, None)
    tuned = np.setdiff1d(owners, [-1, *owners[layout.restarting]])
    if len(tuned) == 0:
        return layout
    design, bands = found.features[rows], bands_of(cosines.shape[1])
    lags = 0.0 if positions is None else np.abs(positions[rows, None] - positions[rows])
    kernels = np.array(
        [
            design[:, owners == j]
            @ design[:, owners == j].T
            * 0.5 ** (lags / half_life_of(layout.basis.terms[j]))
            for j in tuned
        ]
    )
    eras = np.cumsum(found.steps[rows])
    fixed, noise = 1.0 * (eras == eras[:, None]), 1 / found.weights[rows]
    centred, variances = cosines[rows] - cosines[rows].mean(0), layout.dynamics.variances.copy()
    for band, row in enumerate(variances):
        amounts = kalman.most_likely_variances(kernels, fixed, noise, centred[:, bands == band])
        for j, amount in zip(tuned, amounts, strict=True):
            row[owners == j] = amount
        row[0] = DIFFUSE * max(amounts.sum(), 1)
    return replace(layout, dynamics=replace(layout.dynamics, variances=variances))


class _Driven(NamedTuple):
    slow: GroupRidge
    fast: GroupRidge
    means: Floats
    held_out: Floats  # the effect on each curve's error, by coefficients from other curves
    whole: Floats  # the effect on the curve itself


def _regress(
    layout: Layout, found: Sweep, features: Features, cosines: Floats, skipped: int
) -> _Driven:
    size, bands = cosines.shape[1], bands_of(cosines.shape[1])
    response = found.errors(cosines[:, None], bands)[0][:, 0]
    usual = from_cosines(lasting_level(layout, found, response, cosines))
    regressors = layout.regressors(features.by_point, usual)
    known = np.tile(features.known, regressors.shape[1] // features.known.shape[1])
    design, means = found.errors(regressors, bands[:DRIVEN_COSINES], known)
    weights = found.weights * (np.arange(len(design)) >= skipped) * ~found.steps
    even, by_band = band_weights(layout, bands, weights)
    response, groups = response[:, :DRIVEN_COSINES], layout.regressor_groups
    slow, slow_left_out = GroupRidge.fit(design, response, even, groups, _SLOW_COUNT)
    fast, fast_left_out = GroupRidge.fit(design, response, by_band, groups, _FAST_COUNT)
    held_out = joined(design, slow_left_out, fast_left_out, size)
    return _Driven(
        slow, fast, means, held_out, joined(regressors, slow.coefficients, fast.coefficients, size)
    )


def lasting_level(layout: Layout, found: Sweep, errors: Floats, cosines: Floats) -> Floats:
    """The part of each curve's prediction that comes from the terms that last."""
    if not found.dated:
        return cosines - errors
    bands, level = bands_of(errors.shape[1]), np.empty(errors.shape)
    means = np.zeros((found.features.shape[1], errors.shape[1]))
    for i, error in enumerate(errors):
        means *= found.decays[i, :, None]
        level[i] = (found.features[i] * layout.lasting) @ means
        means += found.gains[i, bands].T * error
    return level


def _carry_over(
    layout: Layout,
    errors: Floats,
    lasting: Floats,
    found: Sweep,
    positions: Floats | None,
    skipped: int,
) -> tuple[GroupRidge | None, Floats]:
    if positions is None or layout.carry(errors[:1]).size == 0:
        return None, np.zeros(errors.shape)
    follows = np.r_[False, np.diff(positions) < NEXT]
    design = layout.carry(np.roll(lasting, 1, axis=0) * follows[:, None])
    weights = found.weights * follows * (np.arange(len(errors)) > skipped)
    groups = np.arange(design.shape[1])
    weights = np.broadcast_to(weights[:, None], errors.shape)
    ridge, left_out = GroupRidge.fit(design, errors, weights, groups, _CARRY_COUNT)
    return ridge, (left_out[:, None] @ design)[:, 0]
