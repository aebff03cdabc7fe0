"""Cut a timestamped series into days or other periods by the local clock, and stamp it again."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fdmix.data import zones
from fdmix.data.container import Container, clock_of
from fdmix.data.domains import as_time
from fdmix.data.validation import MOST_CELLS
from fdmix.display import text
from fdmix.errors import InputError, check_choice, warn
from fdmix.numerics import grids
from fdmix.numerics.arrays import Floats, Integers, first_to_last

MOST_POINTS = 100_000

SECOND = 10**6  # all times here are whole microseconds
HOUR, DAY = 3600 * SECOND, 86400 * SECOND
_MONTH = int(30.4375 * DAY)
_MONDAY = 4 * DAY  # the first after 1970-01-01
_AXES = {DAY: text.TIME_OF_DAY, 7 * DAY: text.TIME_OF_WEEK, 12 * _MONTH: text.TIME_OF_YEAR}
_LEAST_STRAY = 90 * DAY  # from the other stamps
_USUAL_STEPS = SECOND * np.array(
    [1, 2, 5, 10, 15, 20, 30, *(60 * m for m in (1, 2, 3, 5, 6, 10, 15, 20, 30, 60, 120, 180, 360))]
)

_IN_HOURS = (text.TIME_OF_DAY, text.TIME_OF_WEEK, text.TIME_OF_YEAR, "hours")
_LEAP_DAY = 59 * DAY  # into the year


class NoStep(InputError):
    """The stamps are too few to show their step."""


class Periods(NamedTuple):
    """A series that has been cut into curves."""

    values: Floats
    hours: Floats
    step_hours: float
    starts: pd.DatetimeIndex
    axis_name: str
    months: int  # in a period, or 0 if it has a fixed length


def cut(
    stamps: pd.DatetimeIndex, readings: Floats, period: Any, step: Any, how: str, origin: Any
) -> Periods:
    check_choice("aggregate", how, ("mean", "sum"))
    length, start = duration(period, "period"), offset_of(origin)
    if stamps.hasnans:
        raise InputError(f"The timestamp of row {np.argmax(stamps.isna())} is missing; drop it.")
    if np.isnan(readings).all():
        raise InputError("The series has no reading; give it at least one value that is not NaN.")
    times = stamps.tz_localize(None).as_unit("us").asi8
    native = native_step(ticks := distinct(times), length)
    if step is None and native is not None:
        _warn_of_uneven_step(ticks, native, length)
    times, readings = _average_repeats(times, readings)
    _warn_of_strays(times)
    width = duration(step, "step") if step is not None else native
    if width is None:
        raise NoStep('One timestamp shows no step; give it, such as step="15min".')
    points = _count_points(length, width, given=step is not None)

    times = _without_jitter(times, native or width)
    starts, slots = _place(times - start, length, width)
    labels = distinct(starts)
    if len(labels) * points > MOST_CELLS:
        raise InputError(
            f"{len(labels):,} curves of {points:,} points pass the limit of {MOST_CELLS:,} "
            "values; give a longer step, or fewer days."
        )
    cells = np.searchsorted(labels, starts) * points + slots
    del starts, slots
    counts = np.bincount(cells, minlength=len(labels) * points)
    sums = np.bincount(cells, readings, minlength=len(counts))
    if step is None and counts.max() > 1:
        warn(
            f"{text.count(int((counts > 1).sum()), 'interval')} of {spell(width)} held several "
            f"readings, first at {stamp(times[np.argmax(counts[cells] > 1)])}, and they were "
            "averaged. Give step= if the interval is another."
        )
    if step is not None and native is not None and width < native:
        warn(f"step={step!r} is shorter than the {spell(native)} between readings: most are gaps.")
    values = np.divide(sums, counts, out=np.full(len(sums), np.nan), where=counts > 0)
    if how == "sum" and step is not None:
        values = _totals(values, counts, width, native or width)
    # A day or a week keeps its date, and its hours stay those of the clock.
    in_hours = start if length in (DAY, 7 * DAY) else 0
    index = pd.DatetimeIndex((labels + start - in_hours).astype("datetime64[us]"))
    hours = (in_hours + np.arange(points) * width) / HOUR
    axis_name = _AXES.get(length, "hours")
    months = 0 if length % _MONTH else length // _MONTH
    return Periods(values.reshape(-1, points), hours, width / HOUR, index, axis_name, months)


def offset_of(origin: Any) -> int:
    """How long after midnight a period starts."""
    hours = as_time(origin or 0, "origin")
    if not 0 <= hours < 24:
        raise InputError(f'origin={origin!r} must be a time of day, such as "04:00".')
    return round(hours * 3600) * SECOND


def back_into_interval(ends: Integers, period: Any) -> int:
    """How far to move stamps that close an interval. One such as :14 lies inside it already."""
    step = native_step(distinct(ends), duration(period, "period")) or SECOND
    on_ticks = np.mean(_without_jitter(ends, step) % step <= step // 20) > 0.5
    return step if on_ticks and step % _MONTH else SECOND


def duration(value: Any, name: str) -> int:
    """A length of time. Months, quarters and years are multiples of a mean month."""
    found = re.fullmatch(r"(\d*)\s*([A-Za-z]+)", value) if isinstance(value, str) else None
    if found:
        count, unit = int(found[1] or 1), found[2]
        if unit in ("M", "MS", "ME", "Q", "QS", "QE", "Y", "YS", "YE") and count:
            return count * {"M": 1, "Q": 3, "Y": 12}[unit[0]] * _MONTH
        value = f"{count}{ {'d': 'D', 'w': 'W', 'H': 'h', 'T': 'min'}.get(unit, unit) }"
    try:
        length = 0 if isinstance(value, int | float) else pd.Timedelta(value).value // 1000
    except (ValueError, TypeError, OverflowError):
        length = 0
    if length <= 0:
        raise InputError(f'{name}={value!r} is no length of time; write "15min", "1D" or "1Y".')
    return length


def distinct(times: Integers) -> Integers:
    """The distinct times, in order. Most series are so already."""
    if not (times[1:] >= times[:-1]).all():
        times = np.sort(times)
    new = times[1:] != times[:-1]
    return times if new.all() else times[np.r_[True, new]]


def native_step(times: Integers, period: int) -> int | None:
    """The commonest gap between stamps, or the usual step nearest to it if they jitter."""
    if len(times) < 2:
        return None
    gaps, counts = np.unique(np.diff(times), return_counts=True)
    commonest = int(gaps[np.argmax(counts)])
    if period % _MONTH == 0 and commonest >= 28 * DAY:
        return round(commonest / _MONTH) * _MONTH
    steady = counts.max() >= counts.sum() / 2 and (period % commonest == 0 or commonest % DAY == 0)
    if steady or commonest in _USUAL_STEPS or commonest >= period:
        return commonest
    usual = np.r_[_USUAL_STEPS, DAY]
    return int(usual[np.argmin(np.abs(np.log(usual / np.median(np.diff(times)))))])


def _warn_of_uneven_step(times: Integers, chosen: int, period: int) -> None:
    gaps = np.diff(times)
    usual = int(np.median(gaps))
    steady = np.mean(gaps == usual) >= 0.5 and len(gaps) >= 3
    if steady and period % _MONTH and period % usual and abs(usual - chosen) > chosen / 50:
        warn(
            f"The readings come every {spell(usual)}, which does not divide {spell(period)}, so "
            f"the step is {spell(chosen)}. Give a longer step= to have neither gaps nor clashes."
        )


def _warn_of_strays(times: Integers) -> None:
    """A placeholder or a slip of the pen lies further from the rest than those reach."""
    if len(times) < 5:
        return
    tail = max(len(times) // 20, 1)
    first, last = times[tail], times[-1 - tail]
    reach = max(last - first, _LEAST_STRAY)
    if len(strays := times[(times < first - reach) | (times > last + reach)]):
        warn(
            f"{text.count(len(strays), 'stamp')}, first {stamp(strays[0])}, lay far from the "
            f"rest, which are around {stamp(first)[:10]} to {stamp(last)[:10]}. All were kept; "
            "mend or drop any that are wrong."
        )


def _average_repeats(times: Integers, readings: Floats) -> tuple[Integers, Floats]:
    if not (seen := ~np.isnan(readings)).all():
        times, readings = times[seen], readings[seen]
    if (times[1:] > times[:-1]).all():
        return times, readings
    unique, first, which = np.unique(times, return_index=True, return_inverse=True)
    excess = readings - readings[first][which]
    if excess.any():
        differing = unique[np.unique(which[excess != 0])]
        warn(
            f"{text.count(len(differing), 'repeated stamp')} had readings that disagree, first "
            f"{stamp(differing[0])}, and they were averaged."
        )
    return unique, readings[first] + np.bincount(which, excess) / np.bincount(which)


def _count_points(length: int, width: int, given: bool) -> int:
    if length % _MONTH == 0 and width % _MONTH:  # room for the longest such run of months
        months = length // _MONTH
        length = -(-(months // 12 * 366 + min(months % 12 * 31, 365)) * DAY // width) * width
    if width > length or length % width or (width == length and not given):
        raise InputError(
            f"A step of {spell(width)} does not cut a period of {spell(length)} into equal "
            "parts; give a step= that does, or a longer period=."
        )
    if length // width > MOST_POINTS:
        raise InputError(
            f"A step of {spell(width)} gives {length // width:,} points a curve, and the limit "
            f'is {MOST_POINTS:,}; give a longer one, such as step="1min".'
        )
    return length // width


def _without_jitter(times: Integers, step: int) -> Integers:
    """Where stamps scatter closely around the ticks, an early one belongs to the coming tick."""
    slack, phase = min(step // 20, 30 * SECOND), times % step
    if not phase.any() or np.mean(phase <= slack) < 0.2:
        return times
    return np.where(step - phase <= slack, times + step - phase, times)


def _place(times: Integers, length: int, width: int) -> tuple[Integers, Integers]:
    """The start of each time's period, and its interval within that."""
    if length % _MONTH:
        origin = _MONDAY if length % (7 * DAY) == 0 else times[0] // DAY * DAY
        starts = times - (times - origin) % length
        return starts, (times - starts) // width
    months = times.astype("datetime64[us]").astype("datetime64[M]").astype(np.int64)
    into = months % (length // _MONTH)
    starts = (months - into).astype("datetime64[M]").astype("datetime64[us]").astype(np.int64)
    if width % _MONTH == 0:
        return starts, into // (width // _MONTH)
    since = times - starts
    if length == 12 * _MONTH and width <= DAY:  # every year leaves room for 29 February
        leap = pd.DatetimeIndex(starts.astype("datetime64[us]")).is_leap_year
        since = since + DAY * (~leap & (into >= 2))
    return starts, since // width


def _totals(means: Floats, counts: Integers, width: int, native: int) -> Floats:
    """Sums over whole intervals. One that is partly observed would pass for a low count."""
    if width % native:
        raise InputError(
            f"Readings every {spell(native)} cannot be summed over {spell(width)}; "
            'give a step that is a multiple of theirs, or aggregate="mean".'
        )
    parts = width // native
    if (counts > parts).any():
        raise InputError(
            f"Most readings come every {spell(native)} but some come faster, so their sums "
            'would not be comparable; read those apart, or use aggregate="mean".'
        )
    if partial := int(((counts > 0) & (counts < parts)).sum()):
        warn(
            f"{text.count(partial, 'interval')} lacked some of the {parts} readings to be summed "
            'and became gaps. aggregate="mean" keeps them.'
        )
    return np.where(counts == parts, means * parts, np.nan)


def spell(length: int) -> str:
    units = (("month", _MONTH), ("day", DAY), ("hour", HOUR), ("minute", 60 * SECOND))
    unit, size = next((pair for pair in units if length % pair[1] == 0), ("second", SECOND))
    return f"{length / size:g} {unit}{'s' * (length != size)}"


def stamp(time: int) -> str:
    return f"{pd.Timestamp(np.datetime64(int(time), 'us')):%Y-%m-%d %H:%M}"


class Occurrences(NamedTuple):
    """How the points of dated curves occur in real time, over (curve, point).

    Both are 1, except where the clocks change or a month is short.
    """

    counts: Integers  # how often the point's whole interval comes: 0, 1 or 2
    lengths: Floats  # how long it lasts, against the usual


class Stamped(NamedTuple):
    """The real times of the points of dated curves."""

    stamps: pd.DatetimeIndex  # rising
    cells: Integers  # for each, its place among the flattened values


def occurrences(x: Container) -> Occurrences:
    """How often each point comes, and for how long; all 1 for curves with no place in time."""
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
        local, counts = _in_microseconds(x.t * 24), np.ones(len(x.t), dtype=int)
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
        kept &= first_to_last(seen)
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
    labels, since = x.curves.as_unit("us"), _in_microseconds(x.t)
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
    """The widths of the intervals. Closed hours that were left out of the grid widen none."""
    steps = np.minimum(grids.step_weights(x.t), grids.typical_step(x.t))
    return _in_microseconds(steps if len(x.t) > 1 else x.weights).clip(1)


def _in_microseconds(hours: Floats) -> Integers:
    """Hours as microseconds, rounded to the millisecond so that a third of an hour is exact."""
    return np.round(hours * (HOUR // SECOND * 1000)).astype(np.int64) * 1000
