"""Find the header and the data in a sheet, between its titles and its footnotes."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from fdmix.display import text
from fdmix.errors import InputError, listing, warn
from fdmix.numerics.memo import Memo
from fdmix.reading import stamps
from fdmix.reading.readings import is_blank, is_numeric
from fdmix.reading.sheets import SAMPLE_ROWS, Sheet

Column = str | int

_DATE_NAMES = ("date", "datetime", "timestamp", "time", "day", "datum", "zeit", "fecha")
_COUNTS = (
    ("a spreadsheet's days since 1900", 25_000, 70_000, "1899-12-30", 86_400),
    ("Unix seconds, in UTC", 6e8, 4e9, "1970-01-01", 1),
)


@dataclass(frozen=True, eq=False)
class Body:
    """The data rows of a sheet. Without a header, the columns are named by position, from 0."""

    sheet: Sheet
    names: list[str]
    times: list[int]  # the columns whose headings are times, if each row is a curve
    _samples: Memo = field(default_factory=Memo, init=False, repr=False)

    def find(self, option: str, column: Column) -> int:
        if isinstance(column, int) and 0 <= column < len(self.names):
            return column
        exact = [j for j, name in enumerate(self.names) if name == column]
        found = exact or [j for j, name in enumerate(self.names) if key(name) == key(column)]
        if len(found) != 1:
            raise InputError(
                f"{option}={column!r} names {'several' if found else 'none'} of the columns of "
                f"{self.sheet.name}: {self.choices(range(len(self.names)))}. "
                "Give a name, or a position from 0."
            )
        return found[0]

    def choices(self, columns: Sequence[int]) -> str:
        return listing((repr(text.shorten(self.names[j], 60)) for j in columns), 30)

    def sample(self, column: int) -> list[Any]:
        """Some cells from all over a column, none of them blank."""
        return self._samples.get(column, lambda: self._draw(column))

    def is_named(self, column: int) -> bool:
        """Whether it has a heading, and not just its position for a name."""
        return self.names[column] != str(column)

    def _draw(self, column: int) -> list[Any]:
        cells = self.sheet.cells[:, column]
        cells = cells[cells != ""]
        rows = np.random.default_rng(0).permutation(len(cells))[:SAMPLE_ROWS]
        return [cell for cell in cells[rows] if not is_blank(cell)]


def key(name: object) -> str:
    """A column's name without its case, spaces and underscores."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", str(name))).casefold()


def as_text(cell: Any) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else cell


def find_body(sheet: Sheet, expected: Sequence[str]) -> Body:
    """`expected` are the names of columns that the user asked for."""
    sheet = _with_counted_dates(sheet)
    comments = np.array(
        [str(cell).startswith(("#", "sep=")) for cell in sheet.cells[:SAMPLE_ROWS, 0]]
    )
    head = sheet.cells[:SAMPLE_ROWS]
    dates = np.array([[stamps.is_date(cell) for cell in row[:40]] for row in head])
    column = int(dates.sum(0).argmax())
    few = dates[:, column].sum() < max((~comments).sum() / 10, 1)
    if few and (start := _undated_start(head)):
        column = -1
    else:
        start = _dated_start(sheet, head, dates[:, column], column)

    header = _header(head[max(start - 3, 0) : start], expected)
    keep = np.arange(len(sheet.cells)) >= start
    if header is not None:
        keep &= ~_repeats(sheet.cells, header)
    if column >= 0:
        keep &= ~_notes(sheet, keep, column)
    data = replace(sheet, cells=sheet.cells[keep], rows=sheet.rows[keep], widths=sheet.widths[keep])
    headings = [""] * data.cells.shape[1] if header is None else list(map(as_text, header))
    _check_widths(data, None if header is None else headings)
    names = [heading or str(j) for j, heading in enumerate(headings)]
    return Body(data, names, [] if header is None else _time_headings(header))


