"""What the state of a `MixturePrediction` must do, and how any kind is updated and revised.

There are three kinds: `OneVariable`; and for an `FDataset`, `Linked` and `Stacked`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import pandas as pd

from fdmix.clustering.clusters import SubspaceClusters
from fdmix.clustering.forward import ForwardTest
from fdmix.data.domains import Domain, T, Time
from fdmix.data.fdata import FData, check_curves
from fdmix.data.fdataset import FDataset, check_variables, variables_of
from fdmix.data.fitted import state_of
from fdmix.data.variables import each_of, split_argument
from fdmix.display.summary import Card, Summary
from fdmix.errors import FitWarning, held_warnings, warn
from fdmix.forecast.new_curves import are_known
from fdmix.forecast.opening import covered_part
from fdmix.fpca.carrying import visits_on_grid
from fdmix.numerics.arrays import Mask
from fdmix.numerics.memo import Memo
from fdmix.prediction.options import MixtureOptions

_LEAST_DOUBLED = 30  # appended curves before a history that has doubled asks for a new fit


@dataclass(frozen=True, eq=False, kw_only=True)
class ModelState(ABC):
    """A call of `MixturePrediction`, and what came of it.

    Each kind also has the attributes `clusters`, `k`, `omega`, `transform`, `terms`, `expectation`
    and `flagged`. Those, and the methods without a docstring, are as in `MixturePrediction`.
    """

    data: Any  # an `FData` or an `FDataset`
    options: MixtureOptions
    given: SubspaceClusters | None  # clusters of the first curves, if the user brought them
    appended: int = 0  # how many of the curves came after the tuning
    subspaces: Memo = field(default_factory=Memo, init=False)  # of each variable, for `placed`

    @classmethod
    @abstractmethod
    def fit(cls, x: Any, given: SubspaceClusters | None, options: MixtureOptions) -> Self: ...

    @abstractmethod
    def predict(
        self, partial: Any, over: Domain | None = None, omega: Time | None = None
    ) -> Any: ...

    @abstractmethod
    def forecast(self, n: int, given: Any) -> Any: ...

    @abstractmethod
    def append(self, finished: Any, revise: bool) -> Self: ...

    @abstractmethod
    def fitted(self) -> Any: ...

    @abstractmethod
    def impute(self, x: Any) -> Any: ...

    @abstractmethod
    def card(self) -> Card: ...

    @abstractmethod
    def summary(self, details: bool) -> Summary: ...

    @abstractmethod
    def plot(self, ax: Any, **options: Any) -> Any: ...

    @abstractmethod
    def variables(self) -> Mapping[str, ModelState]:
        """The model of each variable alone."""

    def placed(self, x: Any, name: str, over: Any = None, *, are_past: bool = False) -> Any:
        """A user's curves, with any readings between the model's points taken to its grid.

        If they `are_past`, they stay before `over`, or else before the last point.
        """

        def one(new: FData, train: FData, over: Any, key: str | None = None) -> FData:
            ahead = over if isinstance(over, T) else T(train.t[-1]) if are_past else None
            return visits_on_grid(covered_part(new, train), train, self.subspaces, key, ahead)

        def variable(key: str, new: FData) -> FData:
            return one(new, self.data[key], split_argument(over, key, self.data.keys()), key)

        if isinstance(self.data, FDataset):
            return FDataset(each_of(check_variables(x, self.data, name), variable))
        return one(check_curves(x, name), self.data, over)

    def with_coming_of(self, other: Any) -> Self:
        """With the days to come of another of its kind."""
        return self

    def for_update(self, x: Any, changes: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
        """What `update` must fit, and the options that change. Given clusters are found again."""
        if isinstance(x, SubspaceClusters | ForwardTest):
            return x, {"k": "cv"} | changes
        if (given := self.given) is None or changes.get("k") == "cv":
            return self.data if x is None else x, changes
        x, k = self.data if x is None and self.appended else x, changes.get("k", given.k)
        if x is not None and "k" not in changes and (test := state_of(given).chosen_by) is not None:
            return ForwardTest(x, **test), changes | {"k": "cv"}
        if x is not None or k != given.k:
            given = given.update(x) if k == given.k else given.update(x, k=k)
        return given, changes | {"k": "cv"}

    def tuned_again(self, data: Any) -> tuple[Self, Any]:
        """For a revision of its curves: the fit to those that it was tuned on, and any others.

        A filter cannot forget a curve. So the fit is repeated, and the others are to be appended.
        """
        early = self.were_tuned_on(data.curves)
        with held_warnings():  # most were given the first time
            if self.has_same_tuning(data):
                again = self.fit(self._tuned, self.given, self.options)
            else:
                x, changes = self.for_update(data[early], {})
                again = self.fit(*curves_and_clusters(x), replace(self.options, **changes))
        return again, None if early.all() else data[~early]

    def were_tuned_on(self, labels: pd.Index) -> Mask:
        """Or would have been, had they come in time."""
        tuned = self._tuned.curves
        return labels <= tuned.max() if isinstance(labels, pd.DatetimeIndex) else labels.isin(tuned)

    def has_same_tuning(self, data: Any) -> bool:
        """Whether a revision leaves the curves that it was tuned on as they were."""
        early, tuned = data[self.were_tuned_on(data.curves)], variables_of(self._tuned)
        return all(are_known(x, tuned[name]).all() for name, x in variables_of(early).items())

    def reason_to_refit(self) -> str:
        """Empty unless the curves have moved on from those that the model was tuned on."""
        tuned = len(self.data) - self.appended
        if self.appended >= max(tuned, _LEAST_DOUBLED):
            return f"it was tuned on {tuned} curves, and now has {len(self.data)}"
        return ""

    def warn_if_due(self, before: ModelState) -> None:
        if (reason := self.reason_to_refit()) and not before.reason_to_refit():
            warn(f"The model is due for a new fit: {reason}. Call model.update().", FitWarning)

    @property
    def _tuned(self) -> Any:
        return self.data[: len(self.data) - self.appended]


def curves_and_clusters(x: Any) -> tuple[Any, SubspaceClusters | None]:
    """The curves that a model is called on, and any clusters that came with them."""
    x = x.clusters if isinstance(x, ForwardTest) else x
    return (x.data, x) if isinstance(x, SubspaceClusters) else (x, None)
