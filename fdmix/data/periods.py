"""Cut a timestamped series into days or other periods by the local clock, and stamp it again."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fdmix.data import steps, zones
from fdmix.data.container import Container, clock_of
from fdmix.data.domains import as_time
from fdmix.data.steps import DAY, HOUR, MONTH, SECOND, spell
from fdmix.data.validation import MOST_CELLS
from fdmix.display import text
from fdmix.errors import InputError, check_choice, warn
from fdmix.numerics import grids
from fdmix.numerics.arrays import Floats, Integers, first_to_last

MOST_POINTS = 100_000

_MONDAY = 4 * DAY  # the first after 1970-01-01
_AXES = {DAY: text.TIME_OF_DAY, 7 * DAY: text.TIME_OF_WEEK, 12 * MONTH: text.TIME_OF_YEAR}
_LEAST_STRAY = 90 * DAY  # from the other stamps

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
    of_events: bool


def cut(
    stamps: pd.DatetimeIndex,
    readings: Floats,
    period: Any,
    step: Any,
    how: str,
    origin: Any,
    events: bool = False,
) -> Periods:
    """The readings are summed as events if their stamps show that, or if `events` says so."""
    check_choice("aggregate", how, ("mean", "sum"))
    length, start = duration(period, "period"), offset_of(origin)
    if stamps.hasnans:
        raise InputError(f"The timestamp of row {np.argmax(stamps.isna())} is missing; drop it.")
    if np.isnan(readings).all():
        raise InputError("The series has no reading; give it at least one value that is not NaN.")
    times = stamps.tz_localize(None).as_unit("us").asi8
    stepless = not events and (how == "sum" or step is None) and steps.are_events(times, readings)
    if stepless:
        say_no_step(how, step)
        events = how == "sum"
    native = steps.native_step(ticks := steps.distinct(times), length)
    if (width := duration(step, "step") if step is not None else native) is None:
        raise NoStep('One timestamp shows no step; give it, such as step="15min".')
    points = _count_points(length, width, given=step is not None)

    if events:
        times, readings = _with_zeros(times, readings, width)
    else:
        times, readings = _average_repeats(times, readings)
        _warn_of_strays(times)
        _warn_of_step(ticks, native or width, length, step)
        lengths = steps.lengths_of(ticks, native or width)
        lengths = lengths if len(times) == len(ticks) else lengths[ticks.searchsorted(times)]
        if changes := bool((lengths != lengths[0]).any()):
            _warn_of_change(times, readings, lengths, how)
        if origin is None and width == native:
            start = steps.phase_of(ticks, width)
        times = steps.without_jitter(times - start, int(lengths.min())) + start

    starts, slots, late = _place(times - start, length, width)
    labels = steps.distinct(starts)
    _check_cells(size := len(labels) * points)
    cells = np.searchsorted(labels, starts) * points + slots
    del starts, slots
    counts, sums = np.bincount(cells, minlength=size), np.bincount(cells, readings, size)
    if events:
        values = np.where(counts > 0, sums, np.nan)
    elif how == "sum" and (step is not None or changes):
        values = _whole_sums(sums, np.bincount(cells, lengths, size), width, lengths)
    else:
        if step is None and not stepless:
            _warn_of_misfits(times, late, counts[cells], width)
        values = np.divide(sums, counts, out=np.full(size, np.nan), where=counts > 0)
    # A day or a week keeps its date, and its hours stay those of the clock.
    in_hours = start if length in (DAY, 7 * DAY) else 0
    index = pd.DatetimeIndex((labels + start - in_hours).astype("datetime64[us]"))
    hours = (in_hours + np.arange(points) * width) / HOUR
    axis_name = _AXES.get(length, "hours")
    months = 0 if length % MONTH else length // MONTH
    return Periods(
        values.reshape(-1, points), hours, width / HOUR, index, axis_name, months, events
    )


def offset_of(origin: Any) -> int:
    """How long after midnight a period starts."""
    hours = as_time(origin or 0, "origin")
    if not 0 <= hours < 24:
        raise InputError(f'origin={origin!r} must be a time of day, such as "04:00".')
    return round(hours * 3600) * SECOND


def duration(value: Any, name: str) -> int:
    """A length of time. Months, quarters and years are multiples of a mean month."""
    found = re.fullmatch(r"(\d*)\s*([A-Za-z]+)", value) if isinstance(value, str) else None
    if found:
        count, unit = int(found[1] or 1), found[2]
        if unit in ("M", "MS", "ME", "Q", "QS", "QE", "Y", "YS", "YE") and count:
            return count * {"M": 1, "Q": 3, "Y": 12}[unit[0]] * MONTH
        value = f"{count}{ {'d': 'D', 'w': 'W', 'H': 'h', 'T': 'min'}.get(unit, unit) }"
    try:
        length = 0 if isinstance(value, int | float) else pd.Timedelta(value).value // 1000
    except (ValueError, TypeError, OverflowError):
        length = 0
    if length <= 0:
        raise InputError(f'{name}={value!r} is no length of time; write "15min", "1D" or "1Y".')
    return length


def _warn_of_step(times: Integers, native: int, period: int, given: Any) -> None:
    if given is not None:
        if duration(given, "step") < native:
            warn(
                f"step={given!r} is shorter than the {spell(native)} between readings: most are "
                "gaps."
            )
        return
    gaps = np.diff(times)
    usual = int(np.median(gaps))
    steady = np.mean(gaps == usual) >= 0.5 and len(gaps) >= 3
    if steady and period % MONTH and period % usual and abs(usual - native) > native / 50:
        warn(
            f"The readings come every {spell(usual)}, which does not divide {spell(period)}, so "
            f"the step is {spell(native)}. Give a longer step= to have neither gaps nor clashes."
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
    if length % MONTH == 0 and width % MONTH:  # room for the longest such run of months
        months = length // MONTH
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


def _place(times: Integers, length: int, width: int) -> tuple[Integers, Integers, Integers]:
    """The start of each time's period, its interval within that, and how late in that it is."""
    if length % MONTH:
        origin = _MONDAY if length % (7 * DAY) == 0 else times.min() // DAY * DAY
        starts = times - (times - origin) % length
        return starts, *np.divmod(times - starts, width)
    months = times.astype("datetime64[us]").astype("datetime64[M]").astype(np.int64)
    into = months % (length // MONTH)

    def firsts(months: Integers) -> Integers:
        return months.astype("datetime64[M]").astype("datetime64[us]").astype(np.int64)

    starts = firsts(months - into)
    if width % MONTH == 0:
        slots, beyond = np.divmod(into, width // MONTH)
        return starts, slots, times - firsts(months - beyond)
    since = times - starts
    if length == 12 * MONTH and width <= DAY:  # every year leaves room for 29 February
        leap = pd.DatetimeIndex(starts.astype("datetime64[us]")).is_leap_year
        since = since + DAY * (~leap & (into >= 2))
    return starts, *np.divmod(since, width)


def _whole_sums(sums: Floats, covered: Floats, width: int, lengths: Integers) -> Floats:
    """Sums over whole intervals. One that is partly `covered` would pass for a low count."""
    if (unfit := width % lengths != 0).any():
        message = f"Readings every {spell(lengths[unfit][0])} cannot be summed over {spell(width)}"
        if unfit.all() or width % MONTH == 0:
            raise InputError(f"{message}; give a step that is a fixed multiple of theirs.")
        warn(f"{message}, and became gaps. A step that is a multiple of theirs keeps them.")
    elif partial := int(np.sum((covered > 0) & (covered != width))):
        warn(
            f"{text.count(partial, 'interval')} lacked some of the readings to be summed, or had "
            "too many, and became gaps."
        )
    return np.where(covered == width, sums, np.nan)


def say_no_step(how: str, step: Any) -> None:
    """Say what becomes of stamps that come at any times."""
    lack = "The stamps have no step of their own"
    if how == "mean":
        warn(
            f"{lack}, so the readings were averaged in one that was guessed. Give step=, and if "
            'they are amounts, as in a log of events, aggregate="sum".'
        )
    elif step is None:
        raise InputError(f'{lack}; give one, such as step="1h".')
    else:
        warn(
            f"{lack}, so they were summed as events. From a series' first to its last, an interval "
            "without one counts as 0."
        )


def _with_zeros(times: Integers, amounts: Floats, width: int) -> tuple[Integers, Floats]:
    """Some events, and one of no amount in each interval from the first to the last."""
    times, amounts = times[~np.isnan(amounts)], amounts[~np.isnan(amounts)]
    _warn_of_strays(np.sort(times))
    _check_cells(np.ptp(times) // min(width, DAY))
    ticks = np.arange(times.min(), times.max(), min(width, DAY))
    return np.r_[ticks, times], np.r_[np.zeros(len(ticks)), amounts]


def _warn_of_change(times: Integers, readings: Floats, lengths: Integers, how: str) -> None:
    """Where the step changes, sums rest on that. Means mislead if the readings grow with it."""
    first = np.argmax(lengths != lengths[0])
    old, new = lengths[0], lengths[first]
    change = f"The step changes from {spell(old)} to {spell(new)} at {stamp(times[first])}"
    before, after = (np.abs(readings[lengths == each]).mean() for each in (old, new))
    are_amounts = (after - before * np.sqrt(new / old)) * (new - old) > 0
    if how == "sum":
        doubt = " But their size stays, so the sums are wrong if they are rates, or some were lost."
        warn(
            f"{change}. Each reading was summed as the amount in its own interval."
            + ("" if are_amounts else doubt)
        )
    elif are_amounts:
        warn(
            f"{change}, and the readings with it, as if they were amounts. If so, give "
            f'aggregate="sum" and a step= of {spell(np.lcm(old, new))} or more.'
        )


def _warn_of_misfits(times: Integers, late: Integers, counts: Integers, width: int) -> None:
    """Of readings that share an interval, or come `late` in it, if no step was asked for."""
    if counts.max() > 1:
        warn(
            f"Several readings fell in one interval of {spell(width)}, first at "
            f"{stamp(times[np.argmax(counts > 1)])}, and were averaged. Give step= if the interval "
            'is another, and aggregate="sum" too if they are amounts or events.'
        )
    elif (moved := late > steps.slack_of(width)).any():
        warn(
            f"{text.count(moved.sum(), 'stamp')}, first {stamp(times[moved][0])}, moved to the "
            f"start of an interval of {spell(width)}. Give step= if that is what you want."
        )


def _check_cells(count: int) -> None:
    if count > MOST_CELLS:
        raise InputError(
            f"The curves would have {count:,} values, and the limit is {MOST_CELLS:,}; give a "
            "longer step, or fewer days."
        )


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


def per_occurrence(sums: Container) -> Floats:
    """Sums of events, of which autumn's repeated hour has two hours' and spring's has none."""
    counts = occurrences(sums).counts
    return sums.values / np.where(counts > 0, counts, np.nan)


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
    widths = np.minimum(grids.step_weights(x.t), grids.typical_step(x.t))
    return _in_microseconds(widths if len(x.t) > 1 else x.weights).clip(1)


def _in_microseconds(hours: Floats) -> Integers:
    """Hours as microseconds, rounded to the millisecond so that a third of an hour is exact."""
    return np.round(hours * (HOUR // SECOND * 1000)).astype(np.int64) * 1000
