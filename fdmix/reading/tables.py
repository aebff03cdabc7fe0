"""Split a sheet that holds several tables, one below another or as records of several types."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fdmix.display import text
from fdmix.errors import InputError, listing, warn
from fdmix.numerics.arrays import Integers, Mask
from fdmix.reading import clocks, names, stamps
from fdmix.reading.cells import Column, key
from fdmix.reading.coded import as_text
from fdmix.reading.doubts import Doubt
from fdmix.reading.readings import is_blank, is_numeric
from fdmix.reading.sheets import Sheet
from fdmix.reading.starts import TITLE_ROWS, Start, find_start

_TYPE = re.compile(r"\d{1,3}(?:\.0)?|[A-Z]{1,3}")  # of a record, in its first cell
_MOST_TYPES = 20
_DATED = re.compile(r"\d+[-/.]\d+[-/.]\d|\b(?:19|20)\d{6}\b")


class Stretch(NamedTuple):
    """Rows of data, and the rows that open them."""

    titles: Integers
    header: Integers  # one row, or none
    rows: Integers


class Tables(NamedTuple):
    sheets: dict[str, Sheet]
    clash: bool  # whether they cannot be one series, having the same times or other columns


def is_meant(by: Column, sheets: Sequence[Sheet]) -> bool:
    """Whether `by` asks for each table, and not for a column that has that name."""
    if key(by) not in ("table", "channel"):
        return False
    header = names.find(
        (head := sheets[0].head)[: (row := find_start(sheets[0], ()).row)], head[row:], set()
    )
    return header is None or key(by) not in map(key, header.names)


def chosen(
    sheets: Sequence[Sheet],
    time: Sequence[Column],
    others: Sequence[Column],
    table: Column | None,
    *,
    apart: bool,
) -> dict[str, list[Sheet]]:
    """The parts of each table if they are read `apart`, and otherwise of one, which has no name."""
    found: dict[str, list[Sheet]] = {}
    for sheet in sheets:
        own, clash = _split(sheet, time)
        wanted = own if table is None else _named(own, table, sheet.name)
        wanted = _having(wanted, [*time, *others]) or wanted
        if len(wanted) > 1 and not apart:
            choices = (
                f"choose with table= from {listing(map(repr, wanted), 20)}, "
                'or take all with by="table".'
            )
            if clash:
                raise Doubt(
                    f"{sheet.name} holds {len(wanted)} tables or channels; {choices}",
                    table=next(iter(wanted)),
                )
            warn(
                f"{sheet.name} holds {len(wanted)} tables with other titles, which were joined; or "
                f"{choices}"
            )
        for name, each in wanted.items():
            found.setdefault(name * apart, []).append(each)
    return found


def _named(tables: dict[str, Sheet], table: Column, file: str) -> dict[str, Sheet]:
    """By its name, by some of that, or by its position from 0."""
    if isinstance(table, int):
        found = list(tables)[table:][:1]
    else:
        found = [name for name in tables if key(name) == key(table)]
        found = found or [name for name in tables if key(table) in key(name)]
    if len(found) != 1:
        raise InputError(
            f"table={table!r} names {'several' if found else 'none'} of the tables of {file}; "
            f"choose from {listing(map(repr, tables), 20)}."
        )
    return {found[0]: tables[found[0]]}


def _having(tables: dict[str, Sheet], columns: Sequence[Column]) -> dict[str, Sheet]:
    wanted = {key(each) for each in columns if isinstance(each, str)}
    return {
        name: own
        for name, own in tables.items()
        if len(tables) == 1 or wanted <= {*map(key, own.head[0])}
    }


def _split(sheet: Sheet, time: Sequence[Column]) -> Tables:
    """A table is named by the words in which its titles differ from the others'."""
    stretches, columns = _by_type(sheet) or _by_header(sheet, find_start(sheet, time))
    if not stretches:
        return Tables({"1": sheet}, False)
    found: dict[str, list[Stretch]] = {}
    seen: dict[str, set[int]] = {}
    for stretch, words in zip(stretches, _names(sheet, stretches), strict=True):
        times = set(_times(sheet, stretch, columns))
        name, copy = words or "1", 1
        while len(stretch.titles) and 2 * len(times & seen.get(name, set())) > len(times):
            copy += 1
            name = f"{words} ({copy})" if words else str(copy)
        found.setdefault(name, []).append(stretch)
        seen.setdefault(name, set()).update(times)
    layouts = {_layout(sheet, own[0]) for own in found.values()}
    shared = sum(map(len, seen.values())) - len(set().union(*seen.values()))
    clash = len(layouts) > 1 or 2 * shared > min(map(len, seen.values()))
    return Tables({name: _joined(sheet, own) for name, own in found.items()}, clash)


