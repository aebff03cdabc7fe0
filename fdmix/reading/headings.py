"""Find the headings that are times, in a table that has a row for each curve."""

from __future__ import annotations

import itertools
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from fdmix.data.periods import DAY
from fdmix.reading import clocks, forms, stamps
from fdmix.reading.cells import is_headed
from fdmix.reading.coded import as_text
from fdmix.reading.readings import is_blank, is_numeric

_LEAST = 3  # times
_LEAST_NUMBERED = 8  # headings such as H7, unless they fill a day
_NUMBER = re.compile(r"-?\d+([.,]\d+)?")
_NUMBERED = re.compile(r"(\D*)(\d[-\d:. ]*\d|\d)(\D*)")


class Headings(NamedTuple):
    kind: Literal["times", "numbers", "dates"]
    columns: list[int]
    texts: list[str]  # without the stem
    stem: str = ""  # what all have in common, such as the V of V00


def find(row: Sequence[Any] | np.ndarray) -> list[Headings]:
    """There are several sets only where several stems are numbered, as flow_00 and speed_00."""
    texts = [as_text(cell) for cell in row]
    for kind, columns in (
        ("times", [j for j, cell in enumerate(texts) if clocks.is_clock(cell)]),
        ("times", _hour_ranges(texts)),
        ("dates", _adjacent([j for j, cell in enumerate(texts) if stamps.is_date(cell)], texts)),
    ):
        if len(columns) >= _LEAST:
            return [Headings(kind, columns, [texts[j] for j in columns])]  # type: ignore[arg-type]
    return _numbered(texts) or _numbers(texts) or _months(texts)


def implied(rows: np.ndarray, date: int) -> list[Headings]:
    """Without a header: a run of numbers after the date that has one for each interval of a day."""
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
    return [Headings("times", [date + 1 + first + j for j in range(count)], ranges)]


def _months(texts: list[str]) -> list[Headings]:
    months = [stamps.month_of(cell) for cell in texts[:20]]
    for j in range(len(months) - 11):
        if months[j : j + 12] == [*range(1, 13)]:
            return [Headings("numbers", [*range(j, j + 12)], [*map(str, range(1, 13))])]
    return []


def _hour_ranges(texts: list[str]) -> list[int]:
    """Such as 0-1 and 1-2. Bins of speed or age leave gaps, or run past 24."""
    ranges = {j: found for j, cell in enumerate(texts) if (found := clocks.range_of(cell))}
    joined = all(a[1] % DAY == b[0] % DAY for a, b in itertools.pairwise(ranges.values()))
    bins = any(re.fullmatch(r"\d+ ?- ?\d+", cell) and not clocks.range_of(cell) for cell in texts)
    in_a_day = all(end <= DAY for _, end in ranges.values())
    return list(ranges) if joined and in_a_day and not bins else []


def _adjacent(columns: list[int], texts: list[str]) -> list[int]:
    distinct = len({texts[j] for j in columns}) == len(columns)
    return columns if distinct and (np.diff(columns) == 1).all() else []


def _numbered(texts: list[str]) -> list[Headings]:
    groups: defaultdict[tuple[str, str], dict[int, str]] = defaultdict(dict)
    for j, cell in enumerate(texts):
        if (found := _NUMBERED.fullmatch(cell)) and re.search(r"[^\W\d]", found[1] + found[3]):
            groups[found[1].casefold(), found[3].casefold()][j] = found[2]

    def are_times(stem: str, cores: list[str]) -> bool:
        fill_a_day = any(abs(len(cores) - n) <= n // 24 for n in forms.PERIODS_A_DAY)
        plain = is_headed(stem, forms.TIME) or all(map(clocks.is_clock, cores))
        return fill_a_day or (plain and len(cores) >= _LEAST_NUMBERED)

    return [
        Headings("times", list(cores), list(cores.values()), stem)
        for (before, after), cores in groups.items()
        if are_times(stem := (before + after).strip(" _.-"), list(cores.values()))
    ]


def _numbers(texts: list[str]) -> list[Headings]:
    """They must rise, unless they are the 24 hours from a late start."""
    columns = [j for j, cell in enumerate(texts) if _NUMBER.fullmatch(cell)]
    steps = np.diff([float(texts[j].replace(",", ".")) for j in columns])
    if len(columns) >= _LEAST and (steps > 0).all():
        return [Headings("numbers", columns, [texts[j] for j in columns])]
    if sorted(steps) == [-23] + [1] * 22:
        return [Headings("times", columns, [texts[j] for j in columns])]
    return []
