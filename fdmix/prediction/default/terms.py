"""The built-in terms of the expected curve."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from fdmix.data.container import column_of, columns_of
from fdmix.data.fdata import FData
from fdmix.numerics.arrays import Floats


@dataclass(frozen=True)
class Effect:
    """A curve for each level of a categorical covariate, such as the weekday.

    Attributes
    ----------
    covariate : str
        Its name.
    levels : tuple, optional
        By default, those of the training curves.
    """

    covariate: str = "weekday"
    levels: tuple[Any, ...] | None = None

    @property
    def name(self) -> str:
        return self.covariate

    def prepared(self, x: FData) -> Effect:
        """The same, with the levels of `x`."""
        found = dict.fromkeys(column_of(x, self.covariate).tolist())
        return replace(self, levels=tuple(self.levels or found))

    def features(self, x: FData, past: FData) -> Floats:
        """An indicator for each level."""
        levels = self.levels or ()
        if (column := columns_of(x).get(self.covariate)) is None:
            return np.full((len(x), len(levels)), np.nan)
        return np.array([[own == level for level in levels] for own in column.tolist()], float)


@dataclass(frozen=True)
class Drift:
    """A level that follows the latest curves.

    Attributes
    ----------
    half_life : float
        How fast it forgets, in curves.
    persistence : float
        How much of it is left for each curve that it looks ahead.
    """

    half_life: float = 4.0
    persistence: float = 0.97
    name: ClassVar[str] = "drift"

    def features(self, x: FData, past: FData) -> Floats:
        """A constant."""
        return np.ones((len(x), 1))
