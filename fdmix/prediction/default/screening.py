"""Find the readings of a failing sensor, before they reach a model.

The rules are coarse on purpose: a curve that is merely odd stays, and the model gives it less
weight. Distances are in units of the curves' usual range, so no unit or origin is assumed.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fdmix.data.container import columns_of
from fdmix.data.fdata import FData
from fdmix.display import text
from fdmix.errors import check_count, check_range, listing
from fdmix.numerics.arrays import Floats, Integers, Mask
from fdmix.numerics.grids import bridge_gaps

PROBLEMS = ("", "stuck", "wild")
STUCK, WILD = 1, 2
_LEAST_CURVES = 5  # to know what is usual


@dataclass(frozen=True)
class Screen:
    """The constants of the screen for failing sensors. Pass one as ``screen=``.

    A reading's distance is how far it lies outside the usual readings at its time, in units of
    a curve's usual range from lowest to highest.

    Attributes
    ----------
    tail : float
        The share of the curves, on each side, that lie outside the usual.
    stuck_run : int
        So many equal readings in a row are stuck, if two of them are at `stuck_distance`.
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
    wild_distance: float = 3.0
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
class Usual:
    """Where most curves lie at each point, their usual range, and a jump beyond noise."""

    rules: Screen
    lower: Floats
    upper: Floats
    span: float
    jump: float

    @classmethod
    def of(cls, rules: Screen, t: Floats, values: Floats) -> Usual:
        ordered, counts = np.sort(values, axis=0), (~np.isnan(values)).sum(0)
        skip = np.minimum(np.ceil(rules.tail * counts), np.maximum(counts - 1, 0) // 2).astype(int)
        ends = np.take_along_axis(ordered, np.array([skip, counts - 1 - skip]), 0)
        lower, upper = bridge_gaps(t, ends)
        ranges = np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1)
        span = max(np.nanmedian(ranges), np.median(upper - lower), np.ptp(lower + upper) / 2)
        if len(values) < _LEAST_CURVES or span == 0:
            return cls(rules, lower, upper, np.inf, np.inf)
        tick = np.diff(np.unique(values[~np.isnan(values)])).min()
        span = max(span, rules.least_ticks * tick)
        steps = np.abs(np.diff(values))
        noise = np.nanmedian(steps) if not np.isnan(steps).all() else span
        jump = max(rules.spike_distance * span, rules.spike_steps * noise)
        return cls(rules, lower, upper, float(span), float(jump))

    def problems(self, values: Floats) -> Integers:
        """For each reading, its place in `PROBLEMS`."""
        rules, found = self.rules, np.zeros(values.shape, dtype=int)
        outside = np.maximum(values - self.upper, self.lower - values)
        far = rules.stuck_distance * self.span
        beyond = rules.wild_distance * max(self.span, self.jump)
        rows = np.flatnonzero((outside > min(far, self.jump, beyond)).any(1))
        if len(rows):
            values, outside = values[rows], outside[rows]
            spikes = (outside > self.jump) & (_prominence(values) > self.jump)
            stuck = _stuck(values, outside > far, rules.stuck_run)
            found[rows] = np.select([stuck, spikes | (outside > beyond)], [STUCK, WILD])
        return found


def screen_training(x: FData, rules: Screen) -> tuple[Usual, Integers]:
    """What is usual, and the problems of the training curves."""
    dead = _dead(x)
    usual = Usual.of(rules, x.t, x.values[~dead])
    problems = usual.problems(x.values)
    problems[_is_flat(x.values)] = 0
    problems[dead[:, None] & ~np.isnan(x.values)] = STUCK
    return usual, problems


def mostly_faulty(values: Floats, problems: Integers) -> Mask:
    return (problems > 0).sum(1) > (~np.isnan(values)).sum(1) / 2


def report(x: FData, problems: Integers) -> pd.DataFrame:
    """One row for each curve with a problem."""
    rows = np.flatnonzero(problems.any(1))
    return pd.DataFrame(
        {
            "problem": [
                " and ".join(PROBLEMS[p] for p in np.unique(problems[i]) if p) for i in rows
            ],
            "readings": (problems[rows] > 0).sum(1),
            "first at": x.t[(problems[rows] > 0).argmax(1)],
            "left out": mostly_faulty(x.values, problems)[rows],
        },
        index=x.curves[rows],
    )


def in_words(table: pd.DataFrame) -> str:
    sentences = []
    for left_out, what in ((True, "left out as faulty"), (False, "with readings set aside")):
        if len(rows := table[table["left out"] == left_out]):
            names = listing(f"{text.label(name)} ({why})" for name, why in rows["problem"].items())
            sentences.append(f"{text.count(len(rows), 'curve')} {what}: {names}.")
    return " ".join(sentences)


def _is_flat(values: Floats) -> Mask:
    enough = (~np.isnan(values)).sum(1) >= max(4, values.shape[1] / 4)
    return enough & (np.fmax.reduce(values, axis=1) == np.fmin.reduce(values, axis=1))


def _dead(x: FData) -> Mask:
    """Curves that never move among curves that do, unless they keep a rule, such as Sundays."""
    flat = _is_flat(x.values)
    if not flat.any() or (~flat).sum() < _LEAST_CURVES:
        return np.zeros(len(x), dtype=bool)
    dead = flat.copy()
    for column in columns_of(x).values():
        for level in set(column[flat].tolist()):
            rows = column == level
            nearly_always = 3 <= rows.sum() < len(x) and flat[rows].mean() >= 0.9
            if nearly_always and flat[~rows].mean() < 0.4:
                dead[rows] = False
    return dead


def _stuck(values: Floats, far: Mask, least: int) -> Mask:
    """Runs of `least` or more equal readings, two of which are far from the usual."""
    changes = np.c_[np.ones(len(values), dtype=bool), np.diff(values) != 0]
    runs = changes.cumsum().reshape(values.shape)
    long, astray = np.bincount(runs.ravel()) >= least, np.bincount(runs.ravel(), far.ravel()) >= 2
    return (long & astray)[runs]


def _prominence(values: Floats) -> Floats:
    """By how much each reading stands above, or below, the readings on both sides of it."""
    padded = np.pad(values, ((0, 0), (1, 1)), constant_values=np.nan)
    before, after = values - padded[:, :-2], values - padded[:, 2:]
    return np.fmax(np.fmin(before, after), np.fmin(-before, -after))
