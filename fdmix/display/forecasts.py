"""Plots of forecasts."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from fdmix.display.axes import canvas, finish, plain
from fdmix.display.palette import FAINT, INK, colour

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def forecast(
    ax: Axes | None,
    mean: xr.DataArray,
    limits: Mapping[float, xr.DataArray],
    observed: xr.DataArray,
    cluster: int,
    truth: xr.DataArray | None = None,
    fitted: xr.DataArray | None = None,
) -> Axes:
    """One curve's forecast, in the colour of its likeliest cluster, with intervals by level."""
    ax, t, shade = canvas(ax), mean["t"].values, colour(cluster)
    if truth is not None:
        _readings(ax, truth, FAINT, "truth")
    _readings(ax, observed, INK, "observed")
    if fitted is not None:
        ax.plot(fitted["t"], fitted, color=shade, linestyle=":", linewidth=1.6, label="fitted")
    ax.plot(t, mean, color=shade, linewidth=2, marker="o" * (len(t) == 1), label="forecast")
    layer = 0.22 if len(limits) == 1 else 0.14
    for depth, (level, (lower, upper)) in enumerate(sorted(limits.items(), reverse=True), 1):
        if len(t) == 1:
            ax.vlines(t, lower, upper, color=shade, alpha=layer, linewidth=8)
        ax.fill_between(t, lower, upper, color=shade, alpha=layer, linewidth=0)
        stacked = 1 - (1 - layer) ** depth  # the legend shows the shade as it appears
        ax.fill([], [], color=shade, alpha=stacked, linewidth=0, label=f"{100 * level:g}% interval")
    ax.axvline(t[0], color=FAINT, linewidth=0.8, linestyle="--")
    ax.set_title(plain(mean["curve"].values[()]))
    return finish(ax, mean)


def _readings(ax: Axes, curve: xr.DataArray, shade: str, name: str) -> None:
    seen = ~np.isnan(curve.values)
    if seen.any():
        lone = seen & ~np.r_[False, seen[:-1]] & ~np.r_[seen[1:], False]
        style = ".-" if lone.any() else "-"
        ax.plot(
            curve["t"], curve, style, markevery=list(lone), color=shade, linewidth=1, label=name
        )
