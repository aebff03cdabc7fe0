"""The moment of every reading, from a table's columns or headings of times."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fdmix.data import periods
from fdmix.data.periods import DAY, HOUR
from fdmix.data.zones import name_of_zone
from fdmix.display import text
from fdmix.errors import warn
from fdmix.numerics.arrays import Integers
from fdmix.reading import conventions, forms, zones
from fdmix.reading.records import Table
from fdmix.reading.stamps import Times


@dataclass(frozen=True)
class TimeOptions:
    period: str
    origin: Any
    stamps: str | None
    tz: Any
    step: str | None
    aggregate: str
    cumulative: bool | None


class Moments(NamedTuple):
    times: pd.DatetimeIndex  # row after row, each inside its interval
    origin: Any
    zone: str | None


def has_own_grid(table: Table, options: TimeOptions) -> bool:
    """Whether the rows are curves whose headings are not the intervals of a day."""
    roles = table.first
    if (headings := roles.headings) is None:
        return False
    if not roles.date or headings.kind == "dates":
        return True
    t = grid_of(table)
    if headings.kind == "numbers" and not (t[0] >= 0 and 20 <= t[-1] <= 24):
        # They may be anything, such as ages, unless an option says that they are times of day.
        asked = table.step or options.origin or options.stamps == "end"
        return not (asked and forms.choose(forms.TIMES, [table.heading_cells]))
    if t.max() != 24 or options.stamps == "end":
        return False
    return bool(t[0] == 0 or options.stamps == "start")


def grid_of(table: Table) -> Any:
    headings = table.first.headings
    assert headings is not None
    if headings.kind == "dates":
        found = table.read(forms.ALL_DATES, [table.heading_cells], "headings")
        return zones.as_index(found.day + found.clock)
    if headings.kind == "numbers" or (headings.stem and not table.first.date):
        numbers = pd.to_numeric([each.replace(",", ".") for each in headings.texts], "coerce")
        if not np.isnan(numbers).any():
            return numbers.astype(float)
    return _of_headings(table).clock / HOUR


def moments_of(table: Table, options: TimeOptions) -> Moments:
    times, headed = _as_written(table)
    (source, target), clock = zones.as_pair(options.tz), times.clock
    if times.width and (times.whole or options.stamps != "start"):
        zone = zones.zone_of_count(times, ~np.isnan(table.values.ravel()), source or target)
        if zone is not None:
            clock = clock - times.width * (not times.whole)
            offsets = zones.offsets_at_midnight(times.day, zone)
            times, target = times._replace(offsets=offsets, whole=True), target or zone
            table.facts["clocks"] = f"those of {zone}"
        source = source or target  # a count starts at the midnight of that zone

    local, back = times.day + clock, 0
    if times.whole:
        table.facts["stamps"] = "each names a whole interval"
    elif _mark_ends(
        table, times, headed, options.stamps or ("end" if options.cumulative else None)
    ):
        back = periods.back_into_interval(local, options.period)
    as_written = target is None
    if as_written:
        target = zones.zone_as_written(local, times.offsets, table.first.body.sheet.zone)
    if as_written and (target is None or not back):
        local = zones.starts_as_written(local, back) if back else local
    else:
        width, groups = table.width, table.groups(table.width).values()
        pair = source, target
        local = zones.converted(
            local, times.offsets, back, groups, pair, lambda cell: table.where(cell // width)
        )
    if (zone := name_of_zone(target)) is not None:
        table.facts["zone"] = zone
    return Moments(
        zones.as_index(local),
        _origin(np.array([clock.min(), clock.max()]) - back, times, options),
        zone,
    )


def _of_headings(table: Table) -> Times:
    found = table.read(forms.TIMES, [table.heading_cells], "headings")
    return found._replace(clock=conventions.in_order_of_headings(found.clock))


def _as_written(table: Table) -> tuple[Times, list[str]]:
    """The day and the time of each reading, and the headings of what gave them."""
    roles, dates = table.first, table.dates()
    if roles.headings is not None:
        within, width = _of_headings(table), table.width
        clock, offsets = np.tile(within.clock, len(dates.day)), dates.offsets.repeat(width)
        times = within._replace(day=dates.day.repeat(width), clock=clock, offsets=offsets)
        return times, [roles.headings.stem]
    times = dates
    if roles.clock:
        own = table.read(forms.TIMES, table.columns(lambda each: each.clock), "time of day")
        minutes_only = own.clock.max() < HOUR  # which a stamp of the hour lacks
        clock = own.clock + dates.clock * minutes_only
        times = own._replace(
            day=dates.day, clock=clock, offsets=np.fmax(dates.offsets, own.offsets)
        )
    clock = conventions.in_order_of_rows(times.day, times.clock)
    headed = [roles.body.names[j] for j in roles.clock or roles.date]
    return times._replace(clock=clock), headed


def _mark_ends(table: Table, times: Times, headed: list[str], given: str | None) -> bool:
    evidence = None if given else conventions.ends_are_shown(headed, times.day, times.clock)
    if evidence:
        warn(
            f"{evidence}, so each was taken to mark the end of its interval. Settle it with "
            'stamps="end" or stamps="start".'
        )
    ends = given == "end" or evidence is not None
    why = "as given" if given else "as the input shows" if evidence else "nothing shows otherwise"
    table.facts["stamps"] = f"the {'end' if ends else 'start'} of each interval ({why})"
    return ends


def _origin(clock: Integers, times: Times, options: TimeOptions) -> Any:
    """Days that run past midnight start when the first of their times does."""
    late = clock.max() > DAY and 0 < clock.min() < DAY and not times.width
    if options.origin is not None or options.tz is not None or not late:
        return options.origin
    return text.clock(clock.min() / HOUR)
