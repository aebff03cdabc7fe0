"""From a file's contents to a sheet: delimited text, a workbook, Parquet or a data frame."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import re
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TextIO

import numpy as np
import pandas as pd

from fdmix.data.zones import name_of_zone
from fdmix.display import text
from fdmix.errors import InputError, listing, optional, warn
from fdmix.reading import sources, stamps
from fdmix.reading.columns import name_key
from fdmix.reading.options import NeedsOption
from fdmix.reading.sheets import (
    SAMPLE_ROWS,
    Cells,
    RowBatch,
    Sheet,
    batches_of,
    check_shape,
    join_batches,
    side_by_side,
    trim,
)


def sheet_of(
    name: str, data: Any, encoding: str | None, sheet: str | None, expected: Sequence[str]
) -> Sheet:
    """The cells of one file. `expected` are the names of columns that it should hold."""
    if isinstance(data, pd.DataFrame):
        return _from_frame(name, data)
    if isinstance(data, str):
        return _from_text(name, data.encode(errors="replace"), "utf-8", expected)
    if sources.is_workbook(data):
        return _from_workbook(name, data, sheet)
    if data.startswith(b"PAR1"):
        return _from_parquet(name, data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{name} is an old or a protected workbook; save it as xlsx or CSV.")
    return _from_text(name, data, encoding, expected)


# Delimited text: pandas splits the bulk, and Python's csv whatever is irregular


FIRST_CHUNK, CHUNK = 2**14, 2**20  # characters; the first holds any titles

_SEPARATORS = ("\t", ";", "|", ",")
_SWALLOWED_ROW = re.compile(r"[\r\n].*\d[-/.]\d+[-/.]\d")
_SPARE = 4  # bytes, by which a cell may be longer than any in the sample
_LONGEST_CELL = 200


def _from_text(name: str, data: bytes, encoding: str | None, expected: Sequence[str]) -> Sheet:
    code, guessed = _encoding_of(data, name, encoding, expected)

    def opened() -> TextIO:
        stream = io.TextIOWrapper(io.BytesIO(data), code, "replace", newline="")
        if stream.read(1) != "\ufeff":
            stream.seek(0)
        return stream

    separator = _separator(list(itertools.islice(opened(), SAMPLE_ROWS)) or [""], expected)
    rows = max(data.count(b"\n"), data.count(b"\r"))  # which takes no time, unlike reading them
    check_shape(name, rows, rows + data.count(separator.encode()) * (separator != " "))
    cells = join_batches(name, _text_batches(name, opened(), separator))
    return Sheet(name, *cells, separator, code if guessed else None)


def _separator(lines: list[str], expected: Sequence[str]) -> str:
    """The separator that sets most dates apart, or else that cuts most lines evenly."""

    def merit(separator: str) -> tuple[int, int]:
        try:
            rows = [row for row in _csv_reader(lines, separator) if len(row) > 1]
        except csv.Error:
            return 0, 0
        dated = sum(any(stamps.is_date(trim(cell)) for cell in row[:40]) for row in rows)
        even = int(np.bincount([len(row) for row in rows] or [0])[1:].max(initial=0))
        # In tenths of the lines, so that a title cannot break a tie.
        return round(10 * dated / len(lines)), round(10 * even / len(lines)) if dated == 0 else 1

    merits = {each: merit(each) for each in (*_SEPARATORS, " ")}
    if len(expected) > 1:
        for each in _SEPARATORS:  # that which sets the named columns apart needs no other merit
            if any(
                {*map(name_key, expected)} <= {name_key(trim(cell)) for cell in line.split(each)}
                for line in lines
            ):
                return each
    best = max(_SEPARATORS, key=merits.__getitem__)
    by_spaces = merits[" "][0] or merits[" "][1] > merits[best][1] + 4 * bool(merits[best][1])
    return " " if by_spaces and not merits[best][0] else best


def _csv_reader(lines: Iterable[str], separator: str) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _text_batches(name: str, stream: TextIO, separator: str) -> Iterator[RowBatch]:
    first, size = 1, FIRST_CHUNK
    while text := stream.read(size) + stream.readline():
        if first > 1 and (cells := split_in_bulk(text, separator)) is not None:
            count, width = cells.codes.shape
            yield RowBatch(cells, first + np.arange(count), np.full(count, width))
        else:
            lines = io.StringIO(text, newline="").readlines()
            reader = _csv_reader(itertools.chain(lines, stream), separator)  # a cell may run on
            yield from batches_of(name, _csv_rows(name, reader, first, len(lines)))
            count = reader.line_num
        first, size = first + count, CHUNK


def _csv_rows(name: str, reader: Any, first: int, count: int) -> Iterator[tuple[int, list[str]]]:
    """The rows that start in the next `count` lines, each with its number."""
    while (done := reader.line_num) < count:
        try:
            row = next(reader)
            if reader.line_num > done + 1 and any(map(_SWALLOWED_ROW.search, row)):
                raise csv.Error("a quotation mark is never closed")
        except csv.Error as error:
            raise InputError(f"{name}, row {first + done}: {error}; mend that row.") from None
        yield first + done, row


def split_in_bulk(text: str, separator: str) -> Cells | None:
    """The cells of some lines, or None unless every line has the shape of the first few."""
    if "\0" in text or "\ufeff" in text:
        return None
    data, count = text.encode(), text.count("\n") + (not text.endswith("\n"))
    try:
        sample = list(_csv_reader(text[:FIRST_CHUNK].split("\n")[:-1], separator))
        longest = np.array([[len(cell.encode()) for cell in row] for row in sample]).max(0)
        sizes = (longest + _SPARE) // 8 * 8 + 8
        if len(sizes) < 2 or sizes.max() > _LONGEST_CELL:
            return None
        frame = pd.read_csv(
            io.BytesIO(data),
            sep=separator,
            header=None,
            dtype={j: f"S{size}" for j, size in enumerate(sizes)},
            na_filter=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
        )
    except (csv.Error, ValueError):
        return None
    if frame.shape != (count, len(sizes)):
        return None
    order = np.argsort(sizes, kind="stable")
    groups = [
        np.array([frame[j].to_numpy() for j in np.flatnonzero(sizes == size)], f"S{size}")
        for size in np.unique(sizes)
    ]
    separators = count * (len(sizes) - 1)
    for cells in groups:
        letters = cells.view(np.uint8).reshape(-1, cells.itemsize)
        if letters[:, -1].any():  # a cell was cut short
            return None
        if '"' in text:
            separators += int(np.sum(letters == ord(separator)))
            if np.any((letters == ord("\n")) | (letters == ord("\r"))):
                return None
    if separator != " " and text.count(separator) != separators:  # a row has too few cells
        return None
    if separator == " " and not all(frame[len(sizes) - 1].to_numpy().astype(bool)):
        return None
    parts = [Cells(each.codes.T, each.texts) for each in map(Cells.of_bytes, groups)]
    return side_by_side(parts)[:, np.argsort(order)]


# The encoding of text


_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = ("cp1252", "cp1250", "mac_roman", "cp850", "cp1254", "cp1257", "iso8859_2")
_OTHERS = ("cp1251", "cp1253", "cp932", "gb18030", "cp949", "cp950", "koi8_r", "cp1255", "cp1256")


def _encoding_of(
    data: bytes, name: str, given: str | None, expected: Sequence[str]
) -> tuple[str, bool]:
    """The encoding, and whether it is a guess. `expected` are words that the file should hold."""
    certain = given or next(
        (code for mark, code in _BYTE_ORDER_MARKS if data.startswith(mark)), None
    )
    head = data[:4096]
    if certain is None and head.count(0) > len(head) / 4:
        certain = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    if certain is None and b"\0" in head:
        raise InputError(f"{name} is not delimited text, xlsx or Parquet; save it as one of those.")
    if certain is not None:
        if not _decodes(data, certain):
            raise InputError(
                f"{name} is not in the encoding {certain!r}; give the right encoding=."
            )
        return certain, False
    if data.isascii() or _decodes(data, "utf-8"):
        return "utf-8", False
    loose = data.decode("utf-8", "replace")
    if len(re.findall("[^\0-\x7f\ufffd]", loose[: 2**20])) > 3 * loose.count("\ufffd"):
        line = loose.count("\n", 0, loose.index("\ufffd")) + 1
        warn(f"{name} is UTF-8 but for some stray bytes, first in row {line}; they were replaced.")
        return "utf-8", False

    possible = [code for code in (*_WESTERN, *_OTHERS) if _decodes(data, code)]
    words = [word.casefold().strip() for word in expected if not word.isascii()]
    for code in possible if words else ():
        if all(word in data[:65536].decode(code, "ignore").casefold() for word in words):
            return code, False
    return _guess_encoding(data, possible), True


def _guess_encoding(data: bytes, possible: list[str]) -> str:
    """A Western code page for lone accents, and a detector's choice for runs of other bytes."""
    from charset_normalizer import from_bytes

    sample = b"\n".join(line for line in data[: 2**20].splitlines() if not line.isascii())[:20_000]
    in_runs = any(min(sample[i : i + 4]) > 127 for i in range(len(sample) - 3))
    found = from_bytes(sample, cp_isolation=possible).best() if in_runs else None
    return possible[0] if found is None else found.encoding


