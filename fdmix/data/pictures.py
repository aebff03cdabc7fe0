"""What `FData.plot` draws."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from fdmix.data.comparing import band_of
from fdmix.data.container import Container, as_array, column_of, expansion_of, t_coordinate
from fdmix.data.describing import BOX_FACTOR, box_of
from fdmix.data.groups import Groups
from fdmix.display import boxes as box_plots
from fdmix.display import curves as plots
from fdmix.errors import InputError
from fdmix.numerics import depth

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SMOOTH_POINTS = 200  # at least so many are drawn of a curve that has a basis


def curves(ax: Axes | None, x: Container, by: Any, style: dict[str, Any]) -> Axes:
    if by is None and len(x) <= plots.MOST_NAMED:
        return plots.lines(ax, _drawn(x), x.curves, **style)
    if by is None:
        return plots.bundle(ax, _drawn(x), **style)
    if "color" in style:
        raise InputError("by= chooses the colours; leave out either it or color=.")
    column, title = column_of(x, by), by if isinstance(by, str) else None
    if column.dtype.kind in "iuf" and len(np.unique(column)) > plots.MOST_NAMED:
        return plots.shaded(ax, _drawn(x), column, title, **style)
    groups = Groups(x, column, "group")
    members = [_drawn(each) for _, each in groups]
    return plots.groups(ax, members, groups.keys(), title, **style)


def boxes(ax: Axes | None, x: Container, by: Any, style: dict[str, Any]) -> Axes:
    members = [(None, x)] if by is None else Groups(x, column_of(x, by), "group").items()
    found = [
        box_plots.Box(
            name,
            as_array(each),
            box_of(each),
            depth.odd_shapes(each.values, each.weights, BOX_FACTOR),
        )
        for name, each in members
    ]
    return box_plots.boxes(ax, found, **style)


def means(ax: Axes | None, x: Container, by: Any, level: float, style: dict[str, Any]) -> Axes:
    groups = Groups(x, np.full(len(x), "mean") if by is None else column_of(x, by), "group")
    bands = groups.map(lambda each: [band_of(each, level)])
    title = f"{by}: " * isinstance(by, str) + f"{100 * level:g}% simultaneous band"
    return plots.bands(
        ax, as_array(x), {k: np.array(each[0]) for k, each in bands.items()}, title, **style
    )


def _drawn(x: Container) -> xr.DataArray:
    known = expansion_of(x)
    if (
        known is None
        or known.basis is None
        or len(x.t) >= _SMOOTH_POINTS
        or np.isnan(x.values).any()
    ):
        return as_array(x)
    t = np.union1d(x.t, np.linspace(x.t[0], x.t[-1], _SMOOTH_POINTS))
    return xr.DataArray(known.at(t), {"t": t_coordinate(x, "t", t)}, ("curve", "t"), name=x.name)
