"""A sheet of cells: what every kind of file is turned into.

Cells are codes into their distinct texts, so that each text is held and read only once. No two
stamps of a long series are the same, but cut at the first colon their halves repeat. So a cell is a
head, and a tail that is empty or starts with that colon.
"""

from __future__ import annotations

import datetime
import itertools
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fdmix.errors import InputError
from fdmix.numerics.arrays import Integers, Mask

MOST_ROWS, MOST_CELLS = 8_000_000, 50_000_000
SAMPLE_ROWS = 300  # that show the layout of a sheet, or what a column holds

Where = Callable[[int], str]  # names the file and the row of a cell, for a message

_BATCH = 20_000  # rows
_INVISIBLE = " \t\r\n\ufeff\u200b\xa0\u202f\x1a\0"
_AS_TEXT = re.compile(r"""=?"(.*)"|'(.*)'|'(.*)""")  # how spreadsheets force text
_MAY_NEED_TRIMMING = re.compile(f"[{_INVISIBLE}='\"]")
_TAIL = 2**32  # a cell's code is that of its head, plus this times that of its tail


@dataclass(frozen=True, eq=False)
class Cells:
    """An array of cells, each trimmed text or a float. Equal cells have equal codes."""

    codes: Integers
    texts: np.ndarray  # the first is ""

    @classmethod
    def of(cls, cells: np.ndarray) -> Cells:
        """Encode an array of any objects, of which None and NaN are blank."""
        codes, distinct = pd.factorize(cells.ravel())
        halves = [
            cell.partition(":") if isinstance(cell, str) else (cell, "", "")
            for cell in map(trim, distinct)
        ]
        heads, tails = [each[0] for each in halves], [each[1] + each[2] for each in halves]
        own, texts = pd.factorize(np.array(["", *heads, *tails], dtype=object))
        paired = own[1 : len(heads) + 1] + _TAIL * own[len(heads) + 1 :]
        return cls(np.r_[paired, 0][codes].reshape(cells.shape), texts)

    @classmethod
    def of_bytes(cls, cells: np.ndarray) -> Cells:
        """Encode UTF-8 whose width is a multiple of 8, with no object for each cell."""
        flat = cells.ravel()
        letters = flat.view(np.uint8).reshape(len(flat), -1)
        colon, first, rest = np.strings.find(flat, b":"), letters.copy(), letters.copy()
        for at in pd.unique(colon):
            rows = slice(None) if (colon == at).all() else colon == at
            at = letters.shape[1] if at < 0 else at
            first[rows, at:], rest[rows, :at] = 0, 0
        (head, heads), (tail, tails) = _distinct_rows(first), _distinct_rows(rest)
        own, texts = pd.factorize(np.array(["", *heads, *tails], dtype=object))
        found = cls(own[1 + head] + _TAIL * own[1 + len(heads) + tail], texts)
        lines = "".join(texts[1:])
        if _MAY_NEED_TRIMMING.search(lines) and _MAY_NEED_TRIMMING.search(
            "".join(text[:1] + text[-1:] for text in texts)
        ):
            found = cls.of(found.to_array())
        return cls(found.codes.reshape(cells.shape), found.texts)

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, index: Any) -> Cells:
        return Cells(self.codes[index], self.texts)

    def ravel(self) -> Cells:
        return Cells(self.codes.ravel(), self.texts)

    @property
    def filled(self) -> Mask:
        return self.codes != 0

    def item(self, *index: int | np.integer) -> Any:
        return self[index].ravel().to_array()[0]

    def quote(self, row: int, where: Where) -> str:
        """A cell and its place, to open a message."""
        return f"{where(row)}: {self.item(row)!r:.60}"

    def to_array(self) -> np.ndarray:
        cells, long = self.texts[self.codes & (_TAIL - 1)], self.codes >= _TAIL
        cells[long] += self.texts[self.codes[long] // _TAIL]
        return cells

    def distinct(self) -> tuple[Integers, np.ndarray]:
        """Each cell's code and the distinct cells of one column, as `pandas.factorize` gives."""
        codes, distinct = pd.factorize(self.codes)
        return codes, Cells(distinct, self.texts).to_array()

    @property
    def heads(self) -> Cells:
        return Cells(self.codes & (_TAIL - 1), self.texts)

    @property
    def tails(self) -> Cells:
        return Cells(self.codes // _TAIL, self.texts)

    def passes(self, test: Callable[[Any], object]) -> Mask:
        """Whether each cell of one column passes a test."""
        codes, distinct = self.distinct()
        return np.array([bool(test(cell)) for cell in distinct], dtype=bool)[codes]

    def map(self, change: Callable[[Any], Any]) -> Cells:
        codes, distinct = self.distinct()
        return Cells.of(np.array([*map(change, distinct)], dtype=object))[codes]


def _with_shared_texts(parts: Sequence[Cells]) -> tuple[list[Integers], np.ndarray]:
    """The codes of each part, into one array of texts."""
    if all(each.texts is parts[0].texts for each in parts):
        return [each.codes for each in parts], parts[0].texts
    codes, texts = pd.factorize(np.concatenate([each.texts for each in parts]))
    ends = np.cumsum([len(each.texts) for each in parts])
    pairs = zip(parts, np.split(codes, ends[:-1]), strict=True)
    return [new[each.heads.codes] + _TAIL * new[each.tails.codes] for each, new in pairs], texts


def one_below_another(parts: Sequence[Cells]) -> Cells:
    """Stack arrays of cells. Narrower ones are filled up with blanks."""
    codes, texts = _with_shared_texts(parts)
    if codes[0].ndim == 2:
        widest = max(each.shape[1] for each in codes)
        codes = [
            np.pad(each, ((0, 0), (0, lack))) if (lack := widest - each.shape[1]) else each
            for each in codes
        ]
    return Cells(np.concatenate(codes) if len(codes) > 1 else codes[0], texts)


def side_by_side(parts: Sequence[Cells]) -> Cells:
    codes, texts = _with_shared_texts(parts)
    return Cells(np.column_stack(codes), texts)


def as_text(cell: Any) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else cell


def trim(cell: Any) -> str | float:
    """A cell as a float, or as text without invisible ends and a spreadsheet's quotes."""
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


def _distinct_rows(letters: np.ndarray) -> tuple[Integers, list[str]]:
    """Factorize rows of bytes. Eight at a time make a number, which is quick to hash."""
    codes, count = np.zeros(len(letters), dtype=np.int64), 1
    for words in letters.view(np.uint64).T:
        if (words != words[0]).any():
            own, distinct = pd.factorize(words)
            if count > 1:
                own, distinct = pd.factorize(codes * len(distinct) + own)
            codes, count = own, len(distinct)
    examples = np.empty(count, dtype=np.int64)
    examples[codes] = np.arange(len(codes))
    lines = np.c_[letters[examples], np.full(count, ord("\n"), dtype=np.uint8)]
    return codes, lines[lines != 0].tobytes().decode().split("\n")[:-1]


class RowBatch(NamedTuple):
    """Some rows of a sheet as it is being read. The fields are those of `Sheet`."""

    cells: Cells
    rows: Integers
    widths: Integers


class Specified(NamedTuple):
    """What the specification of a file's format says. Columns are positions."""

    time: tuple[int, ...] = ()  # the columns of the date and the time, if all rows are data
    offset: float = np.nan  # of the stamps from UTC, in microseconds
    stamps: Mapping[int, str] = {}  # which end of its interval a stamp marks, for each column
    codes: Mapping[int, Sequence[Any]] = {}  # what stands for no reading in each


@dataclass(frozen=True, eq=False)
class Sheet:
    """The rows of one file that are not blank."""

    name: str
    cells: Cells
    rows: Integers  # the number of each in the file, from 1
    widths: Integers  # how many cells each had, blank ones included
    separator: str | None = None
    guessed_encoding: str | None = None
    zone: str | None = None  # of a column whose type has one
    specified: Specified = field(default_factory=Specified)

    def where(self, index: int) -> str:
        return f"{self.name}, row {self.rows[index]}"

    @cached_property
    def head(self) -> np.ndarray:
        """The first rows, which show where the table lies."""
        return self.cells[:SAMPLE_ROWS].to_array()

    def select(self, kept: np.ndarray) -> Sheet:
        """The rows of a mask. If they follow one another, nothing is copied."""
        first, count = int(kept.argmax()), int(kept.sum())
        at = slice(first, first + count) if kept[first : first + count].all() else kept
        return replace(self, cells=self.cells[at], rows=self.rows[at], widths=self.widths[at])


def check_shape(name: str, rows: int, cells: int) -> None:
    for count, most, what in ((rows, MOST_ROWS, "rows"), (cells, MOST_CELLS, "cells")):
        if count > most:
            raise InputError(
                f"{name} has more than the limit of {most:,} {what}; read it in parts."
            )


def batches_of(name: str, numbered: Iterator[tuple[int, Sequence[Any]]]) -> Iterator[RowBatch]:
    """Encode rows of any lengths, each given with its number."""
    while batch := list(itertools.islice(numbered, _BATCH)):
        sizes = np.array([len(row) for _, row in batch])
        check_shape(name, len(batch), len(batch) * sizes.max())
        flat = Cells.of(np.fromiter(itertools.chain.from_iterable(r for _, r in batch), object))
        codes = np.zeros((len(batch), sizes.max()), dtype=np.int64)
        codes[np.arange(sizes.max()) < sizes[:, None]] = flat.codes
        yield RowBatch(Cells(codes, flat.texts), np.array([number for number, _ in batch]), sizes)


def join_batches(name: str, batches: Iterable[RowBatch]) -> RowBatch:
    """All rows that are not blank, within the limits of size."""
    kept, count, widest = [], 0, 0
    for cells, rows, widths in batches:
        count, widest = count + len(cells), max(widest, cells.codes.shape[1])
        check_shape(name, count, count * widest)
        filled = cells.filled.any(1)
        at = slice(None) if filled.all() else filled
        kept.append(RowBatch(cells[at], rows[at].astype(np.int32), widths[at].astype(np.int32)))
    if not any(len(each.rows) for each in kept):
        raise InputError(f"{name} is empty; give a file with readings.")
    return RowBatch(
        one_below_another([each.cells for each in kept]),
        np.concatenate([each.rows for each in kept]),
        np.concatenate([each.widths for each in kept]),
    )
