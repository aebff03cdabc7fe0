"""Turn users' values, grids, labels, covariates and long tables into checked arrays."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from fdmix.data.domains import as_time, days_of, is_written, on_axis
from fdmix.display import text
from fdmix.errors import InputError, check_choice, check_positive, listing, warn
from fdmix.numerics import grids
from fdmix.numerics.arrays import Floats

LARGEST = 1e60  # fourth powers must not overflow
_RULES = {"trapezoid": grids.trapezoid_weights, "step": grids.step_weights}

MOST_CELLS = 100_000_000

_BINS = 51


def as_floats(data: Any, name: str) -> Floats:
    """A new array of floats, in which every kind of missing value is NaN."""
    try:
        kind = np.asarray(data).dtype.kind
        if kind in "cmM":
            raise TypeError("they are complex numbers, dates or durations")
        if isinstance(data, np.ma.MaskedArray):
            data = np.ma.filled(data.astype(float), np.nan)
        elif kind == "O":
            data = np.where(pd.isna(np.asarray(data)), np.nan, data)
        return np.array(data, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must be real numbers in rows of one length, with NaN where nothing was "
            f"observed ({error}). For ragged data use FData.from_long; for timestamps, "
            "FData.from_series."
        ) from None


def as_values(data: Any) -> Floats:
    values = np.atleast_1d(as_floats(data, "values"))
    values = values[None] if values.ndim == 1 else values
    if values.ndim != 2:
        raise InputError(f"values has the shape {values.shape}; give one row for each curve.")
    if values.size == 0:
        raise InputError(f"values is empty (shape {values.shape}); give at least one point.")
    return values


def check_finite(values: Floats, t: Floats, curves: pd.Index) -> None:
    wild = np.abs(values) > LARGEST
    if wild.any():
        row, column = np.argwhere(wild)[0]
        raise InputError(
            f"Curve {text.label(curves[row])} has the value {values[row, column]:g} at "
            f"t={t[column]:g}. Values must be finite and below {LARGEST:g}; "
            "write NaN where nothing was observed."
        )


def as_times(t: Any, name: str = "t", axis: tuple[Floats, str] | None = None) -> Floats:
    """Times in any order, as numbers, clock times or dates. `axis` is a grid and its name."""
    if np.asarray(t).dtype.kind == "M" and axis is None:
        t = days_of(np.ravel(t))
    elif np.asarray(t).dtype.kind in "OUM" or (isinstance(t, list) and any(map(is_written, t))):
        given = t if isinstance(t, list | tuple) else np.ravel(t)
        t = [as_time(_as_number(each), name) for each in given]
        t = t if axis is None else [on_axis(each, *axis) for each in t]
    times = as_floats(t, name)
    if times.ndim > 1 or times.size == 0 or not np.isfinite(times).all():
        raise InputError(f"{name} must be one row of finite times, not {listing(times.ravel())}.")
    return np.atleast_1d(times)


def _as_number(time: Any) -> Any:
    """A table's headings are text, even if they are numbers such as "1.0"."""
    if not isinstance(time, str):
        return time
    try:
        return float(time)
    except ValueError:
        return str(time)


def as_grid(t: Any, size: int) -> Floats:
    times = np.arange(size, dtype=float) if t is None else as_times(t)
    if len(times) != size:
        raise InputError(
            f"t has {len(times)} points but values has {size} columns; "
            "give one time for each column, or transpose values."
        )
    unique, counts = np.unique(times, return_counts=True)
    if len(unique) < size:
        raise InputError(
            f"t repeats the time {listing(f'{x:g}' for x in unique[counts > 1])}; "
            "give each once, or use FData.from_long, which averages repeats."
        )
    return times


def as_weights(weights: Any, t: Floats, order: Floats) -> Floats:
    """Weights for the grid `t`, which was sorted by `order`."""
    if isinstance(weights, str):
        return _RULES[check_choice("weights", weights, _RULES)](t)
    given = as_floats(weights, "weights")
    if given.shape != t.shape or not (np.isfinite(given) & (given >= 0)).all() or not given.any():
        raise InputError(f'weights must be "trapezoid", "step" or {len(t)} lengths, none negative.')
    return given[order]


def as_labels(curves: Any, size: int) -> pd.Index:
    if curves is None:
        return pd.Index(np.arange(size), name="curve")
    if getattr(curves, "ndim", 1) > 1:
        raise InputError(f"curves has the shape {curves.shape}; give one label for each row.")
    labels = pd.Index(curves if np.iterable(curves) and not isinstance(curves, str) else [curves])
    if len(labels) != size:
        raise InputError(
            f"curves has {len(labels)} labels but values has {size} rows; give one for each row."
        )
    if isinstance(labels, pd.MultiIndex):
        labels = pd.Index([" ".join(map(text.label, parts)) for parts in labels])
    if labels.hasnans:
        raise InputError(f"The label of row {np.argmax(labels.isna())} is missing; give it one.")
    if isinstance(labels, pd.CategoricalIndex):
        labels = labels.astype(labels.categories.dtype)
    if labels.inferred_type == "date":
        labels = pd.DatetimeIndex(labels)
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.to_timestamp()
    if isinstance(labels, pd.DatetimeIndex):
        labels = labels.tz_localize(None)  # the local clock, as written
    return labels.rename("curve")


