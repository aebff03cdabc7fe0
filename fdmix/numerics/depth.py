"""How central each curve is among others, and which curves lie apart. Gaps are NaN."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fdmix.numerics.arrays import Floats, Mask, batches, column_quantiles, observed_mean
from fdmix.numerics.grids import bridge_gaps

#: A point that fewer of the central curves have observed gets no box, and shows no outlier.
LEAST_CENTRAL = 3

_ROUNDS = 5  # of bridging the gaps and taking the mean
_SHAPE_FENCE = 2.0  # times the factor of the boxplot: the measures of shape have long right tails
_LEAST_SPREAD = 0.25  # of its average, so that where most curves are equal the rest are not wild


def modified_band(values: Floats, weights: Floats, reference: Floats | None = None) -> Floats:
    """Modified band depth (López-Pintado and Romo, 2009): the share of pairs that enclose it."""

    def enclosed(below: Floats, above: Floats, count: Floats) -> Floats:
        outside = below * (below - 1) + above * (above - 1)
        return 1 - outside / (count * (count - 1))

    return _over_time(enclosed, values, weights, reference)


def fraiman_muniz(values: Floats, weights: Floats, reference: Floats | None = None) -> Floats:
    """1 - |1/2 - F| over time (Fraiman and Muniz, 2001). Ties share their ranks."""

    def central(below: Floats, above: Floats, count: Floats) -> Floats:
        equal = count - below - above
        return 1 - np.abs(0.5 - (below + (equal + (equal > 0)) / 2) / count)

    return _over_time(central, values, weights, reference)


def _over_time(
    pointwise: Callable[[Floats, Floats, Floats], Floats],
    values: Floats,
    weights: Floats,
    reference: Floats | None,
) -> Floats:
    """Average a function of how many curves are below and above, and how many have the point.

    A point counts by its length and by that number, so one that few curves have counts for little.
    """
    n, sums, totals = len(values), np.zeros(len(values)), np.zeros(len(values))
    for part in batches(len(weights), n, 20_000):  # which stay in the processor's cache
        columns = np.ascontiguousarray(values[:, part].T)
        order = np.argsort(columns, axis=1)  # NaN comes last
        rising = columns.take(order + n * np.arange(len(columns))[:, None])
        others = rising if reference is None else np.sort(reference[:, part].T, axis=1)
        count = 1.0 * (~np.isnan(others)).sum(1)
        importance = weights[part] * np.where(count > 1, count, 0)
        count = count[:1, None] if np.ptp(count) == 0 else count[:, None]  # one row may serve all
        below, not_above = _ranks(rising) if reference is None else _places(rising, others)
        scores = importance[:, None] * pointwise(below, count - not_above, np.maximum(count, 2))
        scores[np.isnan(rising)] = 0
        sums += np.bincount(order.ravel(), scores.ravel(), n)
        totals += importance @ ~np.isnan(columns)
    return sums / np.where(totals > 0, totals, np.nan)


def _ranks(rising: Floats) -> tuple[Floats, Floats]:
    """For sorted rows: how many of its row are below each value, and how many are not above."""
    places, tied = np.arange(rising.shape[1], dtype=float), rising[:, 1:] == rising[:, :-1]
    if not tied.any():
        return places, places + 1
    firsts = np.where(np.pad(tied, ((0, 0), (1, 0))), 0, places)
    lasts = np.where(np.pad(tied, ((0, 0), (0, 1))), np.inf, places + 1)
    return np.maximum.accumulate(firsts, 1), np.minimum.accumulate(lasts[:, ::-1], 1)[:, ::-1]


def _places(rising: Floats, others: Floats) -> tuple[Floats, Floats]:
    """The counts of `_ranks`, among the rows of `others`."""
    pairs = list(zip(others, rising, strict=True))
    below = [other.searchsorted(own, "left") for other, own in pairs]
    not_above = [other.searchsorted(own, "right") for other, own in pairs]
    return np.array(below, dtype=float), np.array(not_above, dtype=float)


class Boxplot(NamedTuple):
    """The functional boxplot of Sun and Genton (2011)."""

    deepest: int
    central: Floats  # (2, point): the envelope of the deeper half's readings
    whiskers: Floats  # (2, point): that of all but the outliers
    outliers: Mask


def boxplot(values: Floats, weights: Floats, factor: float) -> Boxplot:
    """The functional boxplot. Gaps are bridged to set the fences, which would else be too near."""
    whole = _in_place(values, weights)
    depth = np.nan_to_num(modified_band(whole, weights)).round(12)
    deeper = depth >= np.median(depth)
    enough = ((~np.isnan(values[deeper])).sum(0) >= LEAST_CENTRAL) & (weights > 0)
    lower, upper = np.where(enough, _envelope(whole[deeper]), np.nan)
    width = upper - lower
    # Where the deeper half are all equal, as counts are at zero, any other value would be outside.
    reach = factor * np.where(width == 0, observed_mean(width), width) + _rounding(values)
    outliers = ((values < lower - reach) | (values > upper + reach)).any(1)
    central = _envelope(values[deeper & ~outliers])
    readings = np.count_nonzero(~np.isnan(values), 1)  # a curve with few looks central by chance
    deepest = np.argmax(depth * (readings >= 0.9 * np.median(readings)))
    return Boxplot(int(deepest), central, _envelope(values[~outliers]), outliers)


def odd_shapes(values: Floats, weights: Floats, factor: float) -> Mask:
    """The curves whose place among the others varies far more than is usual, or far faster.

    That place is the distance from the median in units of the spread, and its variance is Dai and
    Genton's (2019) measure of shape. A curve that is only higher or lower does not count.
    """
    whole = _in_place(values, weights)
    centred = values - (median := column_quantiles(whole, 0.5))
    spread = column_quantiles(np.abs(whole - median), 0.5)
    known = ((~np.isnan(values)).sum(0) >= 2 * LEAST_CENTRAL) & (weights > 0)
    if known.sum() < 3:
        return np.zeros(len(values), dtype=bool)
    centred, spread, weights = centred[:, known], spread[known], weights[known]
    usual = np.average(spread, weights=weights) or np.nanmean(np.abs(centred))
    spread = np.maximum(spread, _LEAST_SPREAD * usual + _rounding(values))
    place = centred / spread
    mean_place = observed_mean(place, 1, weights)[:, None]
    raised = observed_mean(centred, 1, weights / spread**2)[:, None] / spread
    rests = np.array([place - mean_place, place - raised])
    variation = observed_mean(rests**2, 2, weights).min(0)
    speed = observed_mean(np.diff(rests) ** 2, 2).min(0)
    return _far_out(variation, factor) | _far_out(speed, factor)


def _in_place(values: Floats, weights: Floats) -> Floats:
    """Fill each gap so that the curve keeps its distance from the mean, only to set fences."""
    if not (gaps := np.isnan(values)).any():
        return values
    t, whole = np.cumsum(weights) - weights / 2, values
    for _ in range(_ROUNDS):
        mean = observed_mean(whole)
        spread = np.sqrt(observed_mean((whole - mean) ** 2)) + _rounding(values)
        whole = np.where(gaps, mean + spread * bridge_gaps(t, (values - mean) / spread), values)
    return whole


def _far_out(squares: Floats, factor: float) -> Mask:
    """Tukey's fence, on the cube roots, which are nearly normal."""
    roots = np.cbrt(squares)
    lower, upper = column_quantiles(roots[:, None], np.array([0.25, 0.75]))[:, 0]
    return roots > upper + _SHAPE_FENCE * factor * (upper - lower) + 1e-4


def _envelope(values: Floats) -> Floats:
    return np.array([np.fmin.reduce(values), np.fmax.reduce(values)])


def _rounding(values: Floats) -> float:
    return 1e-12 * float(np.nanmax(np.abs(values))) or 1.0
