"""Tell an odd curve, which should count little, from a lasting step, which should count fully."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fdmix.numerics.arrays import TINY, Floats
from fdmix.numerics.student import Student

_POINTS_WORTH = 0.8  # independent points that a curve counts as, in its robustness weight
FAR = 6.0  # times the typical squared distance: a curve that may belong to a step
_ALIKE = 0.6  # the cosine between the errors of a step's curves
_PACE = 0.04  # at which the typical distance follows the curves, on the log scale
_MOST_PULL = 4.0  # no curve moves it as if it were more than so many times off


class Verdict(NamedTuple):
    """What the monitor makes of one curve."""

    weight: float  # the curve's robustness weight
    step: int  # 0, or the number of the first restarting feature in which it confirms a step
    monitor: OutlierMonitor  # as it stands after the curve


@dataclass(frozen=True, eq=False)
class OutlierMonitor:
    """The typical size of an innovation, and the runs of far ones.

    The first run counts all curves. Each further one counts those that have a later restarting
    feature, such as the weekends.
    """

    profile: Floats  # the standard deviation at each point
    typical: float
    runs: tuple[int, ...]
    latest: tuple[Floats, ...]  # the last innovation of each run, in those units
    undoing: Floats | None  # the innovation that would undo the last step, if that is watched for

    @classmethod
    def of(cls, errors: Floats, runs: int) -> OutlierMonitor:
        """Ready for a first curve. `errors` show what is usual."""
        variance, none = np.mean(errors**2, axis=0), np.zeros(errors.shape[1])
        profile = np.sqrt(variance + variance.mean() / 2) + TINY
        typical = np.median(np.mean((errors / profile) ** 2, axis=1))
        return cls(profile, max(float(typical), 1e-12), (0,) * runs, (none,) * runs, none)

    def weights(self, errors: Floats, student: Student | None) -> Floats | float:
        """The robustness weights of undated curves, among which there are no steps."""
        distances = np.mean((errors / self.profile) ** 2, axis=1) / self.typical
        return 1.0 if student is None else student.weight(distances, _POINTS_WORTH)

    def judge(
        self, error: Floats, features: Floats, restart_after: float, student: Student | None
    ) -> Verdict:
        """`features` are the curve's restarting ones. Without a `student`, its weight is full."""
        error = error / self.profile
        distance = float(error @ error) / len(error) / self.typical
        runs, latest, undoing, step = list(self.runs), list(self.latest), self.undoing, 0
        for j in range(len(runs)):
            if j == 0 or features[j]:
                runs[j] = 0 if distance < FAR else 1 + runs[j] * _alike(error, latest[j])
                latest[j] = error
                back = runs[j] > 1 and undoing is not None and _alike(error, undoing)
                step = step or (j + 1) * (runs[j] >= restart_after or back)
        if step:
            runs = [0] * len(runs)
            if undoing is not None:
                undoing = -error * (not _alike(error, undoing))
        weight = 1.0 if step or student is None else float(student.weight(distance, _POINTS_WORTH))
        pull = min(max(distance, 1 / _MOST_PULL), _MOST_PULL)
        typical = max(self.typical * pull**_PACE, 1e-12)
        after = OutlierMonitor(self.profile, typical, tuple(runs), tuple(latest), undoing)
        return Verdict(weight, int(step), after)


def _alike(one: Floats, other: Floats) -> bool:
    return bool(one @ other > _ALIKE * np.sqrt((one @ one) * (other @ other)))
