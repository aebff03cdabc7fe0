"""Join the rows of all files, and read their numbers, covariates and names of detectors."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fdmix.data import periods
from fdmix.errors import InputError, listing, warn
from fdmix.numerics.arrays import Floats, Integers
from fdmix.reading.columns import RawColumn, name_key
from fdmix.reading.numbers import as_markers, is_numeric, read_numbers
from fdmix.reading.options import Options
from fdmix.reading.roles import Roles
from fdmix.reading.sheets import Cells, Where, as_text, one_below_another


class Records:
    """The rows of all files as one table, whose readings are `values`.

    `markers` stand for no reading, and `step` is that option in microseconds. If the `options`
    are on trial, `given` are the user's own.
    """

    def __init__(self, files: list[Roles], options: Options, given: Options | None) -> None:
        self.files, self.first, self.options, self.given = files, files[0], options, given
        self.markers = as_markers(options.missing)
        self.step = None if options.step is None else periods.duration(options.step, "step")
        self.facts: dict[str, str] = {}  # what was decided, in words
        self.ends = np.cumsum([len(each.body.sheet.cells) for each in files])
        for other in files[1:]:
            if not _alike(other, self.first):
                raise InputError(
                    f"{other.body.sheet.name} has other columns than {self.first.body.sheet.name}; "
                    "read them one by one, or give value= as a position."
                )
        names = [self.first.body.names[j] for j in self.first.values]
        cells, width = self.joined(lambda each: each.values), len(names)

        def where(cell: int) -> str:
            return f"{self.where(cell // width)}, column {names[cell % width]!r}"

        self.values = self._numbers(cells.ravel(), self.first.values[0], self.markers, where)
        self.values = self.values.reshape(-1, width)
        self.width = width  # the readings in a row
        named = self.first.headings is None and self.first.body.is_named(self.first.values[0])
        self.name = names[0] if named else None

    def file_of(self, row: int) -> int:
        return int(np.searchsorted(self.ends, row, side="right"))

    def where(self, row: int) -> str:
        file = self.file_of(row)
        return self.files[file].body.sheet.where(row - self.ends[file])

    def joined(self, columns: Callable[[Roles], Any]) -> Cells:
        """The cells of all files, in the columns that a function picks from each one's roles."""
        return one_below_another([each.body.sheet.cells[:, columns(each)] for each in self.files])

    def columns(self, which: Callable[[Roles], Sequence[int]]) -> list[RawColumn]:
        def joined(i: int, j: int) -> RawColumn:
            cells, own = self.joined(lambda each: which(each)[i]), self.first.body.column(j)
            order, year = self.options.date_order, self.options.year
            return RawColumn(own.heading, cells, self.where, order, self.step, year, own.part)

        return [joined(i, j) for i, j in enumerate(which(self.first))]

    @cached_property
    def heading_cells(self) -> RawColumn:
        headings, place = self.first.headings, f"{self.first.body.sheet.name}, header"
        assert headings is not None
        cells = Cells.of(np.array(headings.texts, dtype=object))
        return RawColumn(headings.stem, cells, lambda _: place, self.options.date_order, self.step)

    def covariate(self, position: int) -> np.ndarray:
        """One of the covariates' columns: numbers if it holds those, and otherwise its text."""
        column = self.columns(lambda each: [each.covariates[position]])[0]
        if column.sample and not column.mostly(is_numeric):
            return column.cells.map(as_text).to_array()
        # -1 may stand for no count, but it is a real temperature.
        codes = [code for code in self.markers if not _is_ordinary(code)]
        return self._numbers(
            column.cells,
            self.first.covariates[position],
            codes,
            lambda row: f"{self.where(row)}, column {column.heading!r}",
        )

    def groups(self, per_row: int) -> dict[str, Integers]:
        """The positions of each detector's readings, or of all under an empty name."""
        if per_row == 1:
            return self._rows
        return {
            name: (at[:, None] * per_row + np.arange(per_row)).ravel()
            for name, at in self._rows.items()
        }

    @cached_property
    def _rows(self) -> dict[str, Integers]:
        if not self.first.by:
            return {"": np.arange(len(self.values))}
        names, *others = map(self._names, self.columns(lambda each: each.by))
        for other in others:
            names = names + " / " + other
        guessed = [each.body.sheet.guessed_encoding for each in self.files]
        if any(guessed) and (odd := [name for name in set(names) if not name.isascii()]):
            warn(
                f"The encoding was taken to be {next(filter(None, guessed))}; give encoding= if "
                f"these names are wrong: {listing(sorted(odd))}."
            )
        return dict(pd.Series(names).groupby(names, sort=False).indices)

    def _names(self, column: RawColumn) -> np.ndarray:
        codes, cells = column.cells.distinct()
        tidy = list(map(detector_name, cells))
        names = np.array(tidy, dtype=object)[codes]
        if "" in tidy:
            raise InputError(
                f"{self.where(int(np.argmax(names == '')))} names no detector; fill it in."
            )
        return names

    def _numbers(self, cells: Cells, column: int, missing: list[Any], where: Where) -> Floats:
        # Only a file of semicolons or tabs is likely to hold a point between thousands.
        points = all(each.body.sheet.separator not in (";", "\t") for each in self.files)
        specified = self.first.body.sheet.specified.codes.get(column, ())
        return read_numbers(cells, missing, specified, self.options.decimal, points, where)


def detector_name(cell: Any) -> str:
    return " ".join(unicodedata.normalize("NFC", as_text(cell)).split())


def _is_ordinary(code: Any) -> bool:
    """Whether a code for no reading is so small that a covariate could really have it."""
    try:
        return abs(float(code)) < 99
    except ValueError:
        return False


def _alike(a: Roles, b: Roles) -> bool:
    """Whether two files can be one series. One of flows and one of speeds cannot."""
    names = [[name_key(each.body.names[j]) for j in each.values] for each in (a, b)]
    headed = all(each.body.is_named(each.values[0]) for each in (a, b))
    if (a.headings or b.headings or (a.guessed and headed)) and names[0] != names[1]:
        return False
    layouts = {(len(each.date), len(each.clock), each.label is None) for each in (a, b)}
    return len(layouts) == 1
