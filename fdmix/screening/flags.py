"""Set faulty readings aside, and say which they were."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from fdmix.data.container import columns_of
from fdmix.data.fdata import FData
from fdmix.display import text
from fdmix.errors import listing, warn
from fdmix.numerics.arrays import Floats, Integers, Mask
from fdmix.screening.constants import Screen
from fdmix.screening.limits import LEAST_CURVES, PROBLEMS, STUCK, Limits

_NO_PROBLEMS = pd.DataFrame({"problem": [], "readings": [], "first at": [], "left out": []}).astype(
    {"readings": np.int64, "left out": bool}
)


class Screened(NamedTuple):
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


def _table(x: FData, problems: Integers) -> pd.DataFrame:
    """One row for each curve with a problem."""
    rows = np.flatnonzero(problems.any(1))
    if len(rows) == 0:  # as nearly always; pandas takes longer to build a table than to copy one
        return _NO_PROBLEMS.set_axis(x.curves[:0])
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
