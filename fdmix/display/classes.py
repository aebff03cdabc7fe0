"""How early a class becomes clear."""

from __future__ import annotations

from typing import Any

import xarray as xr

from fdmix.display.axes import canvas, finish
from fdmix.display.palette import FAINT, colour


def accuracy(ax: Any, path: xr.DataArray, guessing: float) -> Any:
    ax = canvas(ax)
    ax.plot(path["t"], 100 * path.values, ".-", color=colour(0), label="cross-validated")
    ax.axhline(100 * guessing, color=FAINT, linestyle="--", label="guessing the largest class")
    finish(ax, path, "curves in their own class (%)")
    ax.set(xlabel=f"seen up to: {ax.get_xlabel()}", ylim=(None, 101))
    return ax
