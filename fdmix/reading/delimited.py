"""Delimited text as a sheet. pandas splits the bulk, and Python's csv whatever is irregular."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TextIO

import numpy as np
import pandas as pd

from fdmix.errors import InputError
from fdmix.reading import stamps
from fdmix.reading.cells import SAMPLE_ROWS, key
from fdmix.reading.coded import Coded, side_by_side, trim
from fdmix.reading.decoding import encoding_of
from fdmix.reading.sheets import Block, Sheet, blocks_of, check_shape, gather

FIRST_STRETCH, STRETCH = 2**14, 2**20  # characters; the first holds any titles

_SEPARATORS = ("\t", ";", "|", ",")
_SWALLOWED_ROW = re.compile(r"[\r\n].*\d[-/.]\d+[-/.]\d")
_SPARE = 4  # bytes, by which a cell may be longer than any in the sample
_LONGEST_CELL = 200


def from_text(name: str, data: bytes, encoding: str | None, expected: Sequence[str]) -> Sheet:
    code, guessed = encoding_of(data, name, encoding, expected)

    def opened() -> TextIO:
        stream = io.TextIOWrapper(io.BytesIO(data), code, "replace", newline="")
        if stream.read(1) != "\ufeff":
            stream.seek(0)
        return stream

    separator = _separator(list(itertools.islice(opened(), SAMPLE_ROWS)) or [""], expected)
    rows = max(data.count(b"\n"), data.count(b"\r"))  # which takes no time, unlike reading them
    check_shape(name, rows, rows + data.count(separator.encode()) * (separator != " "))
    cells = gather(name, _blocks(name, opened(), separator))
    return Sheet(name, *cells, separator, code if guessed else None)


def _separator(lines: list[str], expected: Sequence[str]) -> str:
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

    merits = {each: merit(each) for each in (*_SEPARATORS, " ")}
    if len(expected) > 1:
        for each in _SEPARATORS:  # that which sets the named columns apart needs no other merit
            if any(
                {*map(key, expected)} <= {key(trim(cell)) for cell in line.split(each)}
                for line in lines
            ):
                return each
    best = max(_SEPARATORS, key=merits.__getitem__)
    by_spaces = merits[" "][0] or merits[" "][1] > merits[best][1] + 4 * bool(merits[best][1])
    return " " if by_spaces and not merits[best][0] else best


def _reader(lines: Iterable[str], separator: str) -> Any:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _blocks(name: str, stream: TextIO, separator: str) -> Iterator[Block]:
    first, size = 1, FIRST_STRETCH
    while text := stream.read(size) + stream.readline():
        if first > 1 and (cells := in_bulk(text, separator)) is not None:
            count, width = cells.codes.shape
            yield Block(cells, first + np.arange(count), np.full(count, width))
        else:
            lines = io.StringIO(text, newline="").readlines()
            reader = _reader(itertools.chain(lines, stream), separator)  # a cell may run on
            yield from blocks_of(name, _rows(name, reader, first, len(lines)))
            count = reader.line_num
        first, size = first + count, STRETCH


def _rows(name: str, reader: Any, first: int, count: int) -> Iterator[tuple[int, list[str]]]:
    """Those that start in the next `count` lines."""
    while (done := reader.line_num) < count:
        try:
            row = next(reader)
            if reader.line_num > done + 1 and any(map(_SWALLOWED_ROW.search, row)):
                raise csv.Error("a quotation mark is never closed")
        except csv.Error as error:
            raise InputError(f"{name}, row {first + done}: {error}; mend that row.") from None
        yield first + done, row


def in_bulk(text: str, separator: str) -> Coded | None:
    """None unless every line is a row that has the shape of the first few."""
    if "\0" in text or "\ufeff" in text:
        return None
    data, count = text.encode(), text.count("\n") + (not text.endswith("\n"))
    try:
        sample = list(_reader(text[:FIRST_STRETCH].split("\n")[:-1], separator))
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
    parts = [Coded(each.codes.T, each.texts) for each in map(Coded.of_bytes, groups)]
    return side_by_side(parts)[:, np.argsort(order)]
