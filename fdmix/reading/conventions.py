"""What the times leave unsaid: the year, which end a stamp marks, and when a day starts."""

from __future__ import annotations

import re

import numpy as np

from fdmix.data import periods
from fdmix.data.periods import DAY, HOUR, SECOND
from fdmix.display import text
from fdmix.errors import InputError, warn
from fdmix.numerics.arrays import Integers
from fdmix.reading.cells import key
from fdmix.reading.stamps import Where

_ENDING = re.compile(  # in a heading without its spaces
    r"(?<![sp])ending|(?<!week)(?<!leg)end(of|time|date|e?(?![a-z]))|^end|^he$|bis$"
)


def ends_are_shown(headings: list[str], day: Integers, clock: Integers) -> str | None:
    """What shows that the stamps close their intervals, if anything does."""
    if not clock.any():
        return None
    for heading in headings:
        if _ENDING.search(key(heading)):
            return f"The times are headed {heading!r}"
    closing, stamps = np.abs(clock - DAY) <= SECOND, day + clock
    opens_with_one = closing[stamps.argmin()] and not closing[stamps.argmax()]
    if closing.any() and clock.min() > SECOND and clock.max() <= DAY and not opens_with_one:
        return "The times run to the midnight that ends their day, and never from 00:00"
    times = periods.distinct(stamps)
    if len(times) < 4 or times[-1] % DAY or (step := periods.native_step(times, DAY)) is None:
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


def in_order_of_headings(clock: Integers) -> Integers:
    """Headings that pass midnight, and start again from 00:00, go on into the next day."""
    steps = np.diff(clock)
    if np.median(steps) < 0:  # the latest come first
        return in_order_of_headings(clock[::-1])[::-1]
    wraps = steps < -DAY / 2
    unwrapped = clock + DAY * np.r_[0, np.cumsum(wraps)]
    return unwrapped if wraps.sum() == 1 and np.ptp(unwrapped) <= DAY else clock


def in_order_of_rows(day: Integers, clock: Integers) -> Integers:
    """Where a date stays until after midnight, its small hours belong to the next day."""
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


def in_year(day: Integers, year: int, where: Where) -> Integers:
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
