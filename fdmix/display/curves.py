"""Plots of sets of curves: as lines, bundles, bands, boxes, warps, surfaces or rows of colour."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from fdmix.display.axes import (
    FAINT,
    INK,
    canvas,
    colour,
    dashes,
    finish,
    plain,
    time_axis,
    time_name,
)
from fdmix.errors import check_choice
from fdmix.numerics import depth
from fdmix.numerics.arrays import TINY, Floats, observed_mean
from fdmix.numerics.grids import bridge_gaps

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_NAMED = 12

_MOST_NAMED_ROWS = 25


def draw_bundle(ax: Axes, curves: xr.DataArray, shade: Any = FAINT, **style: Any) -> None:
    """Any number of curves as one artist. Gaps stay open, but sparse points are joined."""
    from matplotlib.collections import LineCollection
    from matplotlib.colors import to_rgba_array

    t, values = curves["t"].values, curves.values
    seen = ~np.isnan(values)
    points = np.stack(np.broadcast_arrays(t, values), axis=-1)
    sparse = _is_sparse(curves)
    lines = [p[s] for p, s in zip(points, seen, strict=True)] if sparse else list(points)
    alpha = float(np.clip(5 / len(values) ** 0.6, 0.03, 1))
    style = {"color": shade, "linewidth": 0.7, "alpha": alpha} | _spelled_out(style)
    ax.add_collection(LineCollection(lines, rasterized=len(values) > 500, **style))
    if sparse or len(t) == 1:
        colours = to_rgba_array(style["color"])
        each = colours.repeat(seen.sum(1), axis=0) if len(colours) > 1 else colours
        ax.scatter(points[seen, 0], points[seen, 1], s=3, c=each, alpha=style["alpha"])


def _spelled_out(style: dict[str, Any]) -> dict[str, Any]:
    """Matplotlib refuses a short name, such as lw, beside its long one."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    style = normalize_kwargs(style, Line2D)
    known = ("color", "alpha", "linewidth", "linestyle", "label", "zorder")
    for name in style:
        check_choice("style", name, known)
    return style


def _named_line(i: int, name: object) -> dict[str, Any]:
    """The style of line `i`. The space keeps a label that starts with _ in the legend."""
    return {"color": colour(i), "linestyle": dashes(i), "label": f" {plain(name)}"}


def _dotted_if_gappy(values: Floats) -> dict[str, Any]:
    """A line does not show a reading between two gaps."""
    lone = np.diff(np.pad(~np.isnan(values), 1).astype(int), 2) == -2
    return {"marker": ".", "markevery": lone} if lone.any() else {}


def _is_sparse(curves: xr.DataArray) -> bool:
    return bool(np.isnan(curves.values).mean() > 0.5)


def lines(ax: Axes | None, curves: xr.DataArray, names: Sequence[object], **style: Any) -> Axes:
    """A few curves, each with a colour and a name."""
    ax, style = canvas(ax), _spelled_out(style)
    t, marker = curves["t"].values, "." if np.isnan(curves.values).any() else None
    for i, (name, curve) in enumerate(zip(names, curves.values, strict=True)):
        look = _named_line(i, name) | style
        if ("label" in style and i) or (
            "color" in style and "label" not in style and len(curves) > 1
        ):
            look["label"] = None  # it would not tell them apart
        ax.plot(t, curve, marker=marker, markersize=3, **look)
    return finish(ax, curves)


def bundle(
    ax: Axes | None,
    curves: xr.DataArray,
    mean: xr.DataArray | None = None,
    shade: str = INK,
    **style: Any,
) -> Axes:
    """Many curves in grey, under their mean."""
    ax, style = canvas(ax), _spelled_out(style)
    label = style.pop("label", "mean")
    draw_bundle(ax, curves, **style)
    centre = observed_mean(curves.values) if mean is None else mean.values.ravel()
    if mean is not None or not _is_sparse(curves):  # whose pointwise mean is mostly noise
        ax.plot(
            curves["t"].values, centre, color=style.get("color", shade), linewidth=2, label=label
        )
    return finish(ax, curves)


def groups(
    ax: Axes | None,
    members: Sequence[xr.DataArray],
    names: Sequence[object],
    title: str | None = None,
    **style: Any,
) -> Axes:
    """Curves in the colour of their group, under the groups' means."""
    ax = canvas(ax)
    alpha = float(np.clip(3 / sum(map(len, members)) ** 0.6, 0.03, 0.6))
    for i, (curves, name) in enumerate(zip(members, names, strict=True)):
        draw_bundle(ax, curves, colour(i), **{"alpha": alpha} | style)
        look = _named_line(i, name)
        ax.plot(curves["t"], observed_mean(curves.values), linewidth=2, zorder=3, **look)
    return finish(ax, members[0], title=title)


def mean_bands(
    ax: Axes | None, grid: xr.DataArray, found: Mapping[Any, Floats], title: str, **style: Any
) -> Axes:
    """Means in their bands. `found` has a mean for each name, and any limits below and above."""
    ax, t = canvas(ax), grid["t"].values
    for i, (name, (mean, *limits)) in enumerate(found.items()):
        look = _named_line(i, name) | _dotted_if_gappy(mean)
        (line,) = ax.plot(t, mean, **look | _spelled_out(style))
        if limits:
            ax.fill_between(t, *limits, color=line.get_color(), alpha=0.22, linewidth=0)
    return finish(ax, grid, title=title)


