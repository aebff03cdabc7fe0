"""Join forecasts of some curves into one: a batch, or days in a row."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fdmix.data.container import blanked
from fdmix.data.fdata import FData
from fdmix.forecast.calibration import Calibrated
from fdmix.forecast.distribution import Distribution
from fdmix.forecast.state import ForecastState
from fdmix.numerics.arrays import Floats, Integers, Mask, keep_only, observed_span
from fdmix.numerics.bridges import Bridged
from fdmix.numerics.conditioning import remaining_factor
from fdmix.numerics.frequencies import from_cosines, octaves_of, to_cosines
from fdmix.numerics.knots import Knots
from fdmix.numerics.student import Student

_LEAST_DRAWS = 500  # so that ranks are fine enough to stand for probabilities


@dataclass(frozen=True, eq=False)
class Propagation:
    """How each curve's error passes on to the curves after it: a filter in innovations form."""

    transitions: Floats  # (curve, feature)
    design: Floats  # (curve, feature)
    gains: Floats  # (curve, octave, feature)
    carry: Floats  # (knot, knot)
    factor: Floats  # the Cholesky factor of one curve's own error
    lost: Floats  # rows whose products are the covariance that an absent covariate adds
    lacking: Mask  # the curves that have one absent
    seen: Mask  # (curve, point)
    detail: Floats | None = None  # between the knots of a fine grid, which does not pass on
    #: (2, knot, knot): what the curve before, and the expected one, add by the jump between them
    running_on: Floats | None = None

    def scores(self, n: int, rng: np.random.Generator, student: Student) -> Iterator[Floats]:
        """For each curve in turn, joint draws of the scores of its points, over (draw, point)."""
        draws = max(n, _LEAST_DRAWS)
        departures = Departures(self, draws)
        for i in range(len(self.seen)):
            rows = self.own_errors(i)
            rows = np.vstack([rows, self.lost]) if self.lacking[i] else rows
            stretch = student.stretches(draws, rng)
            departure = departures.after(stretch * rng.standard_normal((draws, len(rows))) @ rows)
            if self.detail is not None:
                between = Bridged(self.factor, self.detail).detail_draws(draws, rng)
                departure = self.knots.interpolated(departure) + stretch * between
            ranks = np.empty(departure.shape[::-1])
            np.put_along_axis(ranks, departure.T.copy().argsort(1), np.arange(draws), axis=1)
            ranks = ranks.T[:n]
            yield student.score_of((ranks + rng.random(ranks.shape)) / draws)

    def own_errors(self, curve: int) -> Floats:
        """Rows whose products are the covariance of a curve's own error, given its readings."""
        gaps = self.knots.gaps(self.gaps(curve))
        return remaining_factor(self.factor, gaps, slice(0, len(self.factor)))

    def gaps(self, curve: int) -> Mask:
        """Up to its last reading."""
        seen = self.seen[curve]
        return ~seen[: len(seen) - seen[::-1].argmax() if seen.any() else 0]

    @property
    def knots(self) -> Knots:
        return Knots.of(self.seen.shape[1], len(self.factor))


