"""Spread a table with one row for each observation onto a grid."""

from __future__ import annotations

import numpy as np
import pandas as pd

from fdmix.data.periods import MOST_CELLS
from fdmix.data.validation import as_floats, as_times
from fdmix.display import text
from fdmix.errors import InputError, check_positive, listing, warn
from fdmix.numerics.arrays import Floats

BINS = 51


def spread(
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
    unshared = len(labels) > 1 and len(grid) > BINS and len(times) < 2 * len(grid)
    if step is not None or unshared:
        width = (grid[-1] - grid[0]) / (BINS - 1) if step is None else check_positive("step", step)
        origin = grid[0] if step is None else np.round(grid[0] / width) * width
        _check_size(len(labels), (grid[-1] - origin) / width + 1)
        if step is None:
            warn(
                f"The curves share no grid, so their {len(grid):,} times were binned to {BINS} "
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
