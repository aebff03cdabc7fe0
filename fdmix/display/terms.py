"""Plots of what the terms of a model contribute."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from fdmix.display.axes import canvas, plain, time_name
from fdmix.display.palette import FAINT, colour
from fdmix.numerics.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DOTS = 8000


def over_curves(ax: Axes | None, means: pd.DataFrame, unit: str | None) -> Axes:
    """A line for each term: what it adds to the mean of each curve."""
    from matplotlib.dates import ConciseDateFormatter

    ax, dated = canvas(ax, (8.0, 3.8)), isinstance(means.index, pd.DatetimeIndex)
    along = means.index.to_numpy() if dated else np.arange(len(means))
    ax.axhline(0, color=FAINT, linewidth=0.6)
    for i, name in enumerate(means.std().sort_values(ascending=False).index):
        style: dict[str, Any] = {
            "color": colour(i),
            "linestyle": "-" if i < 8 else "--",
            "linewidth": 1.2,
        }
        ax.plot(along, means[name], label=f" {plain(name)}", **style)
    if dated:
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.set(xlabel="" if dated else "curve", ylabel=f"effect on mean {plain(unit or 'value')}")
    ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def against_covariate(ax: Axes | None, effect: xr.DataArray, covariate: Floats, name: str) -> Axes:
    """A dot for each point of each curve, coloured by its time."""
    ax, times = canvas(ax), np.broadcast_to(effect["t"].values, covariate.shape)
    shown = np.random.default_rng(0).permutation(covariate.size)[:_MOST_DOTS]
    across, up, shade = (each.ravel()[shown] for each in (covariate, effect.values, times))
    ax.axhline(0, color=FAINT, linewidth=0.6)
    dots = ax.scatter(across, up, s=5, c=shade, cmap="viridis", linewidths=0, rasterized=True)
    ax.figure.colorbar(dots, ax=ax, label=plain(time_name(effect)))
    ax.set(xlabel=plain(name), ylabel=f"effect on {plain(effect.name or 'value')}")
    return ax