class Departures:
    """Takes some rows of errors through the curves of a `Propagation`, one curve at a time.

    The state a is kept as a sum of `parts`, each times its `reach`: at first a curve's innovation
    v, times its gain K as far as that has decayed. For a few curves that is far less than a itself.
    """

    def __init__(self, propagation: Propagation, rows: int, first: int = 0) -> None:
        size = len(propagation.factor)
        self.form, self.curve, self.octaves = propagation, first - 1, octaves_of(size)
        curves, features = propagation.design.shape
        self.parts = np.empty((min(curves, 2 * features + 1), rows, size))
        self.reach = np.empty((0, features, size))
        self.filtered = self.innovation = self.latest = np.zeros((rows, size))

    def after(self, own: Floats) -> Floats:
        """Move to the next curve, and give its departures if these are its own errors."""
        passed = self.passed_on()
        # Readings show what has come of the errors before.
        is_shown = self.form.running_on is not None and self.form.seen[self.curve].any()
        return self.take(own if is_shown else own + passed)

    def passed_on(self) -> Floats:
        """Move to the next curve, and give what those before add to it."""
        passed = self.foretold()
        if self.form.running_on is None:
            return passed
        return passed + self.latest @ self.form.running_on[0] + passed @ self.form.running_on[1]

    def foretold(self) -> Floats:
        """Move to the next curve, and give what the filter makes of those before: Z T a + B v."""
        self.curve += 1
        self.reach *= self.form.transitions[self.curve, :, None]
        weights = self.form.design[self.curve] @ self.reach
        self.filtered = from_cosines(np.einsum("ic,irc->rc", weights, self.parts[: len(weights)]))
        return self.filtered + self.innovation @ self.form.carry

    def take(self, departures: Floats) -> Floats:
        """Update the filter with this curve's departures: a = T a + K v."""
        self.latest, self.innovation = departures, departures - self.filtered
        if len(self.reach) == len(self.parts):  # sum them up, to one part for each feature
            features = self.reach.shape[1]
            self.parts[:features] = np.einsum("ifc,irc->frc", self.reach, self.parts, optimize=True)
            self.reach = np.eye(features)[..., None].repeat(len(self.octaves), axis=2)
        self.parts[len(self.reach)] = to_cosines(self.innovation)
        self.reach = np.vstack([self.reach, self.form.gains[self.curve, self.octaves].T[None]])
        return departures


class Piece(NamedTuple):
    """A forecast of some of the curves, whose spread is used at some of their points."""

    rows: Integers
    forecast: ForecastState
    used: Mask  # (row, point ahead)


@dataclass(frozen=True, eq=False)
class Joined(Distribution):
    """The distribution of some curves, put together from forecasts of some of them each."""

    means: Floats  # (curve, point), with the readings where they are known
    pieces: tuple[Piece, ...]
    propagation: Propagation | None
    in_a_row: bool = True  # else they are a batch, and all pieces have the same points ahead
    places: Integers | None = None  # of the curves among the propagation's, if some were chosen

    @property
    def method(self) -> str:
        if not self.pieces:
            return "none: every point is known"
        if not self.in_a_row:
            return self.pieces[-1].forecast.distribution.method
        days = "joint over the curves" if self.propagation else "each curve on its own"
        return f"{self.pieces[0].forecast.distribution.method}; {days}"

    def quantiles(self, levels: Floats) -> Floats:
        return self._joined(
            len(levels), lambda piece: piece.forecast.distribution.quantiles(levels)
        )

    def band(self, level: float) -> Floats:
        return self._joined(2, lambda piece: piece.forecast.distribution.band(level))

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        scores, first = None, self.pieces[0].forecast.distribution if self.pieces else None
        if self.propagation is not None:
            student = first.student if isinstance(first, Calibrated) else Student()
            each, places = self.propagation.scores(n, rng, student), self._places
            wanted = {
                i: one for i, one in zip(range(places.max() + 1), each, strict=False) if i in places
            }
            scores = np.array([wanted[place] for place in places])

        def paths(piece: Piece) -> Floats:
            own = piece.forecast.distribution
            if scores is not None and isinstance(own, Calibrated):
                nominal = scores[piece.rows][..., piece.forecast.ahead]
                return own.paths_at(nominal, rng).swapaxes(0, 1)
            return own.sample(n, rng).swapaxes(0, 1)

        return self._joined(n, paths).swapaxes(0, 1)

    def of_rows(self, rows: Integers) -> Joined:
        pieces = []
        for piece in self.pieces:
            new, own = np.nonzero(rows[:, None] == piece.rows)
            if len(new):
                pieces.append(Piece(new, piece.forecast.of_rows(own), piece.used[own]))
        return replace(
            self, means=self.means[rows], pieces=tuple(pieces), places=self._places[rows]
        )

    @property
    def are_in_a_row(self) -> bool:
        return self.in_a_row

    def accumulated(self, errors: Floats) -> Floats:
        if self.propagation is None or self.places is not None:
            return errors
        knots, departures = self.propagation.knots, Departures(self.propagation, errors.shape[1])
        passed = [departures.after(own) - own for own in knots.binned(errors)]
        return errors + knots.interpolated(np.array(passed))

    @property
    def _places(self) -> Integers:
        return np.arange(len(self.means)) if self.places is None else self.places

    def _joined(self, count: int, values_of: Callable[[Piece], Floats]) -> Floats:
        joined = np.tile(self.means, (count, 1, 1))
        for piece in self.pieces:
            rows, forecast, used = piece
            departures = values_of(piece) - forecast.mean
            joined[:, rows, forecast.ahead if self.in_a_row else slice(None)] += departures * used
        return joined


