"""The training curves as the filter takes them, each with its weight."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fdmix.expectation.design import Design
from fdmix.expectation.gains import Gains, run_filter
from fdmix.expectation.outliers import OutlierMonitor
from fdmix.expectation.stage import warm_up
from fdmix.expectation.system import DIFFUSE, System
from fdmix.numerics.arrays import TINY, Floats

_MUCH_WORSE = 4.0  # times the usual squared error, which chance does not give a median


@dataclass(frozen=True, eq=False)
class Sample:
    """The training curves, centred and scaled, complete, and in order of any positions."""

    design: Design
    cosines: Floats
    positions: Floats | None
    weights: Floats  # below 1 for a curve of which less is known
    added: Floats | float = 0.0  # to each curve's variance, by an absent covariate
    start: int = 0  # the first curve that has the covariates

    @property
    def skipped(self) -> int:
        return 0 if self.positions is None else self.start + warm_up(len(self.cosines))

    def recency(self, system: System) -> Floats:
        ages = 0 * self.weights if self.positions is None else self.positions[-1] - self.positions
        return 0.5 ** (ages / system.regressions.half_life)

    def gains(self, system: System, monitor: OutlierMonitor | None = None) -> Gains:
        return run_filter(
            system, self.design.by_curve, self.cosines, self.positions, self.weights, monitor
        )


def with_absences_weighed(sample: Sample, gains: Gains, system: System) -> Sample:
    """Curves that lack a covariate count less, by how much larger their errors are in any band."""
    lacking, least = sample.design.absent.any(1), 3 * warm_up(len(sample.cosines))
    if min(lacking.sum(), (~lacking).sum()) < least:
        return sample
    squares = gains.innovations(sample.cosines, system.bands) ** 2
    by_band = np.array([np.bincount(system.bands, each) for each in squares])
    without, usual = np.median(by_band[lacking], 0), np.median(by_band[~lacking], 0) + TINY
    if (worst := np.max(without / usual)) < _MUCH_WORSE:
        return sample
    return replace(
        sample,
        weights=sample.weights / np.where(lacking, min(worst, DIFFUSE), 1),
        added=1.0 * lacking * max(without.sum() / usual.sum() - 1, 0),
        start=0 if sample.positions is None else int(lacking.argmin()),
    )
