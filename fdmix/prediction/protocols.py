"""What fdmix asks of a part or a model. Its own go through the same protocols."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, Protocol, Self, runtime_checkable

from numpy.typing import ArrayLike

from fdmix.data.fdata import FData
from fdmix.data.support import Counts
from fdmix.expectation.stage import FirstStage


@runtime_checkable
class Classifier(Protocol):
    """The probability of each cluster, given the curve so far.

    Pass the class, or any function that builds an instance, as ``classifier=``. It is called
    with the fitted `SubspaceClusters`, whose `data`, `labels` and `subspaces` are all there is
    to learn from, and again on resamples of them. If one class is given for both parts, it is
    built once. An optional ``describe()`` returns a dict of lines for the model's summary.
    """

    def membership(self, partial: FData) -> ArrayLike:
        """The probability of each cluster, given the curves so far.

        Parameters
        ----------
        partial : FData
            On the whole training grid, with labels and covariates. It is NaN wherever nothing is
            known: from the cut-off on, in gaps, and perhaps throughout.

        Returns
        -------
        array_like
            Over (curve, cluster), with rows that sum to 1.
        """


@runtime_checkable
class Regression(Protocol):
    """The rest of the curve, given its cluster and the curve so far.

    Pass the class, or any function that builds an instance, as ``regression=``. It is built as
    a `Classifier` is. It may have more methods:

    ``spread(partial, ahead)``
        Standard deviations in the shape of the predictions, or a `Spread`. They need only be
        right in proportion, since intervals are calibrated on held-out curves.
    ``impute(curves)``
        Every point's expected value, over (curves, points), for `MixturePrediction.impute`.
    ``describe()``
        A dict of lines for the model's summary.
    """

    def predict(self, partial: FData, ahead: slice) -> ArrayLike:
        """The rest of the curves, if each cluster were the true one.

        Parameters
        ----------
        partial : FData
            As in `Classifier.membership`.
        ahead : slice
            The points to predict are ``partial.t[ahead]``.

        Returns
        -------
        array_like
            Over (curve, cluster, point ahead).
        """


class TwoStage(ABC):
    """A part that models how curves depart from an expected curve, and so follows the days."""

    @property
    @abstractmethod
    def first_stage(self) -> FirstStage | None: ...

    @abstractmethod
    def with_first_stage(self, stage: FirstStage) -> Self:
        """The same, on a first stage that has seen more curves."""

    @abstractmethod
    def only_for(self, curves: FData) -> Self:
        """The same for just these curves, whose expected curves then serve every cut-off."""

    @abstractmethod
    def in_a_row(self, days: FData) -> Self:
        """The same for just these days, each of which is informed by the readings before it."""

    @abstractmethod
    def counts(self) -> Counts | None:
        """The small counts that its outcomes are, if they are."""


@runtime_checkable
class Model(Protocol):
    """A whole model, as `backtest` and `fit_network` take it.

    Pass the class, or any function that builds an instance from the training curves.
    """

    def predict(self, partial: FData, over: Any = None) -> Any:
        """Forecast the rest of some curves.

        Parameters
        ----------
        partial : FData
            The curves so far.
        over : T, optional
            What to predict.

        Returns
        -------
        Forecast
        """
