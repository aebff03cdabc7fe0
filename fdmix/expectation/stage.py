"""The first stage of the default model: the curve that is expected before any of it is seen.

There are two kinds: a `TermSum`, whose filter knows its own errors, and a `UserStage`, whose errors
are measured by building it again.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from fdmix.data.fdata import FData
from fdmix.expectation.attribution import Attribution
from fdmix.expectation.record import Record
from fdmix.numerics.arrays import Floats, Integers, Mask
from fdmix.numerics.knots import MOST_DENSE


class Expected(NamedTuple):
    """The expected curves, and what is known of their errors, in the unit of the values."""

    mean: Floats  # (curve, point): the e of equation 1
    scales: Floats  # (curve, point): the s of equation 5, which is 1 for a usual error
    shares: Floats  # (curve, cluster, octave): the w of equation 4
    #: (curve, octave): the standard deviation that the unseen curves before add, against the usual
    growth: Floats
    absent: Mask  # (curve, input): whether it is not known
    #: For each curve, None or rows whose products are the covariance that extrapolating adds.
    extrapolation: np.ndarray


#: From what was expected of one curve, to its values without gaps and its cluster's indicators.
Classify = Callable[[Expected], tuple[Floats, Floats]]


class InnovationsForm(NamedTuple):
    """How the errors of curves in a row reach later ones: a = T a + K v, and they add Z T a."""

    transitions: Floats  # (curve, feature)
    design: Floats  # (curve, feature)
    gains: Floats  # (curve, octave, feature)


@dataclass(frozen=True, eq=False, kw_only=True)
class FirstStage(ABC):
    """An `Expectation`, together with the record of its errors."""

    record: Record

    def expect(self, x: FData) -> Expected:
        """Each curve, from the seen curves before its date. An undated one comes next."""
        record = self.record
        positions = record.positions_of(x, self.latest)
        if record.timeline is None or positions.min() > self.latest:
            return self.ahead(x, record.data, record.recent_sizes[-1])
        rows = record.rows_of(x)
        if rows.min() >= 0:
            return self.recorded(rows)
        # Some lie among the seen curves, with other covariates or in a gap: go through them again.
        before = np.searchsorted(record.positions, positions)
        wanted = np.setdiff1d(before[rows < 0], len(record.data))
        stages = dict(zip(wanted.tolist(), self.rewound(wanted), strict=False))
        found = [
            self.recorded(rows[[i]])
            if rows[i] >= 0
            else stages.get(row, self).ahead(x[i], record.data, record.recent_sizes[row])
            for i, row in enumerate(before)
        ]
        return Expected(*map(np.concatenate, zip(*found, strict=True)))

    @abstractmethod
    def ahead(self, x: FData, past: FData, recent: Floats) -> Expected:
        """Curves that follow the latest. `recent` is the size of the errors until then."""

    def recorded(self, rows: Integers) -> Expected:
        """What was expected of these past curves."""
        record = self.record
        mean, inflation, shares = (each[rows] for each in record.hindcast)
        return Expected(
            mean.clip(*record.bounds),
            record.scales(mean, inflation, record.recent_sizes[rows]),
            shares,
            growth=np.zeros((len(rows), shares.shape[2])),
            absent=np.zeros((len(rows), len(self.attribution.inputs)), dtype=bool),
            extrapolation=np.full(len(rows), None),
        )

    # What it is.

    @property
    @abstractmethod
    def latest(self) -> float:
        """The position of the last curve that it has taken in."""

    @property
    @abstractmethod
    def attribution(self) -> Attribution:
        """What each term or covariate adds to its curves."""

    @abstractmethod
    def describe(self) -> dict[str, str]:
        """Lines for the model's summary."""

    # How it moves through time.

    @abstractmethod
    def with_clusters(self, indicators: Floats) -> Self:
        """With the past curves in these clusters."""

    @abstractmethod
    def rewound(self, rows: Integers) -> Iterator[Self]:
        """As it stood before each of these past curves, which rise."""

    @abstractmethod
    def after_partial(
        self, x: FData, past: FData, filled: Floats, membership: Floats
    ) -> tuple[Self, Floats]:
        """After a curve that is partly seen, and is not recorded; and the gain K of that curve."""

    @abstractmethod
    def appended(self, x: FData, classify: Classify) -> Self:
        """With one later curve for good."""

    def refreshed(self) -> Self:
        """Ready to forecast, after the last curve of a batch was appended."""
        return self

    # How errors pass from curve to curve.

    @abstractmethod
    def innovations_form(self, days: FData, past: FData) -> InnovationsForm:
        """The matrices by which errors pass along these curves in a row."""

    @abstractmethod
    def carry(self, errors: Floats) -> Floats:
        """What errors on one curve add to the next: B v."""

    def carried(self, errors: Floats) -> Floats:
        """As `carry`, but quicker for many errors on a coarse grid."""
        return self.carry(errors) if errors.shape[1] > MOST_DENSE else errors @ self._carry_matrix

    def grown(self, errors: Floats, growth: Floats) -> Floats:
        """What unseen curves with errors like these add to a later one."""
        return self.record.scaled_by_octave(errors, growth)

    @cached_property
    def _carry_matrix(self) -> Floats:
        return self.carry(np.eye(len(self.record.data.t)))
