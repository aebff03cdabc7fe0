"""Read numbers, with one decimal mark for the whole input."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from fdmix.display import text
from fdmix.errors import InputError, is_number, warn
from fdmix.numerics.arrays import Floats
from fdmix.reading.coded import Coded
from fdmix.reading.codes import suspects
from fdmix.reading.doubts import Doubt
from fdmix.reading.stamps import Where

_BLANKS = frozenset({
    "", "na", "n/a", "n.a.", "n.a", "nan", "-nan", "null", "none", "nil", "missing", "<na>", "\\n",
    "-", "--", "---", "\u2013", "\u2014", ".", "..", "?", "#n/a", "#na", "#nv", "no data", "k.a.",
    "n/e",
})  # fmt: skip
_BATCH = 500  # cells
_MOST_WORDS = 5  # that are offered for missing=


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands}' \xa0\u202f\u2009\u2019]\d{{3}})+"
    number = rf"(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+"
    return re.compile(rf"[-+\u2212]?(?:{number})(?:[eE][-+]?\d+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_blank(cell: Any) -> bool:
    return isinstance(cell, str) and cell.lower() in _BLANKS


def is_numeric(cell: Any) -> bool:
    return isinstance(cell, float) or any(each.fullmatch(cell) for each in _PATTERNS.values())


def as_markers(missing: Any) -> list[Any]:
    single = isinstance(missing, str) or not isinstance(missing, Iterable)
    markers = [] if missing is None else [missing] if single else list(missing)
    if not all(isinstance(each, str) or is_number(each) or each != each for each in markers):
        raise InputError(f"missing={missing!r} must be a number, a word or a list of them.")
    return markers


def read_numbers(
    cells: Coded,
    markers: list[Any],
    decimal: str | None,
    points_are_decimal: bool,
    where: Where,
) -> Floats:
    """`points_are_decimal` says how to take 1.234 if nothing else in the input tells."""
    codes, distinct = cells.distinct()
    words = {str(each).strip().lower() for each in markers if isinstance(each, str)}
    read = {".": in_bulk(distinct, ".", partial(_number, mark="."))}
    blank = _blank(distinct, read["."], words)
    if (
        decimal != ","
        and not np.isnan(read["."][~blank]).any()
        and _shows_a_point(distinct[~blank])
    ):
        decimal = "."
    else:
        read[","] = in_bulk(distinct, ",", partial(_number, mark=","))
    for values in read.values():
        values[blank] = np.nan

    def quote(which: np.ndarray) -> str:
        row = int(np.argmax(which[codes]))
        return f"{where(row)}: {cells.item(row)!r:.60}"

    counts = np.bincount(codes)
    failures = {mark: counts[np.isnan(values) & ~blank].sum() for mark, values in read.items()}
    mark = decimal or min(failures, key=lambda each: failures[each])
    if failures[mark]:
        wrong = np.isnan(read[mark]) & ~blank
        message = (
            f"{quote(wrong)} is not a number with the decimal mark "
            f"{mark!r} ({text.count(failures[mark], 'such cell')}); mend it, or add it to missing=."
        )
        if wrong.sum() > _MOST_WORDS or re.search(r"\d", "".join(distinct[wrong])):
            raise InputError(message)
        raise Doubt(message, missing=[*markers, *distinct[wrong]])
    both_fit = decimal is None and not any(failures.values())
    if both_fit and (torn := np.abs(read["."] - read[","]) > 0).any():
        written = "." if "." in distinct[torn.argmax()] else ","
        mark = "." if written == "." and points_are_decimal else _by_size(read, torn, written)
        if not mark:
            raise Doubt(
                f'{quote(torn)} is ambiguous, and no row settles it; give decimal="." for '
                f'{read["."][torn][0]:g} or decimal="," for {read[","][torn][0]:g}.',
                decimal=written,
            )
    values = read[mark]
    values[np.isin(values, [_number(each, ".") for each in markers])] = np.nan
    for code in suspects(values, counts):
        warn(
            f"{quote(values == code)} looks like a code for no reading, but was kept as a "
            f"number ({text.count(counts[values == code].sum(), 'cell')}); "
            f"if it is, give missing={code:.15g}."
        )
    return values[codes]


def in_bulk(
    cells: np.ndarray, mark: str, read: Callable[[Any], float], *, signed: bool = True
) -> Floats:
    """Batches of plain decimals are converted at once, and only other cells by `read`."""
    plain = rf"{'-?' * signed}[0-9]{{1,20}}(?:[{mark}][0-9]+)?"
    found, batch = np.empty(len(cells)), re.compile(rf"(?:{plain};)*")
    for first in range(0, len(cells), _BATCH):
        some = cells[first : first + _BATCH].tolist()
        joined = ";".join(some) + ";" if {*map(type, some)} == {str} else "?"
        if batch.fullmatch(joined) and joined.count(";") == len(some):
            found[first : first + _BATCH] = [*map(float, joined.replace(mark, ".").split(";")[:-1])]
        else:
            found[first : first + _BATCH] = [*map(read, some)]
    return found


def _blank(cells: np.ndarray, numbers: Floats, words: set[str]) -> np.ndarray:
    rows = np.arange(len(cells)) if words else np.flatnonzero(np.isnan(numbers))
    found = np.zeros(len(cells), dtype=bool)
    found[rows] = [is_blank(cell) or str(cell).lower() in words for cell in cells[rows]]
    return found


def _shows_a_point(cells: np.ndarray) -> bool:
    """Whether an early cell cannot have a decimal comma, which then need not be tried."""
    return any(np.isnan(_number(cell, ",")) for cell in cells[:_BATCH])


def _number(cell: Any, mark: str) -> float:
    if not isinstance(cell, str):
        return float(cell)
    if not _PATTERNS[mark].fullmatch(cell):
        return np.nan
    if not cell.replace(mark, "", 1).isdecimal():  # which most are, and it is faster to tell
        cell = re.sub(rf"[^-+\deE{mark}]", "", cell.replace("\u2212", "-"))
    number = float(cell.replace(mark, "."))
    return number if abs(number) < np.inf else np.nan


def _by_size(read: dict[str, Floats], torn: np.ndarray, written: str) -> str:
    """Whole numbers that run up to 987 and then go on as 1,024 have a thousands separator."""
    other = "," if written == "." else "."
    largest = np.nanmax(np.abs(read[other][~torn]), initial=0)
    return other if np.abs(read[other][torn]).min() / 5 <= largest < 1000 else ""
