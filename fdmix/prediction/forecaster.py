"""From the readings of one variable to a forecast: the screen, the engine, and a distribution."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from fdmix.data.container import blanked
from fdmix.data.fdata import FData
from fdmix.data.joining import conformed
from fdmix.data.support import Counts
from fdmix.errors import held_warnings, warn
from fdmix.expectation.extrapolation import unlearnt
from fdmix.expectation.scales import MOST_TUNED
from fdmix.expectation.term_sum import TermSum
from fdmix.forecast import joined, windows
from fdmix.forecast.calibration import Calibrated, Calibration, ScoreTable
from fdmix.forecast.distribution import Distribution
from fdmix.forecast.spread import Posterior
from fdmix.forecast.state import ByCause, ForecastState
from fdmix.numerics.arrays import (
    TINY,
    Floats,
    Integers,
    batches,
    by_span,
    gaps_so_far,
    observed_mean,
    observed_span,
)
from fdmix.prediction.explaining import parts_of
from fdmix.prediction.intervals import Bootstrap, HeldOutErrors
from fdmix.prediction.mixture import Mixture
from fdmix.prediction.protocols import Engine
from fdmix.screening import Limits, in_words, screen_later, screen_partial

WATCHED = 21  # the latest appended curves, whose errors are compared with those before

_WORSE = 1.5  # times the typical error in training


class Forecaster(ABC):
    """Forecasts one variable. Curves come to it on its grid, and with their holidays."""

    @abstractmethod
    def predict(self, readings: FData, ahead: slice, omega: float | None) -> ForecastState:
        """The points `ahead` of each curve, from no more than the last `omega` of its readings."""

    @abstractmethod
    def forecast(self, days: FData) -> ForecastState:
        """Whole curves in a row, which follow the last that was seen."""

    @abstractmethod
    def impute(self, x: FData) -> Floats:
        """Every point, given all the observed ones."""

    @abstractmethod
    def expected(self, x: FData, in_a_row: bool = False) -> Floats:
        """Each curve from none of its own readings, but if `in_a_row` from those before it."""

    @abstractmethod
    def surprises(self, x: FData, in_a_row: bool = False) -> Floats:
        """The readings less what was `expected`, and gaps where that says nothing of others."""

    @abstractmethod
    def parts(self, x: FData, in_a_row: bool) -> ByCause:
        """What is `expected` of curves that are `blanked`, by cause."""

    @abstractmethod
    def append(self, new: FData, rows: Integers) -> Forecaster:
        """After these later curves, which are those `rows` of the model's."""

    @property
    @abstractmethod
    def core(self) -> MixtureForecaster:
        """The one that holds the mixture: itself, or that which it wraps."""

    @property
    def accepted(self) -> Integers:
        """The rows of the model's curves that it has learnt from."""
        return self.core.kept

    @property
    def regular(self) -> Integers:
        """The accepted rows that show a sensor at work."""
        return self.core.kept

    def describe(self) -> dict[str, str]:
        """Any lines that a wrapper adds to the model's summary."""
        return {}


