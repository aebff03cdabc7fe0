"""Time zones by name. Curves keep the local clock, and only remember which clock that is."""

from __future__ import annotations

import datetime
import re
import zoneinfo
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fdmix.errors import listing, warn
from fdmix.numerics.arrays import Integers

#: One zone for each common rule of summer time. Offsets that follow a rule are given its zone.
_RULES = (
    *("Europe/Paris", "Europe/London", "Europe/Athens", "Atlantic/Azores", "Asia/Jerusalem"),
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"),
    *("America/Anchorage", "America/Halifax", "America/St_Johns", "America/Santiago"),
    *("Australia/Sydney", "Australia/Adelaide", "Pacific/Auckland"),
)
_MINUTE = 60 * 10**6  # in microseconds, as all times here


class Change(NamedTuple):
    """A change of the clock, which shows the times from `start` to `end` twice, or skips them."""

    start: int
    end: int
    extra: int  # 1 or -1


def name_of_zone(tz: Any) -> str | None:
    """A name that pandas takes, for any kind of `tzinfo` or a name."""
    if (tz := pd.Timestamp(0, tz=tz).tzinfo) is None:
        return None
    if name := getattr(tz, "key", None) or getattr(tz, "zone", None):  # zoneinfo and pytz
        return str(name)
    if (offset := tz.utcoffset(None)) is not None:
        return str(datetime.timezone(offset))
    if found := re.fullmatch(r"tzfile\('(?:.*zoneinfo/|(?=\w+/))(.+)'\)", repr(tz)):  # dateutil
        return found[1]
    warn(
        f"The time zone {tz!r:.60} has no name, so it is not kept. Convert to a named one first, "
        'as with tz_convert("Europe/Paris").'
    )
    return None


def offsets_at(local: pd.DatetimeIndex, zone: str, first: bool = True) -> Integers:
    """The offsets from UTC. A time that comes twice is taken the `first` time, or the second."""
    placed = local.tz_localize(zone, np.full(len(local), first), nonexistent="shift_forward")
    return placed.tz_localize(None).as_unit("us").asi8 - placed.as_unit("us").asi8


def zone_with(
    local: pd.DatetimeIndex, offsets: Any, named: Iterable[str] = (), anywhere: bool = False
) -> str | None:
    """The first zone whose clock had these offsets at these times: `named`, common, or any."""
    utc = pd.DatetimeIndex(local - pd.to_timedelta(offsets, "us"), tz="UTC")

    def fits(zone: str) -> bool:
        return bool((utc.tz_convert(zone).tz_localize(None) == local).all())

    found = next(filter(fits, (*named, *_RULES)), None)
    if found or not anywhere:
        return found
    places = sorted(each for each in zoneinfo.available_timezones() if "/" in each)
    first = utc[0].to_pydatetime(warn=False)
    offset = local[0] - utc[0].tz_localize(None)
    alike = (z for z in places if first.astimezone(zoneinfo.ZoneInfo(z)).utcoffset() == offset)
    return next(filter(fits, alike), None)


def common_zone(parts: Sequence[tuple[pd.Index, str | None]]) -> str | None:
    """One zone for several sets of labels, each with its own or none."""
    named = list(dict.fromkeys(zone for _, zone in parts if zone))
    dated = [(days, zone) for days, zone in parts if zone and isinstance(days, pd.DatetimeIndex)]
    if len(named) < 2 or not dated:
        return named[0] if named else None
    noons = [days + pd.Timedelta(hours=12) for days, _ in dated]
    offsets = [offsets_at(noon, zone) for noon, (_, zone) in zip(noons, dated, strict=True)]
    if (found := zone_with(noons[0].append(noons[1:]), np.concatenate(offsets), named)) is None:
        warn(
            f"The curves follow different clocks ({listing(named)}), and were matched by the times "
            f"that those show. If they should be on one, read them all with tz={named[0]!r}."
        )
    return found or named[0]


def has_changes(zone: str, day: pd.Timestamp) -> bool:
    """Whether its clocks change within a year of this day."""
    return bool(
        np.ptp(offsets_at(day + pd.to_timedelta(np.arange(-364, 365, 28) + 0.5, "D"), zone))
    )


def changes(zone: str, start: int, end: int) -> Iterator[Change]:
    """The changes of the clock between two local times, and perhaps just outside."""

    def offsets(utc: Integers) -> Integers:
        moments = pd.DatetimeIndex(utc.astype("M8[us]"), tz="UTC")
        return moments.tz_convert(zone).tz_localize(None).as_unit("us").asi8 - utc

    day = 1440 * _MINUTE
    days = day * np.arange(start // day - 2, end // day + 3)
    for before in days[:-1][np.diff(offsets(days)) != 0]:
        minutes = before + _MINUTE * np.arange(1441)
        each = offsets(minutes)
        at = minutes[np.argmax(each != each[0])]
        yield Change(at + each.min(), at + each.max(), int(np.sign(each[0] - each[-1])))
