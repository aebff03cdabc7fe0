"""Line curves up in time, by elastic warps or by shifts. Time runs from 0 to 1 on an even grid.

Elastic warps bring curves nearest in the metric of Fisher and Rao. A curve f is compared by
q = sign(f') sqrt|f'|, whose norm no warp changes (Srivastava and others, 2011). Dynamic programming
finds the best warp roughly, whichever peaks it must match. Gauss-Newton steps then make it a
smooth, monotone spline.

A shift is the lag at which a curve correlates best with a target. On a periodic grid, the last
point is the first again.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fdmix.numerics.arrays import TINY, Floats, batches, observed_mean, softmax, spread_out
from fdmix.numerics.bases import Splines

#: Slopes well below this times a curve's mean slope count linearly: the root would magnify noise.
SOFTNESS = 1.0
#: On the squared derivative of the logarithm of a warp's slope, where the user's penalty is 1.
STIFFNESS = 3e-4

_FUNCTIONS = 20  # cubic B-splines in a warp
_NODES = 100  # along each side of the dynamic programme
_MOVES = ((1, 1), (2, 3), (3, 2), (1, 2), (2, 1), (1, 3), (3, 1), (1, 5), (5, 1))
_BENDING = 0.02  # the cost of a move off the diagonal, so that flat stretches are left alone
_ROUNDS = 4  # of aligning the curves and averaging them
_MOST_FOR_TEMPLATE = 200  # curves
_MOST_STEPS, _SETTLED = 40, 1e-4

#: Beyond this, too little of a curve that is not periodic overlaps with the target.
LONGEST_SHIFT = 1 / 3

_TAPER = 0.2  # a correlation at the lag 1 counts for so much less, so that the nearer of two wins
_SHIFT_ROUNDS = 4
_MOST_FOR_SHIFT_TEMPLATE = 500  # curves


class ScaledSlopes(NamedTuple):
    """The slopes of curves, over (curve, point), scaled to a mean size of 1 unless all are 0."""

    slopes: Floats
    bends: Floats  # their derivatives
    observed: Floats  # 0 in a gap, and 1 elsewhere

    @classmethod
    def of(cls, slopes: Floats, bends: Floats, observed: Floats) -> ScaledSlopes:
        size = np.abs(slopes).mean(1, keepdims=True) + TINY
        return cls(slopes / size, bends / size, observed)

    def __call__(self, rows: Floats | slice) -> ScaledSlopes:
        return ScaledSlopes(*(each[rows] for each in self))


def common_slope(shapes: ScaledSlopes, penalty: float) -> Floats:
    """The slope of the curves' Karcher mean, at a timing that is central among theirs."""
    some = shapes(spread_out(0, len(shapes.slopes) - 1, _MOST_FOR_TEMPLATE))
    t, roots = np.linspace(0, 1, some.slopes.shape[1]), _root(some.slopes)
    # A mean would blur the features, so the start is the curve that most resembles it.
    target = some.slopes[np.argmax(roots @ roots.mean(0))]
    for _ in range(_ROUNDS):
        found = warps(some, target, penalty)
        found = sampled(found, centring(found)[None])
        mean = _root(sampled(some.slopes, found) * np.gradient(found, t, axis=1)).mean(0)
        target = _slope(mean)
    return target


def warps(shapes: ScaledSlopes, target: Floats, penalty: float) -> Floats:
    """For each curve on its own: its time at each time of the curve whose slope is `target`."""
    found = np.empty(shapes.slopes.shape)
    for rows in batches(len(found), len(target) * _FUNCTIONS, 500_000):
        start = _best_paths(shapes(rows), target)
        found[rows] = _SplineWarps.of(shapes(rows), target, penalty).solved(start)
    return found


def centring(warps: Floats) -> Floats:
    """The warp to put before them all, so that the template's timing is the curves' average.

    The data cannot tell: any common warp aligns them as well. One convention makes the mean of the
    warps the identity, and the other that of their inverses. This lies halfway.
    """
    t = np.linspace(0, 1, warps.shape[1])
    inverses = np.array([np.interp(t, warp, t) for warp in warps])
    return (np.interp(t, warps.mean(0), t) + inverses.mean(0)) / 2