def _decodes(data: bytes, code: str) -> bool:
    try:
        data.decode(code)
    except (UnicodeError, LookupError):
        return False
    return True


# Workbooks, Parquet files and data frames, whose cells have types


_FRAME_BATCH = 200_000  # rows

# The end of a cell that has a formula and no value. One whose result is empty text is typed "str".
_BARE_FORMULA = re.compile(
    rb"<c r=\"(\w+)\"(?![^>]*t=\"str\")[^>]*><f[^>]*>(?:[^<]*</f>)?(?:<v ?/>|<v></v>)?</c>"
)


def _from_workbook(name: str, data: bytes, wanted: str | None) -> Sheet:
    openpyxl = optional("openpyxl", extra="xlsx", purpose=f"Reading {name}")
    try:
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        pages = {page.title: page for page in book.worksheets}
        for page in pages.values():
            page.reset_dimensions()  # some programs write a wrong size, which hides rows
        fitting = [wanted] if wanted is not None else _data_pages(pages)
        if len(fitting) != 1 or fitting[0] not in pages:
            raise NeedsOption(
                f"{name} has the sheets {listing(map(repr, pages), 20)}; choose with sheet=.",
                "sheet",
                _data_pages(pages),
            )
        sheet = Sheet(
            name,
            *join_batches(name, batches_of(name, enumerate(_page_rows(pages[fitting[0]]), 1))),
        )
        formulas = _bare_formulas(data, list(pages).index(fitting[0]))
    except (InputError, Warning):
        raise
    except Exception as error:  # of the zip, the XML or the workbook
        raise InputError(f"{name} is a damaged workbook ({error}); save it again.") from None
    if formulas:
        warn(
            f"{name} holds {text.count(len(formulas), 'formula')} with no stored value, first in "
            f"{formulas[0].decode()}, and such cells are gaps. Save it from a spreadsheet."
        )
    return sheet


