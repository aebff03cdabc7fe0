"""Readings between the points of a model's grid, for models that need their curves on it.

Interpolating a few visits would make many readings of them. Instead each visit becomes one reading
at a point of its own. The mean and the components are taken to the visits' times, which gives the
subject's expected curve, and the reading keeps its departure from that curve.
"""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from fdmix.data.alignment import check_within, on_model_grid
from fdmix.data.container import at_points, expansion_of, name_curves, on_grid_of
from fdmix.data.domains import T, points_in
from fdmix.data.fdata import FData
from fdmix.data.fitted import state_of
from fdmix.errors import held_warnings, warn
from fdmix.fpca.model import FPCA
from fdmix.numerics import grids
from fdmix.numerics.arrays import Floats, Integers, are_scattered
from fdmix.numerics.memo import Memo
from fdmix.numerics.subspace import Subspace, Visits

_REACH = 2  # points that a visit may go beyond its nearest; if those are taken, it shares that one
#: A run of more readings is a dense curve, if the training curves are dense and if they are sparse.
_MOST_VISITS = 3, 12
_DENSE = 0.75  # of its span, a dense curve is read as often as the grid


def visits_on_grid(
    new: FData, train: FData, memo: Memo, key: Hashable = None, ahead: T | None = None
) -> FData:
    """The curves on the training grid if any reading lies off it, and otherwise as they are.

    Each curve is treated on its own, and a dense one is interpolated. No visit from before the
    points `ahead` lands on them. `memo` keeps the training curves' subspace under `key`.
    """
    t = train.t
    if grids.locate(t, new.t) is not None:
        return new
    visits, seen = Visits.at(new.t, new.values, t), ~np.isnan(new.values)
    elsewhere = np.abs(t[visits.points] - new.t) > grids.tolerance(t)
    if not (off := np.count_nonzero(seen & elsewhere, axis=1) > 0).any():
        return new
    read = at_points(new, np.flatnonzero(seen.any(0)))
    check_within(read, train)
    values = np.where(off[:, None], np.nan, visits.on_points(len(t)))

    is_function = (expansion := expansion_of(new)) is not None and expansion.basis is not None
    most = _MOST_VISITS[int(are_scattered(train.values))]
    dense = off & np.array([is_function or _is_dense(new.t[own], t, most) for own in seen])
    if dense.any():
        values[dense] = on_model_grid(read[dense], train)
    if (sparse := off & ~dense).any():
        warn(
            f"The readings of {name_curves(new, sparse)} lie between the model's points. Each was "
            "carried along its curve's expected course to the nearest free point. Counts at "
            "another step must be rescaled first."
        )
        subspace = memo.get(("visits", key), lambda: _subspace_of(train))
        stop = len(t) if ahead is None else points_in(ahead, t, train.t_name).start
        limits = np.nanmin(train.values), np.nanmax(train.values)
        for row in np.flatnonzero(sparse):
            times, readings = new.t[seen[row]], new.values[row, seen[row]]
            points = _free_points(times, t, stop)
            carried = _carried(readings, times, t[points], subspace, limits)
            taken, which, counts = np.unique(points, return_inverse=True, return_counts=True)
            values[row, taken] = np.bincount(which, carried) / counts
    return on_grid_of(new, train, values)


def _is_dense(times: Floats, t: Floats, most_visits: int) -> bool:
    """Whether most of their span is read as often as the grid, and not just by a few visits."""
    if len(times) <= most_visits:
        return False
    steps = np.diff(np.interp(times, t, np.arange(len(t))))
    return bool(steps.sum() >= 1 and steps[steps < 1.5].sum() > _DENSE * steps.sum())


def _free_points(times: Floats, t: Floats, stop: int) -> Integers:
    """A point for each visit, so that they move least in all.

    None is later than the last visit needs, and if all come before the point `stop`, so do these.
    """
    points = grids.nearest(t, times)
    end = min(max(points[-1] + 1, len(times)), len(t))
    if 0 < stop < end and times[-1] < t[stop] - grids.tolerance(t):
        end = stop
    points = np.minimum(points, end - 1)
    if np.diff(points).all():
        return points
    from scipy.optimize import linear_sum_assignment

    visits, free = linear_sum_assignment((times[:, None] - t[:end]) ** 2)
    near = np.abs(free - points[visits]) <= _REACH
    points[visits[near]] = free[near]
    return points


def _carried(
    readings: Floats, times: Floats, to: Floats, subspace: Subspace, limits: tuple[float, float]
) -> Floats:
    """The readings at other times. That takes none past the `limits`, which may be bounds."""
    expected = subspace.expected(Visits.at(times, readings[None], subspace.t))[0]
    change = np.interp(to, subspace.t, expected) - np.interp(times, subspace.t, expected)
    return (readings + change).clip(
        np.minimum(readings, limits[0]), np.maximum(readings, limits[1])
    )


def _subspace_of(train: FData) -> Subspace:
    with held_warnings():  # the model's own fit has given them
        return state_of(FPCA(train)).subspace
