"""Decide which columns hold the time, the value and the detector."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fdmix.errors import InputError
from fdmix.reading import stamps
from fdmix.reading.body import Body, Column, as_text, key
from fdmix.reading.readings import is_numeric

_HOUR_NAMES = (
    "hour",
    "hr",
    "h",
    "hh",
    "time",
    "hourofday",
    "stunde",
    "heure",
    "hora",
    "ora",
    "uur",
)


@dataclass(frozen=True, eq=False)
class Roles:
    body: Body
    label: int | None  # the date, or whatever else names a curve
    clock: int | None  # the time of day, if it has a column of its own
    values: list[int]  # one column, or one for each time
    by: int | None
    dated: bool
    guessed: bool = False  # whether the column of readings was found, not named
    covariates: tuple[int, ...] = ()

    @property
    def wide(self) -> bool:
        return len(self.values) > 1

    def cells(self, column: int | None) -> np.ndarray:
        return self.body.sheet.cells[:, column]


def assign_roles(
    body: Body,
    time: Sequence[Column],
    value: Column | None,
    by: Column | None,
    daily: bool,
    covariates: Sequence[Column],
) -> Roles:
    detector = None if by is None else body.find("by", by)
    named = [body.find("time", column) for column in time]
    reading = None if value is None else body.find("value", value)
    extra = tuple(body.find("covariates", column) for column in covariates)
    free = [j for j in range(len(body.names)) if j not in (detector, reading, *named, *extra)]
    outside = [j for j in free if j not in body.times]
    if len(named) == 2 and not _mostly(body, named[0], stamps.is_date):
        named.reverse()
    date = named[0] if named else _date_column(body, outside)

    timed = date is not None and any(map(stamps.has_time, body.sample(date)))
    clocks = [] if timed else [j for j in outside if _mostly(body, j, stamps.is_clock)]
    if body.times and reading is None and len(named) < 2 and not timed and not clocks:
        dated = date is not None and _mostly(body, date, stamps.is_date)
        label = date if date is not None else next((j for j in outside if body.sample(j)), None)
        return Roles(body, label, None, body.times, detector, dated, covariates=extra)
    if date is None:
        raise InputError(
            f"No column of {body.sheet.name} holds dates; name it with time=, "
            f"from {body.choices(outside)}."
        )

    clock = named[1] if len(named) == 2 else None
    if clock is None and not timed:
        hours = clocks or [j for j in free if key(body.names[j]) in _HOUR_NAMES and j != date]
        if len(hours) == 1:
            clock = hours[0]
        elif hours or (daily and not any(":" in str(cell) for cell in body.sample(date))):
            raise InputError(
                f"{body.sheet.name}: the dates in {body.names[date]!r} need a time of day; give "
                f"time=[{body.names[date]!r}, COLUMN], with one of "
                f"{body.choices(hours or [j for j in free if j != date]) or 'its other columns'}. "
                'For one reading a day, give a longer period=, such as "1Y".'
            )
    if reading is None:
        reading = _value_column(body, [j for j in free if j not in (date, clock)])
    return Roles(body, date, clock, [reading], detector, True, value is None, extra)


def _mostly(body: Body, column: int, test: Callable[[Any], bool]) -> bool:
    cells = body.sample(column)
    return sum(map(test, cells)) >= max(len(cells) / 2, 1)


def _date_column(body: Body, columns: list[int]) -> int | None:
    """A column that changes beats one that does not, and one with times beats bare dates."""
    found = [j for j in columns if _mostly(body, j, stamps.is_date)]
    found = [j for j in found if len(set(body.sample(j))) > 1] or found
    found = [j for j in found if any(map(stamps.has_time, body.sample(j)))] or found
    if len(found) > 1:
        raise InputError(
            f"{body.sheet.name} has several columns of dates; choose with time= from "
            f"{body.choices(found)}."
        )
    return found[0] if found else None


def _value_column(body: Body, columns: list[int]) -> int:
    filled = [j for j in columns if body.sample(j) and not _counts_rows(body, j)]
    found = [j for j in filled if _mostly(body, j, is_numeric)] or filled or columns[:1]
    if len(found) != 1:
        raise InputError(
            f"{body.sheet.name} has {'several columns' if found else 'no column'} that could hold "
            "the readings; choose with value= from "
            f"{body.choices(found or range(len(body.names)))}."
        )
    return found[0]


def _counts_rows(body: Body, column: int) -> bool:
    """Whether it is the unnamed first column of row numbers that R and pandas write."""
    first = [as_text(cell) for cell in body.sheet.cells[:20, column]]
    numberings = ([str(start + i) for i in range(len(first))] for start in (0, 1))
    return column == 0 and not body.is_named(0) and first in numberings