def shaded(
    ax: Axes | None, curves: xr.DataArray, numbers: Floats, title: str | None, **style: Any
) -> Axes:
    """Each curve in the colour of a number."""
    ax = canvas(ax)
    draw_bundle(ax, curves, colour_scale(ax, numbers, title), **{"alpha": 0.7} | style)
    return finish(ax, curves)


def colour_scale(ax: Axes, numbers: Floats, title: str | None) -> Floats:
    """Draw the scale, and return each number's colour."""
    from matplotlib.cm import ScalarMappable

    scale = ScalarMappable(cmap="viridis")
    scale.set_clim(numbers.min(), numbers.max())
    ax.figure.colorbar(scale, ax=ax, label=plain(title or ""))
    return scale.to_rgba(numbers)


def surface(ax: Axes | None, values: xr.DataArray) -> Axes:
    """A function of two times, its first dimension across; white is zero."""
    ax = canvas(ax, (5.2, 4.2))
    across, up = map(str, values.dims)
    sizes = np.abs(values.values)
    largest, usual = float(np.nanmax(sizes)), float(np.nanquantile(sizes, 0.99))
    limit = (
        usual if 0 < 2 * usual < largest else largest or 1.0
    )  # a few cells must not set the scale
    mesh = ax.pcolormesh(
        values[across], values[up], values.values.T, cmap="RdBu_r", vmin=-limit, vmax=limit
    )
    mesh.set_rasterized(True)
    ax.figure.colorbar(
        mesh, ax=ax, label=plain(values.name), extend="both" if limit < largest else "neither"
    )
    time_axis(ax, values, across, "x")
    time_axis(ax, values, up, "y")
    return ax


class GroupBox(NamedTuple):
    """One group's curves and their boxplot."""

    name: object  # of the group, or None
    curves: xr.DataArray
    parts: depth.Boxplot | None = None  # too few curves have none
    odd_shapes: Any = None


def boxes(ax: Axes | None, each: Sequence[GroupBox], **style: Any) -> Axes:
    """One box names its parts. Several are told apart by colour, and name their groups."""
    ax, own = canvas(ax), style.pop("color", None)
    for i, (name, curves, parts, odd_shapes) in enumerate(each):
        t, shade, alone = curves["t"].values, own or colour(i), name is None
        half, rest = ("deeper half", "all but the outliers in size") if alone else (None, None)
        deepest = "deepest curve" if alone else f" {plain(name)}"
        if parts is None:
            draw_bundle(ax, curves, shade, **{"label": deepest} | style)
            continue
        middle = curves.values[parts.deepest]
        dots = _dotted_if_gappy(middle)
        ax.plot(t, middle, color=shade, linewidth=2, label=deepest, zorder=3, **dots)
        ax.fill_between(t, *parts.central, color=shade, alpha=0.25, linewidth=0, label=half)
        for whisker, label in zip(parts.whiskers, (rest, None), strict=True):
            ax.plot(
                t, whisker, color=shade, linewidth=0.8, label=label, **_dotted_if_gappy(whisker)
            )
        kinds = (
            ("size", parts.outliers, "--", colour(1)),
            ("shape", odd_shapes & ~parts.outliers, ":", INK),
        )
        for kind, rows, dashed, ink in kinds:
            if rows.any():
                label = f"outliers in {kind} ({rows.sum()})" if alone else None
                look = {"linestyle": dashed, "linewidth": 1, "label": label}
                draw_bundle(ax, curves[rows], ink if alone else shade, **look | style)
    return finish(ax, each[0].curves)


def square_canvas(ax: Axes | None) -> Axes:
    return canvas(ax, (5.2, 4.6))


def around_the_diagonal(ax: Axes, curves: xr.DataArray) -> Axes:
    """Add the identity to warps that have been drawn, and make both axes times."""
    ends, name = curves["t"].values[[0, -1]], plain(time_name(curves))
    ax.plot(ends, ends, color=INK, linestyle=":", linewidth=1, zorder=4)
    time_axis(ax, curves, which="y")
    ax.set(xlabel=f"{name} of the template", ylabel=f"{name} of the curve")
    return ax


def profiles(ax: Axes | None, means: xr.DataArray) -> Axes:
    """One row for each detector, from those that peak early to those that peak late."""
    ax, t = canvas(ax, (7.0, 4.6)), means["t"].values
    values = bridge_gaps(t, means.values)
    values = (values - values.min(1, keepdims=True)) / (np.ptp(values, axis=1)[:, None] + TINY)
    order = np.argsort(values**2 @ t / ((values**2).sum(1) + TINY), kind="stable")
    mesh = ax.pcolormesh(t, np.arange(len(order)), values[order], cmap="cividis", rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label="mean curve, from its lowest to its highest")
    ax.invert_yaxis()
    ax.set_ylabel("detector")
    if len(order) <= _MOST_NAMED_ROWS:
        ax.set_yticks(
            range(len(order)), map(plain, means["detector"].values[order]), fontsize="small"
        )
    time_axis(ax, means)
    return ax
