"""Find the header and the data in a sheet, between its titles and its footnotes."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from fdmix.display import text
from fdmix.errors import InputError, listing, warn
from fdmix.numerics.memo import Memo
from fdmix.reading import clocks, forms, headings, stamps
from fdmix.reading.cells import SAMPLE_ROWS, Cells, is_headed, key
from fdmix.reading.headings import Headings
from fdmix.reading.readings import is_numeric
from fdmix.reading.sheets import Sheet
from fdmix.reading.stamps import as_text

Column = str | int

_TITLE_ROWS = 50  # at most, above a header that has no dates under it
_FIRST_COLUMNS = 40  # in which a column of dates is looked for
_HEADER_ROWS = 3


@dataclass(frozen=True, eq=False)
class Body:
    """The data rows of a sheet. Without a header, the columns are named by position, from 0."""

    sheet: Sheet
    names: list[str]
    times: list[Headings]  # if each row could be a curve
    _columns: Memo = field(default_factory=Memo, init=False, repr=False)

    def find(self, option: str, column: Column) -> int:
        if isinstance(column, int) and 0 <= column < len(self.names):
            return column
        exact = [j for j, name in enumerate(self.names) if name == column]
        found = exact or [j for j, name in enumerate(self.names) if key(name) == key(column)]
        if not found and str(column).isdecimal() and int(column) < len(self.names):
            return int(column)  # a position, as the command line gives it
        if len(found) != 1:
            raise InputError(
                f"{option}={column!r} names {'several' if found else 'none'} of the columns of "
                f"{self.sheet.name}: {self.choices(range(len(self.names)))}. "
                "Give a name, or a position from 0."
            )
        return found[0]

    def choices(self, columns: Sequence[int]) -> str:
        return listing((repr(text.shorten(self.names[j], 60)) for j in columns), 30)

    def column(self, j: int) -> Cells:
        cells = self.sheet.cells[:, j]
        return self._columns.get(j, lambda: Cells(self.names[j], cells, self.sheet.where))

    def is_named(self, column: int) -> bool:
        """Whether it has a heading, and not just its position for a name."""
        return self.names[column] != str(column)


def find_body(sheet: Sheet, time: Sequence[Column], others: Sequence[Column]) -> Body:
    """`time` and `others` are the columns that the user asked for."""
    expected = {key(name) for name in (*time, *others) if isinstance(name, str)}
    head = sheet.cells[:SAMPLE_ROWS]
    start, column, is_date = _start(sheet, head, time)
    top = _above_settings(sheet, start, column)
    header, written = _header(head[max(top - _HEADER_ROWS, 0) : top], expected)
    keep = np.arange(len(sheet.cells)) >= start
    if header is not None:
        keep &= ~_repeats(sheet.cells, written)
    if column >= 0:
        keep &= ~_notes(sheet, keep, column, is_date)
    data = replace(sheet, cells=sheet.cells[keep], rows=sheet.rows[keep], widths=sheet.widths[keep])
    _check_widths(data, header)
    names = [name or str(j) for j, name in enumerate(header or [""] * data.cells.shape[1])]
    return Body(data, names, headings.find(header or []))


def _start(
    sheet: Sheet, head: np.ndarray, time: Sequence[Column]
) -> tuple[int, int, Callable[[Any], bool]]:
    """The first row of data; the column of its dates, or -1; and what a date looks like there."""
    dates = np.array([[stamps.is_date(cell) for cell in row[:_FIRST_COLUMNS]] for row in head])
    if (start := _under_dates(head, dates)) is not None:
        return start, -1, stamps.is_date
    counted = _under_counts(head, time)
    if counted is not None:
        dates[: counted[0]] = False  # those of a title
    column = int(dates.sum(0).argmax())
    comments = sum(str(cell).startswith(("#", "sep=")) for cell in head[:, 0])
    if dates[:, column].sum() < max((len(head) - comments) / 10, 1):
        if counted is not None:
            return *counted, is_numeric
        if start := _under_times(head):
            return start, -1, stamps.is_date
    return _dated_start(sheet, head, dates[:, column], column), column, stamps.is_date


def _under_dates(head: np.ndarray, dates: np.ndarray) -> int | None:
    """The row after dates as headings, which have no dates under them."""
    for i in np.flatnonzero(dates[:_TITLE_ROWS].sum(1) >= 3)[:1]:
        below = dates[i + 1 :, dates[i]]
        if below.size and not below.any() and headings.find(head[i]):
            return int(i) + 1
    return None


def _under_counts(head: np.ndarray, time: Sequence[Column]) -> tuple[int, int] | None:
    """The first row and the column of dates that are numbers, under a heading that says so."""
    named, words = {key(each) for each in time}, f"{forms.EPOCH}|{forms.YEAR}"
    for (i, j), cell in np.ndenumerate(head[:_TITLE_ROWS, :_FIRST_COLUMNS]):
        by_name = isinstance(cell, str) and not is_numeric(cell)
        by_name = by_name and (key(cell) in named or is_headed(cell, words))
        by_position = str(j) in named and is_numeric(cell)
        if not by_name and not by_position:
            continue
        below = head[i + by_name :, j]
        column = Cells("", below, str)
        years = by_name and is_headed(cell, forms.YEAR) and column.within(0, 99)
        if years or column.around(1800, 2200) or forms.choose(forms.DATES, [column]):
            first = next((n for n, each in enumerate(below) if is_numeric(each)), None)
            if first is not None and len(column.levels):
                return i + by_name + first, j
    return None


def _dated_start(sheet: Sheet, head: np.ndarray, dated: np.ndarray, column: int) -> int:
    """The first row with a date and a number, or any before it that cannot be a heading."""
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
        if cell == "" and ((head[i] != "") != (head[i + 1] != "")).sum() > 1:
            return False  # a setting, since more than its date differs from a reading
        # Numbers can name detectors, but not under a row of words or beside a broken date.
        under_words = (
            i > 0 and not has_number(i - 1) and ((head[i - 1] != "") >= (head[i] != "")).all()
        )
        return bool(re.match(r"\d+[-/.:]|\d{4}", cell)) or under_words

    rows = np.flatnonzero(dated).tolist()
    start = next(filter(has_number, rows), rows[0])
    while start > 0 and is_data(start - 1):
        start -= 1
    return start


def _under_times(head: np.ndarray) -> int | None:
    """The row after times as headings. A curve can rise as times do, so they need a name too."""
    for i, row in enumerate(head[:-1][:_TITLE_ROWS]):
        named = not is_numeric(row[0]) and row[0] not in head[i + 1 :, 0]
        if (found := headings.find(row)) and (named or found[0].stem or clocks.is_clock(row[-1])):
            return i + 1
    return None


def _above_settings(sheet: Sheet, start: int, column: int) -> int:
    """The row after the header, which may have rows without a date under it, such as settings."""
    cells, top = sheet.cells, start
    while column >= 0 and top > 0 and cells[top - 1, column] == "":
        top -= 1
    if top in (0, start) or not ((cells[top - 1] != "") >= (cells[start] != "")).all():
        return start
    if any(headings.find(row) for row in cells[top:start]):
        return start
    if any(map(is_numeric, cells[top:start].ravel())):
        warn(
            f"{sheet.where(top)}: {text.count(start - top, 'row')} under the header had no date, "
            "and went unread."
        )
    return top


def _header(above: np.ndarray, expected: set[str]) -> tuple[list[str] | None, np.ndarray]:
    """The headings, from the last few rows above the data; and the row that gave most of them.

    Names may have a row of units under them, and a row of times above or below. A row with only
    its first cell is a title.
    """
    rows = [[as_text(cell) for cell in row] for row in above[::-1]]
    keys = [[key(cell) for cell in row] for row in rows]
    times = [headings.find(row) for row in rows]
    chosen = next((i for i, row in enumerate(keys) if expected and expected <= set(row)), None)
    if chosen is None:
        if not rows or not any(rows[0][1:]):
            return None, above[:0]
        filled = [sum(map(bool, row)) for row in rows]
        wide = [i for i, found in enumerate(times) if found]
        units = len(rows) > 1 and filled[1] >= filled[0] and len(set(keys[0])) < len(set(keys[1]))
        chosen = max(wide, key=filled.__getitem__) if wide else int(units)
    header, own = list(rows[chosen]), times[chosen]
    for row, names, found in zip(rows, keys, times, strict=True):
        if found and (not own or (own[0].stem and not found[0].stem)):  # 0:15 says more than V01
            for j in found[0].columns:
                header[j] = header[j] if key(header[j]) in expected else row[j]
        lacking, title = expected - set(keys[chosen]), not any(row[1:])
        for j, name in enumerate(names):
            beside_times = bool(own) and j < own[0].columns[0] and not title
            if (name in lacking and not is_numeric(row[j])) or (beside_times and not header[j]):
                header[j] = row[j]
    return header, above[::-1][chosen]


def _repeats(cells: np.ndarray, header: np.ndarray) -> np.ndarray:
    """The header again, as where exports were joined end to end."""
    same = (cells[:, :2] == header[:2]).all(1)
    same[same] = (cells[same] == header).all(1)
    return same


def _notes(
    sheet: Sheet, data: np.ndarray, column: int, is_date: Callable[[Any], bool]
) -> np.ndarray:
    """Comments, and the few rows without a date that may end a file, such as its total."""
    notes = np.array([isinstance(cell, str) and cell.startswith("#") for cell in sheet.cells[:, 0]])
    for i in np.flatnonzero(notes & data):
        notes[i] = not (column and is_date(sheet.cells[i, column]))  # a name such as #12
    footer = []
    for i in np.flatnonzero(data & ~notes)[:-11:-1]:
        cell = str(sheet.cells[i, column])
        if is_date(cell) or re.match(r"\d+[-/.:]|\d+$", cell):
            break
        footer.append(i)
    if footer:
        first = next(cell for cell in sheet.cells[footer[-1]] if cell != "")
        warn(
            f"{sheet.where(footer[-1])}: {first!r:.60} and any row after it have no date, "
            "and were skipped."
        )
    notes[footer] = True
    return notes


def _check_widths(data: Sheet, header: list[str] | None) -> None:
    """A row with a cell too many or too few has its later cells under the wrong headings."""
    if len(data.cells) == 0:
        raise InputError(f"{data.name} has no rows of data; give a file with readings.")
    if data.separator is None:
        return
    usual = int(np.bincount(data.widths).argmax())
    named = usual if header is None else max(j for j, name in enumerate(header) if name) + 1
    if (extra := (data.cells[:, named:] != "").any(1)).any():
        raise InputError(
            f"{data.where(int(extra.argmax()))} has more than the {named} cells of the header or "
            f"the other rows; put quotes around any number or text that holds {data.separator!r}."
        )
    if named > 2 and (short := data.widths < min(usual, named)).any():
        warn(
            f"{data.where(int(short.argmax()))} has too few cells "
            f"({text.count(short.sum(), 'such row')}); the last ones were taken to be missing."
        )
