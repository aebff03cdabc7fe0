"""Explain stamps that repeat because the table holds several detectors."""

from __future__ import annotations

import numpy as np
import pandas as pd

from fdmix.errors import warn
from fdmix.numerics.arrays import Integers
from fdmix.reading.readings import is_numeric
from fdmix.reading.records import Table

_MANY = 0.2  # of the rows repeat a stamp with another reading: more than any change of clocks
_MOST_ROWS, _MOST_COLUMNS = 200_000, 40  # that are looked at


def warn_of_detectors(table: Table, stamps: Integers, outcome: str) -> None:
    """`stamps` has one for each row."""
    if (stamps[1:] > stamps[:-1]).all():
        return
    roles, owners = table.first, np.zeros(len(stamps), dtype=np.intp)
    for code, own in enumerate(table.groups(1).values()):
        owners[own] = code
    rows = np.argsort(stamps[: len(roles.body.sheet.cells)], kind="stable")[:_MOST_ROWS]
    keys = _paired(pd.factorize(stamps[rows])[0], owners[rows])
    readings = pd.factorize(np.nansum(table.values[rows], axis=1))[0]
    if _distinct(keys) > (1 - _MANY) * (wanted := _distinct(_paired(keys, readings))):
        return
    names, most = {}, np.bincount(keys).max()
    for j in roles.unused[:_MOST_COLUMNS]:
        column, codes = roles.body.column(j), pd.factorize(roles.body.sheet.cells.codes[rows, j])[0]
        # A name recurs. Measurements tell rows apart too, but take ever new values.
        few = _distinct(codes) <= max(2 * most, len(rows) / 50)
        if not column.mostly(is_numeric) or (few and column.within(0, np.inf)):
            names[j] = codes
    chosen = list(roles.by)
    while names and _distinct(keys) <= (1 - _MANY) * wanted:
        gains = {j: _distinct(_paired(keys, codes)) for j, codes in names.items()}
        near_best = [j for j in names if gains[j] >= 0.98 * max(gains.values())]
        best = min(near_best, key=lambda j: _distinct(names[j]))
        if gains[best] < 1.1 * _distinct(keys):
            break
        keys = _paired(keys, names.pop(best))
        chosen.append(best)
    if len(chosen) > len(roles.by):
        found = [roles.body.names[j] for j in chosen]
        warn(
            f"The stamps repeat, in rows that differ in {roles.body.choices(chosen)}. "
            f"{outcome}; if they are several detectors, give "
            f"by={found if len(found) > 1 else found[0]!r}."
        )


def _paired(a: Integers, b: Integers) -> Integers:
    return pd.factorize(a * (b.max() + 1) + b)[0]


def _distinct(codes: Integers) -> int:
    return int(codes.max()) + 1
