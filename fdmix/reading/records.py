"""Join the columns of all files, and turn their cells into times and numbers."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fdmix.data import calendar, periods
from fdmix.data.fdata import FData
from fdmix.errors import InputError, listing, warn
from fdmix.numerics.arrays import Floats, Integers
from fdmix.reading import stamps
from fdmix.reading.body import as_text, key
from fdmix.reading.columns import Roles
from fdmix.reading.readings import is_numeric, read_numbers


class Records(NamedTuple):
    times: pd.DatetimeIndex
    values: Floats
    name: str | None
    per_row: int


class Table:
    def __init__(self, files: list[Roles], markers: list[Any], decimal: str | None) -> None:
        self.files, self.first = files, files[0]
        self.ends = np.cumsum([len(each.body.sheet.cells) for each in files])
        for other in files[1:]:
            if not _alike(other, self.first):
                raise InputError(
                    f"{other.body.sheet.name} has other columns than {self.first.body.sheet.name}; "
                    "read them one by one, or give value= as a position."
                )
        self.headings = [self.first.body.names[j] for j in self.first.values]
        cells, width = self._joined(lambda each: each.values), len(self.headings)
        # Only a file of semicolons or tabs is likely to hold a point between thousands.
        points = all(each.body.sheet.separator not in (";", "\t") for each in files)

        def where(cell: int) -> str:
            return f"{self.where(cell // width)}, column {self.headings[cell % width]!r}"

        self._numbers = lambda cells, codes, where: read_numbers(
            cells, codes, decimal, points, where
        )
        self.values = self._numbers(cells.ravel(), markers, where).reshape(cells.shape)
        # -1 may stand for no count, but it is a real temperature.
        self._codes = [code for code in markers if not _is_ordinary(code)]

    def where(self, row: int) -> str:
        file = int(np.searchsorted(self.ends, row, side="right"))
        return self.files[file].body.sheet.where(row - self.ends[file])

    def covariate(self, position: int) -> np.ndarray:
        """One of the covariates' columns: numbers if it holds those, and otherwise its text."""
        column = self.first.covariates[position]
        cells, heading = (
            self._joined(lambda each: each.covariates[position]),
            self.first.body.names[column],
        )
        sample = self.first.body.sample(column)
        if 2 * sum(map(is_numeric, sample)) < len(sample):
            return np.array(
                [as_text(cell) if isinstance(cell, float) else str(cell) for cell in cells], object
            )
        return self._numbers(
            cells, self._codes, lambda row: f"{self.where(row)}, column {heading!r}"
        )

    def groups(self, per_row: int) -> dict[str, Integers]:
        """The readings of each detector, or all of them under an empty name."""
        return {
            name: (at[:, None] * per_row + np.arange(per_row)).ravel()
            for name, at in self._rows.items()
        }

    @cached_property
    def _rows(self) -> dict[str, Integers]:
        if self.first.by is None:
            return {"": np.arange(len(self.values))}
        codes, cells = pd.factorize(self._joined(lambda each: each.by))
        tidy = [" ".join(unicodedata.normalize("NFC", as_text(cell)).split()) for cell in cells]
        names = np.array(tidy, dtype=object)[codes]
        if "" in cells:
            raise InputError(
                f"{self.where(int(np.argmax(names == '')))} names no detector; fill it in."
            )
        guessed = [each.body.sheet.guessed_encoding for each in self.files]
        if any(guessed) and (odd := [name for name in set(names) if not name.isascii()]):
            warn(
                f"The encoding was taken to be {next(filter(None, guessed))}; give encoding= if "
                f"these names are wrong: {listing(sorted(odd))}."
            )
        return dict(pd.Series(names).groupby(names, sort=False).indices)

    def has_own_grid(self, ends: bool) -> bool:
        """Whether the rows are curves whose headings are not the times of a day."""
        if not self.first.wide:
            return False
        if not self.first.dated:
            return True
        t = self._grid()
        hours = stamps.is_clock(self.headings[0]) or (t[0] >= 0 and 20 <= t[-1] <= 24)
        return not hours or (t.max() == 24 and not ends)

    def on_own_grid(self, order: str | None) -> dict[str, FData]:
        labels: Any = None
        if self.first.dated:
            labels = _as_index(
                stamps.read_dates(self._joined(lambda f: f.label), order, self.where).local
            )
        elif self.first.label is not None:
            labels = list(map(as_text, self._joined(lambda each: each.label)))
        x = FData(self.values, self._grid(), labels)
        if calendar.are_days(x.curves) and x.t[-1] == 24 and x.t[0] > 0:
            warn(
                'The headings end at 24, so they may mark the ends of intervals; see stamps="end".'
            )
        return {name: x[rows] for name, rows in self.groups(1).items()}

    def records(self, order: str | None, tz: Any, ends: bool, period: str) -> Records:
        local, offsets = stamps.read_dates(self._joined(lambda each: each.label), order, self.where)
        if self.first.clock is not None:
            cells = self._joined(lambda each: each.clock)
            clock = stamps.read_times(cells, self.where)
            hours = not ends and not stamps.is_clock(cells[0])
            if hours and clock.local.max() == periods.DAY and clock.local.min() > 0:
                warn('The hours run to 24 and never from 0; if they mark ends, give stamps="end".')
            local, offsets = local + clock.local, np.fmax(offsets, clock.offsets)
        width = len(self.headings)
        if self.first.wide:
            within = np.round(self._grid() * 3600).astype(np.int64) * periods.SECOND
            if ends and within[-1] == 0:  # the last interval ends at midnight
                within[-1] = periods.DAY
            local, offsets = (local[:, None] + within).ravel(), offsets.repeat(width)
        if ends:
            local = periods.interval_starts(local, period)
        times = _as_index(local)
        if tz is not None:
            earlier = np.empty(len(times), bool)  # of the two hours that autumn gives one name
            for readings in self.groups(width).values():
                earlier[readings] = ~times[readings].duplicated()
            times = _converted(times, offsets, earlier, tz, lambda cell: self.where(cell // width))
        unnamed = self.first.wide or not self.first.body.is_named(self.first.values[0])
        return Records(times, self.values.ravel(), None if unnamed else self.headings[0], width)

    def _grid(self) -> Floats:
        if not stamps.is_clock(self.headings[0]):
            return np.array([float(heading.replace(",", ".")) for heading in self.headings])
        where = f"{self.first.body.sheet.name}, header"
        return (
            stamps.read_times(np.array(self.headings, object), lambda _: where).local / periods.HOUR
        )

    def _joined(self, column: Callable[[Roles], Any]) -> np.ndarray:
        return np.concatenate([each.cells(column(each)) for each in self.files])


def _is_ordinary(code: Any) -> bool:
    try:
        return abs(float(code)) < 99
    except ValueError:
        return False


def _alike(a: Roles, b: Roles) -> bool:
    """Whether two files can be one series. One of flows and one of speeds cannot."""
    headings = [[key(each.body.names[j]) for j in each.values] for each in (a, b)]
    headed = all(each.body.is_named(each.values[0]) for each in (a, b))
    if (a.wide or b.wide or (a.guessed and headed)) and headings[0] != headings[1]:
        return False
    return (a.dated, a.clock is None, a.label is None) == (
        b.dated,
        b.clock is None,
        b.label is None,
    )


def _as_index(microseconds: Integers) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(microseconds.astype("datetime64[us]"))


def _converted(
    times: pd.DatetimeIndex, offsets: Floats, earlier: np.ndarray, tz: Any, where: stamps.Where
) -> pd.DatetimeIndex:
    source, target = tz if isinstance(tz, tuple | list) and len(tz) == 2 else (None, tz)
    bare = np.isnan(offsets)
    if source is None and bare.any():
        raise InputError(
            f"{where(int(bare.argmax()))} has no UTC offset to convert from; give "
            f'tz=("UTC", {target!r}) with the zone that it is in, or leave tz out.'
        )
    if len(np.unique(offsets[~bare])) > 8:
        raise InputError(
            "The stamps end in too many different offsets to be offsets; leave tz out."
        )
    utc = (times - pd.to_timedelta(np.nan_to_num(offsets), unit="us")).tz_localize("UTC")
    try:
        if bare.any():
            placed = times.tz_localize(source, ambiguous=earlier, nonexistent="shift_forward")
            utc = utc.where(~bare, placed.tz_convert("UTC"))
        return utc.tz_convert(target).tz_localize(None)
    except (KeyError, TypeError, ValueError):
        raise InputError(f'tz={tz!r} is not known; give a name such as "Europe/London".') from None
