"""Plots of curves and surfaces."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from fdmix.display.axes import canvas, finish, plain, time_axis
from fdmix.display.palette import FAINT, INK, colour
from fdmix.numerics.arrays import observed_mean

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_NAMED = 6


def draw_bundle(ax: Axes, curves: xr.DataArray, shade: str = FAINT, **style: Any) -> None:
    """Any number of curves as one artist. Gaps stay open, but sparse points are joined."""
    from matplotlib.collections import LineCollection

    t, values = curves["t"].values, curves.values
    seen = ~np.isnan(values)
    points = np.stack(np.broadcast_arrays(t, values), axis=-1)
    sparse = _is_sparse(curves)
    lines = [p[s] for p, s in zip(points, seen, strict=True)] if sparse else list(points)
    style = {"linewidth": 0.7, "alpha": float(np.clip(5 / len(values) ** 0.6, 0.03, 1))} | style
    ax.add_collection(LineCollection(lines, color=shade, rasterized=len(values) > 500, **style))
    if sparse or len(t) == 1:
        ax.plot(*points[seen].T, ".", color=shade, markersize=3, alpha=style["alpha"])


def _is_sparse(curves: xr.DataArray) -> bool:
    return bool(np.isnan(curves.values).mean() > 0.5)


def lines(ax: Axes | None, curves: xr.DataArray, names: Sequence[object], ylabel: str = "") -> Axes:
    """A few curves, each with a colour and a name."""
    ax = canvas(ax)
    t, marker = curves["t"].values, "." if np.isnan(curves.values).any() else None
    for i, (name, curve) in enumerate(zip(names, curves.values, strict=True)):
        # A leading space, because a legend drops labels that begin with an underscore.
        ax.plot(t, curve, color=colour(i), label=f" {plain(name)}", marker=marker, markersize=3)
    return finish(ax, curves, ylabel)


def bundle(
    ax: Axes | None, curves: xr.DataArray, mean: xr.DataArray | None = None, shade: str = INK
) -> Axes:
    """Many curves in grey, under their mean."""
    ax = canvas(ax)
    draw_bundle(ax, curves)
    centre = observed_mean(curves.values) if mean is None else mean.values.ravel()
    if mean is not None or not _is_sparse(curves):  # whose pointwise mean is mostly noise
        ax.plot(curves["t"].values, centre, color=shade, linewidth=2, label="mean")
    return finish(ax, curves)


def groups(ax: Axes | None, members: Sequence[xr.DataArray], names: Sequence[object]) -> Axes:
    """Curves in the colour of their group, under the groups' means."""
    ax = canvas(ax)
    alpha = float(np.clip(3 / sum(map(len, members)) ** 0.6, 0.03, 0.6))
    for i, (curves, name) in enumerate(zip(members, names, strict=True)):
        draw_bundle(ax, curves, colour(i), alpha=alpha)
        mean = observed_mean(curves.values)
        ax.plot(curves["t"], mean, color=colour(i), linewidth=2, label=f" {plain(name)}", zorder=3)
    return finish(ax, members[0])


def surface(ax: Axes | None, values: xr.DataArray) -> Axes:
    """A function of two times, its first dimension across; white is zero."""
    ax = canvas(ax, (5.2, 4.2))
    across, up = map(str, values.dims)
    limit = float(np.nanmax(np.abs(values.values))) or 1.0
    mesh = ax.pcolormesh(
        values[across], values[up], values.values.T, cmap="RdBu_r", vmin=-limit, vmax=limit
    )
    mesh.set_rasterized(True)
    ax.figure.colorbar(mesh, ax=ax, label=plain(values.name))
    time_axis(ax, values, across, "x")
    time_axis(ax, values, up, "y")
    return ax
