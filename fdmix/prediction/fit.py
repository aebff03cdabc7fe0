"""The state of a `MixturePrediction`, and how it forecasts."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from fdmix.clustering.clusters import SubspaceClusters
from fdmix.data.domains import Domain
from fdmix.data.fdata import FData
from fdmix.data.labelling import name_curves
from fdmix.data.support import Counts, check_inside
from fdmix.errors import FitWarning, held_warnings, warn
from fdmix.numerics.arrays import (
    Floats,
    Integers,
    Mask,
    batches,
    by_span,
    gaps_so_far,
    observed_span,
)
from fdmix.prediction import windows
from fdmix.prediction.calibration import Calibrated, ScoreTable
from fdmix.prediction.days import as_batch
from fdmix.prediction.default import screening
from fdmix.prediction.default.features import blanked
from fdmix.prediction.default.released import FixedMeans
from fdmix.prediction.default.screening import Usual
from fdmix.prediction.default.sequel import through
from fdmix.prediction.distribution import Distribution
from fdmix.prediction.following import forecast_each
from fdmix.prediction.held_out import HeldOutErrors
from fdmix.prediction.outlook import Outlook
from fdmix.prediction.paper.bootstrap import Bootstrap
from fdmix.prediction.parts import Parts, Prediction
from fdmix.prediction.recipe import MixtureOptions, with_holidays


@dataclass(frozen=True, eq=False)
class Fit:
    """The state of a `MixturePrediction`."""

    data: FData
    options: MixtureOptions
    given: SubspaceClusters | None  # clusters of `data`, if the user brought them
    parts: Parts
    kept: Integers  # the rows of `data` that passed the screen, which the parts were fitted to
    table: ScoreTable | None
    usual: Usual | None
    flagged: pd.DataFrame
    losses: dict[int, float]  # of each k that was tried
    appended: int = 0  # how many of the curves came after the tuning

    def distribution(self, seen: FData, ahead: slice, prediction: Prediction) -> Distribution:
        membership, _, spread = prediction
        if self.table is not None and spread is not None:
            gaps = gaps_so_far(seen.values)
            return Calibrated(self.table, spread, membership, gaps, ahead, self.counts)
        kind = Bootstrap if self.options.intervals in (None, "bootstrap") else HeldOutErrors
        return kind(self.parts, seen, ahead, membership)

    def predict(
        self, partial: FData, over: Domain | None = None, omega: float | None = None
    ) -> Outlook:
        parts = self.parts
        omega = min(filter(None, (omega, parts.recipe.omega)), default=None)
        with held_warnings() as notes:
            readings, ahead = windows.split(partial, over, self.data)
            check_inside(readings, self.options.bounds)
            cutoff = observed_span(readings.values).stop
            readings, strange = self.prepared(readings)
            # The default parts condition on each point, and the others on a curve's whole window.
            exact = parts.classifier is parts.regression is parts.default
            groups = by_span(readings.values, ends_only=exact)
            each = [
                self._in_one_window(readings[rows] if len(groups) > 1 else readings, ahead, omega)
                for rows in groups
            ]
            outlook = as_batch(readings, groups, each)
            if (unusual := outlook.unusual | strange).any():
                warn(
                    f"No pattern that the model knows resembles {name_curves(readings, unusual)} "
                    "so far: check the readings, and trust the forecast less.",
                    FitWarning,
                )
        so_far = readings.values[:, :cutoff]
        if np.isnan(so_far).any():
            with held_warnings():
                so_far = np.where(np.isnan(so_far), parts.impute(readings)[:, :cutoff], so_far)
        for note in notes:
            warn(str(note), type(note))
        return replace(
            outlook, unusual=unusual, notes=tuple(dict.fromkeys(map(str, notes))), so_far=so_far
        )

    def _in_one_window(self, readings: FData, ahead: slice, omega: float | None) -> Outlook:
        cutoff, unusual = observed_span(readings.values).stop, np.zeros(len(readings), dtype=bool)
        seen = windows.within(readings, cutoff, omega)
        membership, by_cluster, spread = prediction = self.parts.predict(seen, ahead, readings)
        if self.table is not None and spread is not None and spread.misfit is not None:
            unusual = self.table.unusual(spread.misfit, cutoff)
        distribution = self.distribution(seen, ahead, prediction)
        return Outlook(
            readings,
            ahead,
            membership,
            by_cluster,
            distribution,
            self.parts.bounds,
            unusual,
            tick=self.counts.tick if self.counts else 0.0,
        )

    @cached_property
    def counts(self) -> Counts | None:
        """The default regression knows small counts for what they are, unless it is of format 1."""
        default = self.parts.default
        if self.parts.regression is not default or isinstance(default.means, FixedMeans):
            return None
        return Counts.of(self.parts.clusters.data.values)

    def forecast(self, days: FData) -> Outlook:
        """Whole curves in a row, which follow the last that was seen."""
        fit, link = self, None
        if (default := self.parts.default) is not None:
            default, link = through(default, self.prepared(days)[0])
            fit = replace(self, parts=self.parts.with_default(default))
        if self.parts.regression is not self.parts.default:
            link = None
        return forecast_each(
            days, fit.predict, lambda x: fit.parts.impute(fit.prepared(x)[0]), link
        )

    def expected(self) -> Floats:
        """Each of the model's curves, from none of its own readings."""
        x, size = blanked(with_holidays(self.data, self.options.holidays)), len(self.data.t)
        parts = batches(len(x), 8 * size)
        return np.vstack([self.parts.predict(x[rows], slice(0, size)).mean for rows in parts])

    def prepared(self, new: FData) -> tuple[FData, Mask]:
        """Add holidays and set faults aside. A curve that is mostly faults is kept, and marked."""
        new = with_holidays(new, self.options.holidays)
        if self.usual is None or not (problems := self.usual.problems(new.values)).any():
            return new, np.zeros(len(new), dtype=bool)
        strange = screening.mostly_faulty(new.values, problems)
        problems[strange] = 0
        if problems.any():
            warn(screening.in_words(screening.report(new, problems)))
        return new.with_values(np.where(problems > 0, np.nan, new.values)), strange
