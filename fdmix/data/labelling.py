"""Put the labels of some curves on results, and name the curves in messages."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from fdmix.data.container import Container, t_coordinate
from fdmix.data.variables import ByVariable
from fdmix.display import text
from fdmix.errors import listing
from fdmix.numerics.arrays import Floats


def per_curve(x: Any, values: np.ndarray, name: str, **others: Any) -> xr.DataArray:
    """Label a result whose first dimension is the curves of `x`."""
    coords = {"curve": x.curves, **others}
    return xr.DataArray(np.array(values), coords, dims=list(coords), name=name)


def per_pair(x: Container, values: Floats, name: str) -> xr.DataArray:
    """Label a function of two times, s and t, on the grid of `x`."""
    coords = {"s": t_coordinate(x, "s"), "t": t_coordinate(x, "t")}
    return xr.DataArray(values, coords, dims=("s", "t"), name=name)


def size_of(x: Any) -> str:
    if isinstance(x, ByVariable):
        return f"{text.count(len(x.items()[0][1]), 'curve')} of {listing(x.keys())}"
    return f"{text.count(len(x), 'curve')}, {text.grid(x.t, x.t_name)}"


def name_curves(x: Any, rows: Any) -> str:
    chosen = x.curves[rows]
    return f"{'curves' if len(chosen) > 1 else 'curve'} {listing(map(text.label, chosen))}"


def is_named(x: Container) -> bool:
    """Whether the values have a name that is worth printing. A file's heading is often "value"."""
    return x.name not in (None, "value")