def _page_rows(page: Any) -> Iterator[list[Any]]:
    """The rows of a workbook's sheet. FALSE equals 0 to Python, so it is kept as a word."""
    return ([str(cell) if type(cell) is bool else cell for cell in row] for row in page.values)


def _bare_formulas(data: bytes, position: int) -> list[bytes]:
    """The cells with a formula and no value, from the XML. openpyxl gives them as empty."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    parts = [n for n in archive.namelist() if re.fullmatch(r"xl/worksheets/[^/]+\.xml", n)]
    parts.sort(key=lambda part: (len(part), part))
    return [
        cell for part in parts[position:][:1] for cell in _BARE_FORMULA.findall(archive.read(part))
    ]


def _data_pages(pages: dict[str, Any]) -> list[str]:
    """The titles of a workbook's sheets that hold dates, or else of its first."""
    dates = {}
    for title, page in pages.items():
        cells = [
            cell for row in itertools.islice(page.values, 50) for cell in row if cell is not None
        ]
        if cells:
            dates[title] = sum(stamps.is_date(trim(cell)) for cell in cells)
    most = max(dates.values(), default=0)
    return [title for title, n in dates.items() if n >= most / 5] or list(pages)[:1]


def _from_parquet(name: str, data: bytes) -> Sheet:
    parquet = optional("pyarrow.parquet", extra="parquet", purpose=f"Reading {name}")
    try:
        file = parquet.ParquetFile(io.BytesIO(data))
        # Parquet packs repeats to nothing, so the count of cells is what tells its size.
        check_shape(
            name, file.metadata.num_rows, file.metadata.num_rows * file.metadata.num_columns
        )
        frame = file.read().to_pandas(timestamp_as_object=False)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{name} is a damaged Parquet file ({error}); get it again.") from None
    return _from_frame(name, frame)


def _from_frame(name: str, frame: pd.DataFrame) -> Sheet:
    """A data frame as a sheet. An index of more than row numbers gives the first columns."""
    check_shape(name, len(frame), frame.size)
    index, depth = frame.index, frame.columns.nlevels
    labelled = any(index.names) or index.dtype.kind not in "iu"
    labels = [index.get_level_values(i) for i in range(index.nlevels * labelled)]
    columns = [*map(pd.Series, labels), *(column for _, column in frame.items())]
    header = [
        [label.name if i == 0 else None for label in labels]
        + frame.columns.get_level_values(i).tolist()
        for i in range(depth)
    ]
    if isinstance(frame.columns, pd.RangeIndex) and not labelled:
        header = header * all(column.dtype.kind in "iuf" for column in columns)  # or it has none
    zone = next(filter(None, (getattr(column.dtype, "tz", None) for column in columns)), None)
    batches = itertools.chain(
        batches_of(name, enumerate(header, 1 - len(header))), _frame_batches(columns)
    )
    return Sheet(name, *join_batches(name, batches), zone=name_of_zone(zone))


def _frame_batches(columns: list[pd.Series]) -> Iterator[RowBatch]:
    for first in range(0, len(columns[0]) if columns else 0, _FRAME_BATCH):
        cells = side_by_side([_cells(each.iloc[first : first + _FRAME_BATCH]) for each in columns])
        yield RowBatch(cells, first + 1 + np.arange(len(cells)), np.full(len(cells), len(columns)))


def _cells(column: pd.Series) -> Cells:
    if isinstance(column.dtype, np.dtypes.DateTime64DType) and not column.hasnans:
        seconds = column.to_numpy().astype("M8[s]")
        if (seconds == column.to_numpy()).all() and (seconds.astype(int) % 86_400).any():
            return Cells.of_bytes(seconds.astype("S24"))
    plain = column if column.dtype.kind in "iufm" else column.astype(str)
    return Cells.of(plain.astype(object).where(column.notna(), None).to_numpy())
