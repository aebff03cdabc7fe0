"""What all plots share: colours, panels, axes and legends. Matplotlib is imported on first use."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from fdmix.display import text
from fdmix.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart. Its
# yellow is too pale for a line on white, and has given way to a wine red.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#882255", "#000000")

INK = "#222222"
FAINT = "#9A9A9A"
TRUTH = "#9C179E"  # unlike the ink, and it shows inside a fan of any of those colours
LIMIT = "#C1121F"

_MOST_INSIDE = 6  # entries of a legend
_TICK_HOURS = {
    text.TIME_OF_DAY: (1 / 12, 0.25, 0.5, 1, 2, 3, 4, 6, 12),
    text.TIME_OF_WEEK: (12, 24),
    text.TIME_OF_YEAR: (24, 48, 168, 336, 672),
}


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def dashes(index: int) -> str:
    """Lines that must share a colour differ by this."""
    return ("-", "--", ":")[index // len(_COLOURS) % 3]


def canvas(ax: Axes | None, size: tuple[float, float] = (7.0, 3.8)) -> Axes:
    if ax is None:
        return panels(None, 1, 1, size)[0, 0]
    if not hasattr(ax, "figure"):
        raise InputError(f"ax={ax!r:.60} must be one matplotlib Axes; choose a plot with kind=.")
    return ax


def panels(ax: Any, rows: int, columns: int, size: tuple[float, float], **shared: Any) -> Any:
    """A rows-by-columns array of axes: the user's, or new ones of `size` inches each."""
    if ax is not None:
        if np.size(ax) != rows * columns:
            raise InputError(
                f"This plot has {rows} x {columns} panels but ax holds {np.size(ax)}; "
                f"pass the axes of plt.subplots({rows}, {columns}), or none."
            )
        return np.reshape(ax, (rows, columns))
    import matplotlib.pyplot as plt

    inches = (size[0] * columns, size[1] * rows)
    _, axes = plt.subplots(
        rows, columns, figsize=inches, layout="constrained", squeeze=False, **shared
    )
    for each in axes.flat:
        each.spines[["top", "right"]].set_visible(False)
    return axes


def plain(value: object) -> str:
    """Users' text, safe from matplotlib's reading of dollar signs as a formula."""
    return text.label(value).replace("$", r"\$")


def time_name(array: xr.DataArray, dim: str = "t") -> str:
    return str(array[dim].attrs.get("long_name", dim))


def time_axis(ax: Axes, array: xr.DataArray, dim: str = "t", which: str = "x") -> None:
    from matplotlib import dates, ticker

    axis, name = getattr(ax, f"{which}axis"), time_name(array, dim)
    axis.set_label_text(plain(name))
    extent, span = ax.get_window_extent(), np.ptp(axis.get_view_interval())
    inches = (extent.width if which == "x" else extent.height) / ax.figure.dpi
    least = span / max(inches / 0.65, 4.2)  # between two labels
    if name == text.TIME_OF_YEAR and span > 3 * text.MONTH_HOURS:
        every = next((n for n in (1, 2, 3) if n * text.MONTH_HOURS >= 0.7 * least), 6)
        months = range(0, 12, every)
        axis.set_major_locator(ticker.FixedLocator([m * text.MONTH_HOURS for m in months]))
        axis.set_major_formatter(ticker.FixedFormatter([text.MONTHS[m] for m in months]))
    elif name in _TICK_HOURS:
        hours = next((h for h in _TICK_HOURS[name] if h >= least), _TICK_HOURS[name][-1])
        axis.set_major_locator(ticker.MultipleLocator(hours))
        axis.set_major_formatter(lambda h, _: text.time(h, name) if h >= 0 else "")
    elif name == text.DATE:  # matplotlib counts days since 1970 too
        axis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=8))
        axis.set_major_formatter(dates.ConciseDateFormatter(locator))


def finish(
    ax: Axes, array: xr.DataArray, ylabel: object = None, dim: str = "t", title: str | None = None
) -> Axes:
    """Label a plot against time, and add a legend, with this title, if anything is named."""
    ax.margins(x=0.01)
    ax.autoscale_view()
    time_axis(ax, array, dim)
    ax.set_ylabel(plain(ylabel or array.name or "value"))
    return legend(ax, title)


def legend(ax: Axes, title: str | None = None) -> Axes:
    """A long one stands beside the plot, if the figure makes room for it."""
    if entries := len(ax.get_legend_handles_labels()[0]):
        # Finding the emptiest corner visits every vertex, which is slow for many curves.
        crowded = sum(len(c.get_paths()) for c in ax.collections) > 200
        place: dict[str, Any] = {"loc": "upper left" if crowded else "best"}
        if entries > _MOST_INSIDE and ax.figure.get_layout_engine() is not None:
            place = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
        title = title and plain(title)
        ax.legend(frameon=False, fontsize="small", title_fontsize="small", title=title, **place)
    return ax


def legend_outside(ax: Axes) -> Axes:
    """For lines that fill a panel: put the legend beside it, or else in room made above them."""
    if ax.figure.get_layout_engine() is not None:
        ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
        return ax
    key = ax.legend(frameon=False, fontsize="small", loc="upper center", ncols=3)
    share = min(key.get_window_extent().height / ax.get_window_extent().height + 0.06, 0.6)
    low, high = ax.dataLim.intervaly
    ax.set_ylim(top=high + (high - low) * share / (1 - share))
    return ax


def legend_above(ax: Axes, columns: int = 3) -> None:
    """Put the legend above a panel in which any corner would hide a line."""
    place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0.1}
    ax.legend(frameon=False, fontsize="small", ncols=columns, columnspacing=0.8, **place)


def panels_by_variable(ax: Any, names: Sequence[str], draw: Callable[[str, Any], Any]) -> Any:
    """One below another. A title, a legend or a label that only repeats its neighbour's goes."""
    axes = panels(ax, len(names), 1, (7.5, 2.8))[:, 0]
    for name, panel in zip(names, axes, strict=True):
        draw(name, panel)
    said = [(each.get_title(), each.get_legend_handles_labels()[1]) for each in axes]
    units = [each.get_ylabel() for each in axes]
    for i, (name, panel) in enumerate(zip(names, axes, strict=True)):
        if plain(name) not in units[i] or units.count(units[i]) > 1:
            panel.set_ylabel(f"{plain(name)}\n{units[i]}")
        if i == 0:
            continue
        if said[i][0] == said[i - 1][0]:
            panel.set_title("")
        if said[i][1] == said[i - 1][1] and panel.get_legend():
            panel.get_legend().remove()
        if panel.get_xlabel() == axes[i - 1].get_xlabel():
            axes[i - 1].set_xlabel("")
    return axes
