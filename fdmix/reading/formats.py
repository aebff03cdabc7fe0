"""Files that name their own format, and what its specification says that their cells do not."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from fdmix.data.steps import HOUR
from fdmix.display import text
from fdmix.errors import InputError, listing, warn
from fdmix.reading.columns import RawColumn
from fdmix.reading.sheets import Cells, Sheet, Specified, as_text, side_by_side


def as_specified(sheets: Sequence[Sheet], summed: bool) -> list[Sheet]:
    """Each sheet with what its format says. `summed` readings may be put on a longer step."""
    meters = iter(_nem12([sheet for sheet in sheets if _is_nem12(sheet)], summed))
    return [next(meters) if _is_nem12(sheet) else _weather(sheet) for sheet in sheets]


def _head(sheet: Sheet, count: int) -> list[list[str]]:
    """So many of the rows in which a format names itself, below any title that was added."""
    firsts = map(as_text, sheet.head[:12, 0])
    top = next((i for i, cell in enumerate(firsts) if cell in ("TOA5", "Source", "100", "200")), 0)
    return [[as_text(cell) for cell in row] for row in sheet.head[top : top + count]]


def _weather(sheet: Sheet) -> Sheet:
    head = _head(sheet, 12)
    firsts = [row[0] for row in head]
    if firsts[0] == "TOA5" and len(head) > 4:
        return replace(sheet, specified=_toa5(head[3]))
    if firsts[0] == "LOCATION" and "DATA PERIODS" in firsts and len(head[0]) > 8:
        return _epw(sheet, head, firsts.index("DATA PERIODS"))
    if firsts[:2] == ["Source", "NSRDB"] and "Time Zone" in head[0]:
        offset = _number(head[1][head[0].index("Time Zone")]) * HOUR
        return replace(sheet, specified=Specified(offset=offset))
    last = as_text(sheet.cells.item(-1, 0))
    return replace(sheet, specified=Specified(offset=0)) if last.startswith("PVGIS") else sheet


def _number(cell: Any) -> float:
    return float(pd.to_numeric(cell, "coerce"))


# Campbell Scientific's TOA5


def _toa5(processing: list[str]) -> Specified:
    """A record is stamped as it is stored, so all but a sample are of the interval before."""
    kinds = {j: kind for j, kind in enumerate(processing) if kind}
    return Specified(
        stamps={j: "start" if kind == "Smp" else "end" for j, kind in kinds.items()},
        codes=dict.fromkeys(kinds, ("INF", "-INF", -7999)),
    )


# EnergyPlus's EPW


_EPW_MISSING = {  # by column, as in the format's data dictionary
    99.9: (6, 7),
    99: (22, 23, 31, 34),
    0.999: (29,),
    999: (8, 20, 21, 28, 30, 32, 33),
    9999: (10, 11, 12, 13, 14, 15, 19, 24),
    99_999: (25,),
    999_900: (16, 17, 18),
    999_999: (9, 16, 17, 18),
}


def _epw(sheet: Sheet, head: list[list[str]], periods: int) -> Sheet:
    """Hour 1 is from 00:00 to 01:00, and a record ends at its minute of that: make it a range."""
    data, per_hour = sheet.select(np.arange(len(sheet.cells)) > periods), _number(head[periods][2])
    if not 60 % (per_hour or np.nan) == 0 or len(data.cells) == 0:
        raise InputError(
            f"{sheet.where(periods)} must give the records in an hour, and some follow."
        )
    length = int(60 // per_hour)
    hours = RawColumn("", data.cells[:, 3], data.where).numbers("an hour from 1 to 24", 1, 24)
    ends = RawColumn("", data.cells[:, 4], data.where).numbers("a minute", 0, 60)
    if per_hour == 1 or not ends.all():  # writers differ in what they mean by minute 0
        ends = length * (1 + pd.DataFrame(data.cells.codes[:, :4]).groupby([0, 1, 2, 3]).cumcount())
    starts = (60 * (hours - 1) + np.minimum(ends, 60) - length).astype(int)
    ranges = [
        "-".join(f"{each // 60:02}:{each % 60:02}" for each in (start, start + length))
        for start in starts
    ]
    times = Cells.of(np.array(ranges, dtype=object)[:, None])
    codes = {j: [code for code, own in _EPW_MISSING.items() if j in own] for j in range(35)}
    return replace(
        data,
        cells=side_by_side([data.cells[:, :3], times, data.cells[:, 4:]]),
        specified=Specified(time=(0, 1, 2, 3), offset=_number(head[0][8]) * HOUR, codes=codes),
    )


# AEMO's NEM12


_NULL = -99_999.0  # stands for a null reading; a real one is never negative
_NMI, _SUFFIX, _UNIT, _MINUTES = 1, 4, 7, 8  # columns of a 200 record
_KILOS = {"": 1e-3, "k": 1.0, "m": 1e3}
_IN_KILOS = {each.lower(): f"k{each}" for each in ("Wh", "W", "VArh", "VAr", "VAh", "VA", "V", "A")}
_PREFIXED = re.compile(f"([km]?)({'|'.join(_IN_KILOS)})")


def _is_nem12(sheet: Sheet) -> bool:
    """Its 100 record says so, which some retailers leave out."""
    if sheet.head.shape[1] <= 24:
        return False
    first, *others = _head(sheet, 2)
    opens = first[0] == "200" and first[_UNIT].isalpha() and [row[0] for row in others] == ["300"]
    return opens or first[:2] == ["100", "NEM12"]


def _nem12(sheets: list[Sheet], summed: bool) -> list[Sheet]:
    """With one unit for each quantity, and gaps where a 300 or a 400 record flags a null."""
    tables = [sheet.cells.to_array() for sheet in sheets]
    prefixes, minutes = defaultdict(set), defaultdict(set)
    for row in (row for table in tables for row in table if as_text(row[0]) == "200"):
        if found := _PREFIXED.fullmatch(as_text(row[_UNIT]).lower()):
            prefixes[found[2]].add(found[1])
        minutes[row[_NMI], row[_SUFFIX]].add(_number(row[_MINUTES]))
    if mixed := {unit: _IN_KILOS[unit] for unit, own in prefixes.items() if len(own) > 1}:
        warn(f"{sheets[0].name}: the units differ, so all were put in {listing(mixed.values())}.")
    longest = {channel: max(own) if summed else np.nan for channel, own in minutes.items()}
    return [_meter_file(*each, mixed, longest) for each in zip(sheets, tables, strict=True)]


def _meter_file(
    sheet: Sheet, table: np.ndarray, mixed: dict[str, str], longest: dict[tuple[Any, Any], float]
) -> Sheet:
    """Rewrite its `table`. A channel's readings are summed to its `longest` minutes, if any."""
    kinds, estimated = np.array([as_text(cell) for cell in table[:, 0]]), set()
    count, scale, parts, day = 0, 1.0, 1, 0
    for i, (kind, row) in enumerate(zip(kinds, table, strict=True)):
        if kind == "200":
            minutes, wanted = _number(row[_MINUTES]), longest[row[_NMI], row[_SUFFIX]]
            count = int(1440 // minutes) if minutes > 0 else 0
            parts = int(wanted // minutes) if count and wanted % minutes == 0 else 1
            unit, scale = _PREFIXED.fullmatch(as_text(row[_UNIT]).lower()), 1.0
            if unit and unit[2] in mixed:
                row[_UNIT], scale = mixed[unit[2]], _KILOS[unit[1]]
            row[_MINUTES] = f"{minutes * parts:g}" if parts > 1 else row[_MINUTES]
        elif kind == "300":
            day, flag = i, as_text(row[2 + count]) if 0 < count < len(row) - 2 else ""
            if not flag[:1].isalpha():
                raise InputError(
                    f"{sheet.where(i)} lacks a reading for each interval of its 200 record, and "
                    "then a flag of quality; mend it."
                )
            _rescale(row, count, scale, parts)
            first, last = 1.0, float(count)
        elif kind == "400":
            first, last, flag = _number(row[1]), _number(row[2]), as_text(row[3])
            if not 1 <= first <= last <= count or not day:
                raise InputError(f"{sheet.where(i)} names no intervals of a day; mend it.")
        if kind in ("300", "400") and flag.startswith("N"):
            table[day, 2 + int(first - 1) // parts : 3 + int(last - 1) // parts] = _NULL
        elif kind in ("300", "400") and flag.startswith(("E", "S", "F")):
            estimated.add(day)
    if estimated:
        warn(
            f"{sheet.where(min(estimated))}: the readings of {text.count(len(estimated), 'day')} "
            "are flagged as estimated or substituted, in whole or in part. They were kept."
        )
    specified = Specified(offset=10 * HOUR, codes=dict.fromkeys(range(table.shape[1]), (_NULL,)))
    rewritten = replace(sheet, cells=Cells.of(table), specified=specified)
    below_title = np.isin(kinds, ["100", "200"]).cumsum() > 0
    return rewritten.select(below_title & ~np.isin(kinds, ["400", "500"]))


def _rescale(row: np.ndarray, count: int, scale: float, parts: int) -> None:
    """Multiply a 300 record's readings, and sum so many at a time, in place."""
    if scale != 1 or parts > 1:
        sums = pd.to_numeric(row[2 : 2 + count], "coerce").reshape(-1, parts).sum(1) * scale
        row[2:] = [*sums.round(9), *row[2 + count :], *[""] * (count - len(sums))]
