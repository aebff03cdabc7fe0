"""The first stage: an `Expectation`, together with what its honest errors show.

The expected curve is an average of past curves, in which each has some weight. Numbers that are
attached to the past curves, their marks, can be averaged with the same weights. That is how a
mixture learns what share of each cluster the expected curve holds.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from fdmix.data.calendar import Timeline
from fdmix.data.container import attached, attached_curves, sampled
from fdmix.data.fdata import FData, concat
from fdmix.data.support import Bounds, Stated
from fdmix.expectation.protocols import Expectation
from fdmix.expectation.scales import Scales
from fdmix.numerics.arrays import Floats, Integers, Mask, batches
from fdmix.numerics.frequencies import octaves_of, scaled_by_octave
from fdmix.numerics.knots import MOST_DENSE

NEXT = 1.5  # a curve this near to the one before follows it directly

_SLOW = 7.0  # in curves: the width of the running mean that is the slow level


class Hindcast(NamedTuple):
    """Forecasts of the curves that were seen: from those before, or if undated from the others."""

    mean: Floats  # (curve, point)
    inflation: Floats  # (curve,): of the error's standard deviation, by what was not yet known
    shares: Floats  # (curve, mark, band): the averages of the marks

    @classmethod
    def unmarked(cls, mean: Floats, inflation: Floats) -> Hindcast:
        return cls(mean, inflation, np.ones((len(mean), 1, octaves_of(mean.shape[1])[-1] + 1)))


class Uncertainty(NamedTuple):
    """What goes with a prediction of some curves."""

    inflation: Floats  # as in `Hindcast`, if each came next
    shares: Floats  # likewise
    #: (curve, band): the standard deviation that the unseen curves before add, against the usual
    growth: Floats
    absent: Mask  # (curve, input): whether it is not known
    doubts: np.ndarray  # for each curve, None or rows whose products add to its covariance


class Moments(NamedTuple):
    """The mean and the spread of some curves before their readings, in the unit of the values."""

    mean: Floats  # (curve, point)
    scales: Floats  # (curve, point): of the error, against the usual
    shares: Floats  # these as in `Uncertainty`
    growth: Floats
    absent: Mask
    doubts: np.ndarray


class Causes(NamedTuple):
    """What each of some named causes adds to the expected curves, over (curve, point)."""

    effects: dict[str, Floats]
    past_effects: dict[str, Floats]  # on the past curves, unless they average to 0 there
    rest: str  # what to call all that is left, if that has a name


class InnovationsForm(NamedTuple):
    """How the errors of curves in a row reach later ones: a = T a + K v, and they add Z T a."""

    transitions: Floats  # (curve, feature)
    design: Floats  # (curve, feature)
    gains: Floats  # (curve, band, feature)


@dataclass(frozen=True, eq=False, kw_only=True)
class FirstStage(ABC):
    past: FData  # in order of date
    filled: Floats  # its values, without gaps
    unit: float  # their spread
    timeline: Timeline | None
    stated: Stated  # the user's bounds
    hindcast: Hindcast
    scales: Scales
    marks: Floats  # (curve, mark)

    # The `Expectation` protocol.

    @abstractmethod
    def predict(self, x: FData, past: FData) -> Floats: ...

    @abstractmethod
    def carry(self, errors: Floats) -> Floats: ...

    @abstractmethod
    def describe(self) -> dict[str, str]: ...

    # What a filter knows of its own errors, and is measured for any other expectation.

    @property
    @abstractmethod
    def expectation(self) -> Expectation:
        """As its builder returned it."""

    @property
    @abstractmethod
    def latest(self) -> float:
        """The position of the last curve that it has taken in."""

    @abstractmethod
    def uncertainty(self, x: FData, past: FData) -> Uncertainty: ...

    @abstractmethod
    def innovations_form(self, days: FData, past: FData) -> InnovationsForm: ...

    @abstractmethod
    def marked(self, marks: Floats) -> Self:
        """With these marks on the past curves."""

    @abstractmethod
    def rewound(self, rows: Integers) -> Iterator[Self]:
        """As it stood before each of these past curves, which rise."""

    @abstractmethod
    def glimpsed(self, x: FData, past: FData, filled: Floats, marks: Floats) -> tuple[Self, Floats]:
        """For the curves after one that is partly seen, which is not kept; and the gain for it."""

    @abstractmethod
    def appended(self, x: FData, filled: Floats, marks: Floats) -> Self:
        """With one later curve for good."""

    @abstractmethod
    def unpatterned(self) -> Floats:
        """The part of each past curve that a search for patterns should leave out."""

    @property
    @abstractmethod
    def inputs(self) -> list[str | None]:
        """The covariate behind each column of `absent`, where it has a name."""

    @abstractmethod
    def effects(self, absent: Mask, late: bool) -> Floats:
        """What those inputs added to each of the latest curves."""

    @abstractmethod
    def causes(self, x: FData) -> Causes:
        """Of curves that are `blanked`."""

    # Those that have a plain answer.

    @property
    def warm_up(self) -> int:
        """How many of the first curves have errors that are no guide."""
        return 0 if self.timeline is None else warm_up(len(self.past))

    @property
    def relative_sd(self) -> Floats:
        """Bands are those of the cosines of curves that were divided by this."""
        return np.ones(len(self.past.t))

    def refreshed(self) -> Self:
        """Ready to forecast, after the last curve of a batch was appended."""
        return self

    def contributions(self) -> dict[str, Floats]:
        """What each term adds to the latest curves, over (curve, point)."""
        return {}

    def grown(self, errors: Floats, growth: Floats) -> Floats:
        """What unseen curves with errors like these add to a later one."""
        return self.scaled_by_band(errors, growth)

    # What follows from those.

    def scaled_by_band(self, values: Floats, factors: Floats) -> Floats:
        return self.relative_sd * scaled_by_octave(values / self.relative_sd, factors)

    def __call__(self, x: FData) -> Moments:
        """Each curve, from the seen curves before its date. An undated one is next."""
        positions = self.positions_of(x)
        if self.timeline is None or positions.min() > self.latest:
            return self.ahead(x, self.past)
        rows = self.past.curves.get_indexer(x.curves)
        recorded = rows >= 0
        if recorded.any():
            recorded &= _same_covariates(x, self.past, rows)
        if recorded.all():
            return self.of_rows(rows)
        # Some lie among the seen curves, with other covariates or in a gap: go through them again.
        before = np.searchsorted(self.positions, positions)
        wanted = np.setdiff1d(before[~recorded], len(self.past))
        stages = dict(zip(wanted.tolist(), self.rewound(wanted), strict=False))
        found = [
            self.of_rows(rows[[i]])
            if recorded[i]
            else stages.get(row, self).ahead(x[i], self.past, self.recent_sizes[row])
            for i, row in enumerate(before)
        ]
        return Moments(*map(np.concatenate, zip(*found, strict=True)))

    def ahead(self, x: FData, past: FData, recent: Floats | None = None) -> Moments:
        """Curves that follow the latest. `recent` is the size of the errors until then."""
        recent = self.recent_sizes[-1] if recent is None else recent
        mean = self.predict(x, past).clip(*self.bounds)
        inflation, shares, growth, absent, doubts = self.uncertainty(x, past)
        scales = self.scales(mean, recent, self.positions_of(x) - self.latest)
        scales *= inflation[:, None] / self.scales.usual_inflation
        return Moments(mean, scales, shares, growth, absent, doubts)

    def of_rows(self, rows: Integers) -> Moments:
        """Curves that were seen."""
        mean, inflation, shares = (each[rows] for each in self.hindcast)
        scales = self.scales(mean, self.recent_sizes[rows])
        scales *= inflation[:, None] / self.scales.usual_inflation
        growth = np.zeros((len(rows), shares.shape[2]))
        absent = np.zeros((len(rows), len(self.inputs)), dtype=bool)
        doubts = np.full(len(rows), None)
        return Moments(mean.clip(*self.bounds), scales, shares, growth, absent, doubts)

    def absent_covariates(self, absent: Mask) -> Iterator[tuple[str, Mask]]:
        """Their names, each with the curves that lack it."""
        for name, rows in zip(self.inputs, absent.T, strict=True):
            if name is not None and rows.any():
                yield name, rows

    def lost(self, absent: Mask, late: bool) -> Floats:
        """Rows whose products are the covariance of what absent covariates would have added."""
        if not absent.any():
            return np.empty((0, len(self.past.t)))
        effects = self.effects(absent, late)
        return (effects - effects.mean(0)) / np.sqrt(len(effects))

    @property
    def errors(self) -> Floats:
        """Those of the hindcast, which are NaN in gaps."""
        return self.past.values - self.hindcast.mean

    @cached_property
    def recent_sizes(self) -> Floats:
        """The running mean of the errors' sizes before each curve, and after the last."""
        if self.timeline is None:
            return np.ones((len(self.past) + 1, 1))
        errors = self.errors / self.hindcast.inflation[:, None]
        errors[: self.warm_up] = np.nan
        return self.scales.running_sizes(self.hindcast.mean, errors, np.ones(errors.shape[1]))

    def carried(self, errors: Floats) -> Floats:
        """As `carry`, but quicker for many errors on a coarse grid."""
        return self.carry(errors) if errors.shape[1] > MOST_DENSE else errors @ self._carry_matrix

    @cached_property
    def _carry_matrix(self) -> Floats:
        return self.carry(np.eye(len(self.past.t)))

    @cached_property
    def bounds(self) -> tuple[float, float]:
        return Bounds.of(self.past.values, self.stated)[:2]

    @cached_property
    def positions(self) -> Floats:
        """Those of the past curves, counted in curves."""
        if self.timeline is None:
            return np.zeros(len(self.past))
        return self.timeline.positions(self.past.curves)

    def positions_of(self, x: FData) -> Floats:
        if self.timeline is None or not isinstance(curves := x.curves, pd.DatetimeIndex):
            return np.full(len(x), self.latest + 1)
        return self.timeline.positions(curves)

    def with_row(
        self, x: FData, filled: Floats, marks: Floats, row: Hindcast, **changes: Any
    ) -> Self:
        """With one more curve in its records."""
        later = replace(
            self,
            past=concat([self.past, x]),
            filled=np.vstack([self.filled, filled]),
            marks=np.vstack([self.marks, marks]),
            hindcast=Hindcast(*map(np.concatenate, zip(self.hindcast, row, strict=True))),
            **changes,
        )
        if self.timeline is not None and later.warm_up == self.warm_up <= len(self.past):
            errors = (x.values - row.mean) / row.inflation[:, None]
            sizes = self.scales.running_sizes(row.mean, errors, self.recent_sizes[-1])
            later.__dict__["recent_sizes"] = np.vstack([self.recent_sizes, sizes[1:]])  # its cache
        return later


