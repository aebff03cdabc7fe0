"""One column, as the evidence of what it holds."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdmix.errors import InputError
from fdmix.numerics.arrays import Floats, Integers
from fdmix.reading.coded import Coded, as_text
from fdmix.reading.readings import in_bulk, is_blank
from fdmix.reading.stamps import Where

Column = str | int  # as the user names one

SAMPLE_ROWS = 300

# Words that may stand around the one that matters, as in SETTLEMENT_DATE or "Hour Ending".
_BEFORE = "local|utc|gmt|settlement|sett|delivery|trading|trade|opr|oper|start|end|obs|mess|reading"
_AFTER = (
    "local|utc|gmt|ofthe|of|day|month|ending|end|beginning|starting|start|record|number|num|no|nr"
    "|id|index|sincemidnight"
)
_PLAIN_NUMBER = re.compile(r"\d+([.,]\d+)?([eE][-+]?\d+)?")


def key(name: object) -> str:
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
    """`words` are alternatives, with bars between."""
    return bool(re.fullmatch(f"(?:{_BEFORE})?(?:{words})(?:{_AFTER}){{0,3}}", letters(heading)))


@dataclass(frozen=True, eq=False)
class Cells:
    heading: str
    cells: Coded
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
        return [as_text(cell) for cell in cells[rows].plain() if not is_blank(cell)]

    def mostly(self, test: Callable[[str], object]) -> bool:
        return sum(bool(test(cell)) for cell in self.sample) >= max(len(self.sample) / 2, 1)

    @cached_property
    def levels(self) -> Floats:
        """The distinct numbers in rising order, if the column mostly holds plain numbers."""
        if not self.mostly(_PLAIN_NUMBER.fullmatch):
            return np.empty(0)
        return np.unique((found := self._distinct[1])[~np.isnan(found)])

    def within(self, least: float, most: float, *, whole: bool = True) -> bool:
        """Whether all its numbers are."""
        levels = self.levels
        inside = len(levels) > 0 and least <= levels[0] and levels[-1] <= most
        return bool(inside and not (whole and (levels % 1).any()))

    def around(self, least: float, most: float) -> bool:
        """Whether most of its numbers are."""
        return len(self.levels) > 0 and bool(least <= np.median(self.levels) <= most)

    def numbers(self, what: str, least: float = 0, most: float = np.inf) -> Floats:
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
        """NaN where a cell is no plain number."""
        codes, numbers = self._distinct
        return numbers[codes]

    @cached_property
    def _distinct(self) -> tuple[Integers, Floats]:
        codes, cells = self.cells.distinct()
        return codes, in_bulk(cells, ".", _number, signed=False)


def _number(cell: str | float) -> float:
    if isinstance(cell, float):
        return cell
    return float(cell.replace(",", ".")) if _PLAIN_NUMBER.fullmatch(cell) else np.nan
