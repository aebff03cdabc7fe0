"""What the two kinds of `MixturePrediction` of an `FDataset` share."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any, TypeVar

import pandas as pd

from fdmix.data.fdataset import FDataset
from fdmix.data.fitted import Fitted
from fdmix.numerics.arrays import Mask

State = TypeVar("State", bound=Any)


class JointPrediction(Fitted[State]):
    """Its state has `data`, `options`, the count of `appended` curves, and `given` clusters."""

    @property
    def data(self) -> Any:
        """The curves that it has seen."""
        return self._state.data

    def update(self, x: Any = None, **options: Any) -> Any:
        """Fit again, with other data or options, as in `MixturePrediction.update`."""
        state, k = self._state, options.get("k")
        options = dict(state.options) | options
        if state.given is None or k == "cv" or not isinstance(x, FDataset | None):
            stated = {} if isinstance(x, FDataset | None) or k else {"k": "cv"}
            return self._builder()(self._with_coming() if x is None else x, **options | stated)
        x, given = self.data if x is None and state.appended else x, state.given
        if x is not None or k is not None:
            given = given.update(x, **{} if k is None else {"k": k})
        return self._builder()(given, **options | {"k": "cv"})

    @abstractmethod
    def fitted(self) -> FDataset: ...

    def residuals(self) -> FDataset:
        """The curves less their `fitted` values."""
        return self.data - self.fitted()

    @abstractmethod
    def _builder(self) -> Any:
        """`MixturePrediction`, which lies higher in the layout."""

    def _with_coming(self) -> FDataset:
        return self.data

    @property
    def _tuned(self) -> FDataset:
        return self.data[: len(self.data) - self._state.appended]

    def _were_tuned_on(self, labels: pd.Index) -> Mask:
        """Or would have been, had they come in time."""
        tuned = self._tuned.curves
        return labels <= tuned.max() if isinstance(labels, pd.DatetimeIndex) else labels.isin(tuned)
