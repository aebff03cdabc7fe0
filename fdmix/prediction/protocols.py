"""What fdmix asks of an engine, of the two parts of a `Pair`, and of a whole model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any, Protocol, runtime_checkable

from numpy.typing import ArrayLike

from fdmix.data.fdata import FData
from fdmix.data.support import Counts
from fdmix.forecast.spread import Posterior
from fdmix.numerics.arrays import Floats


class Engine(ABC):
    """A mixture over clusters. `posterior` is all that it must have, and the rest follow from it.

    Its curves lie on the whole training grid, and are NaN wherever nothing is known.
    """

    #: Whether the curves of one call must begin at the same point, as well as end at one.
    needs_one_start: bool = False

    @abstractmethod
    def posterior(self, x: FData, ahead: slice, whole: FData | None = None) -> Posterior:
        """Each curve's cluster, and its points `ahead`, given its readings.

        If `x` is only the last omega of the past, `whole` is all of it.
        """

    def membership(self, x: FData) -> Floats:
        return self.posterior(x, slice(len(x.t), len(x.t))).membership

    def by_cluster(self, x: FData, ahead: slice) -> Floats:
        return self.posterior(x, ahead).by_cluster

    def impute(self, x: FData) -> Floats:
        """Every point, given all the observed ones."""
        return self.posterior(x, slice(0, len(x.t))).mean

    def counts(self, training: Floats) -> Counts | None:
        """The small counts that it takes its outcomes to be, if these values are such."""
        return None

    def describe(self) -> dict[str, str]:
        """Lines for the model's summary."""
        return {}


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
