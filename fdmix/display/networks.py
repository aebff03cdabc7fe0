"""The plot of a network."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from fdmix.display.axes import canvas, plain, time_axis
from fdmix.numerics.arrays import TINY
from fdmix.numerics.grids import bridge_gaps

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED = 25


def profiles(ax: Axes | None, means: xr.DataArray) -> Axes:
    """One row for each detector, from those that peak early to those that peak late."""
    ax, t = canvas(ax, (7.0, 4.6)), means["t"].values
    values = bridge_gaps(t, means.values)
    values = (values - values.min(1, keepdims=True)) / (np.ptp(values, axis=1)[:, None] + TINY)
    order = np.argsort(values**2 @ t / ((values**2).sum(1) + TINY), kind="stable")
    mesh = ax.pcolormesh(t, np.arange(len(order)), values[order], cmap="cividis", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="mean curve, from its lowest to its highest")
    ax.invert_yaxis()
    ax.set_ylabel("detector")
    if len(order) <= _MOST_NAMED:
        ax.set_yticks(
            range(len(order)), map(plain, means["detector"].values[order]), fontsize="small"
        )
    time_axis(ax, means)
    return ax
