"""Plots of a linear model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from fdmix.display import curves
from fdmix.display.axes import FAINT, INK, canvas, colour, finish, plain
from fdmix.numerics.arrays import Floats, Mask
from fdmix.numerics.grids import nearest

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def function(ax: Axes | None, estimate: xr.DataArray, limits: Floats, level: float) -> Axes:
    ax, t = canvas(ax), estimate["t"].values
    ax.plot(t, estimate.values[0], color=colour(0), linewidth=2)
    name = f"{100 * level:g}% at each point"
    ax.fill_between(t, limits[0], limits[1], color=colour(0), alpha=0.2, linewidth=0, label=name)
    if limits.min() < np.ptp(limits) / 2 and limits.max() > -np.ptp(limits) / 2:
        ax.axhline(0, color=FAINT, linewidth=0.6, zorder=0)
    ax.set_title(plain(estimate.name))
    return finish(ax, estimate, "coefficient")


def surface(
    ax: Axes | None, estimate: xr.DataArray, clear: Mask, names: tuple[str, str], level: float
) -> Axes:
    """Dots mark where the interval holds zero."""
    ax = curves.surface(ax, estimate.rename("coefficient"))
    s, t = estimate["s"].values, estimate["t"].values
    across, up = np.meshgrid(*(np.linspace(each[0], each[-1], 26)[1:-1] for each in (s, t)))
    unclear = ~clear[nearest(s, across), nearest(t, up)]
    ax.plot(across[unclear], up[unclear], ".", color=INK, markersize=1.5, alpha=0.6)
    ax.set_title(
        f"{plain(estimate.name)} (dotted: 0 is in the {100 * level:g}% band)", size="medium"
    )
    ax.set(xlabel=f"{ax.get_xlabel()} of {plain(names[0])}")
    ax.set(ylabel=f"{ax.get_ylabel()} of {plain(names[1])}")
    return ax


def numbers(ax: Axes | None, names: Sequence[str], table: Floats, level: float) -> Axes:
    """Each row of `table` is an estimate and its limits."""
    ax, rows = canvas(ax, (5.6, 1.2 + 0.35 * len(names))), np.arange(len(names))
    ax.axvline(0, color=FAINT, linewidth=0.6)
    ax.hlines(rows, table[:, 1], table[:, 2], color=colour(0))
    ax.plot(table[:, 0], rows, "o", color=colour(0))
    ax.set_yticks(rows, [plain(name) for name in names])
    ax.set(xlabel=f"coefficient, with its {100 * level:g}% interval", ylim=(len(names) - 0.5, -0.5))
    return ax


def scatter(ax: Axes | None, fitted: Floats, values: Floats, name: str, residuals: bool) -> Axes:
    ax = canvas(ax, (4.8, 4.2))
    alpha = float(np.clip(12 / len(values) ** 0.5, 0.03, 0.8))
    ax.plot(fitted, values, ".", color=colour(0), alpha=alpha, rasterized=len(values) > 5000)
    ends = np.array([fitted.min(), fitted.max()])
    ax.plot(ends, ends * (not residuals), color=INK, linewidth=0.8)
    ax.set(xlabel=f"fitted {plain(name)}", ylabel="residual" if residuals else plain(name))
    return ax


def residual_curves(ax: Axes | None, residuals: xr.DataArray) -> Axes:
    return curves.bundle(ax, residuals.rename("residual"))
