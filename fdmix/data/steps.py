"""The step of a series: the usual one, where it changes, and whether it has none, as events do."""

from __future__ import annotations

import numpy as np

from fdmix.numerics.arrays import Floats, Integers, Mask

SECOND = 10**6  # all times here are whole microseconds
MINUTE, HOUR, DAY = 60 * SECOND, 3600 * SECOND, 86400 * SECOND
MONTH = int(30.4375 * DAY)

_USUAL = SECOND * np.array(
    [1, 2, 5, 10, 15, 20, 30, *(60 * m for m in (1, 2, 3, 5, 6, 10, 15, 20, 30, 60, 120, 180, 360))]
)
_LEAST_RUN = 8  # equal gaps in a row show a step. Fewer may be readings that were lost.
_COARSE = 5 * MINUTE  # stamps on so wide a grid are a meter's, however many it lacks
_UNEVEN = 0.25  # of the stamps come more or less often than the one before, if they are events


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
    if period % MONTH == 0 and commonest >= 28 * DAY:
        return round(commonest / MONTH) * MONTH
    steady = counts.max() >= counts.sum() / 2 and (period % commonest == 0 or commonest % DAY == 0)
    if steady or commonest in _USUAL or commonest >= period:
        return commonest
    usual = np.r_[_USUAL, DAY]
    return int(usual[np.argmin(np.abs(np.log(usual / np.median(np.diff(times)))))])


def slack_of(step: int) -> int:
    """How far from a tick a stamp may be, and still count as on it."""
    return min(step // 20, 30 * SECOND)


def without_jitter(times: Integers, step: int) -> Integers:
    """Where stamps scatter closely around the ticks, an early one belongs to the coming tick."""
    slack, phase = slack_of(step), times % step
    if not phase.any() or np.mean(phase <= slack) < 0.2:
        return times
    return np.where(step - phase <= slack, times + step - phase, times)


def phase_of(times: Integers, step: int) -> int:
    """How long after the ticks most stamps come, as hourly ones may at half past; or else 0."""
    if DAY % step or step == DAY or not (phases := times % step).any():
        return 0
    phase = int(np.median(phases))
    is_steady = np.mean(phases == phase) > 0.9
    return phase if is_steady and slack_of(step) < phase and not are_last(times, step) else 0


def are_last(times: Integers, step: int) -> bool:
    """Whether most stamps name the last minute or second of their intervals, as 00:14 does."""
    if DAY % step or step <= 2 * SECOND:
        return False
    left = step - times % step
    return bool(np.mean(left <= (MINUTE if step >= _COARSE else SECOND)) > 0.5)


def lengths_of(times: Integers, native: int) -> Integers:
    """The length of the interval that each of some distinct times starts, if the step may change.

    A run of equal gaps has that step. Between two runs, a gap that is the step of either counts.
    Readings that were lost in turn make such runs too. They are told apart by ending within a day,
    or by the shorter gaps among them.
    """
    gaps, steady = np.diff(times), np.broadcast_to(native, len(times))
    if native % MONTH == 0 or np.count_nonzero(gaps != native) < _LEAST_RUN:
        return steady
    gaps = np.where(_are_near(gaps, nearest := _nearest_usual(gaps)), nearest, gaps)
    starts = np.flatnonzero(np.diff(gaps, prepend=0))
    ends, steps, rows = np.r_[starts[1:], len(gaps)], gaps[starts], np.arange(len(times))
    counted = ends - starts >= _LEAST_RUN
    lasts = ((ends - starts) * steps >= DAY) | (starts == 0) | (ends == len(gaps))
    shortest = steps[counted].min(initial=native)
    counted &= lasts | (steps == shortest)
    while counted.any():
        own = steps[counted]
        before = own[(np.searchsorted(starts[counted], rows, "right") - 1).clip(0)]
        after = own[np.searchsorted(ends[counted], rows, "right").clip(max=len(own) - 1)]
        longer = np.maximum(before, after)
        lengths = np.where(np.r_[gaps, 0] == longer, longer, np.minimum(before, after))
        belied = lengths[:-1][(gaps == shortest) & (lengths[:-1] > shortest)]
        if len(belied) < _LEAST_RUN:
            return lengths
        counted &= ~np.isin(steps, belied)
    return steady


def are_events(times: Integers, amounts: Floats) -> bool:
    """Whether stamps come at any times, or any number of times each, and not one for each step."""
    gaps = np.diff(ticks := distinct(times))
    if _LEAST_RUN < len(ticks) < len(times):
        _, first, which, counts = np.unique(times, True, True, True)
        known = np.nan_to_num(amounts)
        are_copies = np.ptp(known) > 0 and (known == known[first][which]).all()
        if not are_copies and np.mean(np.diff(counts) != 0) > _UNEVEN:
            return True
    if not len(gaps) or np.gcd.reduce(gaps, initial=DAY) >= _COARSE:
        return False
    beside = np.r_[_nearest_usual(gaps[:1]), gaps, _nearest_usual(gaps[-1:])]
    is_even = _are_near(gaps, beside[:-2]) | _are_near(gaps, beside[2:])
    return bool(is_even.mean() < 0.5)


def _nearest_usual(gaps: Integers) -> Integers:
    return _USUAL[np.searchsorted((_USUAL[1:] + _USUAL[:-1]) // 2, gaps)]


def _are_near(gaps: Integers, others: Integers) -> Mask:
    return np.abs(gaps - others) <= np.minimum(others // 10, MINUTE)


def spell(length: int) -> str:
    units = (("month", MONTH), ("day", DAY), ("hour", HOUR), ("minute", MINUTE))
    unit, size = next((pair for pair in units if length % pair[1] == 0), ("second", SECOND))
    return f"{length / size:g} {unit}{'' if length == size else 's'}"
