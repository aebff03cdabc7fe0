"""Read numbers, with one decimal mark for the whole input."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from fdmix.display import text
from fdmix.errors import InputError, is_number, warn
from fdmix.numerics.arrays import Floats
from fdmix.reading.stamps import Where

_BLANKS = frozenset({
    "", "na", "n/a", "n.a.", "n.a", "nan", "-nan", "null", "none", "nil", "missing", "<na>", "\\n",
    "-", "--", "---", "\u2013", "\u2014", ".", "..", "?", "#n/a", "#na", "#nv", "no data", "k.a.",
    "n/e",
})  # fmt: skip
_SENTINELS = (
    -1, -9, -99, -999, -9999, -99999, -99.9, -999.9, -32768, 999, 9999, 32767, 65535, 99999, 999999,
)  # fmt: skip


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
    cells: np.ndarray,
    markers: list[Any],
    decimal: str | None,
    points_are_decimal: bool,
    where: Where,
) -> Floats:
    """`points_are_decimal` says how to take 1.234 if nothing else in the input tells."""
    codes, distinct = pd.factorize(cells)
    words = {str(each).strip().lower() for each in markers if isinstance(each, str)}
    blank = np.array(
        [is_blank(cell) or str(cell).lower() in words for cell in distinct], dtype=bool
    )
    read = {mark: np.array([_number(cell, mark) for cell in distinct]) for mark in _PATTERNS}
    for values in read.values():
        values[blank] = np.nan

    def quote(which: np.ndarray) -> str:
        row = int(np.argmax(which[codes]))
        return f"{where(row)}: {cells[row]!r:.60}"

    counts = np.bincount(codes)
    failures = {mark: counts[np.isnan(values) & ~blank].sum() for mark, values in read.items()}
    mark = decimal or min(failures, key=lambda each: failures[each])
    if failures[mark]:
        raise InputError(
            f"{quote(np.isnan(read[mark]) & ~blank)} is not a number with the decimal mark "
            f"{mark!r} ({text.count(failures[mark], 'such cell')}); mend it, or add it to missing=."
        )
    torn = np.abs(read["."] - read[","]) > 0
    if decimal is None and torn.any() and not any(failures.values()):
        written = "." if "." in distinct[torn.argmax()] else ","
        mark = "." if written == "." and points_are_decimal else _by_size(read, torn, written)
        if not mark:
            raise InputError(
                f'{quote(torn)} is ambiguous, and no row settles it; give decimal="." for '
                f'{read["."][torn][0]:g} or decimal="," for {read[","][torn][0]:g}.'
            )
    values = read[mark]
    values[np.isin(values, [_number(each, ".") for each in markers])] = np.nan
    _warn_of_sentinels(values, counts, quote)
    return values[codes]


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


def _warn_of_sentinels(values: Floats, counts: np.ndarray, quote: Any) -> None:
    suspects = np.isin(values, [each for each in _SENTINELS if each < 0 or each > 999])
    rest = values[~suspects & ~np.isnan(values)]
    for code in np.intersect1d(values, _SENTINELS):
        others = rest[rest != code]
        low, high = (others.min(), others.max()) if len(others) else (0, 0)
        if code < 0 <= low or abs(code - np.clip(code, low, high)) > high - low:
            warn(
                f"{quote(values == code)} looks like a code for no reading, but was kept as a "
                f"number ({text.count(counts[values == code].sum(), 'cell')}); "
                f"if it is, give missing={code:g}."
            )
