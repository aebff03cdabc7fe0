"""Delimited text, workbooks and Parquet files, each as a sheet of cells."""

from __future__ import annotations

import csv
import datetime
import io
import itertools
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fdmix.errors import InputError, listing, optional
from fdmix.numerics.arrays import Integers
from fdmix.reading import sources, stamps
from fdmix.reading.decoding import encoding_of

SAMPLE_ROWS = 300
MOST_CELLS = 200_000_000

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

    def where(self, index: int) -> str:
        return f"{self.name}, row {self.rows[index]}"


def read_sheet(
    name: str, data: bytes, encoding: str | None, sheet: str | None, expected: Sequence[str]
) -> Sheet:
    if sources.is_workbook(data):
        return _workbook(name, data, sheet)
    if data.startswith(b"PAR1"):
        return _parquet(name, data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old or a protected workbook; save it as xlsx or CSV.")
    code, guessed = encoding_of(data, name, encoding, expected)

    def lines() -> Iterator[str]:
        stream = io.TextIOWrapper(io.BytesIO(data), code, "replace", newline="")
        return itertools.chain([stream.readline().lstrip("\ufeff")], stream)

    separator = _separator(list(itertools.islice(lines(), SAMPLE_ROWS)))
    cells = _gather(name, _split(name, lines(), separator))
    return Sheet(name, *cells, separator, code if guessed else None)


def _separator(lines: list[str]) -> str:
    """That which sets most dates apart, or else that which cuts most lines evenly."""

    def merit(separator: str) -> tuple[int, int]:
        try:
            rows = [row for row in _reader(lines, separator) if len(row) > 1]
        except csv.Error:
            return 0, 0
        dated = sum(any(stamps.is_date(_trim(cell)) for cell in row[:40]) for row in rows)
        even = int(np.bincount([len(row) for row in rows] or [0])[1:].max(initial=0))
        # In tenths of the lines, so that a title cannot break a tie.
        return round(10 * dated / len(lines)), round(10 * even / len(lines)) if dated == 0 else 1

    best = max(_SEPARATORS, key=merit)
    return best if merit(best)[0] or not merit(" ")[0] else " "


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


def _gather(name: str, numbered: Iterator[tuple[int, Sequence[Any]]]) -> tuple[Any, Any, Any]:
    """Cells, row numbers and widths. Equal cells share one object, to keep a long file small."""
    blocks: list[np.ndarray] = []
    numbers, widths, widest = [], [], 0
    while batch := list(itertools.islice(numbered, 20_000)):
        sizes = np.array([len(row) for _, row in batch])
        widest = max(widest, sizes.max())
        if widest * (20_000 * len(blocks) + len(batch)) > MOST_CELLS:
            raise InputError(f"{name} has more than {MOST_CELLS:,} cells; read it in parts.")
        flat = np.fromiter(itertools.chain.from_iterable(row for _, row in batch), object)
        codes, distinct = pd.factorize(flat)
        block = np.full((len(batch), sizes.max()), "", dtype=object)
        block[np.arange(sizes.max()) < sizes[:, None]] = np.array(
            [*map(_trim, distinct), ""], object
        )[codes]
        filled = (block != "").any(1)
        blocks.append(block[filled])
        numbers.append(np.array([number for number, _ in batch])[filled])
        widths.append(sizes[filled])
    if not sum(map(len, blocks)):
        raise InputError(f"{name} is empty; give a file with readings.")
    padded = [np.pad(b, ((0, 0), (0, widest - b.shape[1])), constant_values="") for b in blocks]
    return np.vstack(padded), np.concatenate(numbers), np.concatenate(widths)


def _trim(cell: Any) -> str | float:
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


def _workbook(name: str, data: bytes, wanted: str | None) -> Sheet:
    openpyxl = optional("openpyxl", extra="xlsx", purpose=f"Reading {name}")
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            pages = {page.title: page for page in book.worksheets}
            for page in pages.values():
                page.reset_dimensions()  # some programs write a wrong size, which hides rows
            fitting = [wanted] if wanted is not None else _data_pages(pages)
            if len(fitting) != 1 or fitting[0] not in pages:
                raise InputError(
                    f"{name} has the sheets {listing(map(repr, pages), 20)}; choose with sheet=."
                )
            return Sheet(name, *_gather(name, enumerate(pages[fitting[0]].values, 1)))
    except InputError:
        raise
    except Exception as error:  # of the zip, the XML or the workbook
        raise InputError(f"{name} is a damaged workbook ({error}); save it again.") from None


def _data_pages(pages: dict[str, Any]) -> list[str]:
    dates = {}
    for title, page in pages.items():
        cells = [
            cell for row in itertools.islice(page.values, 50) for cell in row if cell is not None
        ]
        if cells:
            dates[title] = sum(stamps.is_date(_trim(cell)) for cell in cells)
    most = max(dates.values(), default=0)
    return [title for title, n in dates.items() if n >= most / 5] or list(pages)[:1]


def _parquet(name: str, data: bytes) -> Sheet:
    parquet = optional("pyarrow.parquet", extra="parquet", purpose=f"Reading {name}")
    try:
        file = parquet.ParquetFile(io.BytesIO(data))
        # Parquet packs repeats to nothing, so the count of cells is what tells its size.
        sources.check_size(8 * file.metadata.num_rows * file.metadata.num_columns, name)
        frame = file.read().to_pandas(timestamp_as_object=False)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{name} is a damaged Parquet file ({error}); get it again.") from None
    if any(frame.index.names) or isinstance(frame.index, pd.DatetimeIndex):
        frame = frame.reset_index()
    for column in frame.select_dtypes(exclude="number"):
        frame[column] = frame[column].astype(str).where(frame[column].notna())
    rows = itertools.chain([tuple(frame.columns)], frame.itertuples(index=False, name=None))
    return Sheet(name, *_gather(name, enumerate(rows)))
