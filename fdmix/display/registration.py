"""The plot of warps."""

from __future__ import annotations

from typing import TYPE_CHECKING

import xarray as xr

from fdmix.display.axes import canvas, plain, time_axis, time_name
from fdmix.display.palette import INK

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def square(ax: Axes | None) -> Axes:
    return canvas(ax, (5.2, 4.6))


def around_the_diagonal(ax: Axes, curves: xr.DataArray) -> Axes:
    """Add the identity to warps that have been drawn, and make both axes times."""
    ends, name = curves["t"].values[[0, -1]], plain(time_name(curves))
    ax.plot(ends, ends, color=INK, linestyle=":", linewidth=1, zorder=4)
    time_axis(ax, curves, which="y")
    ax.set(xlabel=f"{name} of the template", ylabel=f"{name} of the curve")
    return ax
