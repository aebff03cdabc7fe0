"""Put sets of curves together: one after another, or side by side as several variables."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from fdmix.data.container import (
    C,
    Container,
    Expansion,
    attached,
    attached_curves,
    clock_of,
    common_clock,
    expansion_of,
    in_one_basis,
    like,
    sampled,
    with_clock,
    with_covariates,
    with_expansion,
)
from fdmix.data.validation import as_floats
from fdmix.display import text
from fdmix.errors import InputError, listing, warn
from fdmix.numerics import grids
from fdmix.numerics.arrays import Floats, Integers


def join(parts: Sequence[C]) -> C:
    """The curves of all the parts, one after another."""
    first = parts[0]
    for position, part in enumerate(parts[1:], 1):
        _check_alike(first, part, position)
    labels = first.curves.append([part.curves for part in parts[1:]])
    joined = like(first, np.vstack([part.values for part in parts]), labels)
    joined = with_clock(joined, common_clock(parts))
    joined = with_expansion(joined, _joined_expansion([expansion_of(part) for part in parts]))
    columns = dict.fromkeys(name for part in parts for name in attached(part))
    functions = {name: y for part in parts[::-1] for name, y in attached_curves(part).items()}
    if both := columns.keys() & functions.keys():
        raise InputError(f"{listing(both)} is curves in some items only; make it so in all.")
    joined_columns = {name: _joined_column(name, parts) for name in columns}
    for name in (*columns, *functions):
        if any(name not in attached(part) and name not in attached_curves(part) for part in parts):
            warn(f"Some of the curves lack {name}, which is a gap there.")

    def function(name: str, model: C) -> C:
        pieces = [
            sampled(attached_curves(part)[name], model.t)
            if name in attached_curves(part)
            else np.full((len(part), len(model.t)), np.nan)
            for part in parts
        ]
        return like(model, np.vstack(pieces), labels)

    return with_covariates(
        joined,
        joined_columns,
        {name: function(name, model) for name, model in functions.items()},
    )


def conformed(new: C, train: Container) -> C:
    """The new curves with just the covariates of `train`. One that they lack is all NaN."""
    columns, functions, gaps = attached(new), dict(attached_curves(new)), np.full(len(new), np.nan)
    for name, model in attached_curves(train).items():
        if name not in functions:  # over a few curves, it may keep one value and pass for a number
            values = np.outer(as_floats(columns.get(name, gaps), name), np.ones(len(model.t)))
            functions[name] = like(model, values, new.curves)
    return with_covariates(
        new,
        {name: columns.get(name, gaps) for name in attached(train)},
        {name: functions[name] for name in attached_curves(train)},
    )


def _check_alike(first: Container, other: Container, position: int) -> None:
    if not grids.same_grid(first.t, other.t):
        raise InputError(
            f"Item {position} has {text.grid(other.t, other.t_name)}, and the first "
            f"{text.grid(first.t, first.t_name)}; restrict both, or evaluate y(x.t)."
        )
    if isinstance(first.curves, pd.DatetimeIndex) != isinstance(other.curves, pd.DatetimeIndex):
        raise InputError(
            f"Only one of items 0 and {position} has dates for labels; label both in one way."
        )
    if (np.abs(first.weights - other.weights) > 1e-6 * other.weights).any():
        warn(f"Item {position} has other weights than the first, whose weights were kept.")


def _joined_column(name: str, parts: Sequence[Container]) -> np.ndarray:
    """Values of different kinds stay as they are: True does not become 1.0."""
    found = [attached(part).get(name) for part in parts]
    lacking = [position for position, column in enumerate(found) if column is None]
    if lacking and any(column is not None and column.dtype.kind != "f" for column in found):
        raise InputError(f"Item {lacking[0]} lacks {name}; attach it with assign.")
    columns = [attached(part).get(name, np.full(len(part), np.nan)) for part in parts]
    kinds = {column.dtype.kind for column in columns}
    if len(kinds) == 1 or kinds <= set("iuf"):
        return np.concatenate(columns)
    return np.concatenate([pd.Index(column).astype(object) for column in columns])


def matched(variables: Mapping[str, C]) -> dict[str, C]:
    """The variables with the same labels and covariates, and gaps where one lacked a curve."""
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
    shared = {name: _shared_column(name, given, labels) for name in columns}
    clock, found = common_clock(given), {}
    for name, x in variables.items():
        own = x if x.curves.equals(labels) else like(x, _values_for(x, x.t, labels), labels)
        if len(own) > len(x):
            lacking = listing(map(text.label, labels[~labels.isin(x.curves)]))
            warn(f"{name} has no curve for {lacking}: it is a gap there.")
        curves = {each: _shared_function(each, x, given, labels) for each in functions}
        own = with_covariates(own, shared, curves)
        found[name] = with_clock(own, clock_of(x)._replace(zone=clock.zone))
    return found


def _all_labels(variables: Mapping[str, C]) -> pd.Index:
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


def _rows_for(x: C, labels: pd.Index) -> Integers:
    return np.arange(len(x)) if x.curves.equals(labels) else x.curves.get_indexer(labels)


def _values_for(x: C, t: Floats, labels: pd.Index) -> Floats:
    rows = _rows_for(x, labels)
    return np.where(rows[:, None] < 0, np.nan, sampled(x, t)[rows])


def _shared_column(name: str, given: list[C], labels: pd.Index) -> np.ndarray:
    sources = [(attached(x)[name], _rows_for(x, labels)) for x in given if name in attached(x)]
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


def _shared_function(name: str, x: C, given: list[C], labels: pd.Index) -> C:
    """A covariate that is curves, on the grid of that of `x`, or else of the first that has it."""
    sources = [attached_curves(each)[name] for each in (x, *given) if name in attached_curves(each)]
    first: C = sources[0]
    values = _values_for(first, first.t, labels)
    for other in sources[1:]:
        own = _values_for(other, first.t, labels)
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


def _joined_expansion(parts: Sequence[Expansion | None]) -> Expansion | None:
    """The expansion of all the parts, if they were smoothed alike."""
    if not (alike := in_one_basis(parts)) or len({each.method for each in alike}) > 1:
        return None
    names = [name for name in alike[0].choices if all(name in each.choices for each in alike)]
    choices = {name: np.concatenate([each.choices[name] for each in alike]) for name in names}
    rows = None if alike[0].basis is None else np.vstack([each.coefficients for each in alike])
    return replace(alike[0], choices=choices, coefficients=rows)
