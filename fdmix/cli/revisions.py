"""Which days of a file a saved model is given. A file may overlap what the model has."""

from __future__ import annotations

from typing import Any

import numpy as np

from fdmix.cli import inputs
from fdmix.data.alignment import on_model_grid
from fdmix.data.container import blanked, name_curves, on_grid_of
from fdmix.data.fdata import FData
from fdmix.data.fdataset import FDataset
from fdmix.data.variables import each_of
from fdmix.errors import warn
from fdmix.forecast.arrivals import are_known
from fdmix.forecast.following import to_come, with_labels
from fdmix.numerics.arrays import empty_rows


def chosen(model: Any, x: Any, revise: bool) -> Any:
    """The days after its last, those to come, and if it is to `revise`, any since its first."""
    if not isinstance(x, FDataset):
        return _of_one(model.data, x, revise)
    each = each_of(x, lambda name, own: _of_one(model.data[name], own, revise))
    rows = np.any([x.curves.isin(own.curves if own else []) for own in each.values()], axis=0)
    if not rows.any():
        return None
    return FDataset({name: _or_blank(each[name], own[rows]) for name, own in x.items()})


def _or_blank(own: FData | None, x: FData) -> FData:
    """The curves `x`, with only the readings that `own` has."""
    if own is None:
        return blanked(x)
    return on_grid_of(x, own, with_labels(own, x.curves, own).values)


def _of_one(seen: FData, x: FData, revise: bool) -> FData | None:
    dates = inputs.dates_of(x)
    x = _completed(on_grid_of(x, seen, on_model_grid(x, seen)), seen)
    read = ~empty_rows(x.values)
    later = read & (dates > inputs.dates_of(seen)[~empty_rows(seen.values)].max())
    earlier = read & ~later & (dates >= seen.curves.min())
    if not revise and (changed := earlier & ~are_known(x, seen, covariates=False)).any():
        warn(
            f"The file has other readings of {name_curves(x, changed)} than the model, which "
            "keeps its own. To take the file's, give --revise."
        )
    rows = later | (earlier & revise) | to_come(x, seen.curves.append(dates[later]))
    return x[rows] if rows.any() else None


def _completed(x: FData, seen: FData) -> FData:
    """A file that starts or ends within a day withdraws none of that day's other readings."""
    read = ~np.isnan(x.values).ravel()
    inside = np.logical_or.accumulate(read) & np.logical_or.accumulate(read[::-1])[::-1]
    rows = seen.curves.get_indexer(x.curves) if seen.curves.is_unique else np.full(len(x), -1)
    kept = ~inside.reshape(x.values.shape) & ((rows >= 0) & ~empty_rows(x.values))[:, None]
    return x.with_values(np.where(kept, seen.values[rows], x.values))
