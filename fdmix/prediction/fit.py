"""The state of a `MixturePrediction`, and how it forecasts."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fdmix.clustering.clusters import SubspaceClusters
from fdmix.data.domains import Domain
from fdmix.data.fdata import FData
from fdmix.data.labelling import name_curves
from fdmix.errors import FitWarning, held_warnings, warn
from fdmix.numerics.arrays import Floats, Integers, Mask, batches, gaps_so_far, observed_span
from fdmix.prediction import windows
from fdmix.prediction.calibration import Calibrated, ScoreTable
from fdmix.prediction.default import screening
from fdmix.prediction.default.features import blanked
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
            return Calibrated(self.table, spread, membership, gaps_so_far(seen.values), ahead)
        kind = Bootstrap if self.options.intervals in (None, "bootstrap") else HeldOutErrors
        return kind(self.parts, seen, ahead, membership)

    def predict(self, partial: FData, over: Domain | None = None) -> Outlook:
        with held_warnings() as notes:
            readings, ahead = windows.split(partial, over, self.data)
            cutoff = observed_span(readings.values).stop
            readings, unusual = self.prepared(readings)
            seen, omega = readings, self.parts.recipe.omega
            if omega is not None:
                seen = seen.with_values(windows.recent(seen.values, seen.t, cutoff, omega))
            membership, by_cluster, spread = prediction = self.parts.predict(seen, ahead)
            if self.table is not None and spread is not None and spread.misfit is not None:
                unusual |= self.table.unusual(spread.misfit, cutoff)
            if unusual.any():
                warn(
                    f"No pattern that the model knows resembles {name_curves(seen, unusual)} so "
                    "far: check the readings, and trust the forecast less.",
                    FitWarning,
                )
        so_far = readings.values[:, :cutoff]
        if np.isnan(so_far).any():
            with held_warnings():
                so_far = np.where(np.isnan(so_far), self.parts.impute(readings)[:, :cutoff], so_far)
        for note in notes:
            warn(str(note), type(note))
        distribution, bounds = (
            self.distribution(seen, ahead, prediction),
            (self.parts.floor, np.inf),
        )
        said = tuple(map(str, notes))
        return Outlook(
            readings, ahead, membership, by_cluster, distribution, bounds, unusual, said, so_far
        )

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
