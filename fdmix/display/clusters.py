"""Plots of clusters and classes, and of membership in them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from fdmix.display import components, curves, tables
from fdmix.display.axes import (
    FAINT,
    INK,
    canvas,
    colour,
    finish,
    legend,
    legend_above,
    panels,
    plain,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def means(ax: Axes | None, centres: xr.DataArray, overall: xr.DataArray) -> Axes:
    ax = canvas(ax)
    ax.plot(overall["t"], overall.values[0], color=INK, ls="--", linewidth=1, label=" overall")
    return curves.lines(ax, centres, list(centres["curve"].values))


def counts(ax: Axes | None, table: pd.DataFrame) -> Axes:
    """Stacked bars from a table of clusters by the levels of a covariate."""
    from matplotlib.ticker import MaxNLocator

    ax = canvas(ax, (5.6, 3.6))
    positions, base = np.arange(table.shape[1]), np.zeros(table.shape[1])
    for i, (name, row) in enumerate(table.iterrows()):
        ax.bar(positions, row, bottom=base, color=colour(i), width=0.7, label=f" {plain(name)}")
        base = base + row.to_numpy()
    ax.set_xticks(positions, [plain(level) for level in table.columns])
    ax.set(xlabel=plain(table.columns.name), ylabel="curves", ylim=(0, 1.2 * base.max()))
    ax.yaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    _legend_on_top(ax, len(table))
    return ax


def calendar(ax: Axes | None, labels: pd.Series, names: Sequence[str]) -> Axes:
    """A square for each day, in columns of weeks."""
    from matplotlib.colors import ListedColormap

    days = labels.index.normalize()
    monday = days.min() - pd.Timedelta(days=days.min().day_of_week)
    weeks = np.asarray((days - monday).days // 7)
    squares = np.full((7, weeks.max() + 1), np.nan)
    squares[days.day_of_week, weeks] = labels.to_numpy()

    ax = canvas(ax, (float(np.clip(2 + weeks.max() / 4, 5.6, 12)), 2.8))
    shades = ListedColormap([colour(c) for c in range(len(names))])
    gap = 1.0 if weeks.max() < 120 else 0.0
    ax.pcolormesh(squares, cmap=shades, vmin=-0.5, vmax=len(names) - 0.5, ec="white", lw=gap)
    months = pd.date_range(monday, days.max(), freq="MS")
    months = months[:: -(-len(months) // 12)] if len(months) else pd.DatetimeIndex([monday])
    ax.set_xticks((months - monday).days // 7 + 0.5, months.strftime("%b\n%Y"))
    ax.set_yticks(np.arange(7) + 0.5, ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"])
    ax.set_ylim(7, -1.2)
    ax.tick_params(length=0)
    ax.spines[:].set_visible(False)
    for c, name in enumerate(names):
        ax.fill([], [], color=colour(c), label=f" {plain(name)}")
    _legend_on_top(ax, len(names))
    return ax


def subspaces(ax: Any, rows: Sequence[xr.Dataset], names: Sequence[str]) -> Any:
    """A row for each cluster: its curves and mean, its covariance and its eigenfunctions."""
    axes = panels(ax, len(rows), 3, (3.9, 2.8))
    for c, (row, name) in enumerate(zip(rows, names, strict=True)):
        members = row["members"].rename(row.attrs["name"])
        curves.bundle(axes[c, 0], members, row["mean"], colour(c))
        axes[c, 0].set_title(plain(name), loc="left")
        curves.surface(axes[c, 1], row["covariance"])
        components.draw_eigenfunctions(axes[c, 2], row["eigenfunctions"], row["shares"], colour(c))
        for panel in axes[c, ::2]:
            legend_above(panel)
        if c:
            axes[c, 0].sharey(axes[0, 0])
    axes[0, 0].set_ylim(
        min(a.dataLim.y0 for a in axes[:, 0]), 1.05 * max(a.dataLim.y1 for a in axes[:, 0])
    )
    return axes


def membership(ax: Axes | None, path: xr.DataArray, names: Sequence[str]) -> Axes:
    """One curve's probabilities, over (cutoff, cluster)."""
    ax = canvas(ax)
    for c, name in enumerate(names):
        ax.plot(path["cutoff"], path.values[:, c], color=colour(c), label=f" {plain(name)}")
    ax.set_ylim(-0.03, 1.03)
    finish(ax, path, "probability", dim="cutoff")
    ax.set(xlabel=f"cut-off ({ax.get_xlabel()})", title=plain(path["curve"].values[()]))
    return legend(ax)


def p_values(ax: Axes | None, table: pd.DataFrame, alphas: Sequence[float], least: float) -> Axes:
    """Each row's p-values against its alpha, on a log scale whose floor stands for 0."""
    ax = canvas(ax, (float(np.clip(2.5 + 0.45 * len(table), 4.5, 12)), 3.8))
    x, floor = np.arange(len(table)), min([least, *alphas]) / 3
    for (name, column), marker, shift in zip(table.items(), "o^", (-0.1, 0.1), strict=False):
        fill = INK if marker == "o" else "white"
        ax.plot(x + shift, column.clip(lower=floor), marker, color=INK, mfc=fill, label=name)
    ax.hlines(alphas, x - 0.5, x + 0.5, color=FAINT, linestyle="--", label="level")
    ticks = [tick for tick in (1, 0.1, 0.01, 0.001, 0.0001) if tick > 1.5 * floor]
    ax.set(yscale="log", ylim=(floor / 1.4, 4), xlim=(-0.5, max(len(x), 1) - 0.5), ylabel="p-value")
    ax.set_yticks([*ticks, floor], [*(f"{tick:g}" for tick in ticks), tables.p_value(0, least)])
    ax.minorticks_off()
    ax.set_xticks(x, list(table.index), fontsize="small")
    _legend_on_top(ax, 3)
    return ax


def _legend_on_top(ax: Axes, entries: int) -> None:
    ax.legend(frameon=False, fontsize="small", ncols=min(entries, 4), loc="upper center")


def accuracy(ax: Any, path: xr.DataArray, guessing: float) -> Any:
    ax = canvas(ax)
    ax.plot(path["t"], 100 * path.values, ".-", color=colour(0), label="cross-validated")
    ax.axhline(100 * guessing, color=FAINT, linestyle="--", label="guessing the largest class")
    finish(ax, path, "curves in their own class (%)")
    ax.set(xlabel=f"seen up to: {ax.get_xlabel()}", ylim=(None, 101))
    return ax
