"""Plots of principal components."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from fdmix.display.axes import FAINT, INK, canvas, colour, finish, legend, legend_outside, plain
from fdmix.display.curves import MOST_NAMED, colour_scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DASHES = ("-", "--", ":", "-.", (0, (6, 1.5, 1, 1.5, 1, 1.5)))


def eigenfunctions(ax: Axes | None, functions: xr.DataArray, shares: xr.DataArray) -> Axes:
    return legend_outside(draw_eigenfunctions(ax, functions, shares))


def draw_eigenfunctions(
    ax: Axes | None,
    functions: xr.DataArray,
    shares: xr.DataArray,
    shade: str | None = None,
    prefix: str = "",
) -> Axes:
    """The first few, told apart by their dashes, and by colour unless they share a `shade`."""
    ax = canvas(ax)
    ax.axhline(0, color=FAINT, linewidth=0.6)
    for j, (function, dashes) in enumerate(zip(functions.values, _DASHES, strict=False)):
        name = f"{prefix}{j + 1} ({shares.values[j]:.0%})"
        ax.plot(functions["t"], function, color=shade or colour(j), linestyle=dashes, label=name)
    return finish(ax, functions, "eigenfunction")


def between_and_within(
    ax: Axes | None, parts: Mapping[str, tuple[xr.DataArray, xr.DataArray]]
) -> Axes:
    """The eigenfunctions between groups and within them, with their shares, in two colours."""
    ax = canvas(ax)
    for i, (name, own) in enumerate(parts.items()):
        draw_eigenfunctions(ax, *own, colour(i), f"{name} ")
    return legend_outside(ax)


def scree(ax: Axes | None, shares: xr.DataArray, kept: int) -> Axes:
    ax = canvas(ax, (5.2, 3.6))
    shown = 100 * shares.values[: max(10, kept + 3)]
    numbers = np.arange(1, len(shown) + 1)
    ax.bar(numbers[:kept], shown[:kept], color=INK, label="kept")
    if kept < len(shown):
        ax.bar(numbers[kept:], shown[kept:], color=FAINT, label="left out")
    ax.plot(numbers, np.cumsum(shown), "o-", color=INK, markersize=3, label="cumulative")
    ax.set(xlabel="component", ylabel="variance explained (%)", ylim=(0, 103))
    ax.locator_params(axis="x", integer=True)
    return legend(ax)


def modes(ax: Axes | None, mean: xr.DataArray, deviation: xr.DataArray, title: str) -> Axes:
    """The mean, moved two standard deviations either way along one component."""
    ax = canvas(ax)
    t, centre, step = mean["t"].values, mean.values.ravel(), 2 * deviation.values.ravel()
    ax.fill_between(t, centre - step, centre + step, color=colour(0), alpha=0.1, linewidth=0)
    ax.plot(t, centre, color=INK, linewidth=2, label="mean")
    ax.plot(t, centre + step, color=INK, linestyle="--", linewidth=1, label="+ 2 sd")
    ax.plot(t, centre - step, color=INK, linestyle=":", linewidth=1, label="\N{MINUS SIGN} 2 sd")
    ax.set_title(title)
    return finish(ax, mean)


def scores(
    ax: Axes | None,
    pair: xr.DataArray,
    shares: xr.DataArray,
    column: np.ndarray | None,
    levels: Sequence[object],
    title: str | None,
) -> Axes:
    """Two components against each other, or one in the order of the curves."""
    ax, numbers = canvas(ax, (5.6, 4.4)), pair["component"].values
    names = [
        f"component {j} ({share:.0%})" for j, share in zip(numbers, shares.values, strict=False)
    ]
    across, up = pair.values[:, 0], pair.values[:, -1]
    if len(numbers) == 1:
        across, names = np.arange(len(up)), ["position of the curve", *names]
    look: dict[str, Any] = {"s": 18 if len(up) < 500 else 5, "alpha": 0.8, "linewidths": 0}
    if column is None:
        ax.scatter(across, up, color=INK, **look)
    elif column.dtype.kind in "iuf" and len(levels) > MOST_NAMED:
        ax.scatter(across, up, c=colour_scale(ax, column, title), **look)
    else:
        for i, level in enumerate(levels):
            own, marker = pd.Index(column) == level, "os^Dv<>"[i % 7]
            ax.scatter(
                across[own],
                up[own],
                color=colour(i),
                marker=marker,
                label=f" {plain(level)}",
                **look,
            )
    ax.axhline(0, color=FAINT, linewidth=0.6, zorder=0)
    ax.set(xlabel=names[0], ylabel=names[1])
    if (key := legend(ax, title).get_legend()) is not None:
        key.set_frame_on(True)  # or its markers would pass for curves
    return ax
