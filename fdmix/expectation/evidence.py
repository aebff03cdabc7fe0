"""Terms that must prove themselves first, since a false one would mislead for weeks ahead."""

from __future__ import annotations

import numpy as np
import pandas as pd

from fdmix.data import calendar
from fdmix.data.calendar import Timeline
from fdmix.data.fdata import FData
from fdmix.expectation.protocols import Term
from fdmix.expectation.terms import DayOfMonth, Season, Trend
from fdmix.expectation.terms.dates import years_of
from fdmix.numerics.arrays import TINY, Floats, column_quantiles, observed_mean
from fdmix.numerics.frequencies import to_cosines

_STEADY = 0.96  # the share of the variance of the weekly levels that a trend must explain
_TREND_RUNS, _TREND_CURVES = 8, 730  # in at least so many runs, of at most so many curves
_SLOW = 6  # cosines, in which the evidence is looked for
_BY_CHANCE = 1e-6  # for each day of the month, if errors were normal; their tails are far heavier


def trend(x: FData, timeline: Timeline) -> list[Term]:
    return [Trend()] if _is_steady(timeline.positions(x.curves), x.values) else []


def season(x: FData, timeline: Timeline) -> list[Term]:
    """If the years before foretell how the curves change from each month to the next."""
    years = years_of(x) - years_of(x).min()
    if timeline.months > 3 or years.max() < 1.25:
        return []
    months = np.round(12 * years - 0.5 * (timeline.months == 0)).astype(int) // max(
        timeline.months, 1
    )
    per_year, table = 12 // max(timeline.months, 1), pd.DataFrame(_slow_cosines(x))
    changes = np.diff(table.groupby(months).median().reindex(range(months.max() + 1)), axis=0)
    changes -= observed_mean(changes)  # which is a trend
    foretold = np.array(
        [observed_mean(changes[i - per_year :: -per_year]) for i in range(per_year, len(changes))]
    ).reshape(-1, changes.shape[1])
    later = np.where(np.isnan(foretold), np.nan, changes[per_year:])
    sums = np.nansum([later * foretold, later**2, foretold**2], axis=1)
    # A season may show in every cosine alike, or in the largest alone.
    by_cosine, pooled = (ab / (np.sqrt(aa * bb) + TINY) for ab, aa, bb in (sums, sums.sum(1)))
    correlation = max(by_cosine.mean(), pooled)
    count = int(np.count_nonzero(~np.isnan(later[:, 0])))
    # By Fisher's transformation, it must be two standard errors above 0.
    return [Season()] if correlation > np.tanh(2 / np.sqrt(max(count - 3, 0) + TINY)) else []


def days_of_month(x: FData, weekend: tuple[str, ...]) -> list[Term]:
    """Those that month after month differ in one way from the same weekday of the weeks around."""
    from scipy.special import chdtri

    table = pd.DataFrame(_slow_cosines(x), x.curves)
    around = [table.reindex(x.curves + pd.Timedelta(weeks=w)).to_numpy() for w in (-2, -1, 1, 2)]
    usual = column_quantiles(np.reshape(around, (len(around), -1)), 0.5).reshape(table.shape)
    departures = table.to_numpy() - usual
    # A high quantile gives the standard deviation, since most departures of rare events are 0.
    spread = column_quantiles(np.abs(departures), 0.9) / 1.645
    spread += 1e-9 * np.abs(table).max(axis=None) + TINY
    standard, limit = np.nan_to_num(departures / spread), chdtri(table.shape[1], _BY_CHANCE)

    def standing_out(numbers: list[int], skipped: tuple[str, ...]) -> tuple[int, ...]:
        found = []
        for number, rows in zip(
            numbers, calendar.are_days_of_month(x.curves, numbers, skipped).T, strict=True
        ):
            # The median of n normal values has the variance pi / 2n, and ignores a few holidays.
            own = standard[rows]
            if len(own) > 2 and np.sum(np.median(own, axis=0) ** 2) * 2 * len(own) / np.pi > limit:
                found.append(number)
        return tuple(found)

    days, working = standing_out([*range(1, 32), -2, -1], ()), standing_out([1, -1], weekend)
    return [DayOfMonth(days, working, weekend)] if days or working else []


def _slow_cosines(x: FData) -> Floats:
    """Of the departures from the mean curve, in which a gap has none."""
    return to_cosines(np.nan_to_num(x.values - observed_mean(x.values)))[:, :_SLOW]


def _is_steady(positions: Floats, values: Floats) -> bool:
    """Whether the level keeps to a line. One that only wanders may turn at any time."""
    order = np.argsort(positions)[-_TREND_CURVES:]
    levels = observed_mean(values[order] - observed_mean(values), axis=1)
    runs = np.array_split(np.arange(len(order)), max(len(order) // 7, _TREND_RUNS))
    when, level = (
        np.array([each[run].mean() for run in runs]) for each in (positions[order], levels)
    )
    when, level = when - when.mean(), level - level.mean()
    return bool((when @ level) ** 2 > _STEADY * (when @ when) * (level @ level))
