"""The plot of why a forecast is as it is."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from fdmix.display import text
from fdmix.display.axes import canvas, finish, plain, time_name
from fdmix.display.forecasts import along_days, label_days
from fdmix.display.palette import INK, colour
from fdmix.numerics.arrays import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PARTS = 7  # as many as there are colours beside black
_SLIGHT = 0.005  # of the forecast's range: a part that never reaches this is not drawn alone


def stacked(ax: Axes | None, curves: xr.DataArray, parts: Mapping[str, Floats]) -> Axes:
    """From the usual curve, the first part, the others are piled upwards or downwards.

    The legend does the same sum at the highest point. `curves` gives the labels.
    """
    ax, t, mean = canvas(ax, (9.0, 4.0)), curves["t"].values, np.sum(list(parts.values()), axis=0)
    places = t if len(mean) == 1 else along_days(t, len(mean))
    (first, usual), *others = ((name, part.ravel()) for name, part in parts.items())
    shown, peak = _main_parts(dict(others), _SLIGHT * np.ptp(mean)), int(mean.argmax())
    at_peak = [usual[peak], mean.max(), *(part[peak] for part in shown.values())]
    start, end, *amounts = text.numbers(at_peak)

    ax.plot(places, usual, color=INK, linewidth=1.2, linestyle="--", label=f" {first}: {start}")
    top = bottom = usual
    for i, ((name, part), amount) in enumerate(zip(shown.items(), amounts, strict=True)):
        higher, lower = top + part.clip(0), bottom + part.clip(None, 0)
        label = f" {plain(name)}: {'' if amount[0] == '-' else '+'}{amount}"
        ax.fill_between(places, top, higher, color=colour(i), alpha=0.6, linewidth=0, label=label)
        ax.fill_between(places, lower, bottom, color=colour(i), alpha=0.6, linewidth=0)
        top, bottom = higher, lower
    ax.plot(places, mean.ravel(), color=INK, linewidth=2, label=f" forecast: {end}")
    ax.plot(places[peak], mean.max(), "o", color=INK, markersize=6)

    row, column = divmod(peak, len(t))
    day, when = plain(curves.indexes["curve"][row]), text.time(t[column], time_name(curves))
    if len(mean) == 1:
        finish(ax, curves).set_title(day)
    else:
        label_days(ax, curves)
    title = f"At {when}" + f" on {day}" * (len(mean) > 1)
    beside: dict[str, Any] = (
        {"loc": "upper left", "bbox_to_anchor": (1, 1)} if ax.figure.get_layout_engine() else {}
    )
    ax.legend(frameon=False, fontsize="small", title=title, alignment="left", **beside)
    return ax


def _main_parts(parts: dict[str, Floats], least: float) -> dict[str, Floats]:
    """In their order, with the slight ones and any that there is no colour for as one."""
    sizes = {name: np.abs(part).max() for name, part in parts.items()}
    largest = sorted(sizes, key=sizes.__getitem__, reverse=True)[: _MOST_PARTS - 1]
    main = {name: part for name, part in parts.items() if name in largest and sizes[name] > least}
    rest = [part for name, part in parts.items() if name not in main]
    return main | ({"all else": np.sum(rest, axis=0)} if np.any(rest) else {})
