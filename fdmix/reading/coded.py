"""Cells as codes into their distinct texts, so that each text is held and read only once.

No two stamps of a long series are the same, but cut at the first colon their halves repeat. So a
cell is a head, and a tail that is empty or starts with that colon.
"""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fdmix.numerics.arrays import Integers, Mask

_INVISIBLE = " \t\r\n\ufeff\u200b\xa0\u202f\x1a\0"
_AS_TEXT = re.compile(r"""=?"(.*)"|'(.*)'|'(.*)""")  # how spreadsheets force text
_MAY_NEED_TRIMMING = re.compile(f"[{_INVISIBLE}='\"]")
_TAIL = 2**32  # a cell's code is that of its head, plus this times that of its tail


@dataclass(frozen=True, eq=False)
class Coded:
    """An array of cells, each trimmed text or a float. Equal cells have equal codes."""

    codes: Integers
    texts: np.ndarray  # the first is ""

    @classmethod
    def of(cls, cells: np.ndarray) -> Coded:
        """From any objects, of which None and NaN are blank."""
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
    def of_bytes(cls, cells: np.ndarray) -> Coded:
        """The same from UTF-8 whose width is a multiple of 8, with no object for each cell."""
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
            found = cls.of(found.plain())
        return cls(found.codes.reshape(cells.shape), found.texts)

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, index: Any) -> Coded:
        return Coded(self.codes[index], self.texts)

    def ravel(self) -> Coded:
        return Coded(self.codes.ravel(), self.texts)

    @property
    def filled(self) -> Mask:
        return self.codes != 0

    def item(self, *index: int | np.integer) -> Any:
        return self[index].ravel().plain()[0]

    def plain(self) -> np.ndarray:
        cells, long = self.texts[self.codes & (_TAIL - 1)], self.codes >= _TAIL
        cells[long] += self.texts[self.codes[long] // _TAIL]
        return cells

    def distinct(self) -> tuple[Integers, np.ndarray]:
        """As `pandas.factorize`, of one column."""
        codes, distinct = pd.factorize(self.codes)
        return codes, Coded(distinct, self.texts).plain()

    @property
    def heads(self) -> Coded:
        return Coded(self.codes & (_TAIL - 1), self.texts)

    @property
    def tails(self) -> Coded:
        return Coded(self.codes // _TAIL, self.texts)

    def which(self, test: Callable[[Any], object]) -> Mask:
        codes, distinct = self.distinct()
        return np.array([bool(test(cell)) for cell in distinct], dtype=bool)[codes]

    def changed(self, change: Callable[[Any], Any]) -> Coded:
        codes, distinct = self.distinct()
        return Coded.of(np.array([*map(change, distinct)], dtype=object))[codes]


def with_shared_texts(parts: Sequence[Coded]) -> tuple[list[Integers], np.ndarray]:
    """The codes of each part, into one array of texts."""
    if all(each.texts is parts[0].texts for each in parts):
        return [each.codes for each in parts], parts[0].texts
    codes, texts = pd.factorize(np.concatenate([each.texts for each in parts]))
    ends = np.cumsum([len(each.texts) for each in parts])
    pairs = zip(parts, np.split(codes, ends[:-1]), strict=True)
    return [new[each.heads.codes] + _TAIL * new[each.tails.codes] for each, new in pairs], texts


def one_below_another(parts: Sequence[Coded]) -> Coded:
    """Narrower tables are filled up with blanks."""
    codes, texts = with_shared_texts(parts)
    if codes[0].ndim == 2:
        widest = max(each.shape[1] for each in codes)
        codes = [
            np.pad(each, ((0, 0), (0, lack))) if (lack := widest - each.shape[1]) else each
            for each in codes
        ]
    return Coded(np.concatenate(codes) if len(codes) > 1 else codes[0], texts)


def side_by_side(parts: Sequence[Coded]) -> Coded:
    codes, texts = with_shared_texts(parts)
    return Coded(np.column_stack(codes), texts)


def as_text(cell: Any) -> str:
    return f"{cell:.15g}" if isinstance(cell, float) else cell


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


def _distinct_rows(letters: np.ndarray) -> tuple[Integers, list[str]]:
    """Eight letters at a time make a number, which is quick to hash."""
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
