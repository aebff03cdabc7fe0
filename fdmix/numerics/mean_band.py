"""A simultaneous band for the mean of curves with any gaps.

The estimate is linear in the readings: their plain mean where most curves are seen, and a smoothing
spline elsewhere. Each curve therefore has an influence on it, and normal multiples of those
influences imitate its error at all points at once (Telschow and Schwartzman, 2022).

The spline's bias is drawn from the prior that its penalty stands for, and counts as error too.
The variance and skewness of the readings come from a window that widens until they are known.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fdmix.numerics.arrays import TINY, Floats, Mask, batches, observed_mean
from fdmix.numerics.bases import Splines

LEAST_CURVES = 5

_DRAWS = 2000
_PLAIN = 8  # curves at a point, for its plain mean to serve
_MOST_SPLINES = 300
_PLAUSIBLE = 2.0  # a fall in the log likelihood, which is about that of a 95% interval
_PEAKED = 10  # a mean may be so many times rougher in one place than it is on average
_ENOUGH = 10  # curves that make up a variance: of normal ones, that takes about three times as many
_NEAR = 0.1  # of the points: the standard deviation of the widest window that is local
_LONE = 2.5  # curves in that window: one or two say next to nothing of the spread


class Band(NamedTuple):
    """A mean curve, and limits that hold the whole of the true one."""

    mean: Floats
    lower: Floats
    upper: Floats


class _MeanWeights(NamedTuple):
    """The weight of a reading at each point in the mean at each point, and the bias that leaves."""

    counts: Floats  # of readings at each point
    thin: Mask
    spline: Floats  # (thin point, point)
    bias: Floats  # (direction, point): its covariance is the sum of their outer products

    def __call__(self, sums: Floats, power: int = 1) -> Floats:
        """Add up sums over the readings of each point, with this power of the weights."""
        found = sums / self.counts.clip(1) ** power
        found[..., self.thin] = sums @ (self.spline**power).T
        return found

    def left_in_residuals(self) -> Floats:
        """The share of a reading's variance that its residual has."""
        own = 1 / self.counts.clip(1)
        own[self.thin] = self.spline[:, self.thin].diagonal()
        return (1 - 2 * own + self(self.counts, 2)).clip(1e-9)


class _Scatter(NamedTuple):
    """How the readings lie about the mean, at each point."""

    variance: Floats
    slopes: Floats  # (2, point): how fast the variance falls, and rises, as the mean rises
    curves: Floats  # on which the variance rests, in effect
    unknown: Mask


def thin_points(values: Floats) -> Mask:
    """The points at which the mean is smoothed."""
    counts, n = np.count_nonzero(~np.isnan(values), 0), len(values)
    return (counts < max(n / 2, min(_PLAIN, 0.75 * n))) & (values.shape[1] > 2)


def mean_band(
    t: Floats, values: Floats, level: float, rng: np.random.Generator
) -> tuple[Band, Mask]:
    """The band, and the points near which the readings do not show how much curves vary."""
    from scipy.special import ndtr, stdtrit

    centre, size = np.nanmean(values), np.nanmax(np.abs(values))
    values = (values - centre) / (unit := np.nanmax(np.abs(values - centre)) or 1.0)
    weigh = _mean_weights(t, values)
    mean = weigh(np.nansum(values, 0))
    residuals = np.where(np.abs(values - mean) > 1e-13 * size / unit, values - mean, 0)
    scatter = _scatter(residuals, ~np.isnan(values) * weigh.left_in_residuals())

    influences, variances = weigh(residuals), weigh.counts * scatter.variance
    # Readings of one curve are alike, so they tell less than as many independent ones would.
    alike = (np.sum(influences**2, 0) / (weigh(np.sum(residuals**2, 0), 2) + TINY)).clip(1)
    variance, squared_bias = alike * weigh(variances, 2), np.sum(weigh.bias**2, 0)
    normal = np.quantile(_largest_errors(influences, variance, weigh.bias, rng), level)
    student = stdtrit((scatter.curves - 1).clip(1), ndtr(normal))

    # As in Wilson's interval, a limit lies so many standard errors away as it would have itself:
    # d² = student² (variance + slope d) + normal² bias². The short side is not made shorter.
    slopes = alike**2 * weigh(variances * scatter.slopes, 3).clip(0) / (variance + TINY)
    shift = normal * student * slopes / 2
    below, above = shift + np.sqrt(shift**2 + student**2 * variance + normal**2 * squared_bias)
    return Band(*(centre + unit * np.array([mean, mean - below, mean + above]))), scatter.unknown


