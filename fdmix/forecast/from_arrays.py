"""Make a forecast from a user's mean, and paths, errors or quantiles."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from fdmix.data.container import name_curves, on_grid_of, size_of
from fdmix.data.fdata import FData, check_curves
from fdmix.data.support import Bounds, check_bounds
from fdmix.data.validation import as_floats
from fdmix.errors import InputError, check_share, listing
from fdmix.forecast.distribution import Distribution, PastErrors, Paths, Quantiles
from fdmix.forecast.state import ForecastState
from fdmix.numerics import grids
from fdmix.numerics.arrays import Floats


def from_arrays(
    mean: FData, paths: Any, errors: Any, quantiles: Any, observed: FData | None, bounds: Any
) -> ForecastState:
    if (gaps := np.isnan(mean.values).any(1)).any():
        raise InputError(f"The mean of {name_curves(mean, gaps)} has NaN; predict every point.")
    partial = _with_past(mean, observed)
    return ForecastState(
        partial,
        slice(len(partial.t) - len(mean.t), len(partial.t)),
        np.ones((len(mean), 1)),
        mean.values[:, None],
        _distribution(mean.values, paths, errors, quantiles),
        Bounds(*check_bounds(bounds), stated=True),
        np.zeros(len(mean), dtype=bool),
    )


def _with_past(mean: FData, observed: FData | None) -> FData:
    """One grid for the readings so far and the points ahead."""
    blank = np.full(mean.values.shape, np.nan)
    if observed is None:
        return mean.with_values(blank)
    before = check_curves(observed, "observed").t < mean.t[0] - grids.tolerance(mean.t)
    if len(observed) != len(mean) or not np.isnan(observed.values[:, ~before]).all():
        raise InputError(
            f"observed has {size_of(observed)} and the mean {size_of(mean)}; give the same curves, "
            "with readings only before the mean's first point."
        )
    whole = FData(
        np.hstack([observed.values[:, before], blank]),
        np.r_[observed.t[before], mean.t],
        weights=np.r_[observed.weights[before], mean.weights],
        name=mean.name or observed.name,
        t_name=observed.t_name,
    )
    return on_grid_of(mean, whole, whole.values)


def _distribution(mean: Floats, paths: Any, errors: Any, quantiles: Any) -> Distribution:
    if sum(each is not None for each in (paths, errors, quantiles)) > 1:
        raise InputError("Give only one of paths, errors and quantiles.")
    curves, points = mean.shape
    if paths is not None:
        return Paths(_array("paths", paths, (curves, "draws", points)))
    if errors is not None:
        return PastErrors(mean, _array("errors", errors, ("draws", points)))
    if quantiles is None:
        return Quantiles(np.empty(0), np.empty((0, curves, points)))
    if not isinstance(quantiles, Mapping) or len(quantiles) < 2:
        raise InputError("quantiles must map two or more levels to values: {0.05: a, 0.95: b}.")
    levels = sorted(quantiles, key=lambda level: check_share("The level of a quantile", level))
    values = np.array([_array(f"Quantile {q}", quantiles[q], mean.shape) for q in levels])
    if (crossing := np.diff(values, axis=0) < 0).any():
        first = crossing.any((1, 2)).argmax()
        raise InputError(
            f"Quantile {levels[first]} lies above quantile {levels[first + 1]} at some points; "
            "sort them at each point."
        )
    return Quantiles(np.array(levels, dtype=float), values)


def _array(name: str, given: Any, shape: tuple[int | str, ...]) -> Floats:
    """A word in `shape` stands for any length from 2."""
    values = as_floats(given, name)
    fits = values.ndim == len(shape) and all(
        size >= 2 if isinstance(wanted, str) else size == wanted
        for size, wanted in zip(values.shape, shape, strict=True)
    )
    if not fits:
        raise InputError(f"{name} has the shape {values.shape}; it must be ({listing(shape)}).")
    if not np.isfinite(values).all():
        raise InputError(f"{name} holds NaN or infinity; fill the gaps, or leave those draws out.")
    return values