def _by_type(sheet: Sheet) -> tuple[list[Stretch], list[int]] | None:
    """Each row starts with its type. One type holds the readings, and one opens their runs."""
    if not all(_TYPE.fullmatch(as_text(cell)) for cell in sheet.head[:, 0]):
        return None
    types, distinct = sheet.cells[:, 0].distinct()
    if not 1 < len(distinct) <= _MOST_TYPES:
        return None
    examples = sheet.cells[np.unique(types, return_index=True)[1]].plain()
    numbers = np.array([[is_numeric(cell) for cell in row] for row in examples])
    words = (examples != "") & ~numbers
    main = int(np.argmax(np.bincount(types) * numbers.sum(1)))
    dated = [j for j, cell in enumerate(examples[main]) if stamps.is_date(cell)]
    if not dated:
        return None
    alike = np.array([stamps.is_date(cell) for cell in examples[:, dated[0]]])
    shorter = (examples != "").sum(1) < np.sum(examples[main] != "")
    data = (alike & ((words & numbers[main]).sum(1) + shorter < 2))[types]
    if data[0] or np.sum(~data) < 2:
        return None
    opens = types == types[data.argmax() - 1]
    skipped = np.flatnonzero(~data & ~opens)
    if len(skipped := skipped[(skipped > data.argmax()) & (skipped < len(data) - 1)]):
        warn(
            f"{sheet.where(skipped[0])}: {text.count(len(skipped), 'record')} of other types than "
            f"{as_text(distinct[main])!r}, such as flags of quality, went unread."
        )
    stretches, tops = [], np.flatnonzero(opens)
    for top, end in zip(tops, [*tops[1:], len(data)], strict=True):
        if len(rows := top + np.flatnonzero(data[top:end])):
            is_header = _extent(sheet, top) >= _extent(sheet, rows[0])
            own = np.array([top])
            stretches.append(Stretch(own, own[: int(is_header)], rows))
    return stretches, _with_clocks(examples[main], dated[0])


def _by_header(sheet: Sheet, start: Start) -> tuple[list[Stretch], list[int]]:
    """Rows among the data that resemble its header, or if it has none its title, open a table."""
    if start.row == 0 or start.column < 0:
        return [], []
    odd = _undated(sheet, start)
    header = names.find(sheet.head[: start.row], sheet.head[start.row :], set())
    first = start.row - 1 if header is None else header.row
    rows = start.row + np.flatnonzero(odd[start.row :])
    rows = rows[rows < np.flatnonzero(~odd)[-1]]  # and not in the footer
    cells = sheet.cells[rows]
    if header is None:
        opens = (cells.filled == sheet.cells[first].filled).all(1) & ~odd[rows + 1]
        opens &= _extent(sheet, first) < _extent(sheet, start.row)
        opens &= ~cells[:, 0].which(lambda cell: str(cell).startswith("#"))
    else:
        heading = sheet.cells.item(first, start.column)
        opens = cells[:, start.column].which(
            lambda cell: (cell == heading != "") or names.is_of_time(cell)
        )
        opens |= (cells.codes == sheet.cells.codes[first]).all(1)
        opens &= (cells.filled.sum(1) > 1) & ~odd[
            np.minimum(rows + start.row - first, len(odd) - 1)
        ]
    if not opens.any():
        return [], []
    tops = [first, *rows[opens]]
    begins = [_first_title(sheet, start, odd, top) for top in tops[1:]]
    begins.insert(0, max(first - (tops[1] - begins[0]), 0))
    stretches = [
        Stretch(
            np.arange(begin, top + (header is None)),
            np.array([top] * (header is not None), dtype=int),
            np.arange(top + start.row - first, end),
        )
        for begin, top, end in zip(begins, tops, [*begins[1:], len(odd)], strict=True)
    ]
    columns = _with_clocks(sheet.head[start.row], start.column)
    if start.is_date is is_numeric:  # which may be only the first part of a date
        columns = [*range(len(sheet.head[0]) - 1)][start.column : start.column + 4]
    return [each for each in stretches if len(each.rows)], columns


