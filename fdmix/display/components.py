"""Plots of principal components."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from fdmix.display.axes import canvas, finish, legend
from fdmix.display.palette import FAINT, INK, colour

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DASHES = ("-", "--", ":", "-.", (0, (6, 1.5, 1, 1.5, 1, 1.5)))


def eigenfunctions(
    ax: Axes | None, functions: xr.DataArray, shares: xr.DataArray, shade: str = INK
) -> Axes:
    """The first few, told apart by their dashes, since colours belong to clusters."""
    ax = canvas(ax)
    ax.axhline(0, color=FAINT, linewidth=0.6)
    for j, (function, dashes) in enumerate(zip(functions.values, _DASHES, strict=False)):
        name = f"{j + 1} ({shares.values[j]:.0%})"
        ax.plot(functions["t"], function, color=shade, linestyle=dashes, label=name)
    return finish(ax, functions, "eigenfunction")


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
