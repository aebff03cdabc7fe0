"""Alignment by shifts: the lag at which each curve correlates best with a target.

Time runs from 0 to 1 on an even grid. On a periodic one, the last point is the first again.
"""

from __future__ import annotations

import numpy as np

from fdmix.numerics.arrays import TINY, Floats, observed_mean, spread_out
from fdmix.numerics.warping import sampled

#: Beyond this, too little of a curve that is not periodic overlaps with the target.
LONGEST = 1 / 3

_TAPER = 0.2  # a correlation at the lag 1 counts for so much less, so that the nearer of two wins
_ROUNDS = 4
_MOST_FOR_TEMPLATE = 500  # curves


def common_curve(values: Floats, observed: Floats, periodic: bool) -> Floats:
    """The mean of the aligned curves, each in its own units, at their average time."""
    rows = spread_out(0, len(values) - 1, _MOST_FOR_TEMPLATE)
    values, observed = _standard(values[rows]), observed[rows]
    t, target = np.linspace(0, 1, values.shape[1]), values[np.argmax(values @ values.mean(0))]
    for _ in range(_ROUNDS):
        found = lags(values, observed, target, periodic)
        at = t + (found - found.mean())[:, None]
        inside = np.where(periodic | ((at >= 0) & (at <= 1)), 1, 1e-6)
        target = observed_mean(sampled(values, at % 1 if periodic else at), weights=inside)
    return target


def lags(values: Floats, observed: Floats, target: Floats, periodic: bool) -> Floats:
    """For each curve on its own: how much later than the target it is."""
    steps = len(target) - 1
    reach = int(steps * (0.5 if periodic else LONGEST)) + 1
    tried, points = np.arange(-reach, reach + 1), np.arange(steps + (not periodic))
    source = points[:, None] - tried
    overlap = 1.0 * (periodic | ((source >= 0) & (source <= steps)))
    moved = (
        overlap * _standard(target[None])[0, source % steps if periodic else source.clip(0, steps)]
    )
    values, observed = _standard(values)[:, points], observed[:, points]

    count = np.maximum(observed @ overlap, 1)
    own, other = (observed * values) @ overlap / count, observed @ moved / count
    covariance = (observed * values) @ moved / count - own * other
    own_variance = (observed * values**2) @ overlap / count - own**2
    other_variance = observed @ moved**2 / count - other**2
    correlation = covariance / np.sqrt(np.maximum(own_variance * other_variance, 1e-6))

    before, middle, after = correlation[:, :-2], correlation[:, 1:-1], correlation[:, 2:]
    tried, is_peak = tried[1:-1], (middle >= before - 1e-12) & (middle >= after - 1e-12)
    is_peak[:, [0, -1]] = True
    best = np.where(is_peak, middle + 1, 0) * (1 - _TAPER * np.abs(tried) / steps)
    at = np.arange(len(values)), best.argmax(1)
    curvature = 2 * middle[at] - before[at] - after[at]  # the top of a parabola through three
    between = (after[at] - before[at]) / (2 * np.maximum(curvature, 1e-9))
    return (tried[at[1]] + between.clip(-0.5, 0.5)) / steps


def _standard(values: Floats) -> Floats:
    centred = values - values.mean(1, keepdims=True)
    return centred / (centred.std(1, keepdims=True) + TINY)