def _undated(sheet: Sheet, start: Start) -> Mask:
    def may_be_dated(head: Any) -> bool:
        return (
            isinstance(head, float)
            or head[:1].isdigit()
            or start.is_date(head)
            or start.is_date(f"{head}:00")
        )

    undated = ~sheet.cells[:, start.column].heads.which(may_be_dated)
    lone = np.flatnonzero(~sheet.cells[:, 1:].filled.any(1))  # such as "Meter 2024-03-31"
    undated[lone] |= sheet.cells[lone, 0].which(lambda cell: str(cell)[:1].isalpha())
    return undated


def _first_title(sheet: Sheet, start: Start, undated: Mask, top: int) -> int:
    """Titles reach back to the last row that has a date and a reading."""
    for i in range(top - 1, max(top - TITLE_ROWS, start.row) - 1, -1):
        others = np.delete(sheet.cells[i].plain(), start.column)
        if not undated[i] and (
            any(map(is_numeric, others)) or any(map(is_blank, others[others != ""]))
        ):
            return i + 1
    return top


def _with_clocks(row: np.ndarray, column: int) -> list[int]:
    return [column, *(j for j, cell in enumerate(row) if clocks.is_clock(cell))][:2]


def _extent(sheet: Sheet, row: int | np.integer) -> int:
    return int(np.flatnonzero(sheet.cells[row].filled)[-1])


def _times(sheet: Sheet, stretch: Stretch, columns: list[int]) -> list[int]:
    codes = pd.DataFrame(sheet.cells.codes[stretch.rows[:, None], columns])
    return pd.util.hash_pandas_object(codes, index=False).tolist()


def _layout(sheet: Sheet, stretch: Stretch) -> object:
    """Its headings, or else how many dozens of numbers a row has."""
    if len(stretch.header):
        return tuple(map(key, sheet.cells[stretch.header[0]].plain()))
    return sum(map(is_numeric, sheet.cells[stretch.rows[0]].plain())) // 12


def _names(sheet: Sheet, stretches: list[Stretch]) -> list[str]:
    """Dates are left out, and so are numbers under the last table, such as its total."""
    words = []
    for titles, header, _ in stretches:
        rows = sheet.cells[np.r_[titles, header]].plain()
        kept = [row for row in rows if not re.match("total|sum", str(row[0]), re.IGNORECASE)]
        cells = (as_text(cell) for row in kept for cell in row)
        words.append(
            dict.fromkeys(cell for cell in cells if not is_blank(cell) and not _DATED.search(cell))
        )
    common = set.intersection(*({*map(key, own)} for own in words))
    return [" ".join(word for word in own if key(word) not in common)[:80].strip() for own in words]


def _joined(sheet: Sheet, stretches: list[Stretch]) -> Sheet:
    kept = np.zeros(len(sheet.cells), dtype=bool)
    kept[np.concatenate([stretches[0].header, *(each.rows for each in stretches)])] = True
    return sheet.only(kept)
