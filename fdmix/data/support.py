"""The values that curves can take: between bounds, and perhaps whole counts or mostly 0."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from fdmix.data.container import Container
from fdmix.display import text
from fdmix.errors import InputError, check_range
from fdmix.numerics.arrays import TINY, Floats, observed_mean

Stated = tuple[float, float] | None

_RARE = 0.5  # counts per reading
_REGULAR = 0.8  # an amount that is as likely as this to be above 0 is no event
_LONGEST_TIMETABLE = 7  # curves, for a week of days
_HIGHEST_COUNT = 64  # counts that reach higher are as good as continuous


class Bounds(NamedTuple):
    """The lowest and the highest value that curves can take.

    Unless the user stated them, they are 0 and infinity for as long as no value is negative.
    """

    lower: float
    upper: float
    stated: bool

    @classmethod
    def of(cls, values: Floats, stated: Stated = None) -> Bounds:
        if stated is not None:
            return cls(*stated, True)
        return cls(-np.inf if (values < 0).any() else 0.0, np.inf, False)

    def lowest(self, seen: Floats) -> Floats:
        """Each curve's lower bound, in a column. One that has been negative may be so again."""
        lifted = (seen < 0).any(1, keepdims=True) & (not self.stated)
        return np.where(lifted, -np.inf, self.lower)

    def describe(self) -> str:
        if self.stated:
            return f"{self.lower:g} to {self.upper:g} (given)"
        return "0 below, until a value is negative" if self.lower == 0 else "none"


def check_bounds(bounds: Any) -> tuple[float, float]:
    """The bounds as two numbers. None is no bound, on one side or on both."""
    pair = [None, None] if bounds is None else list(bounds) if np.iterable(bounds) else []
    if len(pair) != 2:
        raise InputError(f"bounds={bounds!r} must be (lowest, highest), with None for no bound.")
    lowest = check_range("The lower bound", -np.inf if pair[0] is None else pair[0], -np.inf)
    highest = check_range("The upper bound", np.inf if pair[1] is None else pair[1], -np.inf)
    if lowest >= highest:
        raise InputError(f"bounds={bounds!r} leave no room; give the lower one first.")
    return lowest, highest


def check_inside(x: Container, stated: Stated) -> None:
    if stated is not None and (outside := (x.values < stated[0]) | (x.values > stated[1])).any():
        row, column = np.argwhere(outside)[0]
        raise InputError(
            f"Curve {text.label(x.curves[row])} has {x.values[row, column]:g} at "
            f"{text.time(x.t[column], x.t_name)}, outside bounds={stated}; widen them, or write "
            "NaN there."
        )


class Counts(NamedTuple):
    """The sizes of readings that are small counts in any unit, or intermittent amounts.

    Where they are rare, a reading is 0 or else an event.
    """

    tick: float  # the size of one count, or 0 for amounts
    events: Floats  # the shares of the events that have each size
    amounts: Floats | None = None  # those sizes, rising, if intermittent; else 1, 2 ... counts

    @classmethod
    def of(cls, values: Floats) -> Counts | None:
        if not _are_intermittent(values):
            return cls.of_whole(values)
        amounts, times = np.unique(values[values > 0], return_counts=True)
        return cls(_tick_of(values), times / times.sum(), amounts)

    @classmethod
    def of_whole(cls, values: Floats) -> Counts | None:
        """The sizes of small counts, from the events at the times when they are rare."""
        if not (tick := _tick_of(values)):
            return None
        counts = np.round(values / tick)
        rare = counts[:, observed_mean(counts) < _RARE]
        sizes = np.r_[1, rare[rare > 0]].astype(int)  # single counts, if no event was seen
        return cls(tick, np.bincount(sizes)[1:] / len(sizes))

    def where_rare(self, values: Floats, means: Floats, probabilities: Floats) -> Floats:
        """Where `means` are rare, put in the quantiles of events that have exactly that mean."""
        counts = np.arange(1, len(self.events) + 1)
        sizes = self.tick * counts if self.amounts is None else self.amounts
        chance = np.maximum(means / (self.events @ sizes), TINY)
        among_events = 1 - (1 - probabilities) / chance
        places = np.searchsorted(np.r_[0, self.events.cumsum()[:-1]], among_events)
        rare = means < _RARE * self.tick if self.amounts is None else chance < _REGULAR
        return np.where(rare, np.r_[0, sizes][places], values)


def are_rare_counts(values: Floats) -> bool:
    """Whether the values are counts that are mostly 0, or intermittent amounts."""
    tick = _tick_of(values)
    return bool(tick and np.nanmean(values) < _RARE * tick) or _are_intermittent(values)


def _are_intermittent(values: Floats) -> bool:
    """Whether many are 0, and the others keep no timetable, as daylight or opening hours do."""
    events = values > 0
    zeros = np.sum(values == 0)
    if (values < 0).any() or not 0 < events.sum() < 2 * zeros:
        return False
    if events.sum() >= zeros and _tick_of(values):  # such counts do well enough when rounded
        return False
    could = ~np.isnan(values) & events.any(1, keepdims=True)  # not in a gap, nor on a closed day
    return all(
        np.sum(events[:-lag] & events[lag:]) < _REGULAR * (np.sum(events[:-lag] & could[lag:]) + 1)
        for lag in range(1, _LONGEST_TIMETABLE + 1)
    )


def _tick_of(values: Floats) -> float:
    """The size of one count, if the values are small counts in any unit; else 0."""
    if len(np.unique(values.ravel()[:2000])) > _HIGHEST_COUNT + 1:
        return 0.0
    distinct = np.unique(values[~np.isnan(values)])
    if len(distinct) < 2 or distinct[0] < 0:
        return 0.0
    counts = distinct / (tick := np.diff(distinct).min())
    whole = counts[-1] <= _HIGHEST_COUNT and np.allclose(counts, counts.round(), rtol=0, atol=1e-6)
    return float(tick) if whole and len(distinct) > counts[-1] / 2 else 0.0
