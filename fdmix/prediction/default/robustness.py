"""Tell an odd curve, which should count little, from a lasting step, which should count fully."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from fdmix.numerics.arrays import TINY, Floats

_DEGREES = 5.0  # of the Student-t weights
_FAR = 6.0  # times the typical squared distance: a curve that may belong to a step
_ALIKE = 0.6  # the cosine between the errors of a step's curves
_PACE = 0.04  # at which the typical distance follows the curves, on the log scale
_MOST_PULL = 4.0  # no curve moves it as if it were more than so many times off


@dataclass(frozen=True, eq=False)
class Watch:
    """The typical size of an error, and the run of far ones that ended with the latest curve."""

    profile: Floats  # the standard deviation at each point
    typical: float
    run: int
    latest: Floats  # that curve's error, in those units

    @classmethod
    def of(cls, errors: Floats) -> Watch:
        """Ready for a first curve. `errors` show what is usual."""
        variance = np.mean(errors**2, axis=0)
        profile = np.sqrt(variance + variance.mean() / 2) + TINY
        typical = np.median(np.mean((errors / profile) ** 2, axis=1))
        return cls(profile, max(float(typical), 1e-12), 0, np.zeros(len(profile)))

    def judge(self, error: Floats, restart_after: float) -> tuple[float, bool, Watch]:
        """The curve's robustness weight, whether it confirms a step, and the watch after it."""
        error = error / self.profile
        squares = float(error @ error)
        distance = squares / len(error) / self.typical
        alike = error @ self.latest > _ALIKE * np.sqrt(squares * (self.latest @ self.latest))
        run = 0 if distance < _FAR else self.run + 1 if alike else 1
        step = run >= restart_after
        weight = 1.0 if step else min((_DEGREES + 1) / (_DEGREES + distance), 1.0)
        pull = min(max(distance, 1 / _MOST_PULL), _MOST_PULL)
        typical = max(self.typical * pull**_PACE, 1e-12)
        return weight, step, Watch(self.profile, typical, 0 if step else run, error)
