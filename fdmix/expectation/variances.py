"""The variances of the noise and of each group of coefficients, by maximum likelihood."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from fdmix.expectation.gains import Gains
from fdmix.expectation.outliers import OutlierMonitor
from fdmix.expectation.sample import Sample
from fdmix.expectation.scales import MOST_TUNED
from fdmix.expectation.system import DIFFUSE, System
from fdmix.numerics import kalman
from fdmix.numerics.arrays import Floats, Integers, Mask
from fdmix.numerics.frequencies import from_cosines


def with_noise(system: System, gains: Gains, sample: Sample) -> tuple[System, OutlierMonitor]:
    """With the noise that the latest innovations show, and a monitor that knows their size."""
    bands, later = system.bands, slice(max(sample.skipped, len(sample.cosines) - MOST_TUNED), None)
    standard = (gains.innovations(sample.cosines, bands) / np.sqrt(gains.variance[:, bands]))[later]
    weights = gains.weights[later]
    noise = np.bincount(bands, weights @ standard**2) / np.bincount(bands) / weights.sum()
    noise += 1e-9 * noise.max() + 1e-30
    monitor = OutlierMonitor.of(from_cosines(standard), runs=max(len(system.restarting), 1))
    return replace(system, noise=noise), monitor


def with_drifting_variances(system: System, gains: Gains, sample: Sample) -> System:
    """The likeliest in each band. The curves are cut into blocks, since the cost is cubic."""
    groups, count = system.info.curve_groups, len(sample.cosines)
    if sample.positions is None or not np.isfinite(system.info.half_lives).any():
        return system
    tuned = np.setdiff1d(groups, [-1, *groups[system.restarting]])
    used = np.arange(sample.start, count)
    runs = np.array_split(used, math.ceil(len(used) / MOST_TUNED))
    blocks = [_block(system, gains, sample, tuned, rows) for rows in runs]
    variances = system.equation.variances.copy()
    for row, amounts in zip(
        variances, kalman.most_likely_variances(blocks, system.bands), strict=True
    ):
        for group, amount in zip(tuned, amounts, strict=True):
            own = groups == group
            row[own] = np.where(system.fixed[own], np.maximum(row[own], amount), amount)
        row[0] = DIFFUSE * max(amounts.sum(), 1)
    return replace(system, equation=replace(system.equation, variances=variances))


def _block(
    system: System, gains: Gains, sample: Sample, tuned: Integers, rows: Integers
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


def with_fixed_variances(system: System, gains: Gains, sample: Sample) -> System:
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
