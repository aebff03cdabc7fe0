"""Read numbers, with one decimal mark for the whole input, and tell them from missing ones."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from fdmix.display import text
from fdmix.errors import InputError, is_number, warn
from fdmix.numerics.arrays import Floats, Integers
from fdmix.reading.options import NeedsOption
from fdmix.reading.sheets import Cells, Where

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
    """The option `missing` as a list of words and numbers."""
    single = isinstance(missing, str) or not isinstance(missing, Iterable)
    markers = [] if missing is None else [missing] if single else list(missing)
    if not all(isinstance(each, str) or is_number(each) or each != each for each in markers):
        raise InputError(f"missing={missing!r} must be a number, a word or a list of them.")
    return markers


def read_numbers(
    cells: Cells,
    asked: list[Any],
    specified: Sequence[Any],
    decimal: str | None,
    points_are_decimal: bool,
    where: Where,
) -> Floats:
    """The number in each cell, and NaN where it is blank or a code for no reading.

    Those codes are `asked` for by the user, or `specified` by the format. `points_are_decimal` says
    how to take 1.234 if nothing else in the input tells.
    """
    (codes, distinct), markers = cells.distinct(), [*asked, *specified]
    words = {str(each).strip().lower() for each in markers if isinstance(each, str)}
    read = {".": convert_in_bulk(distinct, ".", partial(_number, mark="."))}
    blank = _blank(distinct, read["."], words)
    if (
        decimal != ","
        and not np.isnan(read["."][~blank]).any()
        and _shows_a_point(distinct[~blank])
    ):
        decimal = "."
    else:
        read[","] = convert_in_bulk(distinct, ",", partial(_number, mark=","))
    for values in read.values():
        values[blank] = np.nan

    def quote(which: np.ndarray) -> str:
        return cells.quote(int(np.argmax(which[codes])), where)

    counts = np.bincount(codes)
    failures = {mark: counts[np.isnan(values) & ~blank].sum() for mark, values in read.items()}
    mark = decimal or min(failures, key=lambda each: failures[each])
    if failures[mark]:
        wrong = np.isnan(read[mark]) & ~blank
        message = (
            f"{quote(wrong)} is not a number with the decimal mark "
            f"{mark!r} ({text.count(failures[mark], 'such cell')}); mend it, or add it to missing=."
        )
        are_words = wrong.sum() <= _MOST_WORDS and not re.search(r"\d", "".join(distinct[wrong]))
        if not are_words or (wrong | blank).all():
            raise InputError(message)
        raise NeedsOption(message, "missing", [[*asked, *distinct[wrong]]])
    both_fit = decimal is None and not any(failures.values())
    if both_fit and (differ := np.abs(read["."] - read[","]) > 0).any():
        written = "." if "." in distinct[differ.argmax()] else ","
        mark = (
            "." if written == "." and points_are_decimal else _mark_by_size(read, differ, written)
        )
        if not mark:
            raise NeedsOption(
                f'{quote(differ)} is ambiguous, and no row settles it; give decimal="." for '
                f'{read["."][differ][0]:g} or decimal="," for {read[","][differ][0]:g}.',
                "decimal",
                ".,",
            )
    values = read[mark]
    values[np.isin(values, [_number(each, ".") for each in markers])] = np.nan
    for code in _suspected_codes(values, counts):
        warn(
            f"{quote(values == code)} looks like a code for no reading, but was kept as a "
            f"number ({text.count(counts[values == code].sum(), 'cell')}); "
            f"if it is, give missing={code:.15g}."
        )
    return values[codes]


def convert_in_bulk(
    cells: np.ndarray, mark: str, read: Callable[[Any], float], *, signed: bool = True
) -> Floats:
    """Convert batches of plain decimals at once, and only other cells by `read`."""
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


def _mark_by_size(read: dict[str, Floats], differ: np.ndarray, written: str) -> str:
    """The decimal mark that the sizes of the numbers show, if any.

    Whole numbers that run up to 987 and then go on as 1,024 have a thousands separator.
    """
    other = "," if written == "." else "."
    largest = np.nanmax(np.abs(read[other][~differ]), initial=0)
    return other if np.abs(read[other][differ]).min() / 5 <= largest < 1000 else ""


# Numbers that look like codes for no reading


_USUAL_CODES = (
    -1, -9, -99, -999, -9999, -99999, -99.9, -999.9, -32768, 999, 9999, 32767, 65535, 99999, 999999,
)  # fmt: skip
_LEAST_DISTINCT = 10  # values that show the spread of the other readings
_MOST_CODES = 3  # codes at each end
# How far a code lies from any other number, in ranges of the readings. A 0 may be a closed day.
_FAR, _FAR_FOR_ZERO, _FAR_IF_ONLY_NEGATIVE = 1, 10, 0.05


def _suspected_codes(values: Floats, counts: Integers) -> list[float]:
    """The `values` that look like codes. Each occurs `counts` times, and NaN is no reading."""
    distinct, which = np.unique(values[~np.isnan(values)], return_inverse=True)
    counts = np.bincount(which, counts[~np.isnan(values)], len(distinct))
    ordinary = ~np.isin(distinct, [each for each in _USUAL_CODES if each < 0 or each > 999])
    found = [
        code
        for code in np.intersect1d(distinct, _USUAL_CODES)
        if _is_usual_code(code, distinct[ordinary & (distinct != code)])
    ]
    others = ~np.isin(distinct, found)
    return sorted([*found, *_repeated_and_far(distinct[others], counts[others])])


def _is_usual_code(code: float, others: Floats) -> bool:
    """Whether it is the only value, the only negative one, or far from all the others."""
    low, high = (others[0], others[-1]) if len(others) else (0, 0)
    return bool(code < 0 <= low or abs(code - np.clip(code, low, high)) > high - low)


def _repeated_and_far(distinct: Floats, counts: Floats) -> list[float]:
    """The extremes that recur and stand alone. A real extreme has neighbours."""
    if len(distinct) <= _LEAST_DISTINCT:
        return []
    spread, found = np.ptp(distinct[_MOST_CODES:-_MOST_CODES]), []
    gaps = np.diff(distinct, prepend=-np.inf, append=np.inf)
    for i in (*range(_MOST_CODES), *range(len(distinct) - _MOST_CODES, len(distinct))):
        code, far = distinct[i], spread * _FAR
        if code == 0:
            far = spread * _FAR_FOR_ZERO
        elif i == 0 and code < 0 <= distinct[1] and code % 1 == 0:
            far = spread * _FAR_IF_ONLY_NEGATIVE
        if counts[i] > 1 and min(gaps[i], gaps[i + 1]) > far:
            found.append(code)
    return found
