"""A forecaster around another, which then need know nothing of idle days."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fdmix.clustering.clusters import SubspaceClusters
from fdmix.data.container import blanked, name_curves
from fdmix.data.fdata import FData
from fdmix.data.support import Bounds
from fdmix.errors import FitWarning, held_warnings, warn
from fdmix.forecast.distribution import Distribution, PastErrors, Quantiles
from fdmix.forecast.new_curves import with_holidays
from fdmix.forecast.state import ByCause, ForecastState
from fdmix.numerics.arrays import Floats, Integers, Mask, observed_span
from fdmix.prediction import fitting
from fdmix.prediction.forecaster import Forecaster, MixtureForecaster, filled_so_far
from fdmix.prediction.idle.days import IdleDays, Outlook
from fdmix.prediction.options import DEFAULT, MixtureOptions

IDLE = "idle days"

#: The normal scores at which quantiles are computed, and those of the cells that are mixed.
_KNOTS, _CELLS = np.linspace(-4, 4, 25), np.linspace(-4, 4, 401)


def may_idle(options: MixtureOptions, given: SubspaceClusters | None) -> bool:
    """Whether a model looks for idle days, in appended curves too."""
    return given is None and all(getattr(options, role) == name for role, name in DEFAULT.items())


def fit_with_idle(x: FData, options: MixtureOptions) -> Forecaster:
    """Set any idle curves apart, and fit the others."""
    if (days := IdleDays.find(x, options)) is None:
        return fitting.fit(x, None, options)
    active = np.flatnonzero(~days.rows)
    inner = fitting.fit(x[active], None, options)
    return WithIdle(replace(inner, kept=active[inner.kept]), days)


def ready_for(
    forecaster: Forecaster, data: FData, known: int, options: MixtureOptions
) -> Forecaster | None:
    """Ready to append the curves after the first `known`, and wrapped if any is idle.

    None if the model must start over, since a filter can neither forget a curve nor gain a level.
    """
    days: IdleDays | None
    if isinstance(forecaster, WithIdle):
        days = forecaster.days.extended(with_holidays(data, options.holidays))
        new = days.data[known:]
        opened = forecaster.days.chain.days(new).shut & (days.split.states(new.values) == 0)
        reason = (
            f"such days as {name_curves(new, opened)} had always been idle" if opened.any() else ""
        )
    elif (days := IdleDays.find(data, options, since=known)) is not None:
        warn(f"The model now forecasts idle days, having seen {days.describe()}.", FitWarning)
        mistaken = days.rows[forecaster.core.kept].any()
        reason = "it had taken idle curves for active ones" if mistaken else ""
    else:
        return forecaster
    if reason:
        warn(f"The model was fitted and tuned again, since {reason}.", FitWarning)
        return None
    flagged = forecaster.core.flagged
    flagged = flagged[~flagged.index.isin(data.curves[days.rows])]
    return WithIdle(replace(forecaster.core, flagged=flagged), days)


@dataclass(frozen=True, eq=False)
class WithIdle(Forecaster):
    """Each curve is idle with some chance, and otherwise as the `inner` forecaster has it."""

    inner: MixtureForecaster  # of the active curves
    days: IdleDays

    def predict(self, readings: FData, ahead: slice, omega: float | None) -> ForecastState:
        outlook = self.days.each(readings)
        state = self._mixed(readings, outlook, lambda x: self.inner.predict(x, ahead, omega))
        cutoff = observed_span(readings.values).stop
        return replace(state, so_far=filled_so_far(state.partial, cutoff, self.impute))

    def forecast(self, days: FData) -> ForecastState:
        return self._mixed(days, self.days.in_a_row(days), self.inner.forecast)

    def impute(self, x: FData) -> Floats:
        chances = self._chances(x)
        expected = chances * self.days.mean
        if (rows := chances[:, 0] < 1).any():
            expected[rows] += (1 - chances[rows]) * self.inner.impute(x[rows])
        return expected

    def expected(self, x: FData, in_a_row: bool = False) -> Floats:
        chances = self._chances(blanked(x), in_a_row)
        return (1 - chances) * self.inner.expected(x, in_a_row) + chances * self.days.mean

    def surprises(self, x: FData, in_a_row: bool = False) -> Floats:
        return np.where(self._chances(x) > 0.5, np.nan, self.inner.surprises(x, in_a_row))

    def parts(self, x: FData, in_a_row: bool) -> ByCause:
        active = self.inner.parts(x, in_a_row)
        change = self._chances(x, in_a_row) * (self.days.mean - sum(active.values()))
        parts = {f"{name} (term)" if name == IDLE else name: part for name, part in active.items()}
        return parts | {IDLE: change}

    def append(self, new: FData, rows: Integers) -> WithIdle:
        """Its `days` hold these curves already: see `ready_for`."""
        if not (active := ~self.days.rows[rows]).any():
            return self
        return replace(self, inner=self.inner.append(new[active], rows[active]))

    @property
    def core(self) -> MixtureForecaster:
        return self.inner

    @property
    def accepted(self) -> Integers:
        return np.r_[self.inner.kept, np.flatnonzero(self.days.rows)]

    @property
    def regular(self) -> Integers:
        """An idle curve counts only if it is so by a rule, such as every Sunday."""
        return np.r_[self.inner.kept, np.flatnonzero(self.days.shut)]

    def describe(self) -> dict[str, str]:
        return {"idle": self.days.describe()}

    def _chances(self, x: FData, in_a_row: bool = False) -> Floats:
        """Each curve's chance of being idle, in a column."""
        return (self.days.in_a_row(x) if in_a_row else self.days.each(x)).chances[:, None]

    def _mixed(
        self, x: FData, outlook: Outlook, if_active: Callable[[FData], ForecastState]
    ) -> ForecastState:
        """Mix idle curves into the inner forecast, which sees no reading of those that seem so."""
        days, resting = self.days, outlook.chances > 0.5
        if resting.any():
            with held_warnings():  # such as that no active curve was a Sunday
                active = if_active(x.with_values(np.where(resting[:, None], np.nan, x.values)))
            if not resting.all():
                self.inner.warn_of(x[~resting])
        else:
            active = if_active(x)
        readings = np.where(resting[:, None], x.values, active.partial.values)
        curve, chances = days.mean[active.ahead], outlook.chances[:, None, None]
        by_cluster = (1 - chances) * active.by_cluster + chances * curve
        known = readings[:, None, active.ahead]
        idle_curves = PastErrors(curve[None], days.errors[:, active.ahead])
        lowest = Bounds.of(days.data.values[days.rows], self.inner.mixture.recipe.bounds).lower
        return replace(
            active,
            partial=active.partial.with_values(readings),
            by_cluster=np.where(np.isnan(known), by_cluster, known),
            distribution=OrIdle(active.distribution, idle_curves, *outlook),
            bounds=active.bounds._replace(lower=min(active.bounds.lower, lowest)),
        )


