"""What fdmix asks of a part or a model. Its own go through the same protocols."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, runtime_checkable

from numpy.typing import ArrayLike

from fdmix.data.fdata import FData
from fdmix.numerics.arrays import Floats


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


class Spread(NamedTuple):
    """All that a `Regression` can say of its uncertainty: a mixture within each cluster.

    Parameters
    ----------
    weights : numpy.ndarray
        The probability of each component, given the cluster, over (curve, component, cluster).
    means, deviations : numpy.ndarray
        Each component's mean and standard deviation, over (curve, component, cluster, point ahead).
    factors : sequence of numpy.ndarray, optional
        For each curve, the Cholesky factors of the covariances on the whole grid, over (component,
        cluster, point, point). They give paths their correlation, which otherwise is that of the
        held-out curves.
    misfit : numpy.ndarray, optional
        Over (curve, measure): how far each is from every pattern, where 1 is ordinary. One far
        above the held-out ones is called unusual.
    """

    weights: Floats
    means: Floats
    deviations: Floats
    factors: Sequence[Floats] | None = None
    misfit: Floats | None = None


@runtime_checkable
class Term(Protocol):
    """One part of the default model's expected curve. Pass instances as ``terms=``.

    A term only names its regressors. The model estimates their coefficients together with those
    of the other terms, and shrinks them as far as the data leave them in doubt. A feature with one
    value for each curve gets a whole coefficient curve. One with a value at each point gets a
    coefficient that varies smoothly along the curve, and may scale with the level.

    A term may also have:

    ``name``
        What summaries call it; by default, its class.
    ``prepared(x)``
        Returns the term to use, with whatever it learns from the training curves `x`.
    ``half_life``
        In curves. The coefficients of features by curve then drift, and forget at this pace.
    ``groups``
        A small whole number for each feature by point. Those with one number are shrunk alike.
    ``restart_after``
        They start afresh once so many curves in a row are far off in one direction.
    ``carry(errors)``
        Regressors of shape (curves, features, points) that are linear in the errors made on the
        curves just before, which are over (curves, points).
    """

    def features(self, x: FData, past: FData) -> ArrayLike:
        """The regressors of some curves, from what is known in advance.

        Parameters
        ----------
        x : FData
            The labels and covariates of the curves, with no readings.
        past : FData
            The curves that the model has seen. For each curve, use only those before it.

        Returns
        -------
        array_like
            Over (curve, feature) or (curve, feature, point). NaN is a value that is not known.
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
