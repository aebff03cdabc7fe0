"""The time of every reading, from a table's columns or headings of times."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fdmix.data import periods
from fdmix.data.steps import (
    DAY,
    HOUR,
    MONTH,
    SECOND,
    are_last,
    distinct,
    lengths_of,
    native_step,
    phase_of,
    without_jitter,
)
from fdmix.data.zones import name_of_zone
from fdmix.display import text
from fdmix.errors import InputError, listing, warn
from fdmix.numerics.arrays import Floats, Integers
from fdmix.reading import forms, zones
from fdmix.reading.columns import RawColumn, name_key
from fdmix.reading.forms import Form
from fdmix.reading.options import NeedsOption, Options
from fdmix.reading.records import Records
from fdmix.reading.sheets import Where
from fdmix.reading.stamps import Times

_ANY_YEARS = (2020, 2024)  # for trials; they have a 29 February
_IN_UTC = re.compile(r"(?<![a-z])(utc|gmt)(?! ?[-+\u2212]|[a-z])", re.IGNORECASE)


class Timing(NamedTuple):
    """When each reading was taken, when a curve starts, and on which zone's clock."""

    times: pd.DatetimeIndex  # row after row, each inside its interval
    origin: Any
    zone: str | None


def has_own_grid(records: Records) -> bool:
    """Whether the rows are curves whose headings are not the intervals of a day."""
    roles, options = records.first, records.options
    if (headings := roles.headings) is None:
        return False
    if not roles.date or headings.kind == "dates":
        return True
    t = grid_of(records)
    if headings.kind == "numbers" and not (t[0] >= 0 and 20 <= t[-1] <= 24):
        # They may be anything, such as ages, unless an option says that they are times of day.
        asked = records.step or options.origin or options.stamps == "end"
        return not (asked and forms.first_that_fits(forms.TIMES, [records.heading_cells]))
    if t.max() != 24 or options.stamps == "end":
        return False
    return bool(t[0] == 0 or options.stamps == "start")


def grid_of(records: Records) -> Any:
    """The points of the curves, from the headings."""
    headings = records.first.headings
    assert headings is not None
    if headings.kind == "dates":
        found = _read_times(records, forms.ALL_DATES, [records.heading_cells], "headings")
        return zones.as_index(found.day + found.clock)
    if headings.kind == "numbers" or (headings.stem and not records.first.date):
        numbers = pd.to_numeric([each.replace(",", ".") for each in headings.texts], "coerce")
        if not np.isnan(numbers).any():
            return numbers.astype(float)
    return _of_headings(records).clock / HOUR


def timing_of(records: Records) -> Timing:
    """Put each reading inside its interval, on the clock that the curves are to follow."""
    options = records.options
    times, headed = _as_written(records)
    source, target = zones.as_pair(options.tz)
    if target is not None and source is None:
        times = times._replace(offsets=_offsets_said(records, times.offsets, headed))
    if times.width and (times.whole or options.stamps != "start"):
        seen, bare = ~np.isnan(records.values.ravel()), np.isnan(times.offsets).any()
        if counted := zones.as_counted(times, seen, source or (target if bare else None)):
            times, zone = counted
            target, records.facts["clocks"] = target or zone, f"those of {zone}"
        source = source or target  # a count starts at the midnight of that zone

    clock, groups = times.clock, records.groups(records.width).values()
    local, back = times.day + clock, 0
    if times.whole:
        records.facts["stamps"] = "each names a whole interval"
    elif _stamps_mark_ends(records, times, headed):
        local, back = _as_ends(local, options.period, groups)
    as_written = target is None
    if as_written:
        target = zones.zone_as_written(local, times.offsets, records.first.body.sheet.zone)
    if as_written and (target is None or not back):
        local = zones.starts_as_written(local, back) if back else local
    else:
        local = zones.converted(local, times.offsets, back, groups, (source, target))
    if (zone := name_of_zone(target)) is not None:
        records.facts["zone"] = zone
    origin = _origin(np.array([clock.min(), clock.max()]) - back, times, options)
    return Timing(zones.as_index(local), origin, zone)


def dates_of(records: Records) -> Times:
    """The date of each row, with any time of day that its cell has."""
    found = _read_times(records, forms.ALL_DATES, records.columns(lambda each: each.date), "date")
    if records.options.year is None:
        return found
    return found._replace(day=_in_year(found.day, records.options.year, records.where))