def warm_up(size: int) -> int:
    """The first dated curves show how little was known, not how curves vary."""
    return min(7, max(size // 5, 1))


def slow_level(positions: Floats, values: Floats) -> Floats:
    """A Gaussian running mean over the curves."""
    level = np.empty(values.shape)
    for rows in batches(len(values), 16 * len(values)):
        near = np.flatnonzero(
            (positions > positions[rows].min() - 4 * _SLOW)
            & (positions < positions[rows].max() + 4 * _SLOW)
        )
        weights = np.exp(
            -0.5 * np.minimum(((positions[rows, None] - positions[near]) / _SLOW) ** 2, 100)
        )
        level[rows] = weights @ values[near] / weights.sum(1, keepdims=True)
    return level


def unit_of(values: Floats) -> float:
    centre = values.mean(0)
    return float(np.std(values - centre)) or float(np.abs(centre).max()) or 1.0


def _same_covariates(x: FData, past: FData, rows: Integers) -> Mask:
    """Whether each curve has the covariates of that row of the past."""
    same = np.ones(len(x), dtype=bool)
    for name, column in attached(past).items():
        own = attached(x).get(name, np.full(len(x), None))
        same &= (own == column[rows]) | ((own != own) & (column[rows] != column[rows]))
    for name, curves in attached_curves(past).items():
        if name not in attached_curves(x):
            return np.zeros(len(x), dtype=bool)
        own = attached_curves(x)[name]
        same &= np.isclose(sampled(own, curves.t), curves.values[rows], 0, 0, equal_nan=True).all(1)
    return same
