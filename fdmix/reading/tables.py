"""Split a sheet that holds several tables, one below another or as records of several types."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import PurePath
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fdmix.display import text
from fdmix.errors import InputError, listing, warn
from fdmix.numerics.arrays import Integers, Mask
from fdmix.reading import stamps
from fdmix.reading.body import TITLE_ROWS, DataStart, find_start
from fdmix.reading.columns import name_key
from fdmix.reading.headers import find_header, is_time_heading
from fdmix.reading.numbers import is_blank, is_numeric
from fdmix.reading.options import NameOrPosition, NeedsOption
from fdmix.reading.sheets import Sheet, as_text

_TYPE = re.compile(r"\d{1,3}(?:\.0)?|[A-Z]{1,3}")  # of a record, in its first cell
_MOST_TYPES = 20
_SHARED = 0.8  # fewer of the stamps of several files are distinct, if they are not one series
_DATED = re.compile(r"\d+[-/.]\d+[-/.]\d|\b(?:19|20)\d{6}\b")


class Section(NamedTuple):
    """A run of rows of data, and the rows that open it."""

    titles: Integers
    header: Integers  # one row, or none
    rows: Integers


class SplitSheet(NamedTuple):
    """The tables of one sheet, by name."""

    sheets: dict[str, Sheet]
    clash: bool  # whether they cannot be one series, having the same times or other columns


def means_each_table(by: NameOrPosition, sheets: Sequence[Sheet]) -> bool:
    """Whether `by` asks for each table, and not for a column that has that name."""
    if name_key(by) not in ("table", "channel"):
        return False
    head, row = sheets[0].head, find_start(sheets[0], ()).row
    header = find_header(head[:row], head[row:], set())
    return header is None or name_key(by) not in map(name_key, header.names)


def choose_tables(
    sheets: Sequence[Sheet],
    time: Sequence[NameOrPosition],
    others: Sequence[NameOrPosition],
    table: NameOrPosition | None,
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
                raise NeedsOption(
                    f"{sheet.name} holds {len(wanted)} tables or channels; {choices}",
                    "table",
                    wanted,
                )
            warn(
                f"{sheet.name} holds {len(wanted)} tables with other titles, which were joined; or "
                f"{choices}"
            )
        for name, each in wanted.items():
            found.setdefault(name * apart, []).append(each)
    if apart and len(found) == 1 and _share_their_times(files := found[name], time):
        stems = [PurePath(each.name).stem for each in files]
        names = stems if len({*stems}) == len(files) else [each.name for each in files]
        return {name: [each] for name, each in zip(names, files, strict=True)}
    return found


def _share_their_times(sheets: list[Sheet], time: Sequence[NameOrPosition]) -> bool:
    """Whether files are of different detectors, and not of successive times."""
    stamps = []
    for sheet in sheets if len(sheets) > 1 else ():
        columns = _time_columns(sheet, start := find_start(sheet, time))
        stamps.append({*map(tuple, sheet.cells[start.row :, columns].to_array())})
    return bool(stamps) and len(set().union(*stamps)) < _SHARED * sum(map(len, stamps))


def _named(tables: dict[str, Sheet], table: NameOrPosition, file: str) -> dict[str, Sheet]:
    """The table that the user chose by its name, by some of that, or by its position from 0."""
    if isinstance(table, int):
        found = list(tables)[table:][:1]
    else:
        found = [name for name in tables if name_key(name) == name_key(table)]
        found = found or [name for name in tables if name_key(table) in name_key(name)]
    if len(found) != 1:
        raise InputError(
            f"table={table!r} names {'several' if found else 'none'} of the tables of {file}; "
            f"choose from {listing(map(repr, tables), 20)}."
        )
    return {found[0]: tables[found[0]]}


def _having(tables: dict[str, Sheet], columns: Sequence[NameOrPosition]) -> dict[str, Sheet]:
    """The tables whose first row names all these columns."""
    wanted = {name_key(each) for each in columns if isinstance(each, str)}
    return {
        name: own
        for name, own in tables.items()
        if len(tables) == 1 or wanted <= {*map(name_key, own.head[0])}
    }


def _split(sheet: Sheet, time: Sequence[NameOrPosition]) -> SplitSheet:
    """The tables of a sheet, each named by the words in which its titles differ from others'."""
    sections, columns = _by_type(sheet) or _by_header(sheet, find_start(sheet, time))
    if not sections:
        return SplitSheet({"1": sheet}, False)
    found: dict[str, list[Section]] = {}
    seen: dict[str, set[int]] = {}
    for section, words in zip(sections, _names(sheet, sections), strict=True):
        times = set(_time_hashes(sheet, section, columns))
        name, copy = words or "1", 1
        while len(section.titles) and 2 * len(times & seen.get(name, set())) > len(times):
            copy += 1
            name = f"{words} ({copy})" if words else str(copy)
        found.setdefault(name, []).append(section)
        seen.setdefault(name, set()).update(times)
    layouts = {_layout(sheet, own[0]) for own in found.values()}
    shared = sum(map(len, seen.values())) - len(set().union(*seen.values()))
    clash = len(layouts) > 1 or 2 * shared > min(map(len, seen.values()))
    return SplitSheet({name: _joined(sheet, own) for name, own in found.items()}, clash)


