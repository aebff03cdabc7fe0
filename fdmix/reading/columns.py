"""One column, with the evidence that its heading and its cells give of what it holds."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdmix.errors import InputError
from fdmix.numerics.arrays import Floats, Integers
from fdmix.reading.numbers import convert_in_bulk, is_blank
from fdmix.reading.sheets import SAMPLE_ROWS, Cells, Where, as_text

# Words that may stand around the one that matters, as in SETTLEMENT_DATE or "Hour Ending".
_BEFORE = "local|utc|gmt|settlement|sett|delivery|trading|trade|opr|oper|start|end|obs|mess|reading"
_AFTER = (
    "local|utc|gmt|ofthe|of|day|month|ending|end|beginning|starting|start|record|number|num|no|nr"
    "|id|index|sincemidnight"
)
_PLAIN_NUMBER = re.compile(r"\d+([.,]\d+)?([eE][-+]?\d+)?")


def name_key(name: object) -> str:
    """A column's name without its case, spaces and underscores."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", str(name))).casefold()


def letters(heading: str) -> str:
    """A heading without its case, accents, marks, and whatever stands in brackets."""
    plain = unicodedata.normalize("NFKD", re.sub(r"[\[(].*", "", heading[:80])).casefold()
    return re.sub("[^a-z]", "", plain)


def words_in(heading: str) -> list[str]:
    plain = unicodedata.normalize("NFKD", heading).encode("ascii", "ignore").decode()
    return re.findall("[a-z]+", plain.lower())


def is_headed(heading: str, words: str) -> bool:
    """Whether a heading is one of some `words`, which have bars between them."""
    return bool(re.fullmatch(f"(?:{_BEFORE})?(?:{words})(?:{_AFTER}){{0,3}}", letters(heading)))


@dataclass(frozen=True, eq=False)
class RawColumn:
    """A column's heading and cells, before it is known what they mean."""

    heading: str
    cells: Cells
    where: Where
    date_order: str | None = None
    step: int | None = None
    year: int | None = None  # these three as the user gave them
    part: str | None = None  # of a stamp, if its place and range show that

    def is_headed(self, words: str) -> bool:
        return is_headed(self.part or self.heading, words)

    @cached_property
    def sample(self) -> list[str]:
        """Some cells from all over the column, none of them blank."""
        cells = self.cells[self.cells.filled]
        rows = np.random.default_rng(0).choice(len(cells), min(len(cells), SAMPLE_ROWS), False)
        return [as_text(cell) for cell in cells[rows].to_array() if not is_blank(cell)]

    def mostly(self, test: Callable[[str], object]) -> bool:
        """Whether at least half of the sample passes a test."""
        return sum(bool(test(cell)) for cell in self.sample) >= max(len(self.sample) / 2, 1)

    @cached_property
    def uniques(self) -> Floats:
        """The distinct numbers in rising order, if the column mostly holds plain numbers."""
        if not self.mostly(_PLAIN_NUMBER.fullmatch):
            return np.empty(0)
        return np.unique((found := self._distinct[1])[~np.isnan(found)])

    def within(self, least: float, most: float, *, whole: bool = True) -> bool:
        """Whether all its numbers lie in a range, and are whole if they must be."""
        found = self.uniques
        inside = len(found) > 0 and least <= found[0] and found[-1] <= most
        return bool(inside and not (whole and (found % 1).any()))

    def mostly_within(self, least: float, most: float) -> bool:
        """Whether the median of its distinct numbers lies in a range."""
        found = self.uniques
        return len(found) > 0 and bool(least <= np.median(found) <= most)

    def numbers(self, what: str, least: float = 0, most: float = np.inf) -> Floats:
        """Each cell's number. One outside the range is refused as not being `what`."""
        values = self.values
        if (bad := ~((least <= values) & (values <= most))).any():
            raise self.refusal(int(bad.argmax()), what)
        return values

    def refusal(self, row: int, what: str) -> InputError:
        return InputError(
            f"{self.where(row)}: {as_text(self.cells.item(row))!r:.60} is not {what}; mend it, or "
            f"name the right column with time=."
        )

    @property
    def values(self) -> Floats:
        """Each cell's number, or NaN where it is no plain number."""
        codes, numbers = self._distinct
        return numbers[codes]

    @cached_property
    def _distinct(self) -> tuple[Integers, Floats]:
        codes, cells = self.cells.distinct()
        return codes, convert_in_bulk(cells, ".", _number, signed=False)


def _number(cell: str | float) -> float:
    if isinstance(cell, float):
        return cell
    return float(cell.replace(",", ".")) if _PLAIN_NUMBER.fullmatch(cell) else np.nan
