"""Statistics of a set of curves: moments, depth, outliers, a band for the mean, and distances."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdmix.data.calculus import PAIRED_BY_POSITION, evaluate, require_observations
from fdmix.data.container import Container, closed_points
from fdmix.display import text
from fdmix.errors import (
    FitWarning,
    InputError,
    check_seed,
    check_share,
    held_warnings,
    listing,
    warn,
    what_is,
)
from fdmix.numerics import depth, distances, grids
from fdmix.numerics.arrays import Floats, Mask, empty_rows, first_to_last, observed_mean
from fdmix.numerics.mean_band import LEAST_CURVES, Band, mean_band, thin_points
from fdmix.numerics.threads import single_threaded

BOX_FACTOR = 1.5
DEPTHS = {"band": depth.modified_band, "fraiman-muniz": depth.fraiman_muniz}

_ELASTIC_POINTS = (41, 101)  # the fewest and the most, on which curves are warped
MOST_SLOW = 1_000_000  # pairs, for the elastic metric or a user's
_MOST_SMOOTHED = 4000  # points


def variance(values: Floats, ddof: int) -> Floats:
    divisor = (~np.isnan(values)).sum(0) - ddof
    squares = np.nansum((values - observed_mean(values)) ** 2, axis=0)
    return squares / np.where(divisor > 0, divisor, np.nan)


def covariance(values: Floats) -> Floats:
    """The sample covariance, at each pair of points from the curves that have both."""
    seen = 1.0 - np.isnan(values)
    centred = np.nan_to_num(values - observed_mean(values))
    pairs, sums = seen.T @ seen, centred.T @ seen
    if (pairs < 2).any():
        warn(
            "Some pairs of points are observed together in fewer than two curves, and their "
            "covariance is NaN. FPCA(x).covariance estimates it by smoothing."
        )
    pairs[pairs < 2] = np.nan
    return (centred.T @ centred - sums * sums.T / pairs) / (pairs - 1)


def peaks(x: Container) -> pd.DataFrame:
    counted = ~np.isnan(x.values) & (x.weights > 0)
    at = np.where(counted, x.values, -np.inf).argmax(1)
    found = np.column_stack([x.t[at], x.values[np.arange(len(x)), at]])
    found[~counted.any(1)] = np.nan
    return pd.DataFrame(found, x.curves, ["time", "height"])


def outliers(x: Container, factor: float) -> tuple[Mask, Mask]:
    """Which curves are outliers in size, and which in shape."""
    return box_of(x, factor).outliers, depth.odd_shapes(x.values, x.weights, factor)


def enough_for_a_box(x: Container) -> bool:
    seen = (~np.isnan(x.values)).sum(0) * (x.weights > 0)
    return bool(seen[seen >= 2 * depth.LEAST_CENTRAL].sum() > seen.sum() / 2)


def enough_for_a_band(x: Container) -> bool:
    return bool(np.count_nonzero(~empty_rows(x.values)) >= LEAST_CURVES)


def box_of(x: Container, factor: float = BOX_FACTOR) -> depth.Boxplot:
    require_observations(x)
    if not enough_for_a_box(x):
        raise InputError(
            f"Outliers and boxplots need at least {2 * depth.LEAST_CENTRAL} curves at most points; "
            "give more curves, or complete sparse ones with fm.FPCA(x).fitted()."
        )
    return depth.boxplot(x.values, x.weights, factor)


@single_threaded
def band_of(x: Container, level: float, seed: int | None = 0) -> Band:
    """A band for the mean. It is NaN at closed points, and outside the span of the readings."""
    values, seen = x.values[~empty_rows(x.values)], np.count_nonzero(~np.isnan(x.values), 0) > 0
    if not enough_for_a_band(x):
        raise InputError(
            f"A band needs {LEAST_CURVES} curves with observations, and there are {len(values)}; "
            "give more."
        )
    used = ~closed_points(x) & (first_to_last(seen) if seen.sum() > 2 else seen)  # two show no bend
    if used.sum() * thin_points(values[:, used]).sum() > _MOST_SMOOTHED**2:
        raise InputError(
            f"A band for sparse curves takes at most {_MOST_SMOOTHED:,} points; use a longer step."
        )
    rng, found = np.random.default_rng(check_seed(seed)), np.full((3, len(x.t)), np.nan)
    t, level = x.t[used], check_share("level", level)
    found[:, used], unknown = mean_band(t, values[:, used], level, rng)
    if unknown.any():
        warn(
            f"The band may not hold at {listing(text.time(each, x.t_name) for each in t[unknown])}"
            ": fewer than three curves are seen near there, or none differs from the rest. Give "
            "more curves, or leave those times out with restrict.",
            FitWarning,
        )
    return Band(*found)


def distances_between(pair: Sequence[Container], metric: Any) -> xr.DataArray:
    """The distances from the curves of the first set to those of the last, which may be it."""
    x = pair[0]
    a, b = [*map(_on_even_grid if metric == "elastic" else np.asarray, pair), None][:2]
    assert a is not None
    weights = x.weights * ~closed_points(x)
    if callable(metric):
        found = _by_function(x, pair[-1], metric)
    elif metric == "elastic":
        found = distances.elastic(a, b)
    elif metric == "l2":
        found = distances.l2(a, b, weights)
    else:
        found = distances.pointwise(a, b, weights, largest=metric == "sup")
    if any(np.isnan(each.values.sum()) for each in pair) and np.isnan(found).any():
        i, j = np.argwhere(np.isnan(found))[0]
        raise InputError(
            f"The curves {text.label(x.curves[i])} and {text.label(pair[-1].curves[j])} "
            "share no point; complete sparse curves first, with fm.FPCA(x).fitted()."
        )
    coords = {"curve": x.curves, "other": pair[-1].curves.rename("other")}
    return xr.DataArray(found, coords, list(coords), "distance")


def _by_function(x: Container, y: Container, metric: Callable[[Any, Any], Any]) -> Floats:
    """A user's distance for each pair. Of fdmix's warnings in it, only the first is passed on."""
    found, others = np.empty((len(x), len(y))), [y[j] for j in range(len(y))]
    with held_warnings() as held:
        for i in range(len(x)):
            one = x[i]
            for j, other in enumerate(others):
                found[i, j] = _as_distance(metric(one, other), one, other)
    held = [each for each in held if PAIRED_BY_POSITION not in str(each)]  # as a metric must
    if held:
        warn(
            f"In metric, for {text.count(len(held), 'call')} such as this: {held[0]}", type(held[0])
        )
    return found


def _as_distance(given: Any, a: Container, b: Container) -> float:
    number = np.asarray(given)
    if number.size != 1 or number.dtype.kind not in "biuf":
        fault, remedy = what_is(given), "return one number, as (a - b).norm() does"
    elif not np.isfinite(number).all():
        fault, remedy = f"{number.item()}", "it must be finite, also for curves whose gaps are NaN"
    else:
        return float(number.item())
    names = f"{text.label(a.curves[0])} and {text.label(b.curves[0])}"
    raise InputError(f"metric gave {fault} for the curves {names}; {remedy}.")


def _on_even_grid(x: Container) -> Floats:
    """Each cell of a coarse grid is cut into equal parts, so that its corners stay."""
    cells, (least, most) = max(len(x.t) - 1, 1), _ELASTIC_POINTS
    t = np.linspace(x.t[0], x.t[-1], min(cells * -(-(least - 1) // cells) + 1, most))
    return grids.bridge_gaps(t, evaluate(x, t)) if len(x.t) > 1 else x.values.repeat(2, axis=1)
