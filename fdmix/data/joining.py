"""`concat`: join sets of curves."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from fdmix.data.container import attached, attached_curves, like, sampled, with_covariates
from fdmix.data.fdata import FData, check_curves
from fdmix.data.validation import as_floats
from fdmix.display import text
from fdmix.errors import InputError, listing, warn
from fdmix.numerics import grids


def concat(several: Iterable[FData]) -> FData:
    """Join sets of curves on one grid, in the order given.

    Parameters
    ----------
    several : iterable of FData
        With the same grid and the same categorical covariates. Numbers or curves that only some
        have become gaps in the others. Either all have dates for labels, or none.

    Returns
    -------
    FData
        With the weights and the names of the first.

    Examples
    --------
    >>> import fdmix as fm
    >>> flow = fm.datasets.traffic()
    >>> len(fm.concat([flow[:7], flow[-7:]]))
    14
    """
    if isinstance(several, Mapping) or not np.iterable(several) or not (parts := list(several)):
        raise InputError("concat needs a list of at least one FData, as in concat([x, y]).")
    first = check_curves(parts[0], "Item 0")
    for position, part in enumerate(parts[1:], 1):
        _check_alike(first, check_curves(part, f"Item {position}"), position)
    labels = first.curves.append([part.curves for part in parts[1:]])
    joined = like(first, np.vstack([part.values for part in parts]), labels)
    columns = dict.fromkeys(name for part in parts for name in attached(part))
    functions = {name: y for part in parts[::-1] for name, y in attached_curves(part).items()}
    if both := columns.keys() & functions.keys():
        raise InputError(f"{listing(both)} is curves in some items only; make it so in all.")
    joined_columns = {name: _column(name, parts) for name in columns}
    for name in (*columns, *functions):
        if any(name not in attached(part) and name not in attached_curves(part) for part in parts):
            warn(f"Some of the curves lack {name}, which is a gap there.")

    def function(name: str, model: FData) -> FData:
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


def conformed(new: FData, train: FData) -> FData:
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


def _check_alike(first: FData, other: FData, position: int) -> None:
    if not grids.same_grid(first.t, other.t):
        raise InputError(
            f"Item {position} has {text.grid(other.t, other.t_name)}, and the first "
            f"{text.grid(first.t, first.t_name)}; restrict both, or evaluate y(x.t)."
        )
    if isinstance(first.curves, pd.DatetimeIndex) != isinstance(other.curves, pd.DatetimeIndex):
        raise InputError(
            f"Only one of items 0 and {position} has dates for labels; label both in one way."
        )
    if not np.allclose(first.weights, other.weights, rtol=1e-6, atol=0):
        warn(f"Item {position} has other weights than the first, whose weights were kept.")


def _column(name: str, parts: list[FData]) -> np.ndarray:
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
