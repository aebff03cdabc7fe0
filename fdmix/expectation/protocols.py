"""What fdmix asks of a first stage, and of one term of its own."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol, runtime_checkable

from numpy.typing import ArrayLike

from fdmix.data.fdata import FData


@runtime_checkable
class Expectation(Protocol):
    """The first stage of the default model: the curve that is expected before any of it is seen.

    Pass the class, or any function that builds an instance from training curves, as
    ``expectation=``. The curves may have gaps, and dated ones come in order. The rest of the model
    learns from its errors on curves that it was not built from: it is built again from the first
    quarter of the curves, and from seven longer runs, and predicts those that follow. So one that
    overfits still gets honest intervals. Undated curves are held out in eight folds.

    It may have more methods:

    ``append(finished)``
        Returns a new instance that has also seen one later curve, and leaves this one as it is.
        Without it, each call of `MixturePrediction.append` builds it again from all the curves.
    ``carry(errors)``
        What errors on one curve add to those on the next, while neither is seen. It is linear,
        and both are over (curve, point). It joins the paths of `MixturePrediction.forecast` from
        day to day. Without it, the share that carries over is estimated.
    ``describe()``
        A dict of lines for the model's summary.

    Examples
    --------
    >>> import numpy as np
    >>> import fdmix as fm
    >>> class Median:
    ...     def __init__(self, x):
    ...         self.curve = np.nanmedian(x.values, axis=0)
    ...
    ...     def predict(self, x, past):
    ...         return np.tile(self.curve, (len(x), 1))
    >>> model = fm.MixturePrediction(fm.datasets.elnino(), expectation=Median)
    >>> model.summary().facts["expectation"]
    'Median'
    """

    def predict(self, x: FData, past: FData) -> ArrayLike:
        """The expected curves, from what is known in advance.

        Parameters
        ----------
        x : FData
            The labels and covariates of the curves, with no readings.
        past : FData
            The curves that the model has seen, which for dated ones all lie before `x`. They may
            have gaps, and need not reach to the day before.

        Returns
        -------
        array_like
            Over (curve, point), with no NaN.
        """


ExpectationBuilder = Callable[[FData], Expectation]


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
        A small whole number for each feature. Those with one number are shrunk alike.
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
