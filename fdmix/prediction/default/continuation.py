"""How a curve continues the one before it: the h of equation 4.

The filter sees each curve whole, and takes an odd one for an accident. Two things are left to learn
from the errors that it made: how much of an odd curve's departure lasts, and how far a curve starts
where the one before it ended.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from fdmix.expectation.outliers import FAR
from fdmix.expectation.record import NEXT, Previous
from fdmix.numerics.arrays import TINY, Floats, read_only

_READING = 96  # a finer grid's first and last readings are means over this part of the curve
_LATE = 8  # the last of so many parts of a curve shows where it was heading
_STEEPEST = 3.0  # the prior deviation of a slope, whose input and output have the same unit
_SPIKE = 2.0  # times the size of a curve's error: what stands out further does not last
_LEAST_CURVES = 10  # that follow another directly


@dataclass(frozen=True, eq=False)
class Continuation:
    """Regressions of a curve's errors on the curve before it."""

    typical: float  # a curve's mean squared error, against which one is odd
    recurs: float  # the mean share of an odd departure that the next curve has too
    varies: float  # that share's variance
    usual_steps: Floats  # (step,): the means of `steps`
    slopes: Floats  # (step, point)
    usual_shifts: Floats  # rows whose products are the covariance of what those slopes add

    @classmethod
    def fit(
        cls, previous: Previous, means: Floats, errors: Floats, weights: Floats
    ) -> tuple[Continuation, Floats]:
        """From the errors of curves that had these `means`; and what is left of those."""
        direct, none = previous.lags < NEXT, np.zeros((6, means.shape[1]))
        typical = float(np.median(_squared_sizes(previous))) + TINY
        found = cls(typical, 0.0, 0.0, np.zeros(len(none)), none, none)
        found = found._with_recurrence(found.odd(previous)[direct], errors[direct])
        lasting, weights = found.lasting(previous), weights * previous.have_ended
        if np.count_nonzero(weights) >= _LEAST_CURVES and means.shape[1] >= 4:
            inputs = steps(previous.values, means + lasting)
            found = found._with_slopes(inputs, errors - lasting, weights)
        return found, errors - found.shift(previous, means[:, None])[:, 0]

    def shift(self, previous: Previous, means: Floats) -> Floats:
        """h, over (curve, cluster, point) as the `means` are."""
        lasting = self.lasting(previous)[:, None]
        running = self.running_on(previous.values[:, None], means + lasting)
        return lasting + running * (previous.lags < NEXT)[:, None, None]

    def odd(self, previous: Previous) -> Floats:
        """The part of each previous curve's error that is beyond the ordinary."""
        beyond = _share_beyond(_squared_sizes(previous), FAR * self.typical)
        if not beyond.any():
            return np.zeros(previous.errors.shape)
        most = _SPIKE * np.sqrt(np.mean(previous.errors**2, axis=1, keepdims=True))
        return beyond[:, None] * previous.errors.clip(-most, most)

    def lasting(self, previous: Previous) -> Floats:
        """What is expected to be left of that."""
        return self.recurs ** previous.lags[:, None] * self.odd(previous)

    def running_on(self, before: Floats, means: Floats) -> Floats:
        """What is added to `means`, if the curves just `before` had these values."""
        return (steps(before, means) - self.usual_steps) @ self.slopes

    def doubts(self, previous: Previous, means: Floats, sizes: Floats) -> Iterator[Floats]:
        """For each curve, rows whose products are the covariance of h's error, in its `sizes`.

        An odd curve may be an accident or the start of a spell, a jump far beyond the usual ones
        may not run on as they did, and a curve's end may be unseen.
        """
        lags = previous.lags
        variances = (self.recurs**2 + self.varies) ** lags - self.recurs ** (2 * lags)
        spells = np.sqrt(variances.clip(0))[:, None] * self.odd(previous)
        running = self.running_on(previous.values, means + self.lasting(previous))
        beyond = _share_beyond(np.vecdot(running, running), FAR * np.sum(self.usual_shifts**2))
        jumps = (beyond * (lags < NEXT))[:, None] * running
        for rows, has_ended in zip(
            np.stack([spells, jumps], 1) / sizes[:, None], previous.have_ended, strict=True
        ):
            yield rows if has_ended else np.vstack([rows, self.usual_shifts])

    def _with_recurrence(self, odd: Floats, errors: Floats) -> Continuation:
        """Each odd curve gives one share. Their mean counts as far as it is plainly above 0."""
        squares = np.vecdot(odd, odd) / odd.shape[1]
        weights = squares / (squares + FAR * self.typical)  # a slight one's share is mostly noise
        shares = (np.vecdot(odd, errors) / odd.shape[1] / (squares + TINY)).clip(-1, 1.5)
        count = weights.sum() + 1  # with one curve that was an accident
        mean, square = weights @ shares / count, min(weights @ shares**2 / count, 1)
        recurs = float(np.clip(mean - square / count / mean, 0, 1)) if mean > 0 else 0.0
        # A departure lasts or it does not, so a share's mean square is at most its mean.
        return replace(self, recurs=recurs, varies=max(float(min(square, mean)) - recurs**2, 0))

    def _with_slopes(self, inputs: Floats, errors: Floats, weights: Floats) -> Continuation:
        """Each step adds what those before it leave, from the start until it no longer helps."""
        usual, roots = weights @ inputs / weights.sum(), np.sqrt(weights)[:, None]
        raw = inputs[weights > 0] - usual, errors[weights > 0]
        # Of all curves, since those that count here may be ones that hardly vary, as shut days do.
        prior = (np.sqrt(np.mean(errors**2)) / _STEEPEST + TINY**0.5) * np.eye(len(usual))
        inputs, errors = (
            (inputs - usual) * roots,
            (errors - weights @ errors / weights.sum()) * roots,
        )
        basis, triangle = np.linalg.qr(np.vstack([inputs, prior]))
        basis = basis[: len(inputs)]
        slopes, leverage = basis.T @ errors, np.sum(basis**2, 1, keepdims=True).clip(0, 0.9)
        by_chance = basis.T**2 @ ((errors - basis @ slopes) / (1 - leverage)) ** 2 + TINY
        slopes *= _shrinkage(slopes, by_chance)
        shifts, slopes = slopes / np.sqrt(weights.sum()), np.linalg.solve(triangle, slopes)

        # The last step is always 0, and serves as the intercept. A mean counts odd curves in full.
        left = raw[1] - raw[0] @ slopes
        usual[-1], slopes[-1] = -1, left.mean(0) * _shrinkage(left.mean(0), left.var(0) / len(left))
        return replace(self, usual_steps=usual, slopes=slopes, usual_shifts=shifts)