def _by_type(sheet: Sheet) -> tuple[list[Section], list[int]] | None:
    """The sections and the columns of time, if each row starts with its type.

    One type holds the readings, and one opens their runs.
    """
    if not all(_TYPE.fullmatch(as_text(cell)) for cell in sheet.head[:, 0]):
        return None
    types, distinct = sheet.cells[:, 0].distinct()
    if not 1 < len(distinct) <= _MOST_TYPES:
        return None
    examples = sheet.cells[np.unique(types, return_index=True)[1]].to_array()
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
    sections, tops = [], np.flatnonzero(opens)
    for top, end in zip(tops, [*tops[1:], len(data)], strict=True):
        if len(rows := top + np.flatnonzero(data[top:end])):
            is_header = _last_filled(sheet, top) >= _last_filled(sheet, rows[0])
            own = np.array([top])
            sections.append(Section(own, own[: int(is_header)], rows))
    return sections, _with_clocks(examples[main], dated[0])


def _by_header(sheet: Sheet, start: DataStart) -> tuple[list[Section], list[int]]:
    """The sections and the columns of time, where the header recurs among the data.

    In a table without a header, rows that resemble its title open a section.
    """
    if start.row == 0 or start.column < 0:
        return [], []
    odd = _undated(sheet, start)
    header = find_header(sheet.head[: start.row], sheet.head[start.row :], set())
    first = start.row - 1 if header is None else header.row
    rows = start.row + np.flatnonzero(odd[start.row :])
    rows = rows[rows < np.flatnonzero(~odd)[-1]]  # and not in the footer
    cells = sheet.cells[rows]
    if header is None:
        opens = (cells.filled == sheet.cells[first].filled).all(1) & ~odd[rows + 1]
        opens &= _last_filled(sheet, first) < _last_filled(sheet, start.row)
        opens &= ~cells[:, 0].passes(lambda cell: str(cell).startswith("#"))
    else:
        heading = sheet.cells.item(first, start.column)
        opens = cells[:, start.column].passes(
            lambda cell: (cell == heading != "") or is_time_heading(cell)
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
    sections = [
        Section(
            np.arange(begin, top + (header is None)),
            np.array([top] * (header is not None), dtype=int),
            np.arange(top + start.row - first, end),
        )
        for begin, top, end in zip(begins, tops, [*begins[1:], len(odd)], strict=True)
    ]
    return [each for each in sections if len(each.rows)], _time_columns(sheet, start)


def _time_columns(sheet: Sheet, start: DataStart) -> list[int]:
    if start.is_date is is_numeric:  # which may be only the first part of a date
        return [*range(len(sheet.head[0]) - 1)][start.column : start.column + 4]
    return _with_clocks(sheet.head[start.row], start.column)


def _undated(sheet: Sheet, start: DataStart) -> Mask:
    def may_be_dated(head: Any) -> bool:
        return (
            isinstance(head, float)
            or head[:1].isdigit()
            or start.is_date(head)
            or start.is_date(f"{head}:00")
        )

    undated = ~sheet.cells[:, start.column].heads.passes(may_be_dated)
    lone = np.flatnonzero(~sheet.cells[:, 1:].filled.any(1))  # such as "Meter 2024-03-31"
    undated[lone] |= sheet.cells[lone, 0].passes(lambda cell: str(cell)[:1].isalpha())
    return undated


def _first_title(sheet: Sheet, start: DataStart, undated: Mask, top: int) -> int:
    """The first title above the row `top`. Titles reach back to a date with a reading."""
    for i in range(top - 1, max(top - TITLE_ROWS, start.row) - 1, -1):
        others = np.delete(sheet.cells[i].to_array(), start.column)
        if not undated[i] and (
            any(map(is_numeric, others)) or any(map(is_blank, others[others != ""]))
        ):
            return i + 1
    return top


def _with_clocks(row: np.ndarray, column: int) -> list[int]:
    return [column, *(j for j, cell in enumerate(row) if stamps.is_clock(cell))][:2]


def _last_filled(sheet: Sheet, row: int | np.integer) -> int:
    return int(np.flatnonzero(sheet.cells[row].filled)[-1])


def _time_hashes(sheet: Sheet, section: Section, columns: list[int]) -> list[int]:
    codes = pd.DataFrame(sheet.cells.codes[section.rows[:, None], columns])
    return pd.util.hash_pandas_object(codes, index=False).tolist()


def _layout(sheet: Sheet, section: Section) -> object:
    """What sections of one table share: the headings, or else the dozens of numbers in a row."""
    if len(section.header):
        return tuple(map(name_key, sheet.cells[section.header[0]].to_array()))
    return sum(map(is_numeric, sheet.cells[section.rows[0]].to_array())) // 12


def _names(sheet: Sheet, sections: list[Section]) -> list[str]:
    """The words that set each section's titles apart, without dates and rows of totals."""
    words = []
    for titles, header, _ in sections:
        rows = sheet.cells[np.r_[titles, header]].to_array()
        kept = [row for row in rows if not re.match("total|sum", str(row[0]), re.IGNORECASE)]
        cells = (as_text(cell) for row in kept for cell in row)
        words.append(
            dict.fromkeys(cell for cell in cells if not is_blank(cell) and not _DATED.search(cell))
        )
    common = set.intersection(*({*map(name_key, own)} for own in words))
    return [
        " ".join(word for word in own if name_key(word) not in common)[:80].strip() for own in words
    ]


def _joined(sheet: Sheet, sections: list[Section]) -> Sheet:
    kept = np.zeros(len(sheet.cells), dtype=bool)
    kept[np.concatenate([sections[0].header, *(each.rows for each in sections)])] = True
    return sheet.select(kept)