def _with_counted_dates(sheet: Sheet) -> Sheet:
    """Spell out a column that is headed as dates but counts spreadsheet days or Unix seconds."""
    for (i, j), cell in np.ndenumerate(sheet.cells[:20, :40]):
        below = sheet.cells[i + 1 :, j]
        if key(cell) not in _DATE_NAMES or len(below) == 0 or not is_numeric(below[0]):
            continue
        counts = pd.to_numeric([as_text(each).replace(",", ".") for each in below], errors="coerce")
        for what, low, high, origin, seconds in _COUNTS:
            if ((low < counts) & (counts < high)).all():
                warn(f"{sheet.name}: the numbers under {cell!r} were read as {what}.")
                dates = np.datetime64(origin) + np.round(counts * seconds).astype("timedelta64[s]")
                cells = sheet.cells.copy()
                cells[i + 1 :, j] = dates.astype(str)
                return replace(sheet, cells=cells)
    return sheet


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
            "as in 2024-03-31 08:15, or build the curves with FData.from_long."
        )

    def has_number(i: int) -> bool:
        return any(is_numeric(cell) for j, cell in enumerate(head[i]) if j != column)

    def is_data(i: int) -> bool:
        if dated[i]:
            return True
        cell = str(head[i, column])
        if not has_number(i) or _time_headings(head[i]):
            return False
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


def _undated_start(head: np.ndarray) -> int | None:
    """The row after times as headings. A curve can rise as times do, so they need a name too."""
    for i, row in enumerate(head[:-1]):
        named = not is_numeric(row[0]) and row[0] not in head[i + 1 :, 0]
        if _time_headings(row) and (named or stamps.is_clock(row[-1])):
            return i + 1
    return None


def _time_headings(row: np.ndarray) -> list[int]:
    """Three or more clock times, or as many rising numbers."""
    clocks = [j for j, cell in enumerate(row) if stamps.is_clock(cell)]
    if len(clocks) >= 3:
        return clocks
    numbers = [j for j, cell in enumerate(row) if re.fullmatch(r"-?\d+([.,]\d+)?", as_text(cell))]
    rising = np.diff([float(as_text(row[j]).replace(",", ".")) for j in numbers]) > 0
    return numbers if len(numbers) >= 3 and rising.all() else []


def _header(above: np.ndarray, expected: Sequence[str]) -> np.ndarray | None:
    """The row over the data, or over a row of units. One with only its first cell is a title."""
    for row in above[::-1]:
        names = {key(as_text(cell)) for cell in row}
        if (expected and set(map(key, expected)) <= names) or _time_headings(row):
            return row
    return above[-1] if len(above) and (above[-1, 1:] != "").any() else None


def _repeats(cells: np.ndarray, header: np.ndarray) -> np.ndarray:
    """The header again, as where exports were joined end to end."""
    same = (cells[:, :2] == header[:2]).all(1)
    same[same] = (cells[same] == header).all(1)
    return same


def _notes(sheet: Sheet, data: np.ndarray, column: int) -> np.ndarray:
    """Comments, and the few rows without a date that may end a file, such as its total."""
    notes = np.array([isinstance(cell, str) and cell.startswith("#") for cell in sheet.cells[:, 0]])
    for i in np.flatnonzero(notes & data):
        notes[i] = not (column and stamps.is_date(sheet.cells[i, column]))  # a name such as #12
    footer = []
    for i in np.flatnonzero(data & ~notes)[:-11:-1]:
        cell = str(sheet.cells[i, column])
        if stamps.is_date(cell) or re.match(r"\d+[-/.:]|\d+$", cell):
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


def _check_widths(data: Sheet, headings: list[str] | None) -> None:
    """A row with a cell too many or too few has its later cells under the wrong headings."""
    if len(data.cells) == 0:
        raise InputError(f"{data.name} has no rows of data; give a file with readings.")
    if data.separator is None:
        return
    usual = int(np.bincount(data.widths).argmax())
    named = usual if headings is None else max(j for j, name in enumerate(headings) if name) + 1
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