def _read_times(
    records: Records, candidates: Sequence[Form], columns: list[RawColumn], role: str
) -> Times:
    """Read columns in the form that fits all rows. If none does, name a wrong cell."""
    plainest = forms.AS_CLOCKS if candidates is forms.TIMES else forms.AS_DATES
    found = forms.first_that_fits(candidates, columns)
    file, names = records.first.body.sheet.name, listing(repr(each.heading) for each in columns)
    if found is None and (len(columns) > 1 or (len(columns[0].uniques) and role != "date")):
        raise InputError(
            f"{file}: the numbers in {names} are no {role} in any known "
            "form; mend them, or name the right columns with time=."
        )
    form, order = found or (plainest, [0])
    if form.since_epoch:
        warn(f"{file}: the numbers under {names} were read as {form.name}.")
    records.facts[role] = form.name if role == "headings" else f"{names}, as {form.name}"
    if form.yearless and records.options.year is None:
        raise NeedsOption(
            f"{file}: the dates in {names} have no year; give year=.", "year", _ANY_YEARS
        )
    return form.read(*(columns[j] for j in order))


def _of_headings(records: Records) -> Times:
    found = _read_times(records, forms.TIMES, [records.heading_cells], "headings")
    return found._replace(clock=_unwrap_headings(found.clock))


def _as_written(records: Records) -> tuple[Times, list[str]]:
    """The day and the time of each reading, and the headings of what gave them."""
    roles, dates = records.first, dates_of(records)
    if roles.headings is not None:
        within, width = _of_headings(records), records.width
        clock, offsets = np.tile(within.clock, len(dates.day)), dates.offsets.repeat(width)
        times = within._replace(day=dates.day.repeat(width), clock=clock, offsets=offsets)
        return times, [roles.headings.stem]
    times = dates
    if roles.clock:
        columns = records.columns(lambda each: each.clock)
        own = _read_times(records, forms.TIMES, columns, "time of day")
        minutes_only = own.clock.max() < HOUR  # which a stamp of the hour lacks
        clock = own.clock + dates.clock * minutes_only
        times = own._replace(
            day=dates.day, clock=clock, offsets=np.fmax(dates.offsets, own.offsets)
        )
    clock = _unwrap_rows(times.day, times.clock)
    headed = [roles.body.names[j] for j in roles.clock or roles.date]
    return times._replace(clock=clock), headed


def _offsets_said(records: Records, written: Floats, headed: list[str]) -> Floats:
    """The offsets from UTC as written, or else as the format or a heading gives them."""
    offsets = [each.body.sheet.specified.offset for each in records.files]
    said = np.repeat(offsets, np.diff(records.ends, prepend=0) * records.width)
    in_utc = any(map(_IN_UTC.search, headed))
    return np.where(np.isnan(written), 0 if in_utc else said, written)


def _stamps_mark_ends(records: Records, times: Times, headed: list[str]) -> bool:
    """Whether the stamps close their intervals: as given, as specified, or as the input shows."""
    options, roles = records.options, records.first
    by_column = roles.body.sheet.specified.stamps
    given = options.stamps or ("end" if options.cumulative else None)
    specified = by_column.get(roles.values[0])
    evidence = None if given or specified else _evidence_of_ends(headed, times.day, times.clock)
    if evidence:
        warn(
            f"{evidence}, so each was taken to mark the end of its interval. Settle it with "
            'stamps="end" or stamps="start".'
        )
    ends = (given or specified) == "end" or evidence is not None
    if not ends and (late := [j for j in roles.covariates if by_column.get(j) == "end"]):
        warn(
            f"Each value of {roles.body.choices(late)} is of the interval before its stamp, and "
            'was attached to the reading at that stamp. stamps="end" moves both back by a step.'
        )
    why = "as the input shows" if evidence else "nothing shows otherwise"
    why = "as given" if given else "as its format specifies" if specified else why
    records.facts["stamps"] = f"the {'end' if ends else 'start'} of each interval ({why})"
    return ends


