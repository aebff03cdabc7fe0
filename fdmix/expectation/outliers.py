"""Tell an odd curve, which should count little, from a lasting step, which should count fully."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fdmix.numerics.arrays import TINY, Floats
from fdmix.numerics.student import Student

_POINTS_WORTH = 0.8  # independent points that a curve counts as, in its robustness weight
_FAR = 6.0  # times the typical squared distance: a curve that may belong to a step
_ALIKE = 0.6  # the cosine between the errors of a step's curves
_PACE = 0.04  # at which the typical distance follows the curves, on the log scale
_MOST_PULL = 4.0  # no curve moves it as if it were more than so many times off


class Verdict(NamedTuple):
    weight: float  # the curve's robustness weight
    step: bool  # whether it confirms a lasting step
    monitor: OutlierMonitor  # as it stands after the curve


@dataclass(frozen=True, eq=False)
class OutlierMonitor:
    """The typical size of an innovation, and the run of far ones that ended with the latest."""

    profile: Floats  # the standard deviation at each point
    typical: float
    run: int
    latest: Floats  # that curve's innovation, in those units

    @classmethod
    def of(cls, errors: Floats) -> OutlierMonitor:
        """Ready for a first curve. `errors` show what is usual."""
        variance = np.mean(errors**2, axis=0)
        profile = np.sqrt(variance + variance.mean() / 2) + TINY
        typical = np.median(np.mean((errors / profile) ** 2, axis=1))
        return cls(profile, max(float(typical), 1e-12), 0, np.zeros(len(profile)))

    def judge(self, error: Floats, restart_after: float, student: Student | None) -> Verdict:
        """Without a `student`, every curve has the full weight."""
        error = error / self.profile
        squares = float(error @ error)
        distance = squares / len(error) / self.typical
        alike = error @ self.latest > _ALIKE * np.sqrt(squares * (self.latest @ self.latest))
        run = 0 if distance < _FAR else self.run + 1 if alike else 1
        step = run >= restart_after
        weight = 1.0 if step or student is None else float(student.weight(distance, _POINTS_WORTH))
        pull = min(max(distance, 1 / _MOST_PULL), _MOST_PULL)
        typical = max(self.typical * pull**_PACE, 1e-12)
        return Verdict(
            weight, step, OutlierMonitor(self.profile, typical, 0 if step else run, error)
        )
