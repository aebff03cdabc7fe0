"""Join sets of curves, and their covariates."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fdmix.data import expansion
from fdmix.data.container import (
    C,
    Container,
    attached,
    attached_curves,
    common_clock,
    expansion_of,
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


def join(parts: Sequence[C]) -> C:
    first = parts[0]
    for position, part in enumerate(parts[1:], 1):
        _check_alike(first, part, position)
    labels = first.curves.append([part.curves for part in parts[1:]])
    joined = like(first, np.vstack([part.values for part in parts]), labels)
    joined = with_clock(joined, common_clock(parts))
    joined = with_expansion(joined, expansion.joined([expansion_of(part) for part in parts]))
    columns = dict.fromkeys(name for part in parts for name in attached(part))
    functions = {name: y for part in parts[::-1] for name, y in attached_curves(part).items()}
    if both := columns.keys() & functions.keys():
        raise InputError(f"{listing(both)} is curves in some items only; make it so in all.")
    joined_columns = {name: _column(name, parts) for name in columns}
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
    """With just the covariates of `train`, in their forms. One that it lacks is all NaN."""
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


def _column(name: str, parts: Sequence[Container]) -> np.ndarray:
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