@dataclass(frozen=True, eq=False)
class OrIdle(Distribution):
    """Each curve is like an idle one with its chance, and otherwise follows `active`."""

    active: Distribution
    idle: PastErrors  # of a single curve, which serves for all
    chances: Floats  # (curve,)
    states: Mask | None = None  # (curve, draw): joint draws of which are idle, if they depend

    @property
    def method(self) -> str:
        return self.active.method

    def quantiles(self, levels: Floats) -> Floats:
        certain = (self.chances == 1)[:, None]
        found = np.where(certain, self.idle.quantiles(levels), self.active.quantiles(levels))
        if len(rows := np.flatnonzero((self.chances > 0) & (self.chances < 1))):
            found[:, rows] = self._mixed(levels, rows)
        return found

    def band(self, level: float) -> Floats:
        """It holds both states, unless one is so unlikely that a wider band can make up for it."""
        lesser = np.minimum(self.chances, 1 - self.chances)
        alone = lesser <= (1 - level) / 2
        level /= 1 - lesser[alone].max(initial=0)
        active, idle = self.active.band(level), self.idle.band(level)
        both = np.array([np.minimum(active[0], idle[0]), np.maximum(active[1], idle[1])])
        return np.where(alone[:, None], np.where(self.chances[:, None] > 0.5, idle, active), both)

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        paths = self.active.sample(n, rng)
        if self.states is None:
            states = rng.random((len(paths), n)) < self.chances[:, None]
        else:
            states = self.states[:, np.resize(rng.permutation(self.states.shape[1]), n)]
        paths[states] = self.idle.sample(int(states.sum()), rng)[0]
        return paths

    def of_rows(self, rows: Integers) -> OrIdle:
        states = None if self.states is None else self.states[rows]
        return OrIdle(self.active.of_rows(rows), self.idle, self.chances[rows], states)

    @property
    def are_in_a_row(self) -> bool:
        return self.active.are_in_a_row

    def accumulated(self, errors: Floats) -> Floats:
        return self.active.accumulated(errors)

    @property
    def regimes(self) -> dict[str, Floats]:
        return {"idle": self.chances}

    def shifted(
        self, mean: Floats, move: Callable[[Floats], Floats], stretch: Floats
    ) -> tuple[Distribution, Floats]:
        """Only an active curve moves."""
        share = 1 - self.chances[:, None]
        centre = (mean - (1 - share) * self.idle.means) / np.maximum(share, 1e-6)
        active, change = self.active.shifted(centre, move, stretch)
        return replace(self, active=active), share * change

    def _mixed(self, levels: Floats, rows: Integers) -> Floats:
        """Cut both distributions into thin cells, and count through them from the lowest."""
        from scipy.special import ndtr

        knots, cells = ndtr(_KNOTS), ndtr(_CELLS)
        masses = np.diff(np.r_[0, (cells[1:] + cells[:-1]) / 2, 1])
        active, idle = self.active.quantiles(knots), self.idle.quantiles(cells)[:, 0]
        found = []
        for row, chance in zip(rows, self.chances[rows], strict=True):
            values = np.vstack([idle, Quantiles(knots, active[:, row]).quantiles(cells)])
            order = values.argsort(0)
            below = np.r_[chance * masses, (1 - chance) * masses][order].cumsum(0)
            places = (below[:-1] < levels[:, None, None]).sum(1)
            found.append(np.take_along_axis(np.take_along_axis(values, order, 0), places, 0))
        return np.stack(found, axis=1)
