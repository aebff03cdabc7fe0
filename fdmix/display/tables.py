"""How tables print: one format for each column of numbers, and times as times."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fdmix.display import text
from fdmix.numerics.arrays import Floats

_RESOLUTIONS = "fdmix_p_values"  # in a table's attrs: each column of p-values, and its resolution
_ALIKE = "fdmix_alike"  # likewise: the columns that share a format
_WITH_LIMITS = ("mean", "lower", "upper")
_SMALLEST_P = 1e-4
_SHORT = 30  # rows of a table whose every number is read
_NEGLIGIBLE = 1e-7  # beside a column's largest number

_AXES = "fdmix_times"  # in a table's attrs: each column or level of times, and the name of its axis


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
    """The formatter of one column. Like pandas' own, it begins with a space."""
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


class TimedFrame(pd.DataFrame):
    """A data frame that prints the time 16.5 as 16:30, and does not round it to 16."""

    @property
    def _constructor(self) -> type[TimedFrame]:
        return TimedFrame

    def __repr__(self) -> str:
        return repr(as_printed(self))

    def _repr_html_(self) -> str | None:
        return as_printed(self)._repr_html_()

    def round(self, decimals: Any = 0, *args: Any, **options: Any) -> Any:
        if isinstance(decimals, int):
            decimals = {name: decimals for name in self if name not in self.attrs.get(_AXES, ())}
        return super().round(decimals, *args, **options)


def with_times(table: pd.DataFrame, name: str, axis_name: str) -> pd.DataFrame:
    """Mark a column, or a level of the index, as times on this axis."""
    if axis_name not in (text.TIME_OF_DAY, text.TIME_OF_WEEK, text.TIME_OF_YEAR, text.DATE):
        return table
    timed = TimedFrame(table, copy=True)
    timed.attrs = table.attrs | {_AXES: {name: axis_name}}
    return timed


def as_printed(table: pd.DataFrame) -> pd.DataFrame:
    """A plain frame, with text in place of the marked times."""
    shown = pd.DataFrame(table, copy=True)
    for name, axis in table.attrs.get(_AXES, {}).items():

        def written(t: Any, axis: str = axis) -> Any:
            return text.time(t, axis) if isinstance(t, float) and abs(t) < float("inf") else t

        if name in shown.index.names:
            shown = shown.rename(index=written, level=name)
        elif list(shown.columns).count(name) == 1:
            shown[name] = shown[name].map(written)
    return shown


def table_as_text(table: pd.DataFrame, most_rows: int | None) -> str:
    headings = table.columns.get_level_values(-1)
    widths = [len(text.label(heading)) + 1 for heading in headings]  # two spaces between columns
    shown = table.to_string(col_space=widths, **_layout(table, most_rows))
    return "\n".join(map(text.label, shown.split("\n")))


def table_as_html(table: pd.DataFrame, most_rows: int = 60) -> str:
    html = table.to_html(border=0, escape=True, **_layout(table, most_rows))
    html = re.sub("<t[hd](?=[ >])", r'\g<0> style="text-align:right;padding:1px 8px"', html)
    return f'<div style="overflow-x:auto">{html}</div>'


def _layout(table: pd.DataFrame, most_rows: int | None) -> dict[str, Any]:
    formatters = formats(table)
    return {"formatters": formatters, "na_rep": "-", "max_rows": most_rows, "max_cols": 20}