def sampled(rows: Floats, at: Floats) -> Floats:
    """Each row at its own times, by straight lines."""
    position = at.clip(0, 1) * (rows.shape[1] - 1)
    left = np.minimum(position.astype(int), rows.shape[1] - 2)
    lower, upper = np.take_along_axis(rows, left, 1), np.take_along_axis(rows, left + 1, 1)
    return lower + (position - left) * (upper - lower)


def _root(slopes: Floats) -> Floats:
    return slopes / np.sqrt(np.hypot(slopes, SOFTNESS))


def _slope(roots: Floats) -> Floats:
    """The inverse of `_root`."""
    return roots * np.sqrt(roots**2 / 2 + np.hypot(roots**2 / 2, SOFTNESS))


def _best_paths(shapes: ScaledSlopes, target: Floats) -> Floats:
    """Paths through a lattice of (target's time, curve's time) of greatest inner product."""
    slopes, nodes = shapes.slopes, np.linspace(0, 1, _NODES)
    n, observed = len(slopes), sampled(shapes.observed, nodes[None])
    both = np.vstack([target, slopes])
    heights = np.pad(np.cumsum(both[:, 1:] + both[:, :-1], 1), ((0, 0), (1, 0))) / 2
    heights = sampled(heights, nodes[None]) * (_NODES - 1) / (len(target) - 1)
    steps = {step for move in _MOVES for step in move}
    roots = {s: np.sqrt(s) * _root((heights[:, s:] - heights[:, :-s]) / s) for s in steps}

    best = np.full((_NODES, n, _NODES), -np.inf)
    best[0, :, 0], taken = 0, np.zeros(best.shape, dtype=np.int8)
    for i in range(1, _NODES):
        for number, (a, b) in enumerate(_MOVES):
            if a <= i:
                gain = roots[a][0, i - a] * observed[:, [i]] * roots[b][1:] - _BENDING * abs(a - b)
                gain += best[i - a, :, :-b]
                np.putmask(taken[i, :, b:], gain > best[i, :, b:], number)
                np.maximum(best[i, :, b:], gain, out=best[i, :, b:])

    paths, t = np.empty(slopes.shape), np.linspace(0, 1, len(target))
    for row, path in enumerate(paths):
        corners = [(_NODES - 1, _NODES - 1)]
        while corners[-1][0]:
            i, j = corners[-1]
            a, b = _MOVES[taken[i, row, j]]
            corners.append((i - a, j - b))
        along, across = nodes[np.array(corners[::-1]).T]
        path[:] = np.interp(t, along, across)
    return paths