def check_covariate_name(name: str) -> None:
    if name in ("curve", "t", "weight", "value"):
        raise InputError(f"A covariate cannot be called {name!r}; choose another name.")


def as_covariate(name: str, data: Any, curves: pd.Index) -> np.ndarray:
    """One value for each curve. A series or mapping is matched by label, not by position."""
    check_covariate_name(name)
    if isinstance(data, dict | pd.Series):
        given = pd.Series(data)
        if isinstance(curves, pd.DatetimeIndex) and given.index.inferred_type in ("string", "date"):
            given.index = pd.to_datetime(given.index, format="ISO8601", errors="coerce")
        if not given.index.equals(curves):
            if not given.index.is_unique or not curves.isin(given.index).all():
                absent = listing(map(text.label, curves.difference(given.index, sort=False)))
                raise InputError(
                    f"{name} must have one entry for each curve's label, and lacks "
                    f"{absent or 'none but repeats some'}; to match by position, pass an array."
                )
            given = given.reindex(curves)
        data = given
    column = np.array(data) if np.ndim(data) else np.full(len(curves), data)
    if column.shape != (len(curves),):
        raise InputError(f"{name} has the shape {column.shape}; give {len(curves)} values.")
    if column.dtype.kind == "f" and np.isinf(column).any():
        raise InputError(f"{name} has an infinite value; write NaN where it is not known.")
    if column.dtype.kind != "f" and pd.isna(column).any():
        raise InputError(
            f"{name} is missing for curve {text.label(curves[np.argmax(pd.isna(column))])}; "
            'give it a value, such as "none".'
        )
    return column.astype(object) if column.dtype.kind == "U" else column


def from_long(
    frame: pd.DataFrame, curve: str, t: str, value: str, step: float | None
) -> tuple[Floats, Floats, pd.Index]:
    """The values, the grid and the sorted labels."""
    if not isinstance(frame, pd.DataFrame) or frame.empty:
        raise InputError("from_long needs a pandas DataFrame with at least one row.")
    for option, column in {"curve": curve, "t": t, "value": value}.items():
        if list(frame.columns).count(column) != 1:
            raise InputError(
                f"{option}={column!r} must name exactly one of the columns "
                f"{listing(map(repr, frame.columns), 20)}."
            )
    for column in (curve, t):
        if frame[column].isna().any():
            row = frame.index[np.argmax(frame[column].isna())]
            raise InputError(f"Row {row} has no {column!r}; fill it in, or drop the row.")

    rows, labels = pd.factorize(frame[curve], sort=True)
    readings = as_floats(frame[value], f"Column {value!r}")
    times = as_times(frame[t].to_numpy(), f"Column {t!r}")
    grid, columns = np.unique(times, return_inverse=True)
    unshared = len(labels) > 1 and len(grid) > _BINS and len(times) < 2 * len(grid)
    if step is not None or unshared:
        width = (grid[-1] - grid[0]) / (_BINS - 1) if step is None else check_positive("step", step)
        origin = grid[0] if step is None else np.round(grid[0] / width) * width
        _check_size(len(labels), (grid[-1] - origin) / width + 1)
        if step is None:
            warn(
                f"The curves share no grid, so their {len(grid):,} times were binned to {_BINS} "
                f"points, {width:.4g} apart. Give step= to choose the bins."
            )
        columns = np.maximum(np.round((times - origin) / width), 0).astype(int)
        grid = origin + width * np.arange(columns.max() + 1)
    _check_size(len(labels), len(grid))

    seen = ~np.isnan(readings)
    cells, readings = (rows * len(grid) + columns)[seen], readings[seen]
    counts = np.bincount(cells, minlength=len(labels) * len(grid))
    sums = np.bincount(cells, readings, minlength=len(counts))
    values = np.divide(sums, counts, out=np.full(len(sums), np.nan), where=counts > 0)
    differing = ~np.isclose(values[cells], readings, rtol=1e-12, atol=0)
    if step is None and not unshared and differing.any():
        row, column = divmod(cells[np.argmax(differing)], len(grid))
        warn(
            "Repeated times had values that disagree, and they were averaged: first in curve "
            f"{text.label(labels[row])} at t={grid[column]:g}."
        )
    return values.reshape(len(labels), -1), grid, pd.Index(labels)


def _check_size(curves: int, points: float) -> None:
    if curves * points > MOST_CELLS:
        raise InputError(
            f"{curves:,} curves of {points:,.0f} points pass the limit of {MOST_CELLS:,} values; "
            "give a longer step=."
        )
