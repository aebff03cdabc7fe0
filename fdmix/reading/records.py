"""Join the columns of all files, and turn their cells into times, numbers and names."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fdmix.errors import InputError, listing, warn
from fdmix.numerics.arrays import Floats, Integers
from fdmix.reading import conventions, forms
from fdmix.reading.cells import Cells, key
from fdmix.reading.coded import Coded, as_text, one_below_another
from fdmix.reading.columns import Roles
from fdmix.reading.doubts import Doubt
from fdmix.reading.forms import Form
from fdmix.reading.readings import is_numeric, read_numbers
from fdmix.reading.stamps import Times, Where

_ANY_YEAR = 2020  # for an example; it has a 29 February


@dataclass(frozen=True)
class Spelling:
    """What the user said about the cells."""

    missing: list[Any]
    decimal: str | None
    date_order: str | None
    year: int | None


class Table:
    def __init__(self, files: list[Roles], spelling: Spelling, step: int | None) -> None:
        self.files, self.first, self.spelling, self.step = files, files[0], spelling, step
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

        self.values = self._numbers(cells.ravel(), spelling.missing, where).reshape(-1, width)
        self.width = width  # the readings in a row
        named = self.first.headings is None and self.first.body.is_named(self.first.values[0])
        self.name = names[0] if named else None

    def where(self, row: int) -> str:
        file = int(np.searchsorted(self.ends, row, side="right"))
        return self.files[file].body.sheet.where(row - self.ends[file])

    def joined(self, columns: Callable[[Roles], Any]) -> Coded:
        return one_below_another([each.body.sheet.cells[:, columns(each)] for each in self.files])

    def columns(self, which: Callable[[Roles], Sequence[int]]) -> list[Cells]:
        def joined(i: int, j: int) -> Cells:
            cells, own = self.joined(lambda each: which(each)[i]), self.first.body.column(j)
            return Cells(
                own.heading,
                cells,
                self.where,
                self.spelling.date_order,
                self.step,
                self.spelling.year,
                own.part,
            )

        return [joined(i, j) for i, j in enumerate(which(self.first))]

    @cached_property
    def heading_cells(self) -> Cells:
        headings, place = self.first.headings, f"{self.first.body.sheet.name}, header"
        assert headings is not None
        cells = Coded.of(np.array(headings.texts, dtype=object))
        return Cells(headings.stem, cells, lambda _: place, self.spelling.date_order, self.step)

    def read(self, table: Sequence[Form], columns: list[Cells], role: str) -> Times:
        """In the form that fits the whole input. If none does, the plainest names a wrong cell."""
        plainest = forms.AS_CLOCKS if table is forms.TIMES else forms.AS_DATES
        found = forms.choose(table, columns)
        names = listing(repr(column.heading) for column in columns)
        if found is None and (len(columns) > 1 or (len(columns[0].levels) and role != "date")):
            raise InputError(
                f"{self.first.body.sheet.name}: the numbers in {names} are no {role} in any known "
                "form; mend them, or name the right columns with time=."
            )
        form, order = found or (plainest, [0])
        if form.counted:
            warn(
                f"{self.first.body.sheet.name}: the numbers under {names} were read as {form.name}."
            )
        self.facts[role] = form.name if role == "headings" else f"{names}, as {form.name}"
        if form.yearless and self.spelling.year is None:
            raise Doubt(
                f"{self.first.body.sheet.name}: the dates in {names} have no year; give year=.",
                year=_ANY_YEAR,
            )
        return form.read(*(columns[j] for j in order))

    def dates(self) -> Times:
        found = self.read(forms.ALL_DATES, self.columns(lambda each: each.date), "date")
        if self.spelling.year is None:
            return found
        return found._replace(day=conventions.in_year(found.day, self.spelling.year, self.where))

    def covariate(self, position: int) -> np.ndarray:
        """One of the covariates' columns: numbers if it holds those, and otherwise its text."""
        column = self.columns(lambda each: [each.covariates[position]])[0]
        if column.sample and not column.mostly(is_numeric):
            return column.cells.changed(as_text).plain()
        # -1 may stand for no count, but it is a real temperature.
        codes = [code for code in self.spelling.missing if not _is_ordinary(code)]
        return self._numbers(
            column.cells, codes, lambda row: f"{self.where(row)}, column {column.heading!r}"
        )

    def groups(self, per_row: int) -> dict[str, Integers]:
        """The readings of each detector, or all of them under an empty name."""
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

    def _names(self, column: Cells) -> np.ndarray:
        codes, cells = column.cells.distinct()
        tidy = list(map(detector_name, cells))
        names = np.array(tidy, dtype=object)[codes]
        if "" in tidy:
            raise InputError(
                f"{self.where(int(np.argmax(names == '')))} names no detector; fill it in."
            )
        return names

    def _numbers(self, cells: Coded, missing: list[Any], where: Where) -> Floats:
        # Only a file of semicolons or tabs is likely to hold a point between thousands.
        points = all(each.body.sheet.separator not in (";", "\t") for each in self.files)
        return read_numbers(cells, missing, self.spelling.decimal, points, where)


def detector_name(cell: Any) -> str:
    return " ".join(unicodedata.normalize("NFC", as_text(cell)).split())


def _is_ordinary(code: Any) -> bool:
    try:
        return abs(float(code)) < 99
    except ValueError:
        return False


def _alike(a: Roles, b: Roles) -> bool:
    """Whether two files can be one series. One of flows and one of speeds cannot."""
    names = [[key(each.body.names[j]) for j in each.values] for each in (a, b)]
    headed = all(each.body.is_named(each.values[0]) for each in (a, b))
    if (a.headings or b.headings or (a.guessed and headed)) and names[0] != names[1]:
        return False
    layouts = {(len(each.date), len(each.clock), each.label is None) for each in (a, b)}
    return len(layouts) == 1
