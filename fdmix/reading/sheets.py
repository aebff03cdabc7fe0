"""A sheet of cells, and how delimited text becomes one."""

from __future__ import annotations

import csv
import datetime
import io
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fdmix.errors import InputError
from fdmix.numerics.arrays import Integers
from fdmix.reading import stamps
from fdmix.reading.cells import SAMPLE_ROWS
from fdmix.reading.decoding import encoding_of

MOST_ROWS, MOST_CELLS = 8_000_000, 50_000_000

_SEPARATORS = ("\t", ";", "|", ",")
_INVISIBLE = " \t\r\n\ufeff\u200b\xa0\u202f\x1a\0"
_SWALLOWED_ROW = re.compile(r"[\r\n].*\d[-/.]\d+[-/.]\d")
_AS_TEXT = re.compile(r"""=?"(.*)"|'(.*)'|'(.*)""")  # how spreadsheets force text


@dataclass(frozen=True, eq=False)
class Sheet:
    """The rows that are not blank. A cell is trimmed text, or a float in a typed format."""

    name: str
    cells: np.ndarray
    rows: Integers  # the number of each in the file, from 1
    widths: Integers  # how many cells each had, blank ones included
    separator: str | None = None
    guessed_encoding: str | None = None
    zone: str | None = None  # of a column whose type has one

    def where(self, index: int) -> str:
        return f"{self.name}, row {self.rows[index]}"


def check_shape(name: str, rows: int, cells: int) -> None:
    for count, most, what in ((rows, MOST_ROWS, "rows"), (cells, MOST_CELLS, "cells")):
        if count > most:
            raise InputError(
                f"{name} has more than the limit of {most:,} {what}; read it in parts."
            )


def from_text(name: str, data: bytes, encoding: str | None, expected: Sequence[str]) -> Sheet:
    code, guessed = encoding_of(data, name, encoding, expected)

    def lines() -> Iterator[str]:
        stream = io.TextIOWrapper(io.BytesIO(data), code, "replace", newline="")
        return itertools.chain([stream.readline().lstrip("\ufeff")], stream)

    separator = _separator(list(itertools.islice(lines(), SAMPLE_ROWS)))
    rows = max(data.count(b"\n"), data.count(b"\r"))  # which takes no time, unlike reading them
    check_shape(name, rows, rows + data.count(separator.encode()) * (separator != " "))
    cells = gather(name, _split(name, lines(), separator))
    return Sheet(name, *cells, separator, code if guessed else None)


def _separator(lines: list[str]) -> str:
    """That which sets most dates apart, or else that which cuts most lines evenly."""

    def merit(separator: str) -> tuple[int, int]:
        try:
            rows = [row for row in _reader(lines, separator) if len(row) > 1]
        except csv.Error:
            return 0, 0
        dated = sum(any(stamps.is_date(trim(cell)) for cell in row[:40]) for row in rows)
        even = int(np.bincount([len(row) for row in rows] or [0])[1:].max(initial=0))
        # In tenths of the lines, so that a title cannot break a tie.
        return round(10 * dated / len(lines)), round(10 * even / len(lines)) if dated == 0 else 1

    best = max(_SEPARATORS, key=merit)
    by_spaces = merit(" ")[0] or (merit(" ")[1] and not merit(best)[1])
    return " " if by_spaces and not merit(best)[0] else best


def _reader(lines: Iterable[str], separator: str) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _split(name: str, lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    reader, start = _reader(lines, separator), 1
    try:
        for row in reader:
            if reader.line_num > start and any(map(_SWALLOWED_ROW.search, row)):
                raise csv.Error("a quotation mark is never closed")
            yield start, row
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{name}, row {start}: {error}; mend that row.") from None


def gather(name: str, numbered: Iterator[tuple[int, Sequence[Any]]]) -> tuple[Any, Any, Any]:
    """Cells, row numbers and widths. Equal cells share one object, to keep a long file small."""
    blocks: list[np.ndarray] = []
    numbers, widths, widest = [], [], 0
    while batch := list(itertools.islice(numbered, 20_000)):
        sizes = np.array([len(row) for _, row in batch])
        widest = max(widest, sizes.max())
        rows = 20_000 * len(blocks) + len(batch)
        check_shape(name, rows, rows * widest)
        flat = np.fromiter(itertools.chain.from_iterable(row for _, row in batch), object)
        codes, distinct = pd.factorize(flat)
        block = np.full((len(batch), sizes.max()), "", dtype=object)
        block[np.arange(sizes.max()) < sizes[:, None]] = np.array(
            [*map(trim, distinct), ""], object
        )[codes]
        filled = (block != "").any(1)
        blocks.append(block[filled])
        numbers.append(np.array([number for number, _ in batch])[filled])
        widths.append(sizes[filled])
    if not sum(map(len, blocks)):
        raise InputError(f"{name} is empty; give a file with readings.")
    padded = [np.pad(b, ((0, 0), (0, widest - b.shape[1])), constant_values="") for b in blocks]
    return np.vstack(padded), np.concatenate(numbers), np.concatenate(widths)


def trim(cell: Any) -> str | float:
    if isinstance(cell, str):
        cell = cell.strip(_INVISIBLE)
        if cell[:1] in "='\"" and (found := _AS_TEXT.fullmatch(cell)):
            return found[found.lastindex or 0].strip(_INVISIBLE)
        return cell
    if isinstance(cell, int | float | np.number) and not isinstance(cell, bool):
        return float(cell) if abs(float(cell)) < 2**53 else str(cell)
    if isinstance(cell, datetime.timedelta):
        seconds = round(cell.total_seconds())
        return f"{seconds // 3600}:{seconds // 60 % 60:02d}:{seconds % 60:02d}"
    return str(cell)
