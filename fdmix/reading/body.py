"""Find the rows of data in a sheet, between its titles and its footnotes."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fdmix.display import text
from fdmix.errors import InputError, listing, warn
from fdmix.numerics.arrays import Integers, Mask
from fdmix.numerics.memo import Memo
from fdmix.reading import forms, stamps
from fdmix.reading.columns import RawColumn, is_headed, name_key
from fdmix.reading.headers import (
    TimeHeadings,
    find_header,
    find_time_headings,
    implied_time_headings,
)
from fdmix.reading.numbers import is_blank, is_numeric
from fdmix.reading.options import NameOrPosition
from fdmix.reading.sheets import SAMPLE_ROWS, Cells, Sheet

_LOOKED_AT = 20  # rows of data, to see which columns they fill
_FOOTER_ROWS = 50


@dataclass(frozen=True, eq=False)
class Body:
    """The data rows of a sheet. Without a header, the columns are named by position, from 0."""

    sheet: Sheet
    names: list[str]
    times: list[TimeHeadings]  # if each row could be a curve
    _columns: Memo = field(default_factory=Memo, init=False, repr=False)

    def find(self, option: str, column: NameOrPosition) -> int:
        """The position of the column that the user gave for an `option`."""
        if isinstance(column, int) and 0 <= column < len(self.names):
            return column
        exact = [j for j, name in enumerate(self.names) if name == column]
        found = exact or [
            j for j, name in enumerate(self.names) if name_key(name) == name_key(column)
        ]
        if not found and str(column).isdecimal() and int(column) < len(self.names):
            return int(column)  # a position, as the command line gives it
        if len(found) != 1:
            raise InputError(
                f"{option}={column!r} names {'several' if found else 'none'} of the columns of "
                f"{self.sheet.name}: {self.choices(self.fullest_first(range(len(self.names))))}. "
                "Give a name, or a position from 0."
            )
        return found[0]

    def choices(self, columns: Iterable[int]) -> str:
        """The names of some columns, listed for a message."""
        return listing((repr(text.shorten(self.names[j], 60)) for j in columns), 30)

    def fullest_first(self, columns: Iterable[int]) -> list[int]:
        """To the nearest tenth of the rows. Those that never change come last."""

        def emptiness(j: int) -> tuple[bool, float]:
            cells = self.sheet.cells[:, j]
            cells = cells[:: max(len(cells) // (10 * SAMPLE_ROWS), 1) | 1]
            return len(set(self.column(j).sample)) < 2, round(cells.passes(is_blank).mean(), 1)

        return sorted(columns, key=emptiness)

    def column(self, j: int) -> RawColumn:
        cells, part = self.sheet.cells[:, j], self._parts.get(j)
        return self._columns.get(
            j, lambda: RawColumn(self.names[j], cells, self.sheet.where, part=part)
        )

    @cached_property
    def _parts(self) -> dict[int, str]:
        """The part of a stamp that each column holds, where their order and ranges show that."""
        count = min(len(self.names), forms.MOST_PART_COLUMNS) * (not self.times)
        columns = [
            RawColumn(self.names[j], self.sheet.cells[: forms.MOST_PART_ROWS, j], str)
            for j in range(count)
        ]
        date = next((each for each in columns if each.mostly(stamps.is_date)), None)
        if date is not None and any(map(stamps.time_in, date.sample)):
            return {}
        return forms.find_parts(columns, date)

    def option_for(self, column: int) -> NameOrPosition:
        """How a call names a column: by its heading if that is unique, or else by position."""
        name = self.names[column]
        return name if self.is_named(column) and self.names.count(name) == 1 else column

    def is_named(self, column: int) -> bool:
        """Whether a column has a heading, and not just its position for a name."""
        return self.names[column] != str(column)


def find_body(
    sheet: Sheet, time: Sequence[NameOrPosition], others: Sequence[NameOrPosition]
) -> Body:
    """The header and the data of a sheet. `time` and `others` are the columns asked for."""
    expected = {name_key(name) for name in (*time, *others) if isinstance(name, str)}
    start, head = find_start(sheet, time), sheet.head
    top = _above_settings(sheet, start.row, start.column)
    header = find_header(head[:top], head[start.row :], expected)
    keep = np.arange(len(sheet.cells)) >= start.row
    for row in () if header is None else range(header.row, top):
        keep &= ~_repeats_of_header(sheet.cells.codes, row)
    if start.column >= 0:
        keep &= ~_comments_and_footer(sheet, keep, start.column, start.is_date)
    data = sheet.select(keep)
    _check_widths(data, None if header is None else header.names)
    if header is not None:
        return Body(
            data,
            [name or str(j) for j, name in enumerate(header.names)],
            find_time_headings(header.names),
        )
    dated = start.column >= 0 and start.is_date is stamps.is_date
    times = implied_time_headings(data.head[:_LOOKED_AT], start.column) if dated else []
    return Body(data, [str(j) for j in range(data.widths.max())], times)


def _above_settings(sheet: Sheet, start: int, column: int) -> int:
    """The row after the header, which may have rows without a date under it, such as settings."""
    cells, top = sheet.head, start
    while column >= 0 and top > 0 and cells[top - 1, column] == "":
        top -= 1
    if top in (0, start) or not ((cells[top - 1] != "") >= (cells[start] != "")).all():
        return start
    if any(find_time_headings(row) for row in cells[top:start]):
        return start
    if any(map(is_numeric, cells[top:start].ravel())):
        warn(
            f"{sheet.where(top)}: {text.count(start - top, 'row')} under the header had no date, "
            "and went unread."
        )
    return top


def _repeats_of_header(cells: Integers, row: int) -> Mask:
    """The rows that repeat one of the header, as where exports were joined end to end."""
    same = cells[:, 0] == cells[row, 0]
    same[same] = (cells[same] == cells[row]).all(1)
    return same


def _comments_and_footer(
    sheet: Sheet, data: np.ndarray, column: int, is_date: Callable[[Any], bool]
) -> np.ndarray:
    """Comments, and the rows without a date that may end a file, such as its total or a legend."""
    notes = sheet.cells[:, 0].heads.passes(lambda cell: str(cell).startswith("#"))
    for i in np.flatnonzero(notes & data):
        notes[i] = not (column and is_date(sheet.cells.item(i, column)))  # a name such as #12
    footer = []
    for i in np.flatnonzero(data & ~notes)[: -1 - _FOOTER_ROWS : -1]:
        cell = str(sheet.cells.item(i, column))
        if is_date(cell) or re.match(r"\d+[-/.:]|\d+$", cell):
            break
        footer.append(i)
    if footer:
        first = next(cell for cell in sheet.cells[footer[-1]].to_array() if cell != "")
        warn(
            f"{sheet.where(footer[-1])}: {first!r:.60} and any row after it have no date, "
            "and were skipped."
        )
    notes[footer] = True
    return notes


def _check_widths(data: Sheet, header: list[str] | None) -> None:
    """Refuse rows with a cell too many, and warn of those with too few.

    Their later cells may stand under the wrong headings.
    """
    if len(data.cells) == 0:
        raise InputError(f"{data.name} has no rows of data; give a file with readings.")
    if data.separator is None:
        return
    usual = int(np.bincount(data.widths).argmax())
    named = usual if header is None else max(j for j, name in enumerate(header) if name) + 1
    if (extra := data.cells[:, named:].filled.any(1)).any():
        remedy = "give each column a heading, or " * bool(header and extra.mean() > 0.5)
        raise InputError(
            f"{data.where(int(extra.argmax()))} has more than the {named} cells of the "
            f"{'header' if header else 'other rows'}; {remedy}put quotes around any number or text "
            f"that holds {data.separator!r}."
        )
    if named > 2 and (short := data.widths < min(usual, named)).any():
        warn(
            f"{data.where(int(short.argmax()))} has too few cells "
            f"({text.count(short.sum(), 'such row')}); the last ones were taken to be missing."
        )


# The first row of data, and the column that dates it


TITLE_ROWS = 50  # at most, above a header that has no dates under it

_FIRST_COLUMNS = 40  # in which a column of dates is looked for


class DataStart(NamedTuple):
    """The first row of data in a sheet, and the column that dates it."""

    row: int
    column: int = -1  # of the dates, if there are any
    is_date: Callable[[Any], bool] = stamps.is_date  # in that column


def find_start(sheet: Sheet, time: Sequence[NameOrPosition]) -> DataStart:
    """Where the data begin. `time` are the columns that the user named."""
    if sheet.specified.time:
        return DataStart(0, sheet.specified.time[0], is_numeric)
    head = sheet.head
    dates = _dated_cells(head, stamps.is_date)
    if (row := _under_dates(head, dates)) is not None:
        return DataStart(row)
    counted = _under_counts(head, time)
    if counted is not None:
        dates[: counted.row] = False  # those of a title
    if _has_many_dates(head, dates):
        return _dated_start(sheet, dates, stamps.is_date)
    if found := counted or _at_stamps_in_parts(sheet):
        return found
    if _has_many_dates(head, partial := _dated_cells(head, stamps.is_partial_date)):
        return _dated_start(sheet, partial, stamps.is_partial_date)
    return _under_times(head) or _dated_start(sheet, dates, stamps.is_date)


def _dated_cells(head: np.ndarray, is_date: Callable[[Any], bool]) -> np.ndarray:
    return np.array([[is_date(cell) for cell in row[:_FIRST_COLUMNS]] for row in head])


def _has_many_dates(head: np.ndarray, dates: np.ndarray) -> bool:
    comments = sum(str(cell).startswith(("#", "sep=")) for cell in head[:, 0])
    return bool(dates.sum(0).max() >= max((len(head) - comments) / 10, 1))


def _under_dates(head: np.ndarray, dates: np.ndarray) -> int | None:
    """The row after dates as headings, which have no dates under them."""
    for i in np.flatnonzero(dates[:TITLE_ROWS].sum(1) >= 3)[:1]:
        below = dates[i + 1 :, dates[i]]
        if below.size and not below.any() and find_time_headings(head[i]):
            return int(i) + 1
    return None


def _under_counts(head: np.ndarray, time: Sequence[NameOrPosition]) -> DataStart | None:
    """The start of dates that are numbers, under a heading that says so."""
    named, words = (
        {name_key(each) for each in time},
        f"{forms.EPOCH}|{forms.YEAR}|{forms.MONTH}|{forms.DAY_OF_YEAR}",
    )
    for (i, j), cell in np.ndenumerate(head[:TITLE_ROWS, :_FIRST_COLUMNS]):
        by_name = isinstance(cell, str) and not is_numeric(cell)
        by_name = by_name and (name_key(cell) in named or is_headed(cell, words))
        by_position = str(j) in named and is_numeric(cell)
        if not by_name and not by_position:
            continue
        below = head[i + by_name :, j]
        column = RawColumn(cell if by_name else "", Cells.of(below), str)
        if not len(column.uniques):
            continue
        years = column.is_headed(forms.YEAR) and column.within(0, 99)
        months = column.is_headed(forms.MONTH) and column.within(1, 12)
        if (
            years
            or months
            or column.mostly_within(1800, 2200)
            or forms.first_that_fits(forms.ALL_DATES, [column])
        ):
            numeric = np.array([is_numeric(each) for each in below])
            return DataStart(
                _first_like_the_rest(head, i + by_name + np.flatnonzero(numeric)), j, is_numeric
            )
    return None


def _first_like_the_rest(head: np.ndarray, rows: np.ndarray) -> int:
    """The first of `rows` that is shaped like data. A preamble may hold a number too."""
    filled = head != ""
    numeric = [tuple(map(is_numeric, head[i, :2])) for i in rows]
    usual, used = Counter(numeric).most_common(1)[0][0], filled[rows].mean(0) > 0.5
    for i, own in zip(rows, numeric, strict=True):
        if i + 1 in rows and (own == usual or (filled[i] == used).all()):
            return int(i)
    return int(rows[0])


def _at_stamps_in_parts(sheet: Sheet) -> DataStart | None:
    """The start of rows of mere numbers, of which some count through time."""
    head = sheet.head
    shapes = [tuple(map(is_numeric, row[:4])) for row in head]
    usual = Counter(shapes).most_common(1)[0][0]
    rows = [i for i, shape in enumerate(shapes) if shape == usual]
    row = next((i for i in rows if {i + 1, i + 2} <= {*rows}), rows[0])
    cells = sheet.cells[[i for i in rows if i >= row]]
    if not (
        found := forms.find_parts([RawColumn("", cells[:, j], str) for j in range(head.shape[1])])
    ):
        return None
    while row > 0 and all(map(is_numeric, head[row - 1, list(found)])):
        row -= 1
    return DataStart(row, min(found), is_numeric)


def _dated_start(sheet: Sheet, dates: np.ndarray, is_date: Callable[[Any], bool]) -> DataStart:
    """The first row with a date and a number, or any before it that cannot be a heading."""
    head, column = sheet.head, int(dates.sum(0).argmax())
    dated = _without_titles(head, dates[:, column])
    if len(head) == 1 and not dated.any():
        raise InputError(
            f"{sheet.name} has a header but no rows of data; give a file with readings."
        )
    if not dated.any():
        raise InputError(
            f"{sheet.name} has neither a column of dates nor times as headings in its first "
            f"{SAMPLE_ROWS} rows, which begin {listing(map(repr, head[0]), 4):.120}. Write dates "
            "as in 2024-03-31 08:15, name their column with time=, or build the curves with "
            "FData.from_long."
        )

    def has_number(i: int) -> bool:
        return any(is_numeric(cell) for j, cell in enumerate(head[i]) if j != column)

    def is_data(i: int) -> bool:
        if dated[i]:
            return True
        cell = str(head[i, column])
        if not has_number(i) or find_time_headings(head[i]):
            return False
        unlike = ((head[i] != "") != (head[i + 1] != "")).sum()
        if unlike > 1 + (cell != "") or (cell.isdecimal() and unlike):
            return False  # a setting, since more than its date differs from a reading
        # Numbers can name detectors, but not under a row of words or beside a broken date.
        under_words = (
            i > 0 and not has_number(i - 1) and ((head[i - 1] != "") >= (head[i] != "")).all()
        )
        return bool(re.match(r"\d+[-/.:]|\d{4}", cell)) or (
            under_words and not re.search(r"[^\W\d]{4}", cell)
        )

    rows = np.flatnonzero(dated).tolist()
    start = next(filter(has_number, rows), rows[0])
    while start > 0 and is_data(start - 1):
        start -= 1
    return DataStart(start, column, is_date)


def _without_titles(head: np.ndarray, dated: np.ndarray) -> np.ndarray:
    """The `dated` rows but for titles, which are unlike the data and have few others after."""
    filled = head != ""
    dated = dated & (filled[:, 1:].any(1) | [not str(cell)[:1].isalpha() for cell in head[:, 0]])
    runs = np.split(rows := np.flatnonzero(dated), np.flatnonzero(np.diff(rows) > 1) + 1)
    longest = max(runs, key=len)
    for run in runs:
        if run is longest or len(run) > 2 or (filled[run].any(0) == filled[longest].any(0)).all():
            break
        if not any(map(is_numeric, head[longest[0] - 1])):  # or else it is a broken row of data
            dated[run] = False
    return dated


def _under_times(head: np.ndarray) -> DataStart | None:
    """The row after times as headings. A curve can rise as times do, so they need a name too."""
    for i, row in enumerate(head[:-1][:TITLE_ROWS]):
        named = not is_numeric(row[0]) and row[0] not in head[i + 1 :, 0]
        if (found := find_time_headings(row)) and (
            named or found[0].stem or stamps.is_clock(row[-1])
        ):
            return DataStart(i + 1)
    return None
