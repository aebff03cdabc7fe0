"""The curves that follow a model's last, with what is known of them in advance."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from fdmix.data.alignment import on_model_grid, training_curves
from fdmix.data.calendar import Timeline
from fdmix.data.container import (
    attached,
    attached_curves,
    common_clock,
    like,
    name_curves,
    on_grid_of,
    sampled,
    with_clock,
    with_covariates,
)
from fdmix.data.fdata import FData, check_curves
from fdmix.display import text
from fdmix.errors import InputError, check_count
from fdmix.numerics.arrays import Integers, Mask, empty_rows

MOST_CURVES = 1000


class History(NamedTuple):
    data: FData
    coming: FData | None  # later dates, of which only covariates are known

    @classmethod
    def of(cls, x: object, model: str, least: int = 2) -> History:
        """Split what a model was given to learn from."""
        x = check_curves(x)
        seen = ~empty_rows(x.values)
        if not seen.any() or not (rows := to_come(x, x.curves[seen])).any():
            return cls(training_curves(x, model, least), None)
        data = training_curves(x[~rows], model, least)
        return cls(data, without_readings(x[rows], data))


def to_come(x: FData, seen: pd.Index) -> Mask:
    """The curves that are dated after all those `seen`, and hold covariates but no reading."""
    if not isinstance(x.curves, pd.DatetimeIndex) or not isinstance(seen, pd.DatetimeIndex):
        return np.zeros(len(x), dtype=bool)
    known = [~pd.isna(column) for column in attached(x).values()]
    known += [~empty_rows(y.values) for y in attached_curves(x).values()]
    rows = empty_rows(x.values) & (x.curves > seen.max()) & np.any(known, axis=0)
    if (repeated := rows & x.curves.duplicated()).any():
        raise InputError(f"The covariates of {name_curves(x, repeated)} come twice; keep one set.")
    return rows


def without_readings(x: FData, train: FData) -> FData:
    return on_grid_of(x, train, np.full((len(x), len(train.t)), np.nan))


def next_curves(train: FData, n: int, given: FData | None, coming: FData | None = None) -> FData:
    """The next `n` curves by the training calendar, with whatever is known of them."""
    check_count("n", n, most=MOST_CURVES)
    timeline, curves = Timeline.of(train.curves), train.curves
    if timeline is not None:
        labels = timeline.following(curves.max(), n)
    else:
        start = int(curves.max()) + 1 if curves.dtype.kind in "iu" else len(curves)
        labels = pd.Index(np.arange(start, start + n))
    values = np.full((n, len(train.t)), np.nan)
    if given is None:
        return with_known(like(train, values, labels), coming)

    readings = on_model_grid(given, train, "given")
    if timeline is None:
        if len(given) > n:
            raise InputError(f"given holds {len(given)} curves; raise n={n}, or give fewer.")
        rows = np.arange(len(given))
    else:
        rows = labels.get_indexer(given.curves)
        if (rows < 0).any() or not given.curves.is_unique:
            raise InputError(
                f"given has {name_curves(given, (rows < 0) | given.curves.duplicated())}, but the "
                f"next {text.count(n, 'curve')} run from {text.label(labels[0])} to "
                f"{text.label(labels[-1])}; give each of those once at most. Pass earlier ones to "
                "append, and raise n for later ones."
            )
    values[rows] = readings
    days, source = like(train, values, labels), np.full(n, -1)
    source[rows] = np.arange(len(given))
    days = _with_rows_of(with_clock(days, common_clock([train, given])), given, source)
    return with_known(days, coming)


def with_labels(train: FData, labels: pd.Index, given: FData | None) -> FData:
    """Curves on the training grid, with whatever is `given` of them."""
    x = like(train, np.full((len(labels), len(train.t)), np.nan), labels)
    if given is None:
        return x
    rows = given.curves.get_indexer(labels)
    values = np.where(rows[:, None] < 0, np.nan, on_model_grid(given, train, "partial")[rows])
    return _with_rows_of(x.with_values(values), given, rows)


def with_known(x: FData, known: FData | None) -> FData:
    """Where `x` lacks a covariate, or has a gap in it, that of the `known` curve with its label."""
    if known is None or not known.curves.is_unique:
        return x
    if ((rows := known.curves.get_indexer(x.curves)) < 0).all():
        return x
    other = _with_rows_of(x, known, rows)
    columns, functions = dict(attached(x)), dict(attached_curves(x))
    for name, column in attached(other).items():
        if name in columns and (gaps := pd.isna(columns[name])).any():
            columns[name] = np.where(gaps, column, columns[name])
        elif name not in functions:
            columns.setdefault(name, column)
    for name, y in attached_curves(other).items():
        if (own := functions.get(name)) is not None:
            filled = np.where(np.isnan(own.values), sampled(y, own.t), own.values)
            functions[name] = own.with_values(filled)
        elif name not in columns:
            functions[name] = y
    return with_covariates(x, columns, functions)


def _with_rows_of(x: FData, source: FData, rows: Integers) -> FData:
    """With the covariates of these rows of `source`. The row -1 gives gaps."""
    columns, absent = {}, rows < 0
    for name, column in attached(source).items():
        if absent.any() and column.dtype.kind != "f":
            column = column.astype(float if column.dtype.kind in "iu" else object)
        columns[name] = column[rows]
        if absent.any():
            columns[name][absent] = np.nan
    functions = {
        name: like(y, np.where(absent[:, None], np.nan, y.values[rows]), x.curves)
        for name, y in attached_curves(source).items()
    }
    return with_covariates(x, columns, functions)


def describe_coming(coming: FData) -> str:
    return f"covariates of {text.count(len(coming), 'curve')}, to {text.label(coming.curves.max())}"
