"""The state of a `MixturePrediction`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from fdmix.clustering.clusters import SubspaceClusters
from fdmix.data.fdata import FData
from fdmix.data.support import Counts
from fdmix.forecast.calibration import ScoreTable
from fdmix.numerics.arrays import Integers
from fdmix.prediction.idle.regime import IdleDays
from fdmix.prediction.mixture import Mixture
from fdmix.prediction.options import MixtureOptions
from fdmix.prediction.protocols import TwoStage
from fdmix.screening.limits import Limits


@dataclass(frozen=True, eq=False)
class Fit:
    data: FData
    options: MixtureOptions
    given: SubspaceClusters | None  # clusters of `data`, if the user brought them
    mixture: Mixture
    kept: Integers  # the mixture's rows of `data`: those that are active and passed the screen
    table: ScoreTable | None
    limits: Limits | None
    flagged: pd.DataFrame
    losses: dict[int, float]  # of each k that was tried
    appended: int = 0  # how many of the curves came after the tuning
    #: From a file whose model cannot follow the days: what turns it into one that can.
    upgrade: Callable[[Fit], Fit] | None = None
    may_idle: bool = False  # whether it looks for idle days, in appended curves too
    idle: IdleDays | None = None
    coming: FData | None = None  # later dates, of which only covariates are known

    def upgraded(self) -> Fit:
        return self if self.upgrade is None else self.upgrade(self)

    @cached_property
    def counts(self) -> Counts | None:
        regression = self.mixture.regression
        return regression.counts() if isinstance(regression, TwoStage) else None
