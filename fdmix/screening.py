"""Find the readings of a failing sensor, and set them aside before they reach a model.

Only what looks like a fault is set aside: a curve that is merely odd stays, and so do extremes of
a kind that the series has shown to be its own. Distances are in units of the curves' usual range,
so no unit or origin is assumed.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fdmix.data.container import columns_of
from fdmix.data.fdata import FData
from fdmix.display import text
from fdmix.errors import check_count, check_range, listing, warn
from fdmix.numerics.arrays import Floats, Integers, Mask
from fdmix.numerics.grids import bridge_gaps

PROBLEMS = ("", "stuck", "wild")
STUCK, WILD = 1, 2
LEAST_CURVES = 5  # to know what is usual
_NEXT_EXTREME = 2.5  # times the largest real extreme: the next is believed up to here
_RECURRING = 3  # extremes of one size at one time of day show a habit
_FREQUENT = 0.1  # and so do extremes of one size in this share of the curves, at any time
_NEARBY = 0.04  # of the domain is one time of day
_NEVER_REAL = 100  # usual ranges
_UNCONFIRMED = 3  # times as far out must the latest readings be, since they may yet last
_BY_CHANCE = 0.02  # the chance that a sound curve repeats a reading for long enough to be stuck


@dataclass(frozen=True)
class Screen:
    """The constants of the screen for failing sensors. Pass one as ``screen=``.

    A reading's distance is how far it lies outside the usual readings at its time, in units of
    a curve's usual range from lowest to highest.

    Parameters
    ----------
    tail : float
        The share of the curves, on each side, that lie outside the usual.
    stuck_run : int
        So many equal readings in a row are stuck, if two of them are at `stuck_distance`. It takes
        more where readings often repeat.
    stuck_distance, wild_distance : float
        A reading beyond the second is wild.
    spike_distance, spike_steps : float
        So is one that is both outside and beyond its two neighbours by this distance, and by so
        many typical steps.
    least_ticks : float
        The unit is at least so many ticks of the readings' resolution, since small counts repeat
        and jump by chance.

    Examples
    --------
    >>> import fdmix as fm
    >>> model = fm.MixturePrediction(fm.datasets.traffic(), screen=fm.Screen(wild_distance=10))
    """

    tail: float = 0.1
    stuck_run: int = 3
    stuck_distance: float = 0.25
    wild_distance: float = 5.0
    spike_distance: float = 0.5
    spike_steps: float = 7.0
    least_ticks: float = 8.0

    def __post_init__(self) -> None:
        check_range("tail", self.tail, most=0.5)
        check_count("stuck_run", self.stuck_run, least=2)
        for name in ("stuck_distance", "wild_distance", "spike_distance"):
            check_range(name, getattr(self, name), least=0.01)
        for name in ("spike_steps", "least_ticks"):
            check_range(name, getattr(self, name), most=1e6)


@dataclass(frozen=True, eq=False)
class Limits:
    """Where most curves lie at each point, their usual range, and a jump beyond noise."""

    rules: Screen
    lower: Floats
    upper: Floats
    span: float
    jump: float
    repeats: float = 0.0  # the chance that a reading equals the one before
    lowest: float = -np.inf
    extremes: tuple[float, float] = (0.0, 0.0)  # the largest real ones, below and above

    @classmethod
    def of(cls, rules: Screen, t: Floats, values: Floats) -> Limits:
        ordered, counts = np.sort(values, axis=0), (~np.isnan(values)).sum(0)
        skip = np.minimum(np.ceil(rules.tail * counts), np.maximum(counts - 1, 0) // 2).astype(int)
        ends = np.take_along_axis(ordered, np.array([skip, counts - 1 - skip]), 0)
        lower, upper = bridge_gaps(t, ends)
        ranges = np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1)
        span = max(np.nanmedian(ranges), np.median(upper - lower), np.ptp(lower + upper) / 2)
        if len(values) < LEAST_CURVES or span == 0:
            return cls(rules, lower, upper, np.inf, np.inf)
        tick = np.diff(np.unique(values[~np.isnan(values)])).min()
        span = max(span, rules.least_ticks * tick)
        steps = np.abs(np.diff(values))
        noise = np.nanmedian(steps) if not np.isnan(steps).all() else span
        jump = max(rules.spike_distance * span, rules.spike_steps * noise)
        lowest = float(np.nanmin(values))
        moving = (values[:, 1:] > lowest) & ~np.isnan(steps)
        repeats = np.sum(moving & (steps == 0)) / max(moving.sum(), 1)
        below, above = (
            _largest_real(each, span, jump) for each in (lower - values, values - upper)
        )
        return cls(
            rules, lower, upper, float(span), float(jump), float(repeats), lowest, (below, above)
        )

    def outside(self, values: Floats) -> Floats:
        return np.maximum(values - self.upper, self.lower - values)

    def problems(self, values: Floats) -> Integers:
        """For each reading, its place in `PROBLEMS`."""
        rules, found, outside = self.rules, np.zeros(values.shape, dtype=int), self.outside(values)
        far, beyond = (
            rules.stuck_distance * self.span,
            rules.wild_distance * max(self.span, self.jump),
        )
        rows = np.flatnonzero((outside > min(far, self.jump, beyond)).any(1))
        if len(rows) == 0:
            return found
        values, outside = values[rows], outside[rows]
        unheard_of = outside > _NEXT_EXTREME * np.where(values < self.lower, *self.extremes)
        spikes = (outside > self.jump) & (_prominence(values) > self.jump)
        # What has not come back by the latest reading may be the start of something real.
        came_back = np.logical_or.accumulate((outside <= beyond)[:, ::-1], axis=1)[:, ::-1]
        came_back |= ~np.isnan(values[:, -1:])
        limit = beyond * np.where(came_back, 1, _UNCONFIRMED)
        ramp = np.where(outside <= limit, outside, 0).max(1, keepdims=True)  # that leads up to it
        wild = unheard_of & (spikes | (outside > np.maximum(limit, _NEXT_EXTREME * ramp)))
        found[rows] = np.select([self._stuck(values, outside > far), wild], [STUCK, WILD])
        return found

    def _stuck(self, values: Floats, far: Mask) -> Mask:
        """Long runs of equal readings, two of which are far from the usual."""
        steps = np.diff(values, prepend=np.nan)
        runs = (steps != 0).cumsum().reshape(values.shape)
        by_chance = np.log(_BY_CHANCE / values.shape[1]) / np.log(min(self.repeats, 0.9) + 1e-9)
        at_bottom = np.bincount(runs.ravel(), (values <= self.lowest).ravel()) > 0
        least = np.where(
            at_bottom, self.rules.stuck_run, max(self.rules.stuck_run, round(1 + by_chance))
        )
        stuck = (np.bincount(runs.ravel()) >= least) & (np.bincount(runs.ravel(), far.ravel()) >= 2)
        # Counts may dwindle to nothing, as in heavy rain. A sensor dies, or wakes, at a stroke.
        abrupt = np.abs(steps) > self.rules.stuck_distance * self.span
        never_moves = np.fmax.reduce(values, axis=1) == np.fmin.reduce(values, axis=1)
        edges = abrupt | np.roll(abrupt, -1, axis=1) | never_moves[:, None]
        sudden = np.bincount(runs.ravel(), edges.ravel()) > 0
        return (stuck & (sudden | ~at_bottom))[runs]


def _largest_real(outside: Floats, span: float, jump: float) -> float:
    """How far out the curves' own extremes reach on one side.

    They are real if they recur, or if smaller ones lead up to them. A fault stands apart from all
    else, or repeats one value.
    """
    outside = np.where(np.isnan(outside), -np.inf, outside)
    sizes, times = outside.max(1), outside.argmax(1) / outside.shape[1]
    candidates = (sizes > jump / _NEXT_EXTREME) & (sizes < _NEVER_REAL * span)
    sizes, first = np.unique(sizes[candidates], return_index=True)
    times, largest = times[candidates][first], jump / _NEXT_EXTREME
    for size, time in zip(sizes, times, strict=True):
        if size > _NEXT_EXTREME * largest:
            alike = (sizes > size / 3) & (sizes < 3 * size)
            here = alike & (np.abs(times - time) <= _NEARBY)
            if here.sum() < _RECURRING and alike.sum() < max(_FREQUENT * len(outside), 8):
                continue
        largest = size
    return float(largest)


def _prominence(values: Floats) -> Floats:
    """By how much each reading stands above, or below, the nearest readings on both sides of it.

    A whole curve's first and last readings have one side. The latest of a partial one has none.
    """
    frame = pd.DataFrame(values.T)
    before, after = (
        values - frame.shift(1).ffill().to_numpy().T,
        values - frame.shift(-1).bfill().to_numpy().T,
    )
    before[:, 0], after[:, -1] = after[:, 0], before[:, -1]
    return np.maximum(np.minimum(before, after), np.minimum(-before, -after))


class Screened(NamedTuple):
    """Some curves after the screen."""

    limits: Limits | None  # None if the screen is off
    clean: FData  # with gaps in place of the faulty readings
    kept: Integers  # the rows that are not mostly faults
    flagged: pd.DataFrame


def screen_training(x: FData, rules: Screen | None) -> Screened:
    """Learn what is usual from these curves, and screen them by it."""
    if rules is None:
        return screen_later(x, None)
    dead = _dead(x)
    limits = Limits.of(rules, x.t, x.values[~dead])
    dead &= (limits.outside(x.values) > rules.stuck_distance * limits.span).sum(1) >= 2
    problems = limits.problems(x.values)
    problems[_is_flat(x.values)] = 0
    problems[dead[:, None] & ~np.isnan(x.values)] = STUCK
    return _screened(x, limits, problems)


def screen_later(x: FData, limits: Limits | None) -> Screened:
    """Screen finished curves by what was usual in training."""
    problems = np.zeros(x.values.shape, dtype=int) if limits is None else limits.problems(x.values)
    return _screened(x, limits, problems)


def screen_partial(x: FData, limits: Limits | None) -> tuple[FData, Mask]:
    """The curves without their faults, and those that are mostly faults: they may be true."""
    if limits is None or not (problems := limits.problems(x.values)).any():
        return x, np.zeros(len(x), dtype=bool)
    strange = _mostly_faulty(x.values, problems)
    problems[strange] = 0
    screened = _screened(x, limits, problems)
    if problems.any():
        warn(in_words(screened.flagged))
    return screened.clean, strange


def _screened(x: FData, limits: Limits | None, problems: Integers) -> Screened:
    clean = x.with_values(np.where(problems > 0, np.nan, x.values))
    kept = np.flatnonzero(~_mostly_faulty(x.values, problems))
    return Screened(limits, clean, kept, _table(x, problems))


def in_words(table: pd.DataFrame) -> str:
    sentences = []
    for left_out, what in ((True, "left out as faulty"), (False, "with readings set aside")):
        if len(rows := table[table["left out"] == left_out]):
            names = listing(f"{text.label(name)} ({why})" for name, why in rows["problem"].items())
            sentences.append(f"{text.count(len(rows), 'curve')} {what}: {names}.")
    return " ".join(sentences)


def _mostly_faulty(values: Floats, problems: Integers) -> Mask:
    return (problems > 0).sum(1) > (~np.isnan(values)).sum(1) / 2


@functools.lru_cache(16)
def _no_problems(labels: Any) -> pd.DataFrame:
    """The usual table, which pandas is slow to build."""
    types = {"problem": str, "readings": int, "first at": float, "left out": bool}
    return pd.DataFrame(columns=list(types), index=pd.Index([], labels, name="curve")).astype(types)


def _table(x: FData, problems: Integers) -> pd.DataFrame:
    """One row for each curve with a problem."""
    rows = np.flatnonzero(problems.any(1))
    if len(rows) == 0:
        return _no_problems(x.curves.dtype)
    return pd.DataFrame(
        {
            "problem": [
                " and ".join(PROBLEMS[p] for p in np.unique(problems[i]) if p) for i in rows
            ],
            "readings": (problems[rows] > 0).sum(1),
            "first at": x.t[(problems[rows] > 0).argmax(1)],
            "left out": _mostly_faulty(x.values, problems)[rows],
        },
        index=x.curves[rows],
    )


def _is_flat(values: Floats) -> Mask:
    enough = (~np.isnan(values)).sum(1) >= max(4, values.shape[1] / 4)
    return enough & (np.fmax.reduce(values, axis=1) == np.fmin.reduce(values, axis=1))


def _dead(x: FData) -> Mask:
    """Curves that never move among curves that do, unless they keep a rule, such as Sundays."""
    flat = _is_flat(x.values)
    if not flat.any() or (~flat).sum() < LEAST_CURVES:
        return np.zeros(len(x), dtype=bool)
    dead = flat.copy()
    for column in columns_of(x).values():
        for level in set(column[flat].tolist()):
            rows = column == level
            nearly_always = 3 <= rows.sum() < len(x) and flat[rows].mean() >= 0.9
            if nearly_always and flat[~rows].mean() < 0.4:
                dead[rows] = False
    return dead
