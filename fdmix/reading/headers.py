"""Find the header among the titles, units and formats above the data, and any times in it."""

from __future__ import annotations

import itertools
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from fdmix.data.steps import DAY
from fdmix.reading import forms, stamps
from fdmix.reading.columns import is_headed, name_key
from fdmix.reading.numbers import is_blank, is_numeric
from fdmix.reading.sheets import as_text

_HEADER_ROWS = 5  # at most

_UNIT = re.compile(  # or a format, or how a logger took the value
    r"[\[(].*[\])]|[^a-z]*|°.*|(?:deg|grad) ?\w{0,10}|\S{1,5} ?/ ?\S{1,5}"
    r"|[kmgµu]?(?:wh?|va?h?|varh?|a|hz|pa|bar|m[23²³]?|g|l|s|j)|hpa|[cfk]|mph|kph|kts?|pp[mb]"
    r"|pct|percent|volts?|amps?|watts?|celsius|utc|gmt|[ymdhs]+(?:[-/.: t]+[ymdhsi]+)+"
    r"|ts|rn|smp|avg|tot|min|max|std|\d+[sdn]"
    r"|(?:u?int|float|double)\d*|integer|string|text|real|number|numeric|bool|boolean"
)
_OF_TIME = "|".join([forms.EPOCH, forms.TIME, forms.YEAR, forms.MONTH])


class Header(NamedTuple):
    """The names of a table's columns, and where they stand."""

    names: list[str]
    row: int  # that gave most of them


def find_header(above: np.ndarray, data: np.ndarray, expected: set[str]) -> Header | None:
    """The header among the rows `above` the `data`. `expected` are the names that the user gave.

    A row of times may stand above or below the names. A row with only its first cell is a title.
    """
    rows = [[as_text(cell) for cell in row] for row in above[::-1][:_HEADER_ROWS]]
    keys = [[name_key(cell) for cell in row] for row in rows]
    times, used = [find_time_headings(row) for row in rows], (data != "").any(0)
    for i, found in enumerate(times):  # numbers in a preamble may happen to rise
        if (
            i
            and found
            and found[0].kind == "numbers"
            and found[0].columns[-1] != np.flatnonzero(used)[-1]
        ):
            times[i] = []
    chosen = next((i for i, row in enumerate(keys) if expected and expected <= set(row)), None)
    if chosen is None:
        fitting = [i for i, row in enumerate(rows) if times[i] or _could_name(row, used, i == 0)]
        if not fitting:
            return None
        if wide := [i for i in fitting if times[i]]:
            chosen = max(wide, key=lambda i: sum(map(bool, rows[i])))
        else:
            chosen = max(fitting, key=lambda i: _merit(rows[i], used))
    header, own = list(rows[chosen]), times[chosen]
    for row, names, found in zip(rows, keys, times, strict=True):
        if found and (not own or (own[0].stem and not found[0].stem)):  # 0:15 says more than V01
            for j in found[0].columns:
                header[j] = header[j] if name_key(header[j]) in expected else row[j]
        lacking, title = expected - set(keys[chosen]), not any(row[1:])
        for j, name in enumerate(names):
            beside_times = bool(own) and j < own[0].columns[0] and not title
            if (name in lacking and not is_numeric(row[j])) or (beside_times and not header[j]):
                header[j] = row[j]
    return Header(header, len(above) - 1 - chosen)


def is_time_heading(cell: Any) -> bool:
    return isinstance(cell, str) and is_headed(cell, _OF_TIME)


def _could_name(row: list[str], used: np.ndarray, adjacent: bool) -> bool:
    """Whether a row could be the header. A preamble ends elsewhere than the data, or has values."""
    if not any(row[1:]):
        return False
    last, wanted = max(j for j, cell in enumerate(row) if cell), np.flatnonzero(used)[-1]
    values = any(is_numeric(cell) or stamps.is_date(cell) for cell in row)
    if values and not any(map(is_time_heading, row)):
        return bool(adjacent and last == wanted and not any(map(stamps.is_date, row)))
    return bool(last >= wanted or (adjacent and 2 * last >= wanted) or is_time_heading(row[0]))


def _merit(row: list[str], used: np.ndarray) -> float:
    """How much a row looks like names: distinct words, no units, and one for the time."""
    own = [cell for cell, over_data in zip(row, used, strict=True) if over_data]
    words = {
        cell
        for cell in own
        if (cell == "MM" or not _UNIT.fullmatch(cell.lower())) and not stamps.is_date(cell)
    }
    labels = sum(cell.endswith(":") for cell in own)
    beyond = any(row[np.flatnonzero(used)[-1] + 1 :])
    return (
        len(words)
        + len({*own} - {""}) / 2
        + 1.25 * any(map(is_time_heading, words))
        - labels
        - beyond / 4
    )


# Headings that are times, in a table that has a row for each curve


_LEAST_TIMES = 3
_LEAST_NUMBERED = 8  # headings such as H7, unless they fill a day
_NUMBER = re.compile(r"-?\d+([.,]\d+)?")
_NUMBERED = re.compile(r"(\D*)(\d[-\d:. ]*\d|\d)(\D*)")


