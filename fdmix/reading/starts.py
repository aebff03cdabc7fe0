"""Find the first row of data in a sheet, and the columns that date it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from fdmix.errors import InputError, listing
from fdmix.reading import clocks, forms, headings, parts, stamps
from fdmix.reading.cells import SAMPLE_ROWS, Cells, Column, is_headed, key
from fdmix.reading.coded import Coded
from fdmix.reading.readings import is_numeric
from fdmix.reading.sheets import Sheet

TITLE_ROWS = 50  # at most, above a header that has no dates under it

_FIRST_COLUMNS = 40  # in which a column of dates is looked for


class Start(NamedTuple):
    row: int
    column: int = -1  # of the dates, if there are any
    is_date: Callable[[Any], bool] = stamps.is_date  # in that column


def find_start(sheet: Sheet, time: Sequence[Column]) -> Start:
    """`time` are the columns that the user named."""
    head = sheet.head
    dates = _dates(head, stamps.is_date)
    if (row := _under_dates(head, dates)) is not None:
        return Start(row)
    counted = _under_counts(head, time)
    if counted is not None:
        dates[: counted.row] = False  # those of a title
    if _many(head, dates):
        return _dated_start(sheet, dates, stamps.is_date)
    if found := counted or _of_parts(sheet):
        return found
    if _many(head, partial := _dates(head, stamps.is_partial_date)):
        return _dated_start(sheet, partial, stamps.is_partial_date)
    return _under_times(head) or _dated_start(sheet, dates, stamps.is_date)


def _dates(head: np.ndarray, is_date: Callable[[Any], bool]) -> np.ndarray:
    return np.array([[is_date(cell) for cell in row[:_FIRST_COLUMNS]] for row in head])


def _many(head: np.ndarray, dates: np.ndarray) -> bool:
    comments = sum(str(cell).startswith(("#", "sep=")) for cell in head[:, 0])
    return bool(dates.sum(0).max() >= max((len(head) - comments) / 10, 1))


def _under_dates(head: np.ndarray, dates: np.ndarray) -> int | None:
    """The row after dates as headings, which have no dates under them."""
    for i in np.flatnonzero(dates[:TITLE_ROWS].sum(1) >= 3)[:1]:
        below = dates[i + 1 :, dates[i]]
        if below.size and not below.any() and headings.find(head[i]):
            return int(i) + 1
    return None


def _under_counts(head: np.ndarray, time: Sequence[Column]) -> Start | None:
    """Dates that are numbers, under a heading that says so."""
    named, words = (
        {key(each) for each in time},
        f"{forms.EPOCH}|{forms.YEAR}|{forms.MONTH}|{forms.DAY_OF_YEAR}",
    )
    for (i, j), cell in np.ndenumerate(head[:TITLE_ROWS, :_FIRST_COLUMNS]):
        by_name = isinstance(cell, str) and not is_numeric(cell)
        by_name = by_name and (key(cell) in named or is_headed(cell, words))
        by_position = str(j) in named and is_numeric(cell)
        if not by_name and not by_position:
            continue
        below = head[i + by_name :, j]
        column = Cells(cell if by_name else "", Coded.of(below), str)
        if not len(column.levels):
            continue
        years = column.is_headed(forms.YEAR) and column.within(0, 99)
        months = column.is_headed(forms.MONTH) and column.within(1, 12)
        if years or months or column.around(1800, 2200) or forms.choose(forms.ALL_DATES, [column]):
            numeric = np.array([is_numeric(each) for each in below])
            return Start(
                _first_like_the_rest(head, i + by_name + np.flatnonzero(numeric)), j, is_numeric
            )
    return None


def _first_like_the_rest(head: np.ndarray, rows: np.ndarray) -> int:
    """A preamble may have a number in that column, among words, in a row of another length."""
    filled = head != ""
    numeric = [tuple(map(is_numeric, head[i, :2])) for i in rows]
    usual, used = Counter(numeric).most_common(1)[0][0], filled[rows].mean(0) > 0.5
    for i, own in zip(rows, numeric, strict=True):
        if i + 1 in rows and (own == usual or (filled[i] == used).all()):
            return int(i)
    return int(rows[0])


def _of_parts(sheet: Sheet) -> Start | None:
    """Rows of mere numbers, of which some count through time."""
    head = sheet.head
    shapes = [tuple(map(is_numeric, row[:4])) for row in head]
    usual = Counter(shapes).most_common(1)[0][0]
    rows = [i for i, shape in enumerate(shapes) if shape == usual]
    row = next((i for i in rows if {i + 1, i + 2} <= {*rows}), rows[0])
    cells = sheet.cells[[i for i in rows if i >= row]]
    if not (found := parts.find([Cells("", cells[:, j], str) for j in range(head.shape[1])])):
        return None
    while row > 0 and all(map(is_numeric, head[row - 1, list(found)])):
        row -= 1
    return Start(row, min(found), is_numeric)


def _dated_start(sheet: Sheet, dates: np.ndarray, is_date: Callable[[Any], bool]) -> Start:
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
        if not has_number(i) or headings.find(head[i]):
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
    return Start(start, column, is_date)


def _without_titles(head: np.ndarray, dated: np.ndarray) -> np.ndarray:
    """A title may hold a date, but it is unlike the data, and few others follow it."""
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


def _under_times(head: np.ndarray) -> Start | None:
    """The row after times as headings. A curve can rise as times do, so they need a name too."""
    for i, row in enumerate(head[:-1][:TITLE_ROWS]):
        named = not is_numeric(row[0]) and row[0] not in head[i + 1 :, 0]
        if (found := headings.find(row)) and (named or found[0].stem or clocks.is_clock(row[-1])):
            return Start(i + 1)
    return None
