"""Find the row of names, among the titles, units and formats above the data."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np

from fdmix.reading import forms, headings, stamps
from fdmix.reading.cells import is_headed, key
from fdmix.reading.coded import as_text
from fdmix.reading.readings import is_numeric

HEADER_ROWS = 5  # at most

_UNIT = re.compile(  # or a format, or how a logger took the value
    r"[\[(].*[\])]|[^a-z]*|°.*|(?:deg|grad) ?\w{0,10}|\S{1,5} ?/ ?\S{1,5}"
    r"|[kmgµu]?(?:wh?|va?h?|varh?|a|hz|pa|bar|m[23²³]?|g|l|s|j)|hpa|[cfk]|mph|kph|kts?|pp[mb]"
    r"|pct|percent|volts?|amps?|watts?|celsius|utc|gmt|[ymdhs]+(?:[-/.: t]+[ymdhsi]+)+"
    r"|ts|rn|smp|avg|tot|min|max|std|\d+[sdn]"
    r"|(?:u?int|float|double)\d*|integer|string|text|real|number|numeric|bool|boolean"
)
_OF_TIME = "|".join([forms.EPOCH, forms.TIME, forms.YEAR, forms.MONTH])


class Header(NamedTuple):
    names: list[str]
    row: int  # that gave most of them


def find(above: np.ndarray, data: np.ndarray, expected: set[str]) -> Header | None:
    """`above` are all rows before the `data`, and `expected` the names that the user gave.

    A row of times may stand above or below the names. A row with only its first cell is a title.
    """
    rows = [[as_text(cell) for cell in row] for row in above[::-1][:HEADER_ROWS]]
    keys = [[key(cell) for cell in row] for row in rows]
    times, used = [headings.find(row) for row in rows], (data != "").any(0)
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
                header[j] = header[j] if key(header[j]) in expected else row[j]
        lacking, title = expected - set(keys[chosen]), not any(row[1:])
        for j, name in enumerate(names):
            beside_times = bool(own) and j < own[0].columns[0] and not title
            if (name in lacking and not is_numeric(row[j])) or (beside_times and not header[j]):
                header[j] = row[j]
    return Header(header, len(above) - 1 - chosen)


def is_of_time(cell: Any) -> bool:
    return isinstance(cell, str) and is_headed(cell, _OF_TIME)


def _could_name(row: list[str], used: np.ndarray, adjacent: bool) -> bool:
    """A line of a preamble does not end where the data do, or it holds values."""
    if not any(row[1:]):
        return False
    last, wanted = max(j for j, cell in enumerate(row) if cell), np.flatnonzero(used)[-1]
    values = any(is_numeric(cell) or stamps.is_date(cell) for cell in row)
    if values and not any(map(is_of_time, row)):
        return bool(adjacent and last == wanted and not any(map(stamps.is_date, row)))
    return bool(last >= wanted or (adjacent and 2 * last >= wanted) or is_of_time(row[0]))


def _merit(row: list[str], used: np.ndarray) -> float:
    """Names differ from each other, are no units, and one of them is often a word for the time."""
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
        + 1.25 * any(map(is_of_time, words))
        - labels
        - beyond / 4
    )
