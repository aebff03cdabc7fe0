"""Scores as users give them."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdmix.data.validation import as_floats, as_labels
from fdmix.errors import InputError, listing
from fdmix.numerics.arrays import Floats


def as_scores(scores: Any, count: int) -> tuple[Floats, pd.Index]:
    """Over (curve, component), with 0 for a component that is not given; and the curves' labels."""
    labels, numbers = scores.index if isinstance(scores, pd.DataFrame) else None, None
    if isinstance(scores, xr.DataArray) and set(scores.dims) <= {"curve", "component"}:
        scores = scores.expand_dims(
            [dim for dim in ("curve", "component") if dim not in scores.dims]
        )
        scores = scores.transpose("curve", "component")
        labels, numbers = scores.indexes.get("curve"), scores.indexes.get("component")
    table = np.atleast_2d(as_floats(scores, "scores"))
    numbers = np.arange(1, table.shape[-1] + 1) if numbers is None else np.asarray(numbers)
    if table.ndim > 2 or not table.size or not np.isin(numbers, range(1, count + 1)).all():
        raise InputError(
            f"scores has the shape {table.shape}, for the components {listing(numbers)}; give a "
            f"row for each curve, and a column for each of up to {count} components."
        )
    if not np.isfinite(table).all():
        raise InputError("scores holds NaN or infinity; write 0 for a score that is not known.")
    whole = np.zeros((len(table), count))
    whole[:, numbers.astype(int) - 1] = table
    return whole, as_labels(labels, len(table))
