"""Find the header and the data in a sheet, between its titles and its footnotes."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from fdmix.display import text
from fdmix.errors import InputError, listing, warn
from fdmix.numerics.arrays import Integers, Mask
from fdmix.numerics.memo import Memo
from fdmix.reading import headings, names, parts, stamps
from fdmix.reading.cells import Cells, Column, key
from fdmix.reading.headings import Headings
from fdmix.reading.readings import is_numeric
from fdmix.reading.sheets import Sheet
from fdmix.reading.starts import find_start

_LOOKED_AT = 20  # rows of data, to see which columns they fill
_FOOTER_ROWS = 50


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
        cells, part = self.sheet.cells[:, j], self._parts.get(j)
        return self._columns.get(
            j, lambda: Cells(self.names[j], cells, self.sheet.where, part=part)
        )

    @cached_property
    def _parts(self) -> dict[int, str]:
        count = min(len(self.names), parts.MOST_COLUMNS) * (not self.times)
        columns = [
            Cells(self.names[j], self.sheet.cells[: parts.ROWS, j], str) for j in range(count)
        ]
        date = next((each for each in columns if each.mostly(stamps.is_date)), None)
        if date is not None and any(map(stamps.time_in, date.sample)):
            return {}
        return parts.find(columns, date)

    def option_for(self, column: int) -> Column:
        """How a call names it."""
        name = self.names[column]
        return name if self.is_named(column) and self.names.count(name) == 1 else column

    def is_named(self, column: int) -> bool:
        """Whether it has a heading, and not just its position for a name."""
        return self.names[column] != str(column)


def find_body(sheet: Sheet, time: Sequence[Column], others: Sequence[Column]) -> Body:
    """`time` and `others` are the columns that the user asked for."""
    expected = {key(name) for name in (*time, *others) if isinstance(name, str)}
    start, head = find_start(sheet, time), sheet.head
    top = _above_settings(sheet, start.row, start.column)
    header = names.find(head[:top], head[start.row :], expected)
    keep = np.arange(len(sheet.cells)) >= start.row
    for row in () if header is None else range(header.row, top):
        keep &= ~_repeats(sheet.cells.codes, row)
    if start.column >= 0:
        keep &= ~_notes(sheet, keep, start.column, start.is_date)
    data = sheet.only(keep)
    _check_widths(data, None if header is None else header.names)
    if header is not None:
        return Body(
            data,
            [name or str(j) for j, name in enumerate(header.names)],
            headings.find(header.names),
        )
    dated = start.column >= 0 and start.is_date is stamps.is_date
    times = headings.implied(data.head[:_LOOKED_AT], start.column) if dated else []
    return Body(data, [str(j) for j in range(data.widths.max())], times)


def _above_settings(sheet: Sheet, start: int, column: int) -> int:
    """The row after the header, which may have rows without a date under it, such as settings."""
    cells, top = sheet.head, start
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


def _repeats(cells: Integers, row: int) -> Mask:
    """The header again, as where exports were joined end to end."""
    same = cells[:, 0] == cells[row, 0]
    same[same] = (cells[same] == cells[row]).all(1)
    return same


def _notes(
    sheet: Sheet, data: np.ndarray, column: int, is_date: Callable[[Any], bool]
) -> np.ndarray:
    """Comments, and the rows without a date that may end a file, such as its total or a legend."""
    notes = sheet.cells[:, 0].heads.which(lambda cell: str(cell).startswith("#"))
    for i in np.flatnonzero(notes & data):
        notes[i] = not (column and is_date(sheet.cells.item(i, column)))  # a name such as #12
    footer = []
    for i in np.flatnonzero(data & ~notes)[: -1 - _FOOTER_ROWS : -1]:
        cell = str(sheet.cells.item(i, column))
        if is_date(cell) or re.match(r"\d+[-/.:]|\d+$", cell):
            break
        footer.append(i)
    if footer:
        first = next(cell for cell in sheet.cells[footer[-1]].plain() if cell != "")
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