class TimeHeadings(NamedTuple):
    """A set of headings that are the points of a curve."""

    kind: Literal["times", "numbers", "dates"]
    columns: list[int]
    texts: list[str]  # without the stem
    stem: str = ""  # what all have in common, such as the V of V00


def find_time_headings(row: Sequence[Any] | np.ndarray) -> list[TimeHeadings]:
    """The sets of times in a row. Only numbered stems give several, as flow_00 and speed_00."""
    texts = [as_text(cell) for cell in row]
    for kind, columns in (
        ("times", [j for j, cell in enumerate(texts) if stamps.is_clock(cell)]),
        ("times", _hour_ranges(texts)),
        ("dates", _adjacent([j for j, cell in enumerate(texts) if stamps.is_date(cell)], texts)),
    ):
        if len(columns) >= _LEAST_TIMES:
            return [TimeHeadings(kind, columns, [texts[j] for j in columns])]  # type: ignore[arg-type]
    return _numbered(texts) or _numbers(texts) or _months(texts)


def implied_time_headings(rows: np.ndarray, date: int) -> list[TimeHeadings]:
    """The times of a table with no header, if a number for each interval follows the date."""
    after = rows[:, date + 1 :].T
    numeric = [any(map(is_numeric, each)) for each in after]
    fitting = [seen or all(map(is_blank, each)) for seen, each in zip(numeric, after, strict=True)]
    first = numeric.index(True) if any(numeric) else 0
    run = sum(1 for _ in itertools.takewhile(bool, fitting[first:]))
    least = max((j + 1 for j in range(run) if numeric[first + j]), default=0)
    count = next((n for n in forms.PERIODS_A_DAY if least <= n <= run), None)
    if count is None or 2 * least <= count:
        return []
    ticks = [f"{minute // 60:02}:{minute % 60:02}" for minute in range(0, 1441, 1440 // count)]
    ranges = [f"{start}-{end}" for start, end in itertools.pairwise(ticks)]
    return [TimeHeadings("times", [date + 1 + first + j for j in range(count)], ranges)]


def _months(texts: list[str]) -> list[TimeHeadings]:
    months = [stamps.month_of(cell) for cell in texts[:20]]
    for j in range(len(months) - 11):
        if months[j : j + 12] == [*range(1, 13)]:
            return [TimeHeadings("numbers", [*range(j, j + 12)], [*map(str, range(1, 13))])]
    return []


def _hour_ranges(texts: list[str]) -> list[int]:
    """The columns headed 0-1, 1-2 and so on. Bins of speed or age leave gaps, or run past 24."""
    ranges = {j: found for j, cell in enumerate(texts) if (found := stamps.clock_range(cell))}
    joined = all(a[1] % DAY == b[0] % DAY for a, b in itertools.pairwise(ranges.values()))
    bins = any(
        re.fullmatch(r"\d+ ?- ?\d+", cell) and not stamps.clock_range(cell) for cell in texts
    )
    in_a_day = all(end <= DAY for _, end in ranges.values())
    return list(ranges) if joined and in_a_day and not bins else []


def _adjacent(columns: list[int], texts: list[str]) -> list[int]:
    distinct = len({texts[j] for j in columns}) == len(columns)
    return columns if distinct and (np.diff(columns) == 1).all() else []


def _numbered(texts: list[str]) -> list[TimeHeadings]:
    groups: defaultdict[tuple[str, str], dict[int, str]] = defaultdict(dict)
    for j, cell in enumerate(texts):
        if (found := _NUMBERED.fullmatch(cell)) and re.search(r"[^\W\d]", found[1] + found[3]):
            groups[found[1].casefold(), found[3].casefold()][j] = found[2]

    def are_times(stem: str, cores: list[str]) -> bool:
        fill_a_day = any(abs(len(cores) - n) <= n // 24 for n in forms.PERIODS_A_DAY)
        plain = is_headed(stem, forms.TIME) or all(map(stamps.is_clock, cores))
        return fill_a_day or (plain and len(cores) >= _LEAST_NUMBERED)

    return [
        TimeHeadings("times", list(cores), list(cores.values()), stem)
        for (before, after), cores in groups.items()
        if are_times(stem := (before + after).strip(" _.-"), list(cores.values()))
    ]


def _numbers(texts: list[str]) -> list[TimeHeadings]:
    """Headings that are bare numbers. They must rise, or be the 24 hours from a late start."""
    columns = [j for j, cell in enumerate(texts) if _NUMBER.fullmatch(cell)]
    steps = np.diff([float(texts[j].replace(",", ".")) for j in columns])
    if len(columns) >= _LEAST_TIMES and (steps > 0).all():
        return [TimeHeadings("numbers", columns, [texts[j] for j in columns])]
    if sorted(steps) == [-23] + [1] * 22:
        return [TimeHeadings("times", columns, [texts[j] for j in columns])]
    return []