@dataclass(frozen=True, eq=False)
class MixtureForecaster(Forecaster):
    """A tuned mixture, with the screen before it and the calibration after it."""

    mixture: Mixture
    kept: Integers  # the rows of the model's curves that the mixture has
    limits: Limits | None  # of the screen
    flagged: pd.DataFrame
    table: ScoreTable | None  # if the regression gives its own spread
    intervals: str | Calibration | None  # as the option
    losses: dict[int, float]  # of each k that was tried

    def predict(
        self, readings: FData, ahead: slice, omega: float | None, engine: Engine | None = None
    ) -> ForecastState:
        engine = engine or self.mixture.engine
        omega = min(filter(None, (omega, self.mixture.recipe.omega)), default=None)
        clean, faulty = screen_partial(readings, self.limits)
        # Curves go together if the engine sees the same window of them.
        groups, forecasts = by_span(clean.values, ends_only=not engine.needs_one_start), []
        for rows in groups:
            whole = clean[rows] if len(groups) > 1 else clean
            seen = windows.within(whole, observed_span(whole.values).stop, omega)
            posterior = engine.posterior(seen, ahead, whole)
            forecasts.append(self._as_forecast(posterior, whole, seen, ahead))
        state = joined.as_batch(clean, groups, forecasts)
        so_far = filled_so_far(clean, observed_span(readings.values).stop, engine.impute)
        # What the screen took for a fault may be true, for as long as it has not ended.
        going_on = _last_seen(clean.values) < _last_seen(readings.values)
        return replace(state, unusual=state.unusual | faulty | going_on, so_far=so_far)

    def _as_forecast(
        self, posterior: Posterior, whole: FData, seen: FData, ahead: slice
    ) -> ForecastState:
        (membership, by_cluster, spread), mixture, table = posterior, self.mixture, self.table
        unusual = np.zeros(len(whole), dtype=bool)
        distribution: Distribution
        if table is None or spread is None:
            kind = Bootstrap if self.intervals in (None, "bootstrap") else HeldOutErrors
            distribution = kind(mixture, seen, ahead, membership)
        else:
            gaps, transform = gaps_so_far(seen.values), mixture.recipe.transform
            distribution = Calibrated(
                table, spread, membership, gaps, ahead, self._counts, transform
            )
            if spread.misfit is not None:
                unusual = table.unusual(spread.misfit, observed_span(whole.values).stop)
        tick = self._counts.tick if self._counts else 0.0
        return ForecastState(
            whole, ahead, membership, by_cluster, distribution, mixture.bounds, unusual, tick=tick
        )

    def forecast(self, days: FData) -> ForecastState:
        engine, propagation = self._engine_in_a_row(self._screened(days))

        def rest(x: FData) -> ForecastState:
            return self.predict(x, slice(observed_span(x.values).stop, len(x.t)), None, engine)

        return joined.in_a_row(days, rest, lambda x: engine.impute(self._screened(x)), propagation)

    def impute(self, x: FData) -> Floats:
        return self.mixture.engine.impute(self._screened(x))

    def expected(self, x: FData, in_a_row: bool = False) -> Floats:
        engine = self._engine_in_a_row(x)[0] if in_a_row else self.mixture.engine
        x, size = blanked(x), len(x.t)
        parts = batches(len(x), 8 * size)
        return np.vstack([engine.posterior(x[rows], slice(0, size)).mean for rows in parts])

    def surprises(self, x: FData, in_a_row: bool = False) -> Floats:
        clean, faulty = screen_partial(x, self.limits)
        return np.where(faulty[:, None], np.nan, clean.values - self.expected(clean, in_a_row))

    def parts(self, x: FData, in_a_row: bool) -> ByCause:
        return parts_of(self.mixture, x, self.expected(x, in_a_row))

    def append(self, new: FData, rows: Integers) -> MixtureForecaster:
        """The curves that pass the screen join the mixture. The tuning stays as it is."""
        mixture, flagged = self.mixture, self.flagged
        _, clean, kept, faults = screen_later(conformed(new, mixture.clusters.data), self.limits)
        if len(faults):
            warn(f"{in_words(faults)} See model.flagged.")
            flagged = pd.concat([flagged, faults]) if len(flagged) else faults
        if len(kept):
            mixture = mixture.extended(clean[kept])
        return replace(self, mixture=mixture, kept=np.r_[self.kept, rows[kept]], flagged=flagged)

    @property
    def core(self) -> MixtureForecaster:
        return self

    def warn_of(self, x: FData) -> None:
        """Give the warnings that a forecast of these curves would."""
        self.mixture.engine.membership(self._screened(x))

    def drift(self, tuned: int) -> str:
        """Empty unless the curves after the first `tuned` have moved on from those."""
        stage, later = self.mixture.recipe.stage, int(np.sum(self.kept >= tuned))
        if stage is None or not later:
            return ""
        record = stage.record
        if isinstance(stage, TermSum) and (news := unlearnt(stage.terms, record.data[-later:])):
            return f"it was tuned without {news}"
        if later < WATCHED:
            return ""
        errors = np.sqrt(observed_mean(record.errors**2, 1))
        before = errors[min(record.warm_up, len(errors) - later - 1) : -later][-MOST_TUNED:]
        ratio = np.median(errors[-WATCHED:]) / (np.median(before) + TINY)
        if ratio > _WORSE:
            return (
                f"its errors on the last {WATCHED} curves were {ratio:.1f} times those in training"
            )
        return ""

    def _engine_in_a_row(self, days: FData) -> tuple[Engine, joined.Propagation | None]:
        widths = 1.0 if self.table is None else self.table.widths.mean(0)
        return self.mixture.engine_in_a_row(days, widths)

    def _screened(self, x: FData) -> FData:
        return screen_partial(x, self.limits)[0]

    @cached_property
    def _counts(self) -> Counts | None:
        return self.mixture.engine.counts(self.mixture.clusters.data.values)


def _last_seen(values: Floats) -> Integers:
    return np.where(np.isnan(values), -1, np.arange(values.shape[1])).max(1)


def filled_so_far(readings: FData, cutoff: int, impute: Callable[[FData], Floats]) -> Floats:
    """The readings up to the cut-off, with their gaps filled."""
    so_far = readings.values[:, :cutoff]
    if not np.isnan(so_far).any():
        return so_far
    with held_warnings():  # the forecast has given them
        return np.where(np.isnan(so_far), impute(readings)[:, :cutoff], so_far)
