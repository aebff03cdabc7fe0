"""Time zones, and the two days a year on which the clocks change."""

from __future__ import annotations

import datetime
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from fdmix.data import periods
from fdmix.data.steps import DAY, HOUR, distinct
from fdmix.data.zones import Change, changes, name_of_zone, offsets_at, zone_with
from fdmix.errors import InputError, warn
from fdmix.numerics.arrays import Floats, Integers, Mask
from fdmix.reading.stamps import Times

# Zones in which markets number a day's periods. Half hours are tried in London first.
_LIKELY = ("Europe/Paris", "America/New_York", "Australia/Sydney", "Pacific/Auckland")
_MOST_OFFSETS = 8


def as_index(microseconds: Integers) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(microseconds.astype("datetime64[us]"), copy=False)


def as_pair(tz: Any) -> tuple[Any, Any]:
    """The zone of stamps that have no offset, if it was given, and the zone to convert to."""
    pair = tuple(tz) if isinstance(tz, tuple | list) and len(tz) == 2 else (None, tz)
    for zone in pair:
        try:
            pd.Timestamp(0).tz_localize(zone)
        except (KeyError, TypeError, ValueError):
            raise InputError(
                f'tz={tz!r} is not known; give a name such as "Europe/London".'
            ) from None
    return pair


