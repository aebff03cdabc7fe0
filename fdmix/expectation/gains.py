"""Run the filter over the training curves, for gains that then serve any series."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fdmix.expectation.filter import FilterState, Signal, System
from fdmix.expectation.outliers import OutlierMonitor, Verdict
from fdmix.expectation.record import NEXT, Record
from fdmix.numerics import kalman
from fdmix.numerics.arrays import Floats, Integers, Mask
from fdmix.numerics.frequencies import from_cosines
from fdmix.numerics.memo import Memo

_MOST_LEVERAGE = 0.95


class Gains(NamedTuple):
    """The filter's matrices at each of the past curves, which do not depend on the series."""

    transitions: Floats  # (curve, feature): T
    design: Floats  # (curve, feature): Z
    gains: Floats  # (curve, octave, feature): K
    variance: Floats  # (curve, octave): F
    covariance: Floats  # P after the last curve
    weights: Floats
    steps: Integers  # as in `Verdict`
    monitor: OutlierMonitor | None  # after the last curve, if they were judged
    dated: bool
    runs: Memo

    def filter(
        self, series: Floats, octaves: Integers, known: Mask | None = None
    ) -> tuple[Floats, Floats]:
        """As `kalman.innovations`. Undated curves have no order, so each is left out in turn."""
        errors, state = kalman.innovations(
            self.transitions, self.design, self.gains, octaves, series, known, self.runs
        )
        if self.dated:
            return errors, state
        errors = series - np.tensordot(self.design, state, 1)
        errors /= 1 - self.leverage[:, None, octaves]
        return errors if known is None else errors * known[..., None], state

    def innovations(self, cosines: Floats, octaves: Integers) -> Floats:
        """The innovations of one series."""
        return self.filter(cosines[:, None], octaves)[0][:, 0]

    def parts(self, innovations: Floats, octaves: Integers, groups: Mask) -> Floats:
        """What each group of coefficients adds to Z T a, over (curve, group, cosine)."""
        found = np.empty((len(innovations), len(groups), len(octaves)))
        state, designs = (
            np.zeros((self.design.shape[1], len(octaves))),
            self.design[:, None] * groups,
        )
        for i, innovation in enumerate(innovations):
            state *= self.transitions[i, :, None]
            found[i] = designs[i] @ state
            state += self.gains[i, octaves].T * innovation
        return found

    @property
    def leverage(self) -> Floats:
        own = np.einsum("bnj,nj->nb", self.design @ self.covariance, self.design)
        return np.minimum(own * self.weights[:, None], _MOST_LEVERAGE)


def run_filter(
    system: System,
    design: Floats,
    cosines: Floats,
    positions: Floats | None,
    weights: Floats,
    monitor: OutlierMonitor | None = None,
) -> Gains:
    """With a `monitor`, each curve's own innovation decides its robustness weight."""
    if positions is not None:
        return _in_order(system, design, cosines, positions, weights, monitor)
    found = _in_no_order(system, design, weights)
    if monitor is None:
        return found
    errors = from_cosines(found.innovations(cosines, system.octaves))
    errors /= system.inflation(found.variance)[:, None]
    robustness = monitor.weights(errors, system.student)
    return _in_no_order(system, design, weights * robustness)._replace(monitor=monitor)


def _in_order(
    system: System,
    design: Floats,
    cosines: Floats,
    positions: Floats,
    weights: Floats,
    monitor: OutlierMonitor | None,
    steps: Integers | None = None,
) -> Gains:
    equation, octaves = system.equation, system.octaves
    lags = np.diff(positions, prepend=positions[0])
    transitions = equation.transition(lags)
    covariance, state = equation.initial_covariance(), np.zeros((design.shape[1], len(octaves)))
    gains = np.empty((len(design), *equation.variances.shape))
    variance = np.empty((len(design), len(covariance)))
    weights, steps = weights.copy(), np.zeros(len(design), dtype=int) if steps is None else steps
    for i, (own, transition) in enumerate(zip(design, transitions, strict=True)):
        if i == 0 or lags[i] != lags[i - 1]:
            kept, added = equation.moves(transition)
        covariance *= kept
        covariance += added
        variance[i] = covariance @ own @ own + 1
        innovation = cosines[i]
        if monitor is not None:
            state *= transition[:, None]
            innovation = innovation - own @ state
            standard = from_cosines(innovation) / system.inflation(variance[i])
            weight, steps[i], monitor = system.judge(monitor, standard, own)
            weights[i] *= weight
        if steps[i]:
            covariance = system.restarted(covariance, innovation, steps[i])
        gains[i], covariance = kalman.update(covariance, own, weights[i])
        if monitor is not None:
            state += gains[i, octaves].T * innovation
    runs = Memo(len(design))
    return Gains(
        transitions, design, gains, variance, covariance, weights, steps, monitor, True, runs
    )


def past_gains(
    system: System,
    design: Floats,
    positions: Floats,
    weights: Floats,
    steps: Integers,
    jumps: Floats,
) -> Gains:
    """With the weights and steps that were found before. `jumps` are the errors, in cosines."""
    return _in_order(system, design, jumps, positions, weights, None, steps)


def _in_no_order(system: System, design: Floats, weights: Floats) -> Gains:
    """The variance is that of an error that was left out, less its own odd size."""
    gains, covariance = kalman.update_fixed(system.equation.initial_covariance(), design, weights)
    found = Gains(
        transitions=np.ones(design.shape),
        design=design,
        gains=gains,
        variance=np.ones(gains.shape[:2]),
        covariance=covariance,
        weights=weights,
        steps=np.zeros(len(design), dtype=int),
        monitor=None,
        dated=False,
        runs=Memo(len(design)),
    )
    return found._replace(variance=1 + found.leverage / (1 - found.leverage) / weights[:, None])


def replay(
    state: FilterState, record: Record, values: Floats, weights: Floats, steps: Integers
) -> Iterator[tuple[FilterState, Signal]]:
    """For each past curve, the state before it and its prediction, with today's regressions."""
    design = state.system.info.design(record.data, record.data)
    if record.timeline is not None:
        state = state.initial(record.positions[0])
    for i, own in enumerate(values):
        signal = state.predict(design.of_rows([i]), record.positions[[i]])
        yield state, signal
        if record.timeline is not None:
            verdict = Verdict(weights[i], steps[i], state.monitor)
            state = state.update(signal, own, record.indicators[i], verdict)[0]


def follow_directly(positions: Floats) -> Mask:
    """Whether each curve comes next after the one before."""
    return np.r_[False, np.diff(positions) < NEXT]
