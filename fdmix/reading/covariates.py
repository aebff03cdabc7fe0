"""Attach the other columns of a table to its curves."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fdmix.data.container import like
from fdmix.data.fdata import FData
from fdmix.display import text
from fdmix.errors import InputError, held_warnings, listing, warn
from fdmix.numerics.arrays import Floats
from fdmix.reading.cells import Cells
from fdmix.reading.readings import is_numeric
from fdmix.reading.records import Table

_LEAST_TO_COME = 3  # points; one or two may only be late


def attach(
    x: FData,
    times: pd.DatetimeIndex,
    columns: Mapping[str, np.ndarray],
    cutting: Mapping[str, Any],
) -> FData:
    """`columns` have a value for each of the `times`, from which the curves `x` were cut.

    `cutting` are the options of `from_series`.
    """

    def cut(values: Floats) -> FData:
        with held_warnings():  # of repeated stamps, which the readings have shown already
            return FData.from_series(pd.Series(values, times), **cutting)

    every = cut(np.zeros(len(times))).curves
    starts = every + pd.Timedelta(hours=x.t[0])
    owners = starts.searchsorted(times + pd.Timedelta(seconds=30), side="right") - 1  # for jitter
    found: dict[str, Any] = {}
    wanted = every.isin(x.curves)
    for name, column in columns.items():
        known = column != "" if column.dtype == object else ~np.isnan(column)
        if not known.any():
            raise InputError(f"The column {name!r} is empty; leave it out of covariates=.")
        by_curve = pd.Series(column[known]).groupby(owners[known])
        steady = by_curve.nunique() == 1
        if column.dtype == object and not steady.all():
            raise InputError(
                f"The column {name!r} holds text that changes within "
                f"{text.label(every[steady.idxmin()])}; "
                "a covariate is numbers, or one word for each curve. Recode it, or leave it out."
            )
        values = by_curve.first().reindex(range(len(every)))
        if column.dtype == object:
            found[name] = values.fillna("").set_axis(every)
        elif steady.all() and values.isin((0, 1)).all():
            found[name] = values.astype(bool).set_axis(every)
        else:
            found[name] = cut(column)
        wanted[owners[known]] = True

    rows = x.curves.get_indexer(labels := every[wanted])
    whole = like(x, np.where(rows[:, None] < 0, np.nan, x.values[rows]), labels)
    return whole.assign(**found)


def warn_of_rows_to_come(table: Table, times: pd.DatetimeIndex) -> None:
    """Rows after the last reading whose other columns go on, as a weather forecast does."""
    starts, read = times[:: table.width], ~np.isnan(table.values).all(1)
    if table.first.covariates or not read.any() or read.all():
        return
    if (later := np.asarray(starts > starts[read].max())).sum() * table.width < _LEAST_TO_COME:
        return
    last = table.files[int(np.searchsorted(table.ends, np.flatnonzero(later)[-1], side="right"))]
    own = np.concatenate(
        [np.full(len(each.body.sheet.cells), each is last) for each in table.files]
    )
    names = []
    for j in last.unused:
        name, cells = last.body.names[j], last.body.sheet.cells[:, j]
        tail = Cells(name, cells[later[own]], table.where, None, None)
        if tail.sample and tail.mostly(is_numeric) and np.ptp(cells.codes) > 0:
            names.append(name)
    if names:
        warn(
            f"The input ends in {text.count(int(later.sum()), 'row')} with no reading but with "
            f"{listing(map(repr, names))}, which is not used. If it is known in advance, give "
            f"covariates={names[0]!r}."
        )