def as_batch(
    partial: FData, groups: Sequence[Integers], forecasts: Sequence[ForecastState]
) -> ForecastState:
    """One forecast from those of groups of its curves, which each have a past of their own."""
    if len(forecasts) == 1:
        return forecasts[0]
    order, first = np.argsort(np.concatenate(groups)), forecasts[0]

    def joined(name: str) -> Any:
        return np.concatenate([getattr(each, name) for each in forecasts])[order]

    pieces = tuple(
        Piece(rows, each, np.ones(each.mean.shape, dtype=bool))
        for rows, each in zip(groups, forecasts, strict=True)
    )
    return replace(
        first,
        partial=partial,
        membership=joined("membership"),
        by_cluster=joined("by_cluster"),
        distribution=Joined(joined("mean"), pieces, None, in_a_row=False),
        unusual=joined("unusual"),
    )


def in_a_row(
    days: FData,
    predict: Callable[[FData], ForecastState],
    impute: Callable[[FData], Floats],
    propagation: Propagation | None = None,
) -> ForecastState:
    """Join forecasts of the rest of each curve. `predict` is given curves with one cut-off."""
    values, size = days.values, len(days.t)
    cutoffs = np.array([observed_span(row[None]).stop for row in values])
    inner_gaps = np.isnan(values) & (np.arange(size) < cutoffs[:, None])
    means, pieces, forecasts = values.copy(), [], []
    for cutoff in np.unique(cutoffs):
        rows = np.flatnonzero(cutoffs == cutoff)
        if cutoff < size:
            forecast = predict(days[rows])
            means[rows, cutoff:] = forecast.mean
            pieces.append(Piece(rows, forecast, np.ones(forecast.mean.shape, dtype=bool)))
        else:  # nothing is left to predict, and all but the last point tell the cluster
            forecast = predict(days[rows].with_values(keep_only(values[rows], slice(size - 1))))
        forecasts.append((rows, forecast))
    if len(rows := np.flatnonzero(inner_gaps.any(1))):
        # A gap among the readings keeps the spread that it had before any of them was seen.
        means[rows] = np.where(inner_gaps[rows], impute(days[rows]), means[rows])
        pieces.append(Piece(rows, predict(blanked(days[rows])), inner_gaps[rows]))

    first = forecasts[0][1]
    membership = np.empty((len(days), first.membership.shape[1]))
    unusual = np.empty(len(days), bool)
    by_cluster = np.repeat(means[:, None], membership.shape[1], axis=1)
    for rows, forecast in forecasts:
        membership[rows], unusual[rows] = forecast.membership, forecast.unusual
        if cutoffs[rows[0]] < size:
            by_cluster[rows, :, forecast.ahead] = forecast.by_cluster
    notes = tuple(dict.fromkeys(note for _, forecast in forecasts for note in forecast.notes))
    distribution = Joined(means, tuple(pieces), propagation)
    return ForecastState(
        days,
        slice(0, size),
        membership,
        by_cluster,
        distribution,
        first.bounds,
        unusual,
        notes,
        tick=first.tick,
    )
