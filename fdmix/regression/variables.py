"""The variables of a formula: found in the user's data, checked, and matched row by row."""

from __future__ import annotations

from collections.abc import Mapping, Sequence, Sized
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdmix.data import calendar
from fdmix.data.container import attached_curves, columns_of
from fdmix.data.fdata import FData, check_curves
from fdmix.data.fdataset import FDataset
from fdmix.display import text
from fdmix.errors import InputError, listing
from fdmix.numerics.arrays import Integers, Mask, empty_rows


@dataclass(frozen=True, eq=False)
class Variables:
    """Each is curves, an array of numbers or truth values, or a `pandas.Categorical`."""

    labels: pd.Index
    columns: Mapping[str, Any]

    @classmethod
    def of(cls, data: Any, names: Sequence[str], optional: str | None = None) -> Variables:
        """A name that `data` lacks is looked for among the covariates of its curves."""
        given = as_mapping(data)
        known: dict[str, Any] = {}
        for x in reversed([each for each in given.values() if isinstance(each, FData)]):
            known |= {**columns_of(x), **attached_curves(x)}
        known |= given
        names = [*names, optional] if optional in known and optional else names
        if absent := [name for name in names if name not in known]:
            raise InputError(
                f"The formula uses {listing(map(repr, absent))}, and data has "
                f"{listing(map(repr, known), 12) or 'nothing'}; add it, or check the spelling."
            )
        columns = {name: _column(name, known[name]) for name in names}
        sizes = {name: len(column) for name, column in columns.items()}
        if len(set(sizes.values())) > 1:
            found = listing(f"{name} has {size:,}" for name, size in sizes.items())
            raise InputError(
                f"The variables differ in their rows: {found}; give one for each case."
            )
        if not sizes:  # a mean alone, for as many rows as there are
            sizes = {name: len(each) for name, each in given.items() if isinstance(each, Sized)}
        size, used = next(iter(sizes.values()), 1), {name: known[name] for name in names}
        return cls(_labels(used, given, size), columns)

    def __len__(self) -> int:
        return len(self.labels)

    def __getitem__(self, rows: Mask) -> Variables:
        return Variables(self.labels[rows], {name: x[rows] for name, x in self.columns.items()})

    @property
    def in_time(self) -> Integers:
        """The rows by date, or else as they are."""
        dated = isinstance(self.labels, pd.DatetimeIndex)
        return np.argsort(self.labels.values, kind="stable") if dated else np.arange(len(self))

    def missing(self) -> dict[str, Mask]:
        """For each variable that lacks any: the rows with no value, or with no point of a curve."""
        found = {
            name: empty_rows(x.values) if isinstance(x, FData) else np.asarray(pd.isna(x))
            for name, x in self.columns.items()
        }
        return {name: rows for name, rows in found.items() if rows.any()}

    def rows_in_words(self, rows: Mask) -> str:
        labels = listing(map(text.label, self.labels[rows]))
        return f"{'rows' if rows.sum() > 1 else 'row'} {labels}"


def as_mapping(data: Any) -> dict[str, Any]:
    if not isinstance(data, Mapping | pd.DataFrame | FDataset):
        raise InputError(
            f"data is a {type(data).__name__}; it must map the formula's names to curves or "
            'arrays, as in {"fat": fat, "spectrum": x}.'
        )
    return {str(name): each for name, each in data.items()}


def _column(name: str, given: Any) -> Any:
    if isinstance(given, FData | FDataset):
        return check_curves(given, name)
    if isinstance(getattr(given, "dtype", None), pd.CategoricalDtype):
        return pd.Categorical(given).copy()
    if np.ndim(given) > 1 or not np.size(given):
        raise InputError(
            f"{name} has the shape {np.shape(given)}; give one value for each case, or for curves, "
            "fm.FData(values, t)."
        )
    typed = isinstance(given, np.ndarray | xr.DataArray) and given.dtype.kind != "U"
    values = pd.Series(np.array(given, dtype=None if typed else object, ndmin=1))
    if isinstance(given, np.ma.MaskedArray):
        values = values.mask(np.ma.getmaskarray(given))
    kind = pd.api.types.infer_dtype(values, skipna=True)
    if kind == "boolean" and not values.hasnans:
        return values.to_numpy(bool, copy=True)
    if kind in ("integer", "floating", "mixed-integer-float", "decimal", "empty"):
        numbers = pd.to_numeric(values).to_numpy(
            int if kind == "integer" and not values.hasnans else float, copy=True
        )
        if np.isinf(numbers).any():
            raise InputError(f"{name} has an infinite value; write NaN where it is not known.")
        return numbers
    if kind not in ("string", "boolean"):
        raise InputError(f"{name} holds {kind} values; make them all numbers, or all text.")
    return pd.Categorical(values, calendar.in_order(pd.Index(values.dropna().unique())))


def _labels(used: Mapping[str, Any], given: Mapping[str, Any], size: int) -> pd.Index:
    """Rows are matched by position, so the same labels in another order are surely a mistake."""
    own = {name: index for name, each in used.items() if (index := _index(each, size)) is not None}
    for name, index in own.items():
        first, labels = next(iter(own.items()))
        if not index.equals(labels) and index.isin(labels).all() and labels.isin(index).all():
            raise InputError(
                f"{name} has the labels of {first} in another order, and rows are matched by "
                "position; sort them alike."
            )
    curves = [each for each in (*used.values(), *given.values()) if isinstance(each, FData)]
    found = (
        index for each in (*curves, *used.values()) if (index := _index(each, size)) is not None
    )
    return next(found, pd.Index(np.arange(size))).rename("curve")


def _index(column: Any, size: int) -> pd.Index | None:
    """Its labels, unless they are only the row numbers."""
    index = None
    if isinstance(column, FData):
        index = column.curves
    elif isinstance(column, pd.Series):
        index = column.index
    elif isinstance(column, xr.DataArray) and column.ndim == 1:
        index = column.indexes.get(column.dims[0])
    plain = index is None or isinstance(index, pd.MultiIndex) or len(index) != size
    return None if plain or pd.RangeIndex(size).equals(index) else index
