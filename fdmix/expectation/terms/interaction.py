"""A category's effect by the kind of day."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fdmix.data.container import column_of
from fdmix.data.fdata import FData
from fdmix.expectation.terms.covariates import Effect
from fdmix.expectation.terms.dates import on_days, weekday_indicators
from fdmix.numerics.arrays import Floats, Integers


@dataclass(frozen=True)
class Interaction:
    """How a category's `Effect` differs between working days and weekends, and a flag's by weekday.

    Parameters
    ----------
    covariate : str
        Its name.
    weekend : tuple of str
        The days off.
    levels : tuple, optional
        By default, all those of the training curves but the commonest.

    Examples
    --------
    >>> import fdmix as fm
    >>> terms = [fm.terms.Effect(), fm.terms.Effect("holiday"), fm.terms.Interaction("holiday")]
    >>> model = fm.MixturePrediction(fm.datasets.traffic(), 1, terms=terms)
    """

    covariate: str
    weekend: tuple[str, ...] = ("Sat", "Sun")
    levels: tuple[Any, ...] | None = None

    @property
    def name(self) -> str:
        """That of the covariate."""
        return self.covariate

    @property
    def groups(self) -> Integers:
        """Working days, weekends and single weekdays each have a variance of their own."""
        count = len(self.levels or ())
        return np.repeat([0, 1, 2], [count, count, 7 * (count == 1)])

    def prepared(self, x: FData) -> Interaction:
        """The same, with the levels of `x`.

        Parameters
        ----------
        x : FData
            The training curves.

        Returns
        -------
        Interaction
        """
        by_count = pd.Series(column_of(x, self.covariate)).value_counts().index
        return replace(self, levels=tuple(self.levels or by_count[1:].tolist()))

    def features(self, x: FData, past: FData) -> Floats:
        """Each level's indicator, times that of each kind of day.

        Parameters
        ----------
        x, past : FData
            As in `Term.features`.

        Returns
        -------
        numpy.ndarray
        """
        levels, off = (
            Effect(self.covariate, levels=self.levels).features(x, past),
            on_days(x, self.weekend),
        )
        by_weekday = [levels * weekday_indicators(x)] if levels.shape[1] == 1 else []
        return np.hstack([levels * (1 - off[:, None]), levels * off[:, None], *by_weekday])
