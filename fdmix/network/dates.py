"""Which date a network has reached, when any one detector or file may have a wrong one."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from fdmix.expectation.record import NEXT
from fdmix.forecast.new_curves import FAR_AHEAD, jumps

_MOST_WRONG = 3  # curves in a row that may have a wrong date; more are a new start


def strays(
    dates: Mapping[Any, pd.DatetimeIndex], reached: pd.Timestamp | None, step: pd.Timedelta
) -> pd.Index:
    """The dates in new readings that the network should not go on to. It has `reached` one.

    They follow a gap in the readings of all, and either at most half of the detectors have them,
    or they are a single date far ahead. So a network that was off resumes on its second day.
    """
    known = pd.DatetimeIndex([] if reached is None else [reached])
    first_dates, *others = [own for own in (known, *dates.values()) if len(own)] or [known]
    seen = first_dates.append(others).unique().sort_values()
    gaps = np.r_[0, (seen[1:] - seen[:-1]) / step]
    for place in range(max(len(seen) - _MOST_WRONG, 1), len(seen)):
        if gaps[place] < NEXT or (reached is not None and seen[place] <= reached):
            continue
        earlier, first = seen[place - 1], seen[place]
        run = seen[(seen >= first) & (seen <= first + _MOST_WRONG * step)]
        before = sum(
            earlier in own or (earlier == reached and len(own) > 0) for own in dates.values()
        )
        after = sum(own.isin(run).any() for own in dates.values())
        if 2 * after <= before or (gaps[place] > FAR_AHEAD and len(run) == 1):
            return seen[place:]
    return seen[:0]


def far_ahead(curves: pd.Index, of: pd.Timestamp) -> pd.Index:
    """A model's last few dates, if they came after a long gap that this date lies in or before."""
    if not isinstance(curves, pd.DatetimeIndex):
        return curves[:0]
    dates = np.union1d(curves.values, [of.asm8])
    later = dates > of.asm8
    wrong = pd.DatetimeIndex(dates[np.logical_or.accumulate(later & (jumps(dates) > FAR_AHEAD))])
    return wrong if len(wrong) <= _MOST_WRONG else wrong[:0]
