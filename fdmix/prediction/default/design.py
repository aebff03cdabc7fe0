"""What is known of a curve before any of it is seen: its date and its covariates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fdmix.data import calendar
from fdmix.data.container import column_of, columns_of
from fdmix.data.fdata import FData
from fdmix.display import text
from fdmix.errors import InputError, listing, warn
from fdmix.numerics.arrays import Floats, Integers

MOST_LEVELS = 30
ABSENT, UNSEEN = -1, -2  # codes for a covariate that is not given, and for a new level

_PSEUDO_COUNT = 0.25  # curves in each cluster at each level, so that none is impossible
_SWEEPS = 3  # of proportional fitting, when covariates overlap


@dataclass(frozen=True, eq=False)
class Design:
    levels: dict[str, tuple[Any, ...]]
    last: int | None  # the latest training date, in microseconds
    spacing: float  # the usual time from one curve to the next, likewise

    @classmethod
    def of(cls, x: FData, names: Sequence[str]) -> Design:
        columns, curves = columns_of(x), x.curves
        levels = {name: tuple(dict.fromkeys(columns[name].tolist())) for name in names}
        if not isinstance(curves, pd.DatetimeIndex) or len(dates := np.unique(_micros(curves))) < 2:
            return cls(levels, None, 1.0)
        return cls(levels, int(dates[-1]), float(np.median(np.diff(dates))))

    def codes(self, x: FData) -> Integers:
        """The level of each covariate, over (covariate, curve)."""
        columns, codes = columns_of(x), np.full((len(self.levels), len(x)), ABSENT)
        for row, (name, levels) in zip(codes, self.levels.items(), strict=True):
            if name in columns:
                known = {level: code for code, level in enumerate(levels)}
                row[:] = [known.get(level, UNSEEN) for level in columns[name].tolist()]
        return codes

    def times(self, x: FData) -> Floats | None:
        """Each curve's time after the last training curve, in curves. An undated one is next."""
        if self.last is None:
            return None
        curves = x.curves
        if not isinstance(curves, pd.DatetimeIndex):
            return np.ones(len(x))
        return (_micros(curves) - self.last) / self.spacing

    def warn_of_unknowns(self, x: FData) -> None:
        for name, codes in zip(self.levels, self.codes(x), strict=True):
            if codes[0] == ABSENT:
                remedy = "Label them by date" if name == "weekday" else "Attach it with assign"
                warn(f"The model uses {name}, which the new curves lack. {remedy} to do better.")
            elif (new := codes == UNSEEN).any():
                levels = listing(map(text.label, dict.fromkeys(columns_of(x)[name][new])))
                warn(f"No training curve has {name} = {levels}, so its effect is unknown.")


def choose_covariates(x: FData, asked: Sequence[str] | str | None) -> tuple[str, ...]:
    """By default, all that are categorical. `cluster` holds a simulation's answer, so not that."""
    if asked is None:
        unused = {"cluster"} if calendar.are_days(x.curves) else {"cluster", "weekday"}
        names = [name for name in columns_of(x) if name not in unused]
    else:
        names = list(map(str, np.ravel(asked)))
    most, chosen = min(MOST_LEVELS, max(len(x) // 2, 7)), []
    for name in names:
        if (count := len(set(column_of(x, name).tolist()))) <= most:
            chosen.append(name)
            continue
        problem = f"The covariate {name!r} has {count} levels, and at most {most} can be used"
        if asked is not None:
            raise InputError(f"{problem}; group them, as pandas.cut does.")
        warn(f"{problem}, so it is ignored. Group them, or name the others in covariates=.")
    return tuple(chosen)


@dataclass(frozen=True, eq=False)
class Prior:
    """The clusters' shares, times one factor for the level of each covariate."""

    shares: Floats
    factors: tuple[Floats, ...]  # each (level, cluster), with two rows of ones for no level

    @classmethod
    def fit(cls, labels: Integers, k: int, codes: Integers, weights: Floats) -> Prior:
        """Scale each level in turn by its observed over its expected count in each cluster."""
        observed = np.eye(k)[labels] * weights[:, None]
        shares = observed.sum(0) + _PSEUDO_COUNT
        prior = cls(shares / shares.sum(), tuple(np.ones((c.max() + 3, k)) for c in codes))
        for _ in range(1 if len(codes) == 1 else _SWEEPS):
            for factor, code in zip(prior.factors, codes, strict=True):
                factor[:] = 1
                in_level = np.eye(len(factor))[code].T
                expected = in_level @ (prior(codes) * weights[:, None])
                factor[:] = (in_level @ observed + _PSEUDO_COUNT) / (expected + _PSEUDO_COUNT)
        return prior

    def __call__(self, codes: Integers) -> Floats:
        odds = np.full((codes.shape[1], len(self.shares)), self.shares)
        for factor, code in zip(self.factors, codes, strict=True):
            odds *= factor[code]
        chances = odds / odds.sum(1, keepdims=True)
        # A level that was never seen may overturn what the other covariates say.
        chances[(codes == UNSEEN).any(0)] += 1 / len(self.shares)
        return chances / chances.sum(1, keepdims=True)


def _micros(dates: pd.DatetimeIndex) -> Integers:
    return dates.values.astype("datetime64[us]").astype(np.int64)
