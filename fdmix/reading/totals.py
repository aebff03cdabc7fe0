"""A meter's running total: how it shows, and the use in each interval that it implies."""

from __future__ import annotations

import numpy as np
import pandas as pd

from fdmix.data import periods
from fdmix.data.steps import DAY, HOUR, distinct, native_step
from fdmix.display import text
from fdmix.errors import warn
from fdmix.numerics.arrays import Floats, Integers, Mask
from fdmix.reading import zones

_LEAST_RISES = 12
_MOST_FALLS = 0.15  # of the changes, as when a total starts anew each day
_RESET = 1 / 3  # of the total before it
# The values at which counters roll over.
_REGISTERS = np.sort(np.r_[10.0 ** np.arange(2, 13), 2.0**16, 2.0**24, 2.0**32])


def is_running(times: Integers, values: Floats) -> bool:
    """Whether readings rise by uneven amounts, and hardly ever fall but to start again."""
    totals = values[_in_order(times, values)]
    steps = np.diff(totals)
    rises, falls = steps[steps > 0], steps < 0
    if len(rises) < _LEAST_RISES or falls.sum() > _MOST_FALLS * len(rises) or totals.min() < 0:
        return False
    dips = falls & (totals[1:] > _RESET * totals[:-1])
    return bool(
        dips.sum() <= len(rises) / 100
        and np.subtract(*np.quantile(rises, [0.9, 0.1])) > 1e-3 * np.median(rises)
    )


def use_per_interval(times: Integers, values: Floats, period: str, whose: str) -> Floats:
    """The use in each interval. Each total is that at the end of the one that its time starts."""
    rows = _in_order(times, values)
    found = np.full(len(values), np.nan)
    step = native_step(distinct(times), periods.duration(period, "period"))
    if len(rows) < 2 or step is None:
        return found
    times, totals = times[rows], values[rows]
    # Rounding to the digits of the totals takes out the noise of subtracting them.
    steps = np.diff(totals).round(13 - int(np.log10(np.abs(totals).max() + 1)))
    waits = np.diff(times)
    joined = waits <= 1.5 * step
    longer = np.flatnonzero(waits == step + HOUR)
    joined[longer] = zones.are_skipped(times[longer] + step)
    falls = steps < 0
    steps = np.where(joined, _through_resets(steps, totals, times, falls), np.nan)
    if falls.any():
        warn(
            f"{whose}The total falls {text.count(falls.sum(), 'time')}, first at "
            f"{periods.stamp(times[1:][falls][0])}. Where it rolled over or started again from 0, "
            "the use was counted on. Any other fall is a gap."
        )
    if not joined.all():
        lost = np.diff(totals)[~joined].clip(0).sum()
        warn(
            f"{whose}The total rose by {text.number(lost)} across "
            f"{text.count((~joined).sum(), 'gap')} in its readings. When that was used is not "
            f"known, so it is in no interval."
        )
    found[rows[1:]] = steps
    return found


def _through_resets(steps: Floats, totals: Floats, times: Integers, falls: Mask) -> Floats:
    """The steps, counted on where the total rolls over or restarts, and NaN at other falls."""
    at = np.flatnonzero(falls)
    before, after = totals[at], totals[at + 1]
    most = 2 * np.quantile(steps[~falls], 0.99) if not falls.all() else 0
    register = _REGISTERS[
        np.searchsorted(_REGISTERS, before, "right").clip(max=len(_REGISTERS) - 1)
    ]
    clock = times[at + 1] % DAY
    daily = pd.Series(clock).duplicated(keep=False).to_numpy()
    restarted = (after <= most) & (after <= _RESET * before) & ((after > 0) | daily)
    rolled = (register - before + after <= most) & ~daily & (register > 20 * most)
    found = steps.copy()
    found[at] = np.select([rolled, restarted], [register - before + after, after], np.nan)
    # A total that drops out and comes back was never reset.
    rises = np.flatnonzero(steps > 0)
    following = np.searchsorted(rises, at)
    at, back = at[following < len(rises)], rises[following[following < len(rises)]]
    returned = totals[back + 1] >= totals[at]
    for first, last in zip(at[returned], back[returned], strict=True):
        found[first : last + 1] = np.nan
    return found


def _in_order(times: Integers, values: Floats) -> Integers:
    """The readings' rows in time. The file's order tells autumn's two hours apart."""
    rows = np.flatnonzero(~np.isnan(values))
    steps = np.diff(times[rows])
    if (steps > 0).all():
        return rows
    if np.sum(steps < 0) > np.sum(steps > 0):
        rows, steps = rows[::-1], -steps[::-1]
    if (steps <= -HOUR).any() or np.mean(steps < 0) > 0.05:
        rows = rows[np.argsort(times[rows], kind="stable")]
    return rows[~pd.DataFrame({"time": times[rows], "total": values[rows]}).duplicated().to_numpy()]
