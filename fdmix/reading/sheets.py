"""A sheet of cells, from any kind of file."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fdmix.errors import InputError
from fdmix.numerics.arrays import Integers
from fdmix.reading.cells import SAMPLE_ROWS
from fdmix.reading.coded import Coded, one_below_another

MOST_ROWS, MOST_CELLS = 8_000_000, 50_000_000

_BATCH = 20_000  # rows


class Block(NamedTuple):
    cells: Coded
    rows: Integers
    widths: Integers


@dataclass(frozen=True, eq=False)
class Sheet:
    """The rows that are not blank."""

    name: str
    cells: Coded
    rows: Integers  # the number of each in the file, from 1
    widths: Integers  # how many cells each had, blank ones included
    separator: str | None = None
    guessed_encoding: str | None = None
    zone: str | None = None  # of a column whose type has one

    def where(self, index: int) -> str:
        return f"{self.name}, row {self.rows[index]}"

    @cached_property
    def head(self) -> np.ndarray:
        """The sample that shows where the table lies."""
        return self.cells[:SAMPLE_ROWS].plain()

    def only(self, kept: np.ndarray) -> Sheet:
        """Those rows, by a mask. If they follow one another, nothing is copied."""
        first, count = int(kept.argmax()), int(kept.sum())
        at = slice(first, first + count) if kept[first : first + count].all() else kept
        return replace(self, cells=self.cells[at], rows=self.rows[at], widths=self.widths[at])


def check_shape(name: str, rows: int, cells: int) -> None:
    for count, most, what in ((rows, MOST_ROWS, "rows"), (cells, MOST_CELLS, "cells")):
        if count > most:
            raise InputError(
                f"{name} has more than the limit of {most:,} {what}; read it in parts."
            )


def blocks_of(name: str, numbered: Iterator[tuple[int, Sequence[Any]]]) -> Iterator[Block]:
    """From rows of any lengths, each with its number."""
    while batch := list(itertools.islice(numbered, _BATCH)):
        sizes = np.array([len(row) for _, row in batch])
        check_shape(name, len(batch), len(batch) * sizes.max())
        flat = Coded.of(np.fromiter(itertools.chain.from_iterable(r for _, r in batch), object))
        codes = np.zeros((len(batch), sizes.max()), dtype=np.int64)
        codes[np.arange(sizes.max()) < sizes[:, None]] = flat.codes
        yield Block(Coded(codes, flat.texts), np.array([number for number, _ in batch]), sizes)


def gather(name: str, blocks: Iterable[Block]) -> Block:
    kept, count, widest = [], 0, 0
    for cells, rows, widths in blocks:
        count, widest = count + len(cells), max(widest, cells.codes.shape[1])
        check_shape(name, count, count * widest)
        filled = cells.filled.any(1)
        at = slice(None) if filled.all() else filled
        kept.append(Block(cells[at], rows[at].astype(np.int32), widths[at].astype(np.int32)))
    if not any(len(each.rows) for each in kept):
        raise InputError(f"{name} is empty; give a file with readings.")
    return Block(
        one_below_another([each.cells for each in kept]),
        np.concatenate([each.rows for each in kept]),
        np.concatenate([each.widths for each in kept]),
    )
