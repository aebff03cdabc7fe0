"""Plots of forecasts, and of what the terms of a model contribute to them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from fdmix.display import text
from fdmix.display.axes import (
    FAINT,
    INK,
    LIMIT,
    TRUTH,
    canvas,
    colour,
    finish,
    legend_above,
    plain,
    time_name,
)
from fdmix.numerics.arrays import Floats, Mask

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CHANCES = 21  # curves in a row that have room for theirs

_MOST_PARTS = 7  # as many as there are colours beside black
_SLIGHT = 0.005  # of the forecast's range: a part that never reaches this is not drawn alone

_MOST_DOTS = 8000


class Limit(NamedTuple):
    """A threshold that is drawn across a forecast."""

    values: Floats  # (curve, point), and infinite where there is none
    chances: Floats | None  # that each curve passes it anywhere


def forecast(
    ax: Axes | None,
    mean: xr.DataArray,
    limits: Mapping[float, xr.DataArray],
    observed: xr.DataArray,
    cluster: int,
    truth: xr.DataArray | None = None,
    fitted: xr.DataArray | None = None,
    limit: Limit | None = None,
    visits: xr.DataArray | None = None,
) -> Axes:
    """One curve's forecast, in the colour of its likeliest cluster, with intervals by level.

    With `visits` it is of the whole curve without its noise, and has no cut-off.
    """
    ax, t, shade = canvas(ax), mean["t"].values, colour(cluster)
    if truth is not None:
        _truth(ax, truth["t"].values, truth.values, truth["t"].values >= t[0])
    _readings(ax, observed["t"].values, observed.values)
    if fitted is not None:
        ax.plot(fitted["t"], fitted, color=shade, linestyle=":", linewidth=1.6, label="fitted")
    if visits is not None and (seen := visits.dropna("t")).size:
        size = 5 if seen.size < 30 else 2.5
        ax.plot(seen["t"], seen, "o", color=INK, markersize=size, zorder=3, label="observed")
    name = "forecast" if visits is None else "expected"
    ax.plot(t, mean, color=shade, linewidth=2, marker="o" * (len(t) == 1), label=name)
    _intervals(ax, t, limits, shade)
    if limit is not None:
        chance = "" if limit.chances is None else f": {text.chance(limit.chances[0])} chance"
        _limit(ax, observed["t"].values, limit.values[0], chance)
    if visits is None:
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
    limit: Limit | None = None,
) -> Axes:
    """Curves one after another, each as wide as its domain, under their labels."""
    ax, t, shade = canvas(ax, (9.0, 3.8)), observed["t"].values, colour(0)
    places, unknown = along_days(t, len(mean)), np.isnan(observed.values).ravel()
    if truth is not None:
        _truth(ax, places, truth.ravel(), unknown)
    _readings(ax, places, observed.values.ravel())
    ahead = np.where(unknown, mean.ravel(), np.nan)
    ax.plot(places, ahead, color=shade, linewidth=1.4, label="forecast")
    _intervals(ax, places, {k: each.reshape(2, -1) for k, each in limits.items()}, shade)
    if limit is not None:
        told = limit.chances is not None and len(mean) <= _MOST_CHANCES
        _limit(ax, places, limit.values.ravel(), ", and the chance of passing it" * told)
        for day, chance in enumerate(limit.chances if told and limit.chances is not None else ()):
            look: dict[str, Any] = {"color": LIMIT, "fontsize": "small", "ha": "center"}
            ax.text(
                day + 0.5, 0.96, text.chance(chance), transform=ax.get_xaxis_transform(), **look
            )
        ax.margins(y=0.08)
    label_days(ax, observed)
    legend_above(ax, columns=6)
    return ax


def along_days(t: Floats, count: int) -> Floats:
    """The places of the points of curves in a row, each of which is 1 wide."""
    return (np.arange(count)[:, None] + (t - t[0]) / (2 * t[-1] - t[-2] - t[0])).ravel()


def label_days(ax: Axes, observed: xr.DataArray) -> None:
    count = len(observed)
    labels = observed.indexes["curve"]
    shown = np.arange(count)[:: -(-count // 8)]
    daily = isinstance(labels, pd.DatetimeIndex) and time_name(observed) == text.TIME_OF_DAY
    names = [f"{each:%a}\n{each:%Y-%m-%d}" if daily else plain(each) for each in labels[shown]]
    ax.set_xticks(shown + 0.5, names, fontsize="small")
    ax.set_xticks(np.arange(count + 1), minor=True)
    ax.tick_params(axis="x", which="major", length=0, pad=6)
    ax.set(xlim=(0, count), ylabel=plain(observed.name or "value"))


def _intervals(ax: Axes, t: Floats, limits: Mapping[float, Any], shade: str) -> None:
    layer = 0.22 if len(limits) == 1 else 0.14
    for depth, (level, (lower, upper)) in enumerate(sorted(limits.items(), reverse=True), 1):
        if len(t) == 1:
            ax.vlines(t, lower, upper, color=shade, alpha=layer, linewidth=8)
        ax.fill_between(t, lower, upper, color=shade, alpha=layer, linewidth=0)
        stacked = 1 - (1 - layer) ** depth  # the legend shows the shade as it appears
        ax.fill([], [], color=shade, alpha=stacked, linewidth=0, label=f"{100 * level:g}% interval")


def _readings(ax: Axes, t: Floats, values: Floats) -> None:
    seen = ~np.isnan(values)
    if seen.any():
        lone = seen & ~np.r_[False, seen[:-1]] & ~np.r_[seen[1:], False]
        style = ".-" if lone.any() else "-"
        look: dict[str, Any] = {"color": INK, "linewidth": 1.3, "zorder": 3, "label": "observed"}
        ax.plot(t, values, style, markevery=list(lone), **look)


def _truth(ax: Axes, t: Floats, values: Floats, unknown: Mask) -> None:
    """Dots, so that it differs from the readings in more than its colour."""
    if (shown := unknown & ~np.isnan(values)).any():
        size = float(np.clip(30 / np.sqrt(len(t)), 1.8, 5))
        look: dict[str, Any] = {
            "markerfacecolor": "white",
            "markeredgewidth": size / 4,
            "zorder": 3,
        }
        ax.plot(t[shown], values[shown], "o", color=TRUTH, markersize=size, label="truth", **look)


def _limit(ax: Axes, t: Floats, values: Floats, words: str) -> None:
    size = f" {text.number(values[0])}" if (values == values[0]).all() else ""
    finite = np.where(np.isinf(values), np.nan, values)
    ax.plot(t, finite, color=LIMIT, linewidth=1.2, linestyle="--", label=f"limit{size}{words}")


def explanation(ax: Axes | None, curves: xr.DataArray, parts: Mapping[str, Floats]) -> Axes:
    """Pile the parts of a forecast upwards or downwards from the first, the usual curve.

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
    """The parts in their order, with the slight ones and any beyond the colours as one."""
    sizes = {name: np.abs(part).max() for name, part in parts.items()}
    largest = sorted(sizes, key=sizes.__getitem__, reverse=True)[: _MOST_PARTS - 1]
    main = {name: part for name, part in parts.items() if name in largest and sizes[name] > least}
    rest = [part for name, part in parts.items() if name not in main]
    return main | ({"all else": np.sum(rest, axis=0)} if np.any(rest) else {})


