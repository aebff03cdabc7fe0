"""The parts that a forecast's mean is the sum of. The model works them out, when first asked."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from fdmix.errors import held_warnings
from fdmix.numerics.arrays import Floats, Integers

USUAL, OTHER, READINGS = "usual", "other", "readings"

#: By name, each over (curve, point).
Parts = dict[str, Floats]


class Explanation:
    """The parts of what was expected before any reading, on the whole grid."""

    def __init__(self, compute: Callable[[], Parts]) -> None:
        self.compute = compute

    @classmethod
    def known(cls, parts: Parts) -> Explanation:
        return cls(partial(dict, parts))

    def __reduce__(self) -> Any:
        """It is pickled as numbers, and so without the model."""
        return self.known, (self.before,)

    @cached_property
    def before(self) -> Parts:
        with held_warnings():  # the forecast has given them
            return self.compute()

    def of_rows(self, rows: Integers) -> Explanation:
        return Explanation(lambda: {name: part[rows] for name, part in self.before.items()})

    def of(self, mean: Floats, ahead: slice) -> Parts:
        """With what the readings changed, so that they add up to the `mean` of these points."""
        parts = {name: part[:, ahead] for name, part in self.before.items()}
        change = mean - sum(parts.values())
        rounding = 1e-12 * np.abs(list(parts.values())).max()
        return parts | {READINGS: np.where(np.abs(change) > rounding, change, 0.0)}


def in_two(usual: Floats, before: Floats) -> Parts:
    """For a model that has no terms."""
    return {USUAL: np.broadcast_to(usual, before.shape), OTHER: before - usual}
