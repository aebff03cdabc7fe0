"""How an `FData` prints, and what its `plot` draws."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from fdmix.data import smoothers
from fdmix.data.container import (
    Container,
    as_array,
    attached,
    attached_curves,
    clock_of,
    column_of,
    expansion_of,
    is_named,
    name_curves,
    size_of,
    t_coordinate,
)
from fdmix.data.groups import Groups
from fdmix.data.statistics import BOX_FACTOR, band_of, box_of, enough_for_a_band, enough_for_a_box
from fdmix.display import curves as plots
from fdmix.display import text
from fdmix.display.summary import Card, Summary
from fdmix.errors import InputError, held_warnings, listing, warn
from fdmix.numerics import depth
from fdmix.numerics.arrays import observed_mean

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SMOOTH_POINTS = 200  # at least so many are drawn of a curve that has a basis


def card(x: Container) -> Card:
    smoothed = expansion_of(x)
    gaps = np.isnan(x.values).mean()
    facts = {
        "values": str(x.name) if is_named(x) else "",
        "zone": clock_of(x).zone or "",
        "missing": f"{gaps:.1%}" if gaps else "",
        "covariates": listing([*attached(x), *attached_curves(x)]),
        "smoothed": smoothers.in_words(smoothed) if smoothed else "",
    }
    shown = {name: text.shorten(fact, 80) for name, fact in facts.items() if fact}
    return Card(f"FData: {size_of(x)}", shown, x.curves, x.values)


def card_of_several(variables: Mapping[str, Container]) -> Card:
    """A line for each variable, with its mean curve."""
    first, rows = next(iter(variables.values())), {}
    for name, x in variables.items():
        gaps = np.isnan(x.values).mean()
        line = text.sparklines(observed_mean(x.values)[None])[0]
        rows[name] = f"{line}  {text.grid(x.t, x.t_name)}" + f", {gaps:.1%} missing" * bool(gaps)
    shared = {k: fact for k, fact in card(first).facts.items() if k in ("zone", "covariates")}
    rows = {
        text.shorten(text.label(name), 28) + " " * (name in shared): each
        for name, each in rows.items()
    }
    title = f"{text.count(len(first), 'curve')}, {text.count(len(variables), 'variable')}"
    return Card(f"FDataset: {title}", rows | shared)


def summary(x: Container) -> Summary:
    smoothed = expansion_of(x)
    missing = np.isnan(x.values)
    per_curve = (~missing).sum(1)
    facts = {
        "labels": f"{text.label(x.curves[0])} to {text.label(x.curves[-1])}",
        "observed": f"{per_curve.sum():,} of {missing.size:,} values, "
        f"{text.span(per_curve.min(), per_curve.max())} a curve",
    }
    if zone := clock_of(x).zone:
        facts["zone"] = zone
    if smoothed is not None:
        facts["smoothed"] = smoothers.in_words(smoothed)
    for name, column in attached(x).items():
        counts = pd.Series(column).value_counts()
        facts[name] = listing(f"{text.label(level)} ({n})" for level, n in counts.items())
        if column.dtype.kind == "f" and len(counts) > 6:
            facts[name] = _range_in_words("numbers", column)
    facts |= {name: _range_in_words("curves", y.values) for name, y in attached_curves(x).items()}
    values = pd.Series(x.values[~missing], name=x.name or "value")
    notes = []
    if (per_curve == 0).any():
        notes.append(f"No point is observed in {name_curves(x, per_curve == 0)}.")
    if missing.all(0).any():
        times = listing(text.time(t, x.t_name) for t in x.t[missing.all(0)])
        notes.append(f"No curve is observed at {times}.")
    table = values.describe().drop("count").to_frame().T
    return Summary(f"Functional data: {size_of(x)}", facts, {"Values": table}, notes)


def _range_in_words(what: str, values: np.ndarray) -> str:
    seen = values[~np.isnan(values)]
    if len(seen) == 0:
        return f"{what}, all missing"
    gaps = f", {1 - seen.size / values.size:.1%} missing" if seen.size < values.size else ""
    return f"{what} from {text.number(seen.min())} to {text.number(seen.max())}{gaps}"


def plot_curves(ax: Axes | None, x: Container, by: Any, style: dict[str, Any]) -> Axes:
    if by is None and len(x) <= plots.MOST_NAMED:
        return plots.lines(ax, _drawn(x), x.curves, **style)
    if by is None:
        return plots.bundle(ax, _drawn(x), **style)
    if "color" in style:
        raise InputError("by= chooses the colours; leave out either it or color=.")
    column, title = column_of(x, by), by if isinstance(by, str) else None
    if column.dtype.kind in "iuf" and len(np.unique(column)) > plots.MOST_NAMED:
        return plots.shaded(ax, _drawn(x), column, title, **style)
    groups = Groups(x, column, "group")
    members = [_drawn(each) for _, each in groups]
    return plots.groups(ax, members, groups.keys(), title, **style)


def plot_boxes(ax: Axes | None, x: Container, by: Any, style: dict[str, Any]) -> Axes:
    members = [(None, x)] if by is None else Groups(x, column_of(x, by), "group").items()
    small, found = _too_small(members, enough_for_a_box, "box, so only they are drawn"), []
    for name, each in members:
        box = plots.GroupBox(name, as_array(each))
        if name not in small:
            parts, odd = box_of(each), depth.odd_shapes(each.values, each.weights, BOX_FACTOR)
            box = box._replace(parts=parts, odd_shapes=odd)
        found.append(box)
    return plots.boxes(ax, found, **style)


def plot_means(ax: Axes | None, x: Container, by: Any, level: float, style: dict[str, Any]) -> Axes:
    members = [("mean", x)] if by is None else Groups(x, column_of(x, by), "group").items()
    small, found = _too_small(members, enough_for_a_band, "band, so only their mean is drawn"), {}
    for name, each in members:
        if name in small:
            found[name] = observed_mean(each.values)[None]
            continue
        with held_warnings() as held:
            found[name] = np.array(band_of(each, level))
        for warning in held:
            warn(f"In group {text.label(name)}: " * (by is not None) + str(warning), type(warning))
    title = f"{by}: " * isinstance(by, str) + f"{100 * level:g}% simultaneous band"
    return plots.mean_bands(ax, as_array(x), found, title, **style)


def _too_small(
    members: list[tuple[Any, Any]], enough: Callable[[Container], bool], lacking: str
) -> list[Any]:
    """The groups that a plot makes an exception of. If that would be all, it is left to refuse."""
    small = [name for name, each in members if not enough(each)]
    if len(small) == len(members):
        return []
    if small:
        warn(f"The curves of {listing(map(text.label, small))} are too few for a {lacking}.")
    return small


def _drawn(x: Container) -> xr.DataArray:
    known = expansion_of(x)
    if (
        known is None
        or known.basis is None
        or len(x.t) >= _SMOOTH_POINTS
        or np.isnan(x.values).any()
    ):
        return as_array(x)
    t = np.union1d(x.t, np.linspace(x.t[0], x.t[-1], _SMOOTH_POINTS))
    return xr.DataArray(known.at(t), {"t": t_coordinate(x, "t", t)}, ("curve", "t"), name=x.name)