def terms_over_curves(ax: Axes | None, means: pd.DataFrame, unit: str | None) -> Axes:
    """A line for each term: what it adds to the mean of each curve."""
    from matplotlib.dates import ConciseDateFormatter

    ax, dated = canvas(ax, (8.0, 3.8)), isinstance(means.index, pd.DatetimeIndex)
    along = means.index.to_numpy() if dated else np.arange(len(means))
    ax.axhline(0, color=FAINT, linewidth=0.6)
    for i, name in enumerate(means.std().sort_values(ascending=False).index):
        style: dict[str, Any] = {
            "color": colour(i),
            "linestyle": "-" if i < 8 else "--",
            "linewidth": 1.2,
        }
        ax.plot(along, means[name], label=f" {plain(name)}", **style)
    if dated:
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    ax.set(xlabel="" if dated else "curve", ylabel=f"effect on mean {plain(unit or 'value')}")
    ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def term_against_covariate(
    ax: Axes | None, effect: xr.DataArray, covariate: Floats, name: str
) -> Axes:
    """A dot for each point of each curve, coloured by its time."""
    ax, times = canvas(ax), np.broadcast_to(effect["t"].values, covariate.shape)
    shown = np.random.default_rng(0).permutation(covariate.size)[:_MOST_DOTS]
    across, up, shade = (each.ravel()[shown] for each in (covariate, effect.values, times))
    ax.axhline(0, color=FAINT, linewidth=0.6)
    dots = ax.scatter(across, up, s=5, c=shade, cmap="viridis", linewidths=0, rasterized=True)
    ax.figure.colorbar(dots, ax=ax, label=plain(time_name(effect)))
    ax.set(xlabel=plain(name), ylabel=f"effect on {plain(effect.name or 'value')}")
    return ax
