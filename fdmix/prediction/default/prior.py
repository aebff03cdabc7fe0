"""The clusters' probabilities given the categorical covariates: the p of equation 3."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fdmix.data.container import columns_of, name_curves
from fdmix.data.fdata import FData
from fdmix.display import text
from fdmix.errors import listing, warn
from fdmix.numerics.arrays import Floats, Integers

ABSENT, UNSEEN = -1, -2  # codes for a covariate that is not given, and for a new level

_PSEUDO_COUNT = 0.25  # curves in each cluster at each level, so that none is impossible
_SWEEPS = 3  # of proportional fitting, when covariates overlap


@dataclass(frozen=True, eq=False)
class Categories:
    """The levels of each categorical covariate."""

    levels: dict[str, tuple[Any, ...]]

    @classmethod
    def of(cls, x: FData, names: Sequence[str]) -> Categories:
        columns = columns_of(x)
        return cls({name: tuple(dict.fromkeys(columns[name].tolist())) for name in names})

    def codes(self, x: FData) -> Integers:
        """The level of each covariate, over (covariate, curve)."""
        columns, codes = columns_of(x), np.full((len(self.levels), len(x)), ABSENT)
        for row, (name, levels) in zip(codes, self.levels.items(), strict=True):
            if name in columns:
                known = {level: code for code, level in enumerate(levels)}
                row[:] = [
                    known.get(level, UNSEEN if level == level else ABSENT)
                    for level in columns[name].tolist()
                ]
        return codes

    def warn_of_unknowns(self, x: FData, all_codes: Integers) -> None:
        for name, codes in zip(self.levels, all_codes, strict=True):
            if (lacking := codes == ABSENT).any():
                remedy = "Label them by date" if name == "weekday" else "Attach it with assign"
                warn(
                    f"The model uses {name}, which is not known for {name_curves(x, lacking)}. "
                    f"{remedy} to do better."
                )
            if (new := codes == UNSEEN).any():
                levels = listing(map(text.label, dict.fromkeys(columns_of(x)[name][new])))
                warn(f"No training curve has {name} = {levels}, so its effect is unknown.")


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
        # A level that was never seen may overturn what the other covariates say.
        novel = (codes == UNSEEN).any(0)[:, None]
        return (odds / odds.sum(1, keepdims=True) + novel / len(self.shares)) / (1 + novel)
