"""Time zones, and the two days a year on which the clocks change."""

from __future__ import annotations

import datetime
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from fdmix.data import periods
from fdmix.data.periods import DAY, HOUR
from fdmix.data.zones import offsets_at, zone_with
from fdmix.errors import InputError, warn
from fdmix.numerics.arrays import Floats, Integers, Mask
from fdmix.reading.options import NeedsOption
from fdmix.reading.sheets import Where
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
    distinct = pd.unique(offsets)
    if len(distinct) > _MOST_OFFSETS or np.abs(distinct).max() >= DAY:
        return None
    if len(distinct) == 1 and typed is None:
        return datetime.timezone(datetime.timedelta(microseconds=distinct[0]))
    # One stamp a day is enough, and no doubt about the hour of a change then matters.
    rows = np.flatnonzero(np.abs(local % DAY - DAY // 2) < DAY // 4)
    rows = (
        rows[np.unique(local[rows] // DAY, return_index=True)[1]]
        if len(rows)
        else np.arange(len(local))
    )
    return zone_with(as_index(local[rows]), offsets[rows].astype(np.int64), filter(None, [typed]))


def zone_of_count(times: Times, seen: Mask, given: Any) -> Any:
    """Where periods are numbered through a change of the clocks, the zone of those clocks."""
    ends = times.clock + times.width * times.whole
    lengths = pd.Series(ends[seen]).groupby(times.day[seen]).max()
    days, lengths = as_index(lengths.index.to_numpy()), lengths.to_numpy()
    half_hours = ["Europe/London"] if times.width == HOUR // 2 else []
    for zone in [given] if given else (*half_hours, *_LIKELY):
        real = DAY + offsets_at(days, zone) - offsets_at(days + pd.Timedelta(days=1), zone)
        if (lengths <= real).all() and (lengths == real)[real != DAY].any():
            if not given:
                warn(
                    f"The periods of {days[real != DAY][0]:%Y-%m-%d} are counted through a change "
                    f"of the clocks, which was taken to be that of {zone}. Name the zone with tz=."
                )
            return zone
    if (long := lengths > DAY).any():
        raise InputError(
            f"The periods of {days[long][0]:%Y-%m-%d} last longer than 24 hours; name the zone "
            "whose clocks changed then with tz=, or mend them."
        )
    return None


def are_skipped(local: Integers) -> Mask:
    """Whether spring leaves each time out, in any of the likely zones."""
    times, either = as_index(local), np.ones(len(local), dtype=bool)
    each = [times.tz_localize(zone, either, "NaT").isna() for zone in (*_LIKELY, "Europe/London")]
    return np.any(each, axis=0)


def starts_as_written(ends: Integers, back: int) -> Integers:
    """The starts of intervals, from their ends on a clock whose zone is not known.

    One that ends as the clocks go forward started an hour earlier than it seems to.
    """
    starts, distinct = ends - back, periods.distinct(ends)
    late = distinct[1:][np.diff(distinct) == back + HOUR]
    if len(late := late[are_skipped(late - back)]):
        warn(
            f"The clocks were taken to go forward before {periods.stamp(late[0])}, so that "
            f"interval starts where the one before it ends. Settle it by naming the zone, with tz=."
        )
        starts[np.isin(ends, late)] -= HOUR
    return starts


def offsets_at_midnight(day: Integers, zone: Any) -> Floats:
    days, rows = np.unique(day, return_inverse=True)
    return offsets_at(as_index(days), zone)[rows].astype(float)


def converted(
    local: Integers,
    offsets: Floats,
    back: int,
    groups: Iterable[Integers],
    zones: tuple[Any, Any],
    where: Where,
) -> Integers:
    """Times on the clock of another zone, moved `back` from the ends of their intervals."""
    (source, target), bare = zones, np.isnan(offsets)
    if source is None and bare.any():
        raise NeedsOption(
            f"{where(int(bare.argmax()))} has no UTC offset to convert from; give "
            f'tz=("UTC", {target!r}) with the zone that it is in, or leave tz out.',
            tz=("UTC", target),
        )
    if len(np.unique(offsets[~bare])) > _MOST_OFFSETS:
        raise InputError(
            "The stamps end in too many different offsets to be offsets; leave tz out."
        )
    utc = local - back - np.nan_to_num(offsets).astype(np.int64)
    for rows in groups if bare.any() else ():
        # An end is what the clock showed then, or else it is the start plus a step. The two differ
        # when the clocks change, and the wrong reading gives times that clash or never were.
        rows = rows[bare[rows]]
        candidates = [_in_utc(local[rows] - early, source, early - back) for early in {0, back}]
        utc[rows] = min(candidates, key=lambda found: found[1])[0]
    return as_index(utc).tz_localize("UTC").tz_convert(target).tz_localize(None).asi8


def _in_utc(local: Integers, zone: Any, shift: int) -> tuple[Integers, int]:
    """One detector's times in UTC, and how many of them are impossible."""
    times = as_index(local)
    newest_first = len(local) > 1 and np.median(np.diff(local)) < 0
    earlier = ~times.duplicated("last" if newest_first else "first")  # of autumn's two hours
    placed = times.tz_localize(zone, ambiguous=earlier, nonexistent="shift_forward")
    faults = placed.duplicated().sum() + (placed.tz_localize(None) != times).sum()
    return placed.as_unit("us").asi8 + shift, int(faults)