def _mean_weights(t: Floats, values: Floats) -> _MeanWeights:
    """The spline is cubic. Its penalty is well below the least that the likelihood allows."""
    counts, thin = np.sum(1.0 - np.isnan(values), 0), thin_points(values)
    if not thin.any():
        return _MeanWeights(counts, thin, np.zeros((0, len(t))), np.zeros((0, len(t))))
    basis, root, plain = Splines.on(t, _MOST_SPLINES, 3), np.sqrt(counts), observed_mean(values)
    free, rough = (basis.at(t) @ each for each in basis.by_roughness(2))
    line = free @ np.linalg.pinv(root[:, None] * free)
    rough -= line @ (root[:, None] * rough)
    left, sizes, right = np.linalg.svd(root[:, None] * rough, full_matrices=False)
    y = root * np.nan_to_num(plain)
    y -= root * (line @ y)
    coordinates = y @ left
    unreachable = np.nansum((values - plain) ** 2) + np.sum((y - left @ coordinates) ** 2)

    tried = (sizes[0] ** 2 or 1.0) * np.exp(np.arange(-30, 5, 0.25))
    # A spline that spent over half of the readings would leave little sign of the noise.
    tried = tried[np.sum(sizes**2 / (sizes**2 + tried[:, None]), 1) <= max(counts.sum() / 2 - 2, 1)]
    removed, df = 1 / (1 + sizes**2 / tried[:, None]), counts.sum() - 2
    squares = removed @ coordinates**2 + unreachable + TINY
    likelihood = (np.log(removed).sum(1) - df * np.log(squares)) / 2
    penalty = tried[np.argmax(likelihood >= likelihood.max() - _PLAUSIBLE)] / _PEAKED
    penalty, noise = max(penalty, tried[0]), squares[likelihood.argmax()] / df

    directions = rough @ right.T / (sizes**2 + penalty)
    spline = (line[thin] + directions[thin] * sizes @ left.T) / np.where(root > 0, root, np.inf)
    return _MeanWeights(counts, thin, spline, np.sqrt(noise * penalty) * directions.T * thin)


def _scatter(residuals: Floats, shares: Floats) -> _Scatter:
    """`shares` is how much of a reading's variance each residual has, and 0 in a gap.

    A window widens while a few curves make up its sum of squares, as they do if few are seen, if
    the noise has a long tail, or if most counts are 0. It goes far only where it has found nothing.
    """
    (n, m), cubes = residuals.shape, np.sum(residuals**2 * residuals, 0)
    window, reach = [residuals**2, shares, cubes], max(_NEAR * m, 1)
    variance, slope, curves, makers = found = _moments(*window)
    own = np.where(np.count_nonzero(shares, 0) > 1, variance, 0)
    lone = curves < _LONE
    for step, width in _widening(m):
        pending = (makers < min(_ENOUGH, n / 4)) & ((width <= reach) | lone | (variance == 0))
        if not pending.any():
            break
        window = [_blurred(each, step) for each in window]
        found[:, pending] = _moments(*(each[..., pending] for each in window))
        lone = curves < _LONE if width <= reach else lone
    variance = np.maximum(variance, own)

    # A sample that lacks its far values hides its skewness, so that of the neighbours counts too.
    skews = np.array([cubes / (variance**1.5 + TINY), shares.sum(0) * (variance > 0)])
    for step, width in _widening(m):
        skews = _blurred(skews, step) if width <= reach else skews
    by_chance = np.sqrt(6 * variance / (curves + 5))  # the slope's standard error, if normal
    slope -= slope.clip(-by_chance, by_chance)
    slopes = np.array([slope, np.sqrt(variance) * skews[0] / (skews[1] + TINY)])
    either_way = np.array([-slopes.min(0), slopes.max(0)]).clip(0)
    return _Scatter(variance, either_way, curves, lone | (variance == 0))


def _moments(squares: Floats, shares: Floats, cubes: Floats) -> Floats:
    """The variance, its slope, and how many curves are seen and make up the squares, in effect.

    In an exponential family, that slope is the third moment over the second: 1 for Poisson counts.
    """
    total = squares.sum(0)
    curves, makers = (each.sum(0) ** 2 / (np.sum(each**2, 0) + TINY) for each in (shares, squares))
    return np.array([total / (shares.sum(0) + TINY), cubes / (total + TINY), curves, makers])


def _widening(points: int) -> Iterator[tuple[int, float]]:
    """Steps for `_blurred`, each with the standard deviation of the window after it."""
    width = 0.0
    while width < points:
        step = max(int(1.2 * width), 1)
        width = np.sqrt(width**2 + step**2 / 2)
        yield step, width


def _blurred(values: Floats, step: int) -> Floats:
    """Each point with half as much of those a step before and after it."""
    found = values / 2
    found[..., step:] += values[..., :-step] / 4
    found[..., :-step] += values[..., step:] / 4
    return found


def _largest_errors(
    influences: Floats, variance: Floats, bias: Floats, rng: np.random.Generator
) -> Floats:
    """Draws of the largest error in units of its root mean square."""
    squares = np.sum(influences**2, 0)
    sources = np.vstack([influences * np.sqrt(variance / (squares + TINY)), bias])
    sources /= np.sqrt(np.sum(sources**2, 0) + TINY)
    equal, largest = ~sources.any(0), []  # where all readings are equal, any error is its own
    for part in batches(_DRAWS, max(sources.shape)):
        errors = rng.standard_normal((len(range(_DRAWS)[part]), len(sources))) @ sources
        errors[:, equal] = rng.standard_normal((len(errors), equal.sum()))
        largest.append(np.abs(errors).max(1))
    return np.concatenate(largest)
