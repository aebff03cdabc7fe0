"""The built-in `Expectation`: a sum of terms, whose coefficients a Kalman filter follows."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from fdmix.data.container import name_curves
from fdmix.data.fdata import FData
from fdmix.display import text
from fdmix.errors import held_warnings, listing, warn
from fdmix.expectation.attribution import ByTerm
from fdmix.expectation.design import term_name
from fdmix.expectation.extrapolation import describe_limits, extrapolations, warn_of_rare_levels
from fdmix.expectation.filter import FilterState, Signal
from fdmix.expectation.gains import Gains, replay
from fdmix.expectation.protocols import Term
from fdmix.expectation.record import NEXT, Hindcast, Previous
from fdmix.expectation.stage import Classify, Expected, FirstStage, InnovationsForm
from fdmix.numerics import kalman
from fdmix.numerics.arrays import Floats, Integers
from fdmix.numerics.transforms import Transform

_USUAL_LEVERAGE = 0.25  # of a curve's squared error


@dataclass(frozen=True, eq=False, kw_only=True)
class TermSum(FirstStage):
    """A sum of terms. Its filter predicts each curve from those before, so it needs no refits."""

    centre: Floats  # (point,): the filter sees the curves less this, divided by `_units`
    state: FilterState
    weights: Floats  # of each past curve in the filter
    steps: Integers  # as in `Verdict`
    # These two are kept only while the clusters are being chosen.
    gains: Gains | None = None
    covariate_effect: Floats | float = 0.0
    unrecorded: Previous | None = None  # the latest curve, if that is only partly seen

    def ahead(self, x: FData, past: FData, recent: Floats) -> Expected:
        design = self.state.system.info.design(x, past)
        signal = self.state.predict(design, self.record.positions_of(x, self.latest))
        return self._expected(signal, x, past, recent)

    def _expected(self, signal: Signal, x: FData, past: FData, recent: Floats) -> Expected:
        """The filter's prediction, in the unit of the values."""
        record, state, system, design = self.record, self.state, self.state.system, signal.design
        mean = (self.centre + self._units * signal.mean).clip(*record.bounds)

        # A curve further ahead has the error of one that comes next, and more from those between.
        leads = signal.positions - self.latest
        variance, growth = signal.variance, np.zeros(signal.variance.shape)
        if (late := leads >= NEXT).any():
            one_step = system.equation.transition(np.ones(len(x)))
            variance = system.equation.innovation_variance(
                state.covariance, one_step, design.by_curve
            )
            growth = np.sqrt(np.maximum(signal.variance / variance - 1, 1e-6)) * late[:, None]
        scales = record.scales(mean, system.inflation(variance), recent, leads)
        extrapolation = self._extrapolation(signal, x, past)
        return Expected(mean, scales, signal.shares, growth, design.absent, extrapolation)

    def appended(self, x: FData, classify: Classify) -> Self:
        past, recent = self.record.data, self.record.recent_sizes[-1]
        signal = self._signal(x, past)
        filled, indicators = classify(self._expected(signal, x, past, recent))
        values = self._standard(filled)
        verdict = self.state.judge(signal, values)
        verdict = verdict._replace(weight=verdict.weight * (1 - np.isnan(x.values).mean()))
        weight = 0.0 if verdict.step else verdict.weight
        state = self.state.with_regressions_extended(signal, values, weight)
        inflation = state.system.inflation(signal.variance)
        row = Hindcast(self.centre + self._units * signal.mean, inflation, signal.shares)
        return replace(
            self,
            record=self.record.extended(x, filled, indicators, row),
            state=state.update(signal, values, indicators, verdict)[0],
            weights=np.r_[self.weights, verdict.weight],
            steps=np.r_[self.steps, verdict.step],
            gains=None,
            covariate_effect=0.0,
        )

    def after_partial(
        self, x: FData, past: FData, filled: Floats, membership: Floats
    ) -> tuple[Self, Floats]:
        signal, values = self._signal(x, past), self._standard(filled)
        verdict = self.state.judge(signal, values)
        state, gain = self.state.update(signal, values, membership, verdict)
        errors = self._units * (values - signal.mean) * (not verdict.step)
        inflation, ended = state.system.inflation(signal.variance), ~np.isnan(x.values[:, -1])
        unrecorded = Previous(filled[None], errors, inflation, np.zeros(1), ended)
        return replace(self, state=state, unrecorded=unrecorded), gain

    def previous(self, x: FData) -> Previous:
        """The latest curve that it has taken in before each of these."""
        record, positions = self.record, self.record.positions_of(x, self.latest)
        if self.unrecorded is not None:
            found = Previous(*(each.repeat(len(positions), axis=0) for each in self.unrecorded))
            lags, ended = positions - self.latest, found.have_ended
            return found._replace(lags=lags, have_ended=ended & (lags < NEXT))
        rows = np.searchsorted(record.positions, positions) - 1
        lags = np.where(rows < 0, np.inf, positions - record.positions[rows])
        values, guide = record.filled[rows], (self.steps[rows] == 0) & (rows >= record.warm_up)
        errors = np.nan_to_num(record.data.values[rows] - record.hindcast.mean[rows])
        ended = ~np.isnan(record.data.values[rows, -1]) & (lags < NEXT)
        inflation = record.hindcast.inflation[rows]
        return Previous(values, errors * guide[:, None], inflation, lags, ended)

    @property
    def carries(self) -> bool:
        """Whether any term passes one curve's error on to the next."""
        return self.state.carry_over is not None

    @property
    def carried_next(self) -> Floats:
        """B v: what the latest curve's error adds to a curve that comes next."""
        return self.carry(self._units * self.state.error[None])[0]

    def with_clusters(self, indicators: Floats) -> Self:
        """The indicators go through the same gains as the curves."""
        assert self.gains is not None
        octaves = np.arange(len(self.state.covariance))
        series = np.repeat(indicators[..., None], len(octaves), axis=2)
        innovations, means = self.gains.filter(series, octaves)
        record = self.record.with_clusters(indicators, series - innovations)
        return replace(self, record=record, state=replace(self.state, indicator_means=means))

    def rewound(self, rows: Integers) -> Iterator[Self]:
        wanted, values = set(rows.tolist()), self._standard(self.record.filled)
        steps = replay(self.state, self.record, values, self.weights, self.steps)
        for row, (state, _) in enumerate(itertools.islice(steps, max(wanted, default=-1) + 1)):
            if row in wanted:
                yield replace(self, state=state)

    def innovations_form(self, days: FData, past: FData) -> InnovationsForm:
        system = self.state.system
        design, equation = system.info.design(days, past).by_curve, system.equation
        positions = self.record.positions_of(days, self.latest)
        transitions = equation.transition(np.diff(positions, prepend=self.latest))
        covariance, gains = self.state.covariance, []
        for own, transition in zip(design, transitions, strict=True):
            covariance = equation.predicted_covariance(covariance, transition)
            gain, covariance = kalman.update(covariance, own, 1.0)
            gains.append(gain)
        return InnovationsForm(transitions, design, np.array(gains))

    def grown(self, errors: Floats, growth: Floats) -> Floats:
        """The filter's variance leaves out what is carried over."""
        return super().grown(errors, growth) + self.carried(errors)

    @property
    def latest(self) -> float:
        return self.state.position

    @cached_property
    def attribution(self) -> ByTerm:
        return ByTerm(
            self.record, self.state, self.centre, self.weights, self.steps, self.covariate_effect
        )

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.state.system.info.terms

    # The `Expectation` protocol, for `MixturePrediction.expectation`.

    def predict(self, x: FData, past: FData) -> Floats:
        return self.centre + self._units * self._signal(x, past).mean

    def append(self, finished: FData) -> TermSum:
        """Gaps count as expected. The mixture knows better, and calls `appended` itself."""
        stage = self
        for curve in finished:
            with held_warnings():  # which are about forecasts of it
                stage = stage.appended(curve, partial(stage._as_expected, curve))
        return stage

    def carry(self, errors: Floats) -> Floats:
        relative_sd = self.record.relative_sd
        return relative_sd * self.state.carry(errors / relative_sd)

    def describe(self) -> dict[str, str]:
        dates = self.record.data.curves[self.steps > 0]
        steps = {"steps confirmed": listing(map(text.label, dates))} if len(dates) else {}
        return steps | describe_limits(self.terms, self.record.data)

    def _as_expected(self, x: FData, _: Expected) -> tuple[Floats, Floats]:
        filled = np.where(np.isnan(x.values), self.predict(x, self.record.data), x.values)
        return filled[0], self.record.indicators.mean(0)

    def _signal(self, x: FData, past: FData) -> Signal:
        design = self.state.system.info.design(x, past)
        return self.state.predict(design, self.record.positions_of(x, self.latest))

    def _extrapolation(self, signal: Signal, x: FData, past: FData) -> np.ndarray:
        warn_of_rare_levels(self.terms, x, self.record.data)
        found, is_centred = np.full(len(x), None), self.state.system.info.profiles is not None
        for row, first, second, note in extrapolations(self.terms, x, self.record.data):
            if note:
                warn(note)
            if note or is_centred:  # a model of an older file widens only where it warns
                rows = self.predict(first, past) - self.predict(second, past)
                found[row] = _stacked(found[row], rows / np.sqrt(len(first)))
        for row in range(len(x)) if is_centred and self.state.slopes is not None else ():
            found[row] = _stacked(found[row], self._unmoved(signal.regressors[row], x, row))
        return found

    def _unmoved(self, regressors: Floats, x: FData, row: int) -> Floats | None:
        """The doubt of the slopes, as far as it exceeds what the held-out errors hold of it."""
        system, rows = self.state.system, self.state.doubt(regressors)
        if (leverage := np.sum(rows**2)) <= _USUAL_LEVERAGE:
            return None
        if leverage > 1:
            by_regressor = np.sum(regressors**2, 1) * np.sum(self._slope_roots**2, 0)
            term = self.terms[system.by_regressor(system.info.point_owners)[by_regressor.argmax()]]
            warn(
                f"For {name_curves(x, [row])}, the {term_name(term)} is like none that the model "
                "has seen, so its effect is uncertain and the interval is wider. Append such a "
                "curve when it is over."
            )
        usual = np.sum(system.noise[system.octaves]) * self.record.scales.usual_inflation**2
        return self._units * rows * np.sqrt(usual * (1 - _USUAL_LEVERAGE / leverage))

    @property
    def _slope_roots(self) -> Floats:
        assert self.state.slopes is not None
        return self.state.slopes.slow.inverse_root

    def _standard(self, values: Floats) -> Floats:
        return (values - self.centre) / self._units

    @property
    def _units(self) -> Floats:
        return self.record.unit * self.record.relative_sd


def _stacked(rows: Floats | None, more: Floats | None) -> Floats | None:
    return rows if more is None else more if rows is None else np.vstack([rows, more])


def transformed(x: FData, transform: Transform) -> FData:
    return x if transform.name is None else x.with_values(transform(x.values))


@dataclass(frozen=True, eq=False)
class OnDataScale:
    """A `TermSum` on a transformed scale, seen from the data's own. Its curves are medians."""

    terms: TermSum
    transform: Transform

    def predict(self, x: FData, past: FData) -> Floats:
        return self.transform.inverse(self.terms.predict(x, transformed(past, self.transform)))

    def append(self, finished: FData) -> OnDataScale:
        return replace(self, terms=self.terms.append(transformed(finished, self.transform)))

    def describe(self) -> dict[str, str]:
        return self.terms.describe()
