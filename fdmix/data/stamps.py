"""Where the points of dated curves lie in real time: the inverse of cutting a series."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from fdmix.data import zones
from fdmix.data.container import Container, clock_of
from fdmix.data.periods import DAY, HOUR, SECOND
from fdmix.display import text
from fdmix.errors import InputError
from fdmix.numerics import grids
from fdmix.numerics.arrays import Floats, Integers

_IN_HOURS = (text.TIME_OF_DAY, text.TIME_OF_WEEK, text.TIME_OF_YEAR, "hours")
_LEAP_DAY = 59 * DAY  # into the year


class Occurrences(NamedTuple):
    """Over (curve, point): 1, except where the clocks change or a month is short."""

    counts: Integers  # how often the point's whole interval comes: 0, 1 or 2
    lengths: Floats  # how long it lasts, against the usual


class Stamped(NamedTuple):
    stamps: pd.DatetimeIndex  # rising
    cells: Integers  # for each, its place among the flattened values


def occurrences(x: Container) -> Occurrences:
    """They are all 1 for curves that have no place in time."""
    if not _is_placed(x):
        return Occurrences(np.ones(x.values.shape, dtype=int), np.ones(x.values.shape))
    starts, lengths = _local_times(x)
    widths, zone = _widths(x), clock_of(x).zone
    for change in zones.changes(zone, starts.min(), starts.max() + widths.max()) if zone else ():
        rows = (starts[:, 0] < change.end) & (starts[:, -1] + widths[-1] > change.start)
        overlap = np.minimum(starts[rows] + widths, change.end) - starts[rows].clip(change.start)
        lengths[rows] *= 1 + change.extra * overlap.clip(0) / widths
    return Occurrences(1 + (lengths == 2) - (lengths == 0), lengths)


def stamped(x: Container) -> Stamped:
    """A stamp for the start of each interval, as often as that comes."""
    if x.t_name == text.DATE and len(x) == 1:
        local, counts = _microseconds(x.t * 24), np.ones(len(x.t), dtype=int)
    elif _is_placed(x):
        local, counts = _local_times(x)[0].ravel(), occurrences(x).counts.ravel()
    else:
        raise InputError(_why_no_stamps(x))
    cells = np.r_[np.flatnonzero(counts > 0), np.flatnonzero(counts > 1)]
    stamps = pd.DatetimeIndex(local[cells].astype("M8[us]"), name="time")
    if zone := clock_of(x).zone:
        first = np.arange(len(cells)) < np.count_nonzero(counts)
        stamps = stamps.tz_localize(zone, first, nonexistent="shift_forward")
    order = np.argsort(stamps.asi8, kind="stable")
    return Stamped(stamps[order], cells[order])


def to_series(x: Container) -> pd.Series:
    stamps, cells = stamped(x)
    values = x.values.ravel()[cells]
    seen = ~np.isnan(values)
    kept = seen | (x.weights[cells % len(x.t)] > 0)
    if seen.any():
        kept &= np.logical_or.accumulate(seen) & np.logical_or.accumulate(seen[::-1])[::-1]
    return pd.Series(values[kept], stamps[kept], name=x.name)


def _is_placed(x: Container) -> bool:
    return isinstance(x.curves, pd.DatetimeIndex) and x.t_name in _IN_HOURS


def _why_no_stamps(x: Container) -> str:
    if x.t_name == text.DATE:
        return f"All {len(x)} curves have the same dates; choose one, or use to_frame()."
    if not isinstance(x.curves, pd.DatetimeIndex):
        return "The curves have no dates for labels, and so no stamps; use to_frame()."
    return (
        f"The grid is in {x.t_name!r}, which gives no stamps; use to_frame(). If it holds hours, "
        'build the curves with t_name="time of day".'
    )


def _local_times(x: Container) -> tuple[Integers, Floats]:
    """Over (curve, point): the clock at each interval's start, and 0 or 1 for whether it exists."""
    labels, since = x.curves.as_unit("us"), _microseconds(x.t)
    starts, yearly = labels.asi8[:, None], x.t_name == text.TIME_OF_YEAR
    months, exists = 12 if yearly else clock_of(x).months, np.ones(x.values.shape)
    if not months:
        return starts + since, exists

    def months_on(count: int) -> Integers:
        return (labels + pd.DateOffset(months=count)).as_unit("us").asi8

    if text.are_months(x.t):
        return np.column_stack([months_on(round(t / text.MONTH_HOURS)) for t in x.t]), exists
    if yearly and _widths(x).max() <= DAY:  # every year leaves room for 29 February
        early = ~np.asarray(labels.is_leap_year)[:, None] & (since >= _LEAP_DAY)
        exists[early & (since < _LEAP_DAY + DAY)] = 0
        since = since - DAY * early
    return starts + since, exists * (starts + since < months_on(months)[:, None])


def _widths(x: Container) -> Integers:
    """Of the intervals. Closed hours that were left out of the grid widen none."""
    steps = np.minimum(grids.step_weights(x.t), grids.typical_step(x.t))
    return _microseconds(steps if len(x.t) > 1 else x.weights).clip(1)


def _microseconds(hours: Floats) -> Integers:
    """To the millisecond, which undoes the rounding of a third of an hour."""
    return np.round(hours * (HOUR // SECOND * 1000)).astype(np.int64) * 1000
