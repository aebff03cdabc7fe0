"""The built-in `Expectation`: a sum of terms, whose coefficients a Kalman filter follows."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from fdmix.data.fdata import FData, concat
from fdmix.data.joining import conformed
from fdmix.display import text
from fdmix.errors import listing, warn
from fdmix.expectation import support
from fdmix.expectation.contributions import Contributions, by_term, of_past, of_term
from fdmix.expectation.design import MOST_RUN, needs_dates, term_name
from fdmix.expectation.gains import Gains, replayed
from fdmix.expectation.outliers import Verdict
from fdmix.expectation.protocols import Term
from fdmix.expectation.stage import (
    NEXT,
    Causes,
    FirstStage,
    Hindcast,
    InnovationsForm,
    Uncertainty,
    slow_level,
)
from fdmix.expectation.state import FilterState, Signal, carried_share
from fdmix.expectation.terms import BUILT_IN
from fdmix.numerics import kalman
from fdmix.numerics.arrays import Floats, Integers, Mask
from fdmix.numerics.frequencies import to_cosines
from fdmix.numerics.memo import Memo

RECENT = "recent days"

_MOST_SHOWN = 730  # curves in a summary or a plot
_ABSENT_CURVES = 90  # the latest, which show what an absent covariate could have done


@dataclass(frozen=True, eq=False, kw_only=True)
class TermSum(FirstStage):
    """Its filter predicts each curve from those before, so its errors are honest without refits."""

    centre: Floats
    state: FilterState
    weights: Floats  # of each past curve in the filter
    steps: Integers  # as in `Verdict`
    start: int = 0  # the curves before this one lack a covariate that matters
    # These two are kept only while the clusters are being chosen.
    gains: Gains | None = None
    covariate_effect: Floats | float = 0.0
    signals: Memo = field(default_factory=lambda: Memo(1), init=False)
    memo: Memo = field(default_factory=Memo, init=False)

    def predict(self, x: FData, past: FData) -> Floats:
        return self.centre + self._units * self._signal(x, past).mean

    def append(self, finished: FData) -> TermSum:
        """Gaps count as expected. The mixture knows better, and calls `appended` itself."""
        stage = self
        for curve in finished:
            filled = np.where(
                np.isnan(curve.values), stage.predict(curve, stage.past), curve.values
            )
            stage = stage.appended(curve, filled[0], stage.marks.mean(0))
        return stage

    def carry(self, errors: Floats) -> Floats:
        return self.relative_sd * self.state.carry(errors / self.relative_sd)

    def describe(self) -> dict[str, str]:
        dates = self.past.curves[self.steps > 0]
        steps = {"steps confirmed": listing(map(text.label, dates))} if len(dates) else {}
        return steps | support.describe(self.terms, self.past)

    @property
    def expectation(self) -> TermSum:
        return self

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.state.system.info.terms

    @property
    def relative_sd(self) -> Floats:
        return self.state.system.relative_sd

    @property
    def warm_up(self) -> int:
        return self.start + super().warm_up

    @property
    def latest(self) -> float:
        return self.state.position

    def uncertainty(self, x: FData, past: FData) -> Uncertainty:
        system, signal = self.state.system, self._signal(x, past)
        variance, growth = signal.variance, np.zeros(signal.variance.shape)
        if (late := signal.positions - self.latest >= NEXT).any():
            one_step = system.equation.transition(np.ones(len(x)))
            variance = system.equation.innovation_variance(
                self.state.covariance, one_step, signal.design.by_curve
            )
            growth = np.sqrt(np.maximum(signal.variance / variance - 1, 1e-6)) * late[:, None]
        inflation, absent = system.inflation(variance), signal.design.absent
        return Uncertainty(inflation, signal.shares, growth, absent, self._doubts(x, past))

    def innovations_form(self, days: FData, past: FData) -> InnovationsForm:
        equation, signal = self.state.system.equation, self._signal(days, past)
        transitions = equation.transition(np.diff(signal.positions, prepend=self.latest))
        covariance, gains = self.state.covariance, []
        for own, transition in zip(signal.design.by_curve, transitions, strict=True):
            covariance = equation.predicted_covariance(covariance, transition)
            gain, covariance = kalman.update(covariance, own, 1.0)
            gains.append(gain)
        return InnovationsForm(transitions, signal.design.by_curve, np.array(gains))

    def marked(self, marks: Floats) -> Self:
        assert self.gains is not None
        bands = np.arange(len(self.state.covariance))
        series = np.repeat(marks[..., None], len(bands), axis=2)
        innovations, means = self.gains.filter(series, bands)
        return replace(
            self,
            marks=marks,
            hindcast=self.hindcast._replace(shares=series - innovations),
            state=replace(self.state, mark_means=means),
        )

    def rewound(self, rows: Integers) -> Iterator[Self]:
        wanted = set(rows.tolist())
        replayed = itertools.islice(self._replay(), max(wanted, default=-1) + 1)
        for row, (state, _) in enumerate(replayed):
            if row in wanted:
                yield replace(self, state=state)

    def glimpsed(self, x: FData, past: FData, filled: Floats, marks: Floats) -> tuple[Self, Floats]:
        signal, values = self._signal(x, past), self._standard(filled)
        state, gain = self.state.update(signal, values, marks, self.state.judge(signal, values))
        return replace(self, state=state), gain

    def appended(self, x: FData, filled: Floats, marks: Floats) -> Self:
        signal, values = self._signal(x, self.past), self._standard(filled)
        verdict = self.state.judge(signal, values)
        verdict = verdict._replace(weight=verdict.weight * (1 - np.isnan(x.values).mean()))
        weight = 0.0 if verdict.step else verdict.weight
        state = self.state.with_regressions_extended(signal, values, weight)
        inflation = state.system.inflation(signal.variance)
        row = Hindcast(self.centre + self._units * signal.mean, inflation, signal.shares)
        return self.with_row(
            x,
            filled,
            marks,
            row,
            state=state.update(signal, values, marks, verdict)[0],
            weights=np.r_[self.weights, verdict.weight],
            steps=np.r_[self.steps, verdict.step],
            gains=None,
            covariate_effect=0.0,
        )

    def unpatterned(self) -> Floats:
        explained = np.broadcast_to(self.covariate_effect, self.filled.shape)
        if not any(map(needs_dates, self.terms)):
            return explained
        return explained + slow_level(self.positions, self.filled - explained)

    def contributions(self) -> dict[str, Floats]:
        """Terms that share a name are added."""
        whole = self._by_term(min(len(self.past) - self.warm_up, _MOST_SHOWN)).whole
        found: dict[str, Floats] = {}
        for j, term in enumerate(self.terms):
            found[term_name(term)] = found.get(term_name(term), 0) + whole[:, j]
        return found

    def causes(self, x: FData) -> Causes:
        """Terms that share a name are added. The built-in ones that drift are the rest."""
        later = self.timeline is not None and (self.positions_of(x) > self.latest).all()
        past = concat([self.past, conformed(x, self.past)]) if later else self.past
        signal, state, units = self._signal(x, past), self.state, self._units
        by_terms = by_term(((state, signal.of_row(i)) for i in range(len(x))), units).whole
        design = state.system.info.design(self.past, self.past)
        found = Causes({}, {}, "")
        for j, term in enumerate(self.terms):
            name = term_name(term)
            if needs_dates(term) and type(term) in BUILT_IN:
                found = found._replace(rest=RECENT)
                continue
            found.effects[name] = found.effects.get(name, 0) + by_terms[:, j]
            if not needs_dates(term):
                usual = of_term(state, design, j, units)
                found.past_effects[name] = found.past_effects.get(name, 0) + usual
        return found

    @property
    def inputs(self) -> list[str | None]:
        return [getattr(term, "covariate", None) for term in self.terms]

    def effects(self, absent: Mask, late: bool) -> Floats:
        found = self.memo.get("by term", lambda: self._by_term(_ABSENT_CURVES))
        return (found.whole if late else found.news)[:, absent].sum(1)

    def grown(self, errors: Floats, growth: Floats) -> Floats:
        """The filter's variance leaves out what is carried over."""
        return super().grown(errors, growth) + self.carried(errors)

    def _doubts(self, x: FData, past: FData) -> np.ndarray:
        support.warn_of_rare_levels(self.terms, x, self.past)
        found = np.full(len(x), None)
        for row, first, second, note in support.doubts(self.terms, x, self.past):
            warn(note)
            rows = (self.predict(first, past) - self.predict(second, past)) / np.sqrt(len(first))
            found[row] = rows if found[row] is None else np.vstack([found[row], rows])
        return found

    def _standard(self, values: Floats) -> Floats:
        return (values - self.centre) / self._units

    @property
    def _units(self) -> Floats:
        return self.unit * self.relative_sd

    def _signal(self, x: FData, past: FData) -> Signal:
        """The mean and its uncertainty are asked for in turn."""

        def predict() -> tuple[object, Signal]:
            positions = np.maximum(self.positions_of(x), self.latest)
            signal = self.state.predict(self.state.system.info.design(x, past), positions)
            return (x, past), signal  # which keeps their ids from being used again

        return self.signals.get((id(x), id(past)), predict)[1]

    def _by_term(self, latest: int) -> Contributions:
        system, first = self.state.system, max(len(self.past) - latest, 0)
        design = system.info.design(self.past, self.past)
        if self.timeline is None:
            return by_term(itertools.islice(self._replay(), first, None), self._units)
        follows = np.r_[False, np.diff(self.positions) < NEXT]
        # A step is as large as its innovation, of which the hindcast had carried a part over.
        jumps, shares = self.filled - self.hindcast.mean, carried_share(self.weights, self.steps)
        before_a_step = np.convolve(self.steps, np.ones(MOST_RUN))[MOST_RUN - 1 :] > 0
        for i in np.flatnonzero(follows & before_a_step):
            jumps[i] += shares[i - 1] * self.carried(jumps[i - 1, None])[0]
        jumps = to_cosines(jumps / self._units)
        gains = replayed(system, design.by_curve, self.positions, self.weights, self.steps, jumps)
        found = of_past(self.state, gains, design, to_cosines(self._standard(self.filled)), follows)
        return Contributions(*(self._units * each[first:] for each in found))

    def _replay(self) -> Iterator[tuple[FilterState, Signal]]:
        """For each past curve, the state before it and its prediction, with today's regressions."""
        design = self.state.system.info.design(self.past, self.past)
        state = self.state if self.timeline is None else self.state.initial(self.positions[0])
        for i, values in enumerate(self._standard(self.filled)):
            signal = state.predict(design.of_rows([i]), self.positions[[i]])
            yield state, signal
            if self.timeline is not None:
                verdict = Verdict(self.weights[i], self.steps[i], state.monitor)
                state = state.update(signal, values, self.marks[i], verdict)[0]
