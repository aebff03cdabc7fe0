"""The expected curves of a model that was saved in format 1, which must forecast as it did."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from fdmix.data.fdata import FData
from fdmix.numerics.arrays import Floats
from fdmix.prediction.default.design import UNSEEN, Design, Prior
from fdmix.prediction.default.means import Expected

_PERSISTENCE = 0.97  # how much of the drift is left, for each curve that it looks ahead


class FixedDrift(NamedTuple):
    last: int  # the latest training date, in microseconds
    spacing: float  # the usual time from one curve to the next, likewise
    times: Floats  # of the training curves, in curves after the last
    levels: Floats  # as the drift stood after each


@dataclass(frozen=True, eq=False)
class FixedMeans:
    """Each cluster's mean, the covariates' effects within it, and a drift."""

    design: Design
    prior: Prior
    centres: Floats  # (cluster, point)
    effects: tuple[Floats, ...]  # each (level, cluster, point), with two rows of 0 for no level
    drift: FixedDrift | None

    def __call__(self, x: FData) -> Expected:
        codes = self.design.codes(x)
        self.design.warn_of_unknowns(x, codes)
        means = np.full((len(x), *self.centres.shape), self.centres)
        for effect, code in zip(self.effects, codes, strict=True):
            means += effect[code]
        if (drift := self.drift) is not None:
            times = np.ones(len(x))  # an undated curve is next
            if isinstance(x.curves, pd.DatetimeIndex):
                times = (
                    x.curves.values.astype("M8[us]").astype(np.int64) - drift.last
                ) / drift.spacing
            before = np.searchsorted(drift.times, times) - 1
            left = np.where(before < 0, 0, _PERSISTENCE ** np.abs(times - drift.times[before]))
            means += (left[:, None] * drift.levels[before])[:, None]
        novel, usual = (codes == UNSEEN).any(0), np.ones((len(x), 1))
        return Expected(
            means, self.prior(codes), novel, usual, np.ones(means.shape), [None] * len(x)
        )
