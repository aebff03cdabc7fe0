"""Which covariates and terms the default model uses, unless it is told.

A season and days of the month must first show themselves in the curves, since a false one would
mislead for weeks ahead.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fdmix.data import calendar, zones
from fdmix.data.calendar import Timeline
from fdmix.data.container import attached, attached_curves, clock_of, column_of, columns_of
from fdmix.data.fdata import FData
from fdmix.display import text
from fdmix.errors import InputError, listing, warn
from fdmix.expectation.clock_terms import ClockChange, HolidayHours, HolidayWeekdays
from fdmix.expectation.design import needs_dates, term_name
from fdmix.expectation.protocols import Term
from fdmix.expectation.terms import (
    FOR_GOOD,
    DampedTrend,
    DayOfMonth,
    Effect,
    Holidays,
    Interaction,
    Level,
    LinearSpline,
    LinearTrend,
    Season,
    Slope,
    Steps,
    Weekend,
    Yesterday,
    years_of,
)
from fdmix.numerics.arrays import TINY, Floats, column_quantiles, observed_mean
from fdmix.numerics.frequencies import to_cosines

MOST_LEVELS = 30  # of a categorical covariate

_MOST_CODES = 12  # whole numbers with more values than months have are amounts, not codes
_LEAST_DATED = 10  # curves, to learn how one follows another
_LEAST_WEEKS = 3  # to learn how the weekdays change
_MOST_INTERACTING = 4  # levels of a covariate whose effect may differ by the kind of day

_SLOW = 6  # cosines, in which the evidence is looked for
_BY_CHANCE = 1e-6  # for each day of the month, if errors were normal; their tails are far heavier


def choose_covariates(x: FData, asked: Sequence[str] | str | None) -> tuple[list[str], list[str]]:
    """The categorical covariates, and the numeric ones.

    Unasked, these are all that are categorical and all that are curves. `cluster` holds a
    simulation's answer, so not that. Naming only numeric ones leaves the categorical ones in, and
    naming any leaves the weekday in.
    """
    named = [] if asked is None else list(map(str, np.ravel(asked)))
    for name in named:
        x.covariate(name)  # which says so if there is none
    numeric = [name for name in named if _is_numeric(x, name)]
    categorical = [name for name in named if name not in numeric]
    unasked = asked is None or (bool(numeric) and not categorical)
    are_days = (days := calendar.days_of(x.curves)) is not None and calendar.are_days(days)
    if unasked:
        unused = {"cluster"} if are_days else {"cluster", "weekday"}
        categorical = [
            name for name in columns_of(x) if name not in unused and not _is_numeric(x, name)
        ]
    elif named and "weekday" not in named and are_days:
        categorical.insert(0, "weekday")
    if asked is None:
        numeric = list(attached_curves(x))
    most, chosen = min(MOST_LEVELS, max(len(x) // 2, 7)), []
    for name in categorical:
        if (count := _count_levels(x, name)) <= most:
            chosen.append(name)
            continue
        problem = f"The covariate {name!r} has {count} levels, and at most {most} can be used"
        if not unasked:
            raise InputError(f"{problem}; group them.")
        warn(f"{problem}, so it is ignored. Group them, or name the others in covariates=.")
    return chosen, numeric


def warn_of_unused_numbers(x: FData) -> None:
    """Numbers may be known only after the event, as a day's total is, so they must be named."""
    if numbers := [name for name in attached(x) if _is_numeric(x, name)]:
        warn(
            f"The numbers in {listing(map(repr, numbers))} are not used unasked. If they are known "
            f"in advance, give covariates={numbers}."
        )