def _shrinkage(estimates: Floats, variances: Floats) -> Floats:
    """Like James and Stein's, but 0 where AIC would drop the term, and from there on."""
    return np.minimum.accumulate(_share_beyond(estimates**2, 2 * variances), axis=-1)


def _share_beyond(squares: Floats, usual: Floats | float) -> Floats:
    return np.maximum(squares - usual, 0) / (squares + TINY)


def steps(before: Floats, means: Floats) -> Floats:
    """The jump from one curve's end to the next one's expected start, slopes, and that end."""
    of_before, of_means = step_weights(means.shape[-1])
    return before @ of_before + means @ of_means


@functools.lru_cache(8)
def step_weights(size: int) -> Floats:
    """Over (the curve before or the expected one, point, step)."""

    def mean_over(start: int, stop: int) -> Floats:
        inside = (np.arange(size) >= start) & (np.arange(size) < stop)
        return inside / max(inside.sum(), 1)

    width = max(size // _READING, 1)
    first, second = mean_over(0, width), mean_over(width, 2 * width)
    last, late, none = first[::-1], mean_over(0, max(size // _LATE, 3))[::-1], np.zeros(size)
    of_before = [last, last - second[::-1], none, last - late, last, none]
    return read_only(np.array([of_before, [-first, none, second - first, none, none, none]]).mT)


def _squared_sizes(previous: Previous) -> Floats:
    errors = previous.errors
    return np.vecdot(errors, errors) / errors.shape[1] / previous.inflation**2