@dataclass(frozen=True, eq=False)
class _SplineWarps:
    """The search for smooth warps of some curves towards one target.

    A warp is a sum of rising splines, whose shares are the softmax of its parameters.
    """

    shapes: ScaledSlopes
    goal: Floats
    rises: Floats  # (function, point): each goes from 0 to 1
    rates: Floats  # their derivatives
    even: Floats  # the shares of the identity
    roughness: Floats  # a quadratic form in the parameters

    @classmethod
    def of(cls, shapes: ScaledSlopes, target: Floats, penalty: float) -> _SplineWarps:
        t, count = np.linspace(0, 1, len(target)), _FUNCTIONS - 1
        splines = Splines(np.linspace(0, 1, _FUNCTIONS - 2), 3)
        steps = np.triu(np.ones((count, _FUNCTIONS)), 1)
        even = np.diff(splines.centres)
        differences = np.diff(np.eye(count), axis=0)
        roughness = STIFFNESS * penalty * count * len(t) * differences.T @ differences
        rises, rates = splines.evaluate(steps, t), splines.evaluate(steps, t, 1)
        return cls(shapes, _root(target), rises, rates, even, roughness)

    def solved(self, start: Floats) -> Floats:
        """The warps, by the method of Levenberg and Marquardt. Each curve stops on its own."""
        shares = np.maximum(start @ np.linalg.pinv(self.rises), 0.2 * self.even)
        theta, rows = np.log(shares / self.even), np.arange(len(start))
        loss, damping = self._loss(theta, rows), np.full(len(start), 0.1)
        for _ in range(_MOST_STEPS):
            proposed = theta[rows] + self._step(theta[rows], rows, damping[rows])
            gain = loss[rows] - self._loss(proposed, rows)
            better = gain > 0
            theta[rows[better]] = proposed[better]
            loss[rows[better]] -= gain[better]
            damping[rows] *= np.where(better, 0.4, 5)
            if not len(rows := rows[np.abs(gain) > _SETTLED * loss[rows] + 1e-12]):
                break
        return self._shares(theta) @ self.rises

    def _shares(self, theta: Floats) -> Floats:
        return softmax(theta + np.log(self.even))

    def _loss(self, theta: Floats, rows: Floats) -> Floats:
        shares, shapes = self._shares(theta), self.shapes(rows)
        slopes = sampled(shapes.slopes, shares @ self.rises) * (shares @ self.rates)
        misfit = np.sum(shapes.observed * (_root(slopes) - self.goal) ** 2, axis=1)
        return misfit + np.sum(theta @ self.roughness * theta, axis=1)

    def _step(self, theta: Floats, rows: Floats, damping: Floats) -> Floats:
        shares, shapes = self._shares(theta), self.shapes(rows)
        warp, rate = shares @ self.rises, shares @ self.rates
        slope, bend = sampled(shapes.slopes, warp), sampled(shapes.bends, warp)
        size = np.hypot(slope * rate, SOFTNESS)
        chain = shapes.observed * (size**2 + SOFTNESS**2) / (2 * size**2.5)  # the slope of `_root`
        by_warp = (chain * bend * rate)[:, None] * (self.rises - warp[:, None])
        by_rate = (chain * slope)[:, None] * (self.rates - rate[:, None])
        jacobian = shares[..., None] * (by_warp + by_rate)
        residuals = _root(slope * rate) - self.goal
        gradient = jacobian @ residuals[..., None] + (theta @ self.roughness)[..., None]
        hessian = jacobian @ jacobian.mT + self.roughness
        hessian += (damping + 1e-6)[:, None, None] * np.eye(len(self.even))
        return -np.linalg.solve(hessian, gradient)[..., 0]


def common_curve(values: Floats, observed: Floats, periodic: bool) -> Floats:
    """The mean of the aligned curves, each in its own units, at their average time."""
    rows = spread_out(0, len(values) - 1, _MOST_FOR_SHIFT_TEMPLATE)
    values, observed = _standardised(values[rows]), observed[rows]
    t, target = np.linspace(0, 1, values.shape[1]), values[np.argmax(values @ values.mean(0))]
    for _ in range(_SHIFT_ROUNDS):
        found = lags(values, observed, target, periodic)
        at = t + (found - found.mean())[:, None]
        inside = np.where(periodic | ((at >= 0) & (at <= 1)), 1, 1e-6)
        target = observed_mean(sampled(values, at % 1 if periodic else at), weights=inside)
    return target


def lags(values: Floats, observed: Floats, target: Floats, periodic: bool) -> Floats:
    """For each curve on its own: how much later than the target it is."""
    steps = len(target) - 1
    reach = int(steps * (0.5 if periodic else LONGEST_SHIFT)) + 1
    tried, points = np.arange(-reach, reach + 1), np.arange(steps + (not periodic))
    source = points[:, None] - tried
    overlap = 1.0 * (periodic | ((source >= 0) & (source <= steps)))
    moved = (
        overlap
        * _standardised(target[None])[0, source % steps if periodic else source.clip(0, steps)]
    )
    values, observed = _standardised(values)[:, points], observed[:, points]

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


def _standardised(values: Floats) -> Floats:
    centred = values - values.mean(1, keepdims=True)
    return centred / (centred.std(1, keepdims=True) + TINY)
