"""Bring several variables onto the same curves, with the same covariates."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from fdmix.data.container import (
    attached,
    attached_curves,
    clock_of,
    common_clock,
    like,
    sampled,
    with_clock,
    with_covariates,
)
from fdmix.data.fdata import FData
from fdmix.display import text
from fdmix.errors import InputError, listing, warn
from fdmix.numerics.arrays import Floats, Integers


def matched(variables: Mapping[str, FData]) -> dict[str, FData]:
    """Each has every label that any has, as gaps where it had none."""
    labels, given = _all_labels(variables), list(variables.values())
    columns = dict.fromkeys(name for x in given for name in attached(x))
    functions = dict.fromkeys(name for x in given for name in attached_curves(x))
    if both := (columns.keys() | functions.keys()) & variables.keys():
        raise InputError(
            f"{listing(both)} is both a variable and a covariate, which would be known in "
            "advance; rename one, or leave it out."
        )
    if both := columns.keys() & functions.keys():
        raise InputError(f"{listing(both)} is curves in some variables only; make it so in all.")
    shared = {name: _column(name, given, labels) for name in columns}
    clock, found = common_clock(given), {}
    for name, x in variables.items():
        own = x if x.curves.equals(labels) else like(x, _values(x, x.t, labels), labels)
        if len(own) > len(x):
            lacking = listing(map(text.label, labels[~labels.isin(x.curves)]))
            warn(f"{name} has no curve for {lacking}: it is a gap there.")
        curves = {each: _function(each, x, given, labels) for each in functions}
        own = with_covariates(own, shared, curves)
        found[name] = with_clock(own, clock_of(x)._replace(zone=clock.zone))
    return found


def _all_labels(variables: Mapping[str, FData]) -> pd.Index:
    first, *others = (x.curves for x in variables.values())
    if all(first.equals(each) for each in others):
        return first
    for name, x in variables.items():
        if not x.curves.is_unique:
            repeated = text.label(x.curves[x.curves.duplicated()][0])
            raise InputError(
                f"{name!r} repeats the label {repeated}, so its curves cannot be matched with the "
                "other variables'; give each curve its own."
            )
    for name, x in variables.items():
        rest = {other: y for other, y in variables.items() if other != name}
        if not any(set(x.curves) & set(y.curves) for y in rest.values()):
            theirs = next(iter(rest.values())).curves
            raise InputError(
                f"{name!r} has no label in common with {listing(map(repr, rest))}: it has "
                f"{text.label(x.curves[0])}, against {text.label(theirs[0])}. Label the variables "
                "in one way."
            )
    labels = first.append(others).unique()
    in_order = isinstance(labels, pd.DatetimeIndex) and len(labels) > len(first)
    return labels.sort_values() if in_order else labels


def _rows(x: FData, labels: pd.Index) -> Integers:
    return np.arange(len(x)) if x.curves.equals(labels) else x.curves.get_indexer(labels)


def _values(x: FData, t: Floats, labels: pd.Index) -> Floats:
    rows = _rows(x, labels)
    return np.where(rows[:, None] < 0, np.nan, sampled(x, t)[rows])


def _column(name: str, given: list[FData], labels: pd.Index) -> np.ndarray:
    sources = [(attached(x)[name], _rows(x, labels)) for x in given if name in attached(x)]
    first = sources[0][0]
    merged = np.full(len(labels), np.nan, dtype=object)
    for column, rows in sources:
        own = np.where(rows < 0, np.nan, pd.Index(column).astype(object).to_numpy()[rows])
        if (differ := ~pd.isna(merged) & ~pd.isna(own) & (merged != own)).any():
            raise _conflict(name, labels[differ])
        merged = np.where(pd.isna(merged), own, merged)
    kinds = {column.dtype for column, _ in sources}
    if not (gaps := pd.isna(merged)).any() and len(kinds) == 1:
        return merged.astype(first.dtype)
    if all(kind.kind in "iuf" for kind in kinds):
        return merged.astype(float)
    if gaps.any():
        raise InputError(
            f"No variable has the covariate {name!r} for {listing(map(text.label, labels[gaps]))}; "
            "attach it to those curves too, or choose the same ones with sel(curve=...)."
        )
    return merged


def _function(name: str, x: FData, given: list[FData], labels: pd.Index) -> FData:
    """On the grid on which `x` has it, or else the first variable that does."""
    sources = [attached_curves(each)[name] for each in (x, *given) if name in attached_curves(each)]
    first: FData = sources[0]
    values = _values(first, first.t, labels)
    for other in sources[1:]:
        own = _values(other, first.t, labels)
        differ = (np.abs(own - values) > 1e-9 * np.abs(values)).any(1)
        if differ.any() and np.array_equal(other.t, first.t):
            raise _conflict(name, labels[differ])
        values = np.where(np.isnan(values).all(1, keepdims=True), own, values)
    return like(first, values, labels)


def _conflict(name: str, labels: pd.Index) -> InputError:
    return InputError(
        f"The variables share their covariates, and disagree on {name!r} for "
        f"{listing(map(text.label, labels))}; rename one, or make them agree."
    )