def choose_terms(
    x: FData, categorical: Sequence[str], numeric: Sequence[str], holidays: str | None = None
) -> tuple[Term, ...]:
    terms: list[Term] = [*map(Effect, categorical), *map(LinearSpline, numeric)]
    terms += [Slope(name) for name in categorical if _is_graded(x, name)]
    terms += [Slope(name) for name in numeric if name not in attached_curves(x)]
    if (timeline := Timeline.of(x.curves)) is None:
        return tuple(terms)
    weekend: tuple[str, ...] = ()
    if timeline.daily and "weekday" in categorical:
        weekend = Weekend().prepared(x).days or ()
        few = (name for name in categorical if 1 < _count_levels(x, name) <= _MOST_INTERACTING)
        terms += [Interaction(name, weekend) for name in few if name != "weekday"]
    if holidays is not None and timeline.weekly and x.t[0] >= 0 and 24 < x.t[-1] < 8 * 24:
        terms += [HolidayHours(holidays), HolidayWeekdays(holidays)]
    elif holidays is not None:
        terms.append(Holidays(holidays, weekend))
    if (
        (zone := clock_of(x).zone)
        and x.t_name == text.TIME_OF_DAY
        and zones.has_changes(zone, timeline.origin)
    ):
        terms.append(ClockChange(zone))
    if len(x) >= _LEAST_DATED:
        # The likelihood shares the curves' changes among these, and so chooses how long they last.
        latest = Yesterday() if timeline.daily else Yesterday(name="last curve")
        terms += [Level(FOR_GOOD), DampedTrend(), Steps(weekend=weekend), latest]
    if len(x) >= 2 * _LEAST_DATED:
        terms += [LinearTrend(), *_season(x, timeline)]
    if weekend:
        terms.append(Weekend(math.inf, weekend, name="weekday"))
    dates = timeline.dates(x.curves)
    if weekend and (dates.max() - dates.min()).days >= 7 * _LEAST_WEEKS - 1:
        terms += [Weekend(days=weekend), Weekend(3, weekend)]
        terms += _days_of_month(x, dates, weekend)
    return tuple(terms)


def check_dates(x: FData, terms: Sequence[Term]) -> None:
    if Timeline.of(x.curves) is None and (names := [term_name(t) for t in terms if needs_dates(t)]):
        raise InputError(
            f"The term {names[0]!r} needs curves that each have a date of their own; label them "
            "so, or leave it out."
        )


def _count_levels(x: FData, name: str) -> int:
    return len(set(column_of(x, name).tolist()))


def _is_graded(x: FData, name: str) -> bool:
    """Whether a category's levels are numbers, such as a price's tiers, which may lie on a line."""
    return column_of(x, name).dtype.kind in "iuf" and _count_levels(x, name) > 2


def _is_numeric(x: FData, name: str) -> bool:
    if name in attached_curves(x):
        return True
    column = attached(x).get(name)
    if column is None or column.dtype.kind not in "iuf":
        return False
    values = np.unique(column)
    return len(values) > _MOST_CODES or bool((values != values.round()).any())


def _season(x: FData, timeline: Timeline) -> list[Term]:
    """A season, if earlier years foretell how the curves change from each month to the next."""
    years = years_of(x, x) - years_of(x, x).min()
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


def _days_of_month(x: FData, dates: pd.DatetimeIndex, weekend: tuple[str, ...]) -> list[Term]:
    """A term for days that month after month differ alike from the same weekday nearby."""
    from scipy.special import chdtri

    table = pd.DataFrame(_slow_cosines(x), dates)
    around = [table.reindex(dates + pd.Timedelta(weeks=w)).to_numpy() for w in (-2, -1, 1, 2)]
    usual = column_quantiles(np.reshape(around, (len(around), -1)), 0.5).reshape(table.shape)
    departures = table.to_numpy() - usual
    # A high quantile gives the standard deviation, since most departures of rare events are 0.
    spread = column_quantiles(np.abs(departures), 0.9) / 1.645
    spread += 1e-9 * np.abs(table).max(axis=None) + TINY
    standard, limit = np.nan_to_num(departures / spread), chdtri(table.shape[1], _BY_CHANCE)

    def standing_out(numbers: list[int], skipped: tuple[str, ...]) -> tuple[int, ...]:
        found = []
        for number, rows in zip(
            numbers, calendar.are_days_of_month(dates, numbers, skipped).T, strict=True
        ):
            # The median of n normal values has the variance pi / 2n, and ignores a few holidays.
            own = standard[rows]
            if len(own) > 2 and np.sum(np.median(own, axis=0) ** 2) * 2 * len(own) / np.pi > limit:
                found.append(number)
        return tuple(found)

    days, working = standing_out([*range(1, 32), -2, -1], ()), standing_out([1, -1], weekend)
    return [DayOfMonth(days, working, weekend)] if days or working else []


def _slow_cosines(x: FData) -> Floats:
    """The slowest cosines of the departures from the mean curve, which are 0 in a gap."""
    return to_cosines(np.nan_to_num(x.values - observed_mean(x.values)))[:, :_SLOW]
