"""Work out what a forecast sees, and what it is asked for."""

from __future__ import annotations

from typing import Any

import numpy as np

from fdmix.data.alignment import on_model_grid
from fdmix.data.container import on_grid_of
from fdmix.data.domains import Domain, S, T, on_axis, points_in
from fdmix.data.fdata import FData
from fdmix.data.fdataset import FDataset
from fdmix.data.variables import naming, split_argument
from fdmix.display import text
from fdmix.errors import FitWarning, InputError, warn
from fdmix.numerics.arrays import Floats, Mask, keep_only, observed_span, spread_out
from fdmix.numerics.grids import tolerance


def split(new: FData, over: Domain | None, train: FData) -> tuple[FData, slice]:
    """The curves on the whole training grid, and the points to predict."""
    values, t, axis = on_model_grid(new, train, "partial"), train.t, train.t_name
    cutoff = observed_span(values).stop
    if cutoff == len(t):
        raise InputError(
            f"The curves are observed up to the grid's last point, {text.time(t[-1], axis)}, so "
            'nothing is left to predict; pass x.restrict(S("12:00")), or use impute for gaps.'
        )
    if isinstance(over, S):
        raise InputError(f"over={over!r} is a past; write over=T({over.tau:g}) for what follows.")
    ahead = slice(cutoff, len(t)) if over is None else points_in(over, t, axis)
    if ahead.start < cutoff:
        raise InputError(
            f"over={over!r} starts before the cut-off, {text.time(t[cutoff], axis)}, so the "
            f"forecast would see its own future; restrict the curves to S({t[ahead.start]:g})."
        )
    end = 2 * t[-1] - t[-2]
    if isinstance(over, T) and on_axis(over.tau, t, axis) + (over.kappa or 0) > end + tolerance(t):
        warn(
            f"over={over!r} reaches past the end of the curve, so the forecast stops at "
            f"{text.time(t[-1], axis)}. For the curves that follow, use "
            "model.forecast(n, given=...).",
            FitWarning,
        )
    return on_grid_of(new, train, values), ahead


def left_to_predict(readings: FDataset, over: Any) -> dict[str, Domain | None]:
    """What to ask of each variable. One that was seen further than the rest is asked for less."""
    asked = {name: split_argument(over, name, readings.keys()) for name, _ in readings.items()}
    found, fits = {}, False
    for name, x in readings.items():
        own, cutoff = asked[name], observed_span(x.values).stop
        with naming(name):
            ahead = points_in(own, x.t, x.t_name) if isinstance(own, T) else slice(cutoff, len(x.t))
        if cutoff < ahead.stop:
            fits |= cutoff <= ahead.start
            kappa = x.t[ahead.stop] - x.t[cutoff] if ahead.stop < len(x.t) else None
            found[name] = own if cutoff <= ahead.start else T(x.t[cutoff], kappa)
    return found if fits else asked  # for which each variable gives the reason


def within(x: FData, cutoff: int, omega: float | None) -> FData:
    """Only the last `omega` before the point `cutoff`, and at least one point."""
    if omega is None:
        return x
    start = int(np.searchsorted(x.t, x.t[cutoff] - omega - tolerance(x.t)))
    return x.with_values(keep_only(x.values, slice(max(min(start, cutoff - 1), 0), cutoff)))


def usual_cutoffs(t: Floats) -> Floats:
    """Up to 49 times, from a third to five sixths of the way along: in a day, 08:00 to 20:00."""
    size = len(t)
    return t[spread_out(max(round(size / 3), 1), min(round(size * 5 / 6), size - 1), most=49)]


def cutoff_of(seen: Mask) -> int:
    """The point after the last that one curve has seen."""
    return int(np.flatnonzero(seen).max(initial=-1)) + 1
