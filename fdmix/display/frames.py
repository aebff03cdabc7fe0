"""Data frames that hold plain numbers, and print those that are times as times."""

from __future__ import annotations

from typing import Any

import pandas as pd

from fdmix.display import text

_AXES = "fdmix_times"  # in a table's attrs: each column or level of times, and the name of its axis


class TimedFrame(pd.DataFrame):
    """It shows 16.5 as 16:30, and does not round that to 16."""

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
