"""Workbooks, Parquet files and data frames, whose cells have types, each as a sheet."""

from __future__ import annotations

import io
import itertools
import re
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from fdmix.data.zones import name_of_zone
from fdmix.display import text
from fdmix.errors import InputError, listing, optional, warn
from fdmix.reading import sheets, stamps
from fdmix.reading.coded import Coded, side_by_side, trim
from fdmix.reading.doubts import Doubt
from fdmix.reading.sheets import Block, Sheet

_BATCH = 200_000  # rows

# The end of a cell that has a formula and no value. One whose result is empty text is typed "str".
_BARE_FORMULA = re.compile(
    rb"<c r=\"(\w+)\"(?![^>]*t=\"str\")[^>]*><f[^>]*>(?:[^<]*</f>)?(?:<v ?/>|<v></v>)?</c>"
)


def from_workbook(name: str, data: bytes, wanted: str | None) -> Sheet:
    openpyxl = optional("openpyxl", extra="xlsx", purpose=f"Reading {name}")
    try:
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        pages = {page.title: page for page in book.worksheets}
        for page in pages.values():
            page.reset_dimensions()  # some programs write a wrong size, which hides rows
        fitting = [wanted] if wanted is not None else _data_pages(pages)
        if len(fitting) != 1 or fitting[0] not in pages:
            raise Doubt(
                f"{name} has the sheets {listing(map(repr, pages), 20)}; choose with sheet=.",
                sheet=_data_pages(pages)[0],
            )
        sheet = Sheet(
            name,
            *sheets.gather(name, sheets.blocks_of(name, enumerate(_rows(pages[fitting[0]]), 1))),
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


def _rows(page: Any) -> Iterator[list[Any]]:
    """FALSE equals 0 to Python, so it is kept as a word."""
    return ([str(cell) if type(cell) is bool else cell for cell in row] for row in page.values)


def _bare_formulas(data: bytes, position: int) -> list[bytes]:
    """openpyxl gives such cells as empty, so they are looked for in the sheet's own XML."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    parts = [n for n in archive.namelist() if re.fullmatch(r"xl/worksheets/[^/]+\.xml", n)]
    parts.sort(key=lambda part: (len(part), part))
    return [
        cell for part in parts[position:][:1] for cell in _BARE_FORMULA.findall(archive.read(part))
    ]


def _data_pages(pages: dict[str, Any]) -> list[str]:
    dates = {}
    for title, page in pages.items():
        cells = [
            cell for row in itertools.islice(page.values, 50) for cell in row if cell is not None
        ]
        if cells:
            dates[title] = sum(stamps.is_date(trim(cell)) for cell in cells)
    most = max(dates.values(), default=0)
    return [title for title, n in dates.items() if n >= most / 5] or list(pages)[:1]


def from_parquet(name: str, data: bytes) -> Sheet:
    parquet = optional("pyarrow.parquet", extra="parquet", purpose=f"Reading {name}")
    try:
        file = parquet.ParquetFile(io.BytesIO(data))
        # Parquet packs repeats to nothing, so the count of cells is what tells its size.
        sheets.check_shape(
            name, file.metadata.num_rows, file.metadata.num_rows * file.metadata.num_columns
        )
        frame = file.read().to_pandas(timestamp_as_object=False)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{name} is a damaged Parquet file ({error}); get it again.") from None
    return from_frame(name, frame)


def from_frame(name: str, frame: pd.DataFrame) -> Sheet:
    """An index that is not mere row numbers counts as the first columns."""
    sheets.check_shape(name, len(frame), frame.size)
    index, depth = frame.index, frame.columns.nlevels
    labelled = any(index.names) or index.dtype.kind not in "iu"
    levels = [index.get_level_values(i) for i in range(index.nlevels * labelled)]
    columns = [*map(pd.Series, levels), *(column for _, column in frame.items())]
    header = [
        [level.name if i == 0 else None for level in levels]
        + frame.columns.get_level_values(i).tolist()
        for i in range(depth)
    ]
    if isinstance(frame.columns, pd.RangeIndex) and not labelled:
        header = header * all(column.dtype.kind in "iuf" for column in columns)  # or it has none
    zone = next(filter(None, (getattr(column.dtype, "tz", None) for column in columns)), None)
    blocks = itertools.chain(
        sheets.blocks_of(name, enumerate(header, 1 - len(header))), _blocks(columns)
    )
    return Sheet(name, *sheets.gather(name, blocks), zone=name_of_zone(zone))


def _blocks(columns: list[pd.Series]) -> Iterator[Block]:
    for first in range(0, len(columns[0]) if columns else 0, _BATCH):
        cells = side_by_side([_cells(each.iloc[first : first + _BATCH]) for each in columns])
        yield Block(cells, first + 1 + np.arange(len(cells)), np.full(len(cells), len(columns)))


def _cells(column: pd.Series) -> Coded:
    if isinstance(column.dtype, np.dtypes.DateTime64DType) and not column.hasnans:
        seconds = column.to_numpy().astype("M8[s]")
        if (seconds == column.to_numpy()).all() and (seconds.astype(int) % 86_400).any():
            return Coded.of_bytes(seconds.astype("S24"))
    plain = column if column.dtype.kind in "iufm" else column.astype(str)
    return Coded.of(plain.astype(object).where(column.notna(), None).to_numpy())
