"""Find the readings of a failing sensor, before they reach a model.

The rules are coarse on purpose: a curve that is merely odd stays, and the model gives it less
weight. Distances are in units of the curves' usual range, so no unit or origin is assumed.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fdmix.data.fdata import FData
from fdmix.display import text
from fdmix.errors import listing
from fdmix.numerics.arrays import Floats, Integers, Mask
from fdmix.numerics.grids import bridge_gaps

PROBLEMS = ("", "stuck", "wild")
_LEAST_CURVES = 5


@dataclass(frozen=True, eq=False)
class Screen:
    """Where eight in ten curves lie at each point, their usual range, and a jump beyond noise."""

    lower: Floats
    upper: Floats
    span: float
    jump: float

    @classmethod
    def of(cls, t: Floats, values: Floats) -> Screen:
        ordered, counts = np.sort(values, axis=0), (~np.isnan(values)).sum(0)
        skip = np.minimum(np.ceil(0.1 * counts), np.maximum(counts - 1, 0) // 2).astype(int)
        ends = np.take_along_axis(ordered, np.array([skip, counts - 1 - skip]), 0)
        lower, upper = bridge_gaps(t, ends)
        ranges = np.fmax.reduce(values, axis=1) - np.fmin.reduce(values, axis=1)
        span = max(np.nanmedian(ranges), np.median(upper - lower), np.ptp(lower + upper) / 2)
        if len(values) < _LEAST_CURVES or span == 0:
            return cls(lower, upper, np.inf, np.inf)
        # Small counts repeat and jump by chance: a range is at least some ticks of their scale.
        span = max(span, 8 * np.diff(np.unique(values[~np.isnan(values)])).min())
        steps = np.abs(np.diff(values))
        noise = np.nanmedian(steps) if not np.isnan(steps).all() else span
        return cls(lower, upper, float(span), float(max(span / 2, 7 * noise)))

    def problems(self, values: Floats) -> Integers:
        """For each reading, its place in `PROBLEMS`."""
        found = np.zeros(values.shape, dtype=int)
        outside = np.maximum(values - self.upper, self.lower - values)
        rows = np.flatnonzero((outside > self.span / 4).any(1))
        if len(rows):
            values, outside = values[rows], outside[rows]
            spikes = (outside > self.jump) & (_prominence(values) > self.jump)
            wild = spikes | (outside > 3 * max(self.span, self.jump))
            found[rows] = np.where(_stuck(values, outside > self.span / 4), 1, 2 * wild)
        return found


def screen_training(x: FData) -> tuple[Screen, Integers]:
    """The screen, and the problems of the training curves."""
    flat = _dead(x)
    screen = Screen.of(x.t, x.values[~flat])
    problems = screen.problems(x.values)
    problems[_is_flat(x.values)] = 0
    problems[flat[:, None] & ~np.isnan(x.values)] = 1
    return screen, problems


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
    for column in x._factors.values():
        for level in set(column[flat].tolist()):
            rows = column == level
            if 3 <= rows.sum() < len(x) and flat[rows].mean() >= 0.9 and flat[~rows].mean() < 0.4:
                dead[rows] = False
    return dead


def _stuck(values: Floats, far: Mask) -> Mask:
    """Runs of three or more equal readings, two of which are far from the usual."""
    changes = np.c_[np.ones(len(values), dtype=bool), np.diff(values) != 0]
    runs = changes.cumsum().reshape(values.shape)
    long, astray = np.bincount(runs.ravel()) >= 3, np.bincount(runs.ravel(), far.ravel()) >= 2
    return (long & astray)[runs]


def _prominence(values: Floats) -> Floats:
    """By how much each reading stands above, or below, the readings on both sides of it."""
    padded = np.pad(values, ((0, 0), (1, 1)), constant_values=np.nan)
    before, after = values - padded[:, :-2], values - padded[:, 2:]
    return np.fmax(np.fmin(before, after), np.fmin(-before, -after))
