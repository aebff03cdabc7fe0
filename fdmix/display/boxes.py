"""The functional boxplot."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import xarray as xr

from fdmix.display.axes import canvas, finish, plain
from fdmix.display.curves import draw_bundle
from fdmix.display.palette import INK, colour
from fdmix.numerics import depth
from fdmix.numerics.arrays import Mask

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Box(NamedTuple):
    name: object  # of the group, or None
    curves: xr.DataArray
    parts: depth.Box
    odd_shapes: Mask


def boxes(ax: Axes | None, each: Sequence[Box], **style: Any) -> Axes:
    """One box names its parts. Several are told apart by colour, and name their groups."""
    ax, own = canvas(ax), style.pop("color", None)
    for i, (name, curves, parts, odd_shapes) in enumerate(each):
        t, shade, alone = curves["t"].values, own or colour(i), name is None
        half, rest = ("deeper half", "all but the outliers in size") if alone else (None, None)
        deepest = "deepest curve" if alone else f" {plain(name)}"
        ax.plot(t, curves.values[parts.deepest], color=shade, linewidth=2, label=deepest, zorder=3)
        ax.fill_between(t, *parts.central, color=shade, alpha=0.25, linewidth=0, label=half)
        for whisker, label in zip(parts.whiskers, (rest, None), strict=True):
            ax.plot(t, whisker, color=shade, linewidth=0.8, label=label)
        kinds = (
            ("size", parts.outliers, "--", colour(1)),
            ("shape", odd_shapes & ~parts.outliers, ":", INK),
        )
        for kind, rows, dashes, ink in kinds:
            if rows.any():
                label = f"outliers in {kind} ({rows.sum()})" if alone else None
                look = {"linestyle": dashes, "linewidth": 1, "label": label}
                draw_bundle(ax, curves[rows], ink if alone else shade, **look | style)
    return finish(ax, each[0].curves)