def zone_as_written(local: Integers, offsets: Floats, typed: str | None) -> Any:
    """The zone of a column's type, a single offset, or else a zone that has the offsets written."""
    if np.isnan(offsets).any():
        return None
    written = pd.unique(offsets)
    if len(written) > _MOST_OFFSETS or np.abs(written).max() >= DAY:
        return None
    if len(written) == 1 and typed is None:
        return datetime.timezone(datetime.timedelta(microseconds=written[0]))
    # One stamp a day shows the days of the changes, and those on either side of one its hour.
    order = np.argsort(local - offsets, kind="stable")
    lasts = np.flatnonzero(np.diff(offsets[order]))
    noons = np.flatnonzero(np.abs(local % DAY - DAY // 2) < DAY // 4)
    noons = noons[np.unique(local[noons] // DAY, return_index=True)[1]]
    telling, named = np.r_[order[lasts], order[lasts + 1], noons, 0], [*filter(None, [typed])]
    # An end may be written with the offset of its start, which no clock then shows.
    for rows, anywhere in ((telling, True), (noons, False)):
        clocks, own = as_index(local[rows]), offsets[rows].astype(np.int64)
        if len(rows) and (zone := zone_with(clocks, own, named, anywhere)):
            return zone
    warn(
        "No time zone has the offsets of these stamps, so they keep their clock times and lose "
        'the offsets. tz="UTC" keeps the moments.'
    )
    return None


def as_counted(times: Times, seen: Mask, given: Any) -> tuple[Times, Any] | None:
    """Numbered periods that pass a change of the clocks, with their offsets; and that zone."""
    starts = times.clock - times.width * (not times.whole)
    extra, half_hours = seen & (starts >= DAY), ["Europe/London"] * (times.width == HOUR // 2)
    for zone in [given] if given else (*half_hours, *_LIKELY):
        by_clock = extra.any() and _follow_the_clock(times.day, starts, seen, zone)
        elapsed = _since_midnight(times.day, starts, zone) if by_clock else starts
        lengths = pd.Series(elapsed[seen] + times.width).groupby(times.day[seen]).max()
        days, lengths = as_index(lengths.index.to_numpy()), lengths.to_numpy()
        real = DAY + offsets_at(days, zone) - offsets_at(days + pd.Timedelta(days=1), zone)
        if not ((lengths <= real).all() and (lengths == real)[real != DAY].any()):
            continue
        if not given:
            warn(
                f"The periods of {days[real != DAY][0]:%Y-%m-%d} are counted through a change "
                f"of the clocks, which was taken to be that of {zone}. Name the zone with tz=."
            )
        if times.width == HOUR and not by_clock and (real >= DAY).all():
            warn(
                f"Hour 25 of {days[real > DAY][0]:%Y-%m-%d} was taken to be its last. If it stands "
                "for the repeated hour, put its row after that hour's, or name a column of stamps."
            )
        midnights, rows = np.unique(times.day, return_inverse=True)
        offsets = offsets_at(as_index(midnights), zone)[rows].astype(float)
        return times._replace(clock=elapsed, offsets=offsets, whole=True), zone
    if extra.any():
        raise InputError(
            f"The periods of {periods.stamp(times.day[extra].min())[:10]} last longer than 24 "
            "hours; name the zone whose clocks changed then with tz=, or mend them."
        )
    return None


def _follow_the_clock(day: Integers, starts: Integers, seen: Mask, zone: Any) -> bool:
    """Whether hours keep their numbers at a change, and 25 stands for the one that repeats.

    Its rows then lie among those of the night, or spring skips a number and ends with 24.
    """
    day, starts = day[seen], starts[seen]
    usual = np.flatnonzero(starts < DAY)
    before, after = usual[:-1][np.diff(usual) > 1], usual[1:][np.diff(usual) > 1]
    at_night = (day[before] == day[after]) & (np.maximum(starts[before], starts[after]) < DAY / 6)
    if (at_night & (np.abs(starts[before] - starts[after]) <= HOUR)).any():
        return True
    springs = [each.start // DAY * DAY for each in _changes(day, zone) if each.extra < 0]
    return bool((starts[np.isin(day, springs)] >= DAY - HOUR).any())


def _since_midnight(day: Integers, starts: Integers, zone: Any) -> Integers:
    """The real time at which hours start that are numbered by the clock."""
    elapsed = starts.copy()
    for change in _changes(day, zone):
        own, shift = day == change.start // DAY * DAY, change.end - change.start
        later = day + starts >= (change.end if change.extra > 0 else change.start)
        elapsed[own & later] += change.extra * shift
        elapsed[own & (starts >= DAY)] = (change.end - day + starts - DAY)[own & (starts >= DAY)]
    return elapsed


def _changes(day: Integers, zone: Any) -> Iterable[Change]:
    return changes(zone, day.min(), day.max() + DAY)


def are_skipped(local: Integers) -> Mask:
    """Whether spring leaves each time out, in any of the likely zones."""
    times, either = as_index(local), np.ones(len(local), dtype=bool)
    each = [times.tz_localize(zone, either, "NaT").isna() for zone in (*_LIKELY, "Europe/London")]
    return np.any(each, axis=0)


def starts_as_written(ends: Integers, back: int) -> Integers:
    """The starts of intervals, from their ends on a clock whose zone is not known.

    One that ends as the clocks go forward started an hour earlier than it seems to.
    """
    starts, ticks = ends - back, distinct(ends)
    late = ticks[1:][np.diff(ticks) == back + HOUR]
    if len(late := late[are_skipped(late - back)]):
        warn(
            f"The clocks were taken to go forward before {periods.stamp(late[0])}, so that "
            f"interval starts where the one before it ends. Settle it by naming the zone, with tz=."
        )
        starts[np.isin(ends, late)] -= HOUR
    return starts


def converted(
    local: Integers,
    offsets: Floats,
    back: int,
    groups: Iterable[Integers],
    zones: tuple[Any, Any],
) -> Integers:
    """Times on the clock of another zone, moved `back` from the ends of their intervals.

    Those without an offset are in the first of the `zones`, or if that is None in the second.
    """
    (source, target), bare = zones, np.isnan(offsets)
    if len(np.unique(offsets[~bare])) > _MOST_OFFSETS:
        raise InputError(
            "The stamps end in too many different offsets to be offsets; leave tz out."
        )
    utc = local - back - np.nan_to_num(offsets).astype(np.int64)
    gain = 0
    for rows in groups if bare.any() else ():
        # An end is what the clock showed then, or else it is the start plus a step. The two differ
        # when the clocks change, and the wrong reading gives times that clash or never were.
        rows = rows[bare[rows]]
        zone = source or target
        candidates = [_in_utc(local[rows] - early, zone, early - back) for early in {0, back}]
        utc[rows] = min(candidates, key=lambda found: found[1])[0]
        gain += _unevenness(local[rows]) - _unevenness(utc[rows])
    if source is None and bare.any():
        _check_local(gain, target)
    return as_index(utc).tz_localize("UTC").tz_convert(target).tz_localize(None).asi8


def _unevenness(times: Integers) -> int:
    """How many gaps between stamps are not the usual one."""
    gaps = np.diff(np.sort(times))
    return int(np.sum(gaps != np.median(gaps))) if len(gaps) else 0


def _check_local(gain: int, zone: Any) -> None:
    """Stamps that follow a zone's clock `gain` in evenness when its changes are taken out."""
    if gain > 0 or name_of_zone(zone) == "UTC":
        return
    remedy = f"give tz=(ZONE, {zone!r}) with the zone that they are in, which may be that one too."
    if gain < 0:
        raise InputError(
            f"The stamps have no UTC offset, and do not follow the clocks of {zone}; {remedy}"
        )
    warn(f"The stamps have no UTC offset, and were taken to be in {zone}. To settle it, {remedy}")


def _in_utc(local: Integers, zone: Any, shift: int) -> tuple[Integers, int]:
    """One detector's times in UTC, and how many of them are impossible."""
    times = as_index(local)
    newest_first = len(local) > 1 and np.median(np.diff(local)) < 0
    earlier = ~times.duplicated("last" if newest_first else "first")  # of autumn's two hours
    placed = times.tz_localize(zone, ambiguous=earlier, nonexistent="shift_forward")
    faults = placed.duplicated().sum() + (placed.tz_localize(None) != times).sum()
    return placed.as_unit("us").asi8 + shift, int(faults)
