"""The numbers of a table as text, in one format for each column."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from fdmix.numerics.arrays import Floats

_RESOLUTIONS = "fdmix_p_values"  # in a table's attrs: each column of p-values, and its resolution
_ALIKE = "fdmix_alike"  # likewise: the columns that share a format
_WITH_LIMITS = ("mean", "lower", "upper")
_SMALLEST_P = 1e-4
_SHORT = 30  # rows of a table whose every number is read
_NEGLIGIBLE = 1e-7  # beside a column's largest number


def with_p_values(table: pd.DataFrame, columns: Sequence[str], resolution: float) -> pd.DataFrame:
    """Mark p-values from resampling, so that 0 of 200 draws prints as "<0.005"."""
    table.attrs[_RESOLUTIONS] = dict.fromkeys(columns, resolution)
    return table


def in_one_format(table: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    """Mark columns whose numbers are read across a row. A mean and its limits always are."""
    table.attrs[_ALIKE] = list(columns)
    return table


def formats(table: pd.DataFrame) -> list[Callable[[float], str] | None]:
    """A formatter for each column of real numbers, and None for the others."""
    resolutions = {"p-value": _SMALLEST_P} | table.attrs.get(_RESOLUTIONS, {})
    names = table.attrs.get(_ALIKE, _WITH_LIMITS if set(_WITH_LIMITS) <= set(table) else ())
    alike = table.loc[:, [name in names for name in table]]
    return [
        _formatter(column, resolutions, alike) if column.dtype.kind == "f" else None
        for _, column in table.items()
    ]


def _formatter(
    column: pd.Series, resolutions: dict[str, float], alike: pd.DataFrame
) -> Callable[[float], str]:
    """Like pandas' own, it begins with a space."""
    name = column.name[-1] if isinstance(column.name, tuple) else column.name
    if name in resolutions:
        return lambda value: f" {p_value(value, resolutions[name])}"
    shared = column.name in list(alike)
    spec = _format_for((alike if shared else column).to_numpy(float, na_value=np.nan))
    return lambda value: f" {value:{spec}}"


def p_value(value: float, resolution: float) -> str:
    decimals = max(3, _decimals(resolution, 2))
    limit = math.ceil(round(resolution * 10**decimals, 6)) / 10**decimals
    decimals = max(3, _needed(np.array([limit]), decimals))
    return f"<{limit:.{decimals}f}" if value < resolution else f"{value:.{decimals}f}"


def _format_for(values: Floats) -> str:
    """Four digits of the largest and two of the smallest, but no zero that all end in."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    if not len(sizes):
        return "z.0f"
    largest = sizes.max()
    if not 1e-4 <= largest < 1e10:
        return "z.3e"
    sizes = sizes[sizes > _NEGLIGIBLE * largest]
    smallest = sizes.min() if len(values) <= _SHORT else np.median(sizes)
    if values.ndim == 2:  # a part that is slight beside the rest of its row needs no digits
        smallest = max(smallest, np.nanmedian(np.fmax.reduce(np.abs(values), axis=1)))
    decimals = _needed(sizes, max(_decimals(largest, 4), _decimals(smallest, 2), 0))
    return f"z{',' if largest >= 1e4 else ''}.{decimals}f"


def _decimals(size: float, digits: int) -> int:
    return digits - 1 - math.floor(math.log10(size))


def _needed(sizes: Floats, most: int) -> int:
    shown = sizes.round(most)
    return next((n for n in range(most) if np.array_equal(shown.round(n), shown)), most)
