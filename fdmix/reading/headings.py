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
from fdmix.reading.stamps import as_text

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
    return _numbered(texts) or _numbers(texts)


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
