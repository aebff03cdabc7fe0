"""Plots of forecasts."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from fdmix.display import text
from fdmix.display.axes import canvas, finish, plain, time_name
from fdmix.display.palette import FAINT, INK, TRUTH, colour
from fdmix.numerics.arrays import Floats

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
        _readings(ax, truth, TRUTH, "truth")
    _readings(ax, observed, INK, "observed")
    if fitted is not None:
        ax.plot(fitted["t"], fitted, color=shade, linestyle=":", linewidth=1.6, label="fitted")
    ax.plot(t, mean, color=shade, linewidth=2, marker="o" * (len(t) == 1), label="forecast")
    _intervals(ax, t, limits, shade)
    ax.axvline(t[0], color=FAINT, linewidth=0.8, linestyle="--")
    label = mean["curve"].values[()]
    ax.set_title(f"curve {label}" if isinstance(label, np.integer) else plain(label))
    return finish(ax, mean)


def in_a_row(
    ax: Axes | None,
    observed: xr.DataArray,
    mean: Floats,
    limits: Mapping[float, Floats],
    truth: Floats | None,
) -> Axes:
    """Curves one after another, each as wide as its domain, under their labels."""
    ax, t, shade = canvas(ax, (9.0, 3.8)), observed["t"].values, colour(0)
    count, step = len(mean), t[-1] - t[-2]
    places = (np.arange(count)[:, None] + (t - t[0]) / (t[-1] + step - t[0])).ravel()
    for values, ink, name in ((truth, TRUTH, "truth"), (observed.values, INK, "observed")):
        if values is not None:
            _readings(ax, xr.DataArray(values.ravel(), {"t": places}, "t"), ink, name)
    unknown = np.where(np.isnan(observed.values), mean, np.nan)
    ax.plot(places, unknown.ravel(), color=shade, linewidth=1.4, label="forecast")
    _intervals(ax, places, {k: each.reshape(2, -1) for k, each in limits.items()}, shade)
    labels = observed.indexes["curve"]
    shown = np.arange(count)[:: -(-count // 8)]
    daily = isinstance(labels, pd.DatetimeIndex) and time_name(observed) == text.TIME_OF_DAY
    names = [f"{each:%a}\n{each:%Y-%m-%d}" if daily else plain(each) for each in labels[shown]]
    ax.set_xticks(shown + 0.5, names, fontsize="small")
    ax.set_xticks(np.arange(count + 1), minor=True)
    ax.tick_params(axis="x", which="major", length=0, pad=6)
    ax.set(xlim=(0, count), ylabel=plain(observed.name or "value"))
    ax.set_ylim(top=ax.get_ylim()[1] + 0.1 * np.ptp(ax.get_ylim()))
    ax.legend(frameon=False, fontsize="small", ncols=6, loc="upper center")
    return ax


def _intervals(ax: Axes, t: Floats, limits: Mapping[float, Any], shade: str) -> None:
    layer = 0.22 if len(limits) == 1 else 0.14
    for depth, (level, (lower, upper)) in enumerate(sorted(limits.items(), reverse=True), 1):
        if len(t) == 1:
            ax.vlines(t, lower, upper, color=shade, alpha=layer, linewidth=8)
        ax.fill_between(t, lower, upper, color=shade, alpha=layer, linewidth=0)
        stacked = 1 - (1 - layer) ** depth  # the legend shows the shade as it appears
        ax.fill([], [], color=shade, alpha=stacked, linewidth=0, label=f"{100 * level:g}% interval")


def _readings(ax: Axes, curve: xr.DataArray, shade: str, name: str) -> None:
    seen = ~np.isnan(curve.values)
    if seen.any():
        lone = seen & ~np.r_[False, seen[:-1]] & ~np.r_[seen[1:], False]
        style = ".-" if lone.any() else "-"
        look: dict[str, Any] = {"color": shade, "linewidth": 1.1, "zorder": 3, "label": name}
        ax.plot(curve["t"], curve, style, markevery=list(lone), **look)