def _as_ends(stamps: Integers, period: str, groups: Iterable[Integers]) -> tuple[Integers, int]:
    """Stamps that close their intervals, and how far back from them the starts lie.

    One such as 00:14 stands for 00:15. One of a longer interval than usual is moved to suit.
    """
    length, ticks = periods.duration(period, "period"), distinct(stamps)
    step = native_step(ticks, length) or SECOND
    if are_last(ticks, step):
        return stamps + -stamps % step, step
    on_ticks = np.mean(without_jitter(ticks, step) % step <= step // 20) > 0.5
    if step % MONTH == 0 or not (on_ticks or phase_of(ticks, step)):
        return stamps, SECOND
    moved = stamps.copy()
    for rows in groups:
        backwards = distinct(-stamps[rows])
        moved[rows] += step - lengths_of(backwards, step)[backwards.searchsorted(-stamps[rows])]
    return moved, step


def _origin(clock: Integers, times: Times, options: Options) -> Any:
    """When a curve starts. Days that run past midnight start with the first of their times."""
    late = clock.max() > DAY and 0 < clock.min() < DAY and not times.width
    if options.origin is not None or options.tz is not None or not late:
        return options.origin
    return text.clock(clock.min() / HOUR)


# What the times leave unsaid: which end a stamp marks, when a day starts, and the year


_ENDING = re.compile(  # in a heading without its spaces
    r"(?<![sp])ending|(?<!week)(?<!leg)end(of|time|date|e?(?![a-z]))|^end|^he$|bis$"
)


def _evidence_of_ends(headings: list[str], day: Integers, clock: Integers) -> str | None:
    """What shows that the stamps close their intervals, if anything does."""
    if not clock.any():
        return None
    for heading in headings:
        if _ENDING.search(name_key(heading)):
            return f"The times are headed {heading!r}"
    closing, stamps = np.abs(clock - DAY) <= SECOND, day + clock
    opens_with_one = closing[stamps.argmin()] and not closing[stamps.argmax()]
    if closing.any() and clock.min() > SECOND and clock.max() <= DAY and not opens_with_one:
        return "The times run to the midnight that ends their day, and never from 00:00"
    times = distinct(stamps)
    if len(times) < 4 or times[-1] % DAY or (step := native_step(times, DAY)) is None:
        return None
    if step >= DAY or times[-1] - times[-2] != step or times[-1] - times[0] < DAY - step:
        return None
    if times[0] % DAY == step:
        return "The stamps begin one step after midnight, and the last day has only its 00:00"
    warn(
        "The last day has only its 00:00. If stamps mark the ends of their intervals, give "
        'stamps="end", and otherwise stamps="start".'
    )
    return None


def _unwrap_headings(clock: Integers) -> Integers:
    """Count on into the next day where headings pass midnight and start again from 00:00."""
    steps = np.diff(clock)
    if np.median(steps) < 0:  # the latest come first
        return _unwrap_headings(clock[::-1])[::-1]
    wraps = steps < -DAY / 2
    unwrapped = clock + DAY * np.r_[0, np.cumsum(wraps)]
    return unwrapped if wraps.sum() == 1 and np.ptp(unwrapped) <= DAY else clock


def _unwrap_rows(day: Integers, clock: Integers) -> Integers:
    """Count on into the next day where the rows keep their date past midnight."""
    if not ((np.diff(clock) < -DAY / 2) & (np.diff(day) == 0)).any():
        return clock
    moved = np.r_[True, (np.diff(day) != 0) | (np.diff(clock) != 0)]
    days, clocks = day[moved], clock[moved]
    steps, same_day = np.diff(clocks), np.diff(days) == 0
    step = np.median(steps % DAY)
    wraps = same_day & (steps == step - DAY)
    regular = np.mean(steps % DAY == step) > 0.9 and step < DAY / 2
    if not regular or 2 * wraps.sum() < len(np.unique(days)):
        return clock
    firsts, counts = np.unique(clocks[np.r_[True, ~same_day]], return_counts=True)
    first = firsts[counts.argmax()]
    if first > step:  # or else 00:00 merely closes the day, which is said in its turn
        warn(
            "The rows keep their date past midnight, so the times before "
            f"{text.clock(first / HOUR)} were taken to be in the night after that date."
        )
    return clock + DAY * (clock < first)


def _in_year(day: Integers, year: int, where: Where) -> Integers:
    """The same dates, from that year on. If the rows pass New Year, they go on into the next."""
    dates = day.astype("M8[us]").astype("M8[D]")
    months, days = dates.astype("M8[M]").astype(int) % 12, dates - dates.astype("M8[M]")
    ordinal = 31 * months + days.astype(int)
    order = -1 if np.sum(np.diff(ordinal) < 0) > np.sum(np.diff(ordinal) > 0) else 1
    passed = np.r_[False, np.cumsum(np.diff(months[::order]) == -11) > 0][::order]
    # Another detector's rows may start the year again, so only earlier dates are of the next.
    later = passed & ((ordinal < ordinal[::order][0]) | (not ordinal[passed].any()))
    starts = (12 * (year + later - 1970) + months).astype("M8[M]")
    if (beyond := (starts + days).astype("M8[M]") != starts).any():
        raise InputError(
            f"{where(int(beyond.argmax()))} is of 29 February, which "
            f"{starts[beyond][0].item().year} lacks; give another year=."
        )
    return (starts + days).astype("M8[us]").astype(np.int64)
