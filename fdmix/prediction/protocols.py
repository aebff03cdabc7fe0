"""The two replaceable parts of a `MixturePrediction`."""

from __future__ import annotations

from typing import Protocol, runtime_checkable

from numpy.typing import ArrayLike

from fdmix.data.fdata import FData


@runtime_checkable
class Classifier(Protocol):
    """The probability of each cluster, given the curve so far.

    Pass the class, or any function that builds an instance, as ``classifier=``. It is called
    with the fitted `SubspaceClusters`, whose `data`, `labels` and `subspaces` are all there is
    to learn from, and again on resamples of them.
    """

    def membership(self, partial: FData) -> ArrayLike:
        """Return probabilities of shape (curves, clusters), with rows that sum to 1.

        `partial` lies on the whole training grid and carries its labels and covariates. It is
        NaN wherever nothing is known: from the cut-off on, in gaps, and perhaps throughout.
        """


@runtime_checkable
class Regression(Protocol):
    """The rest of the curve, given its cluster and the curve so far.

    Pass the class, or any function that builds an instance, as ``regression=``. It is built as
    a `Classifier` is. Intervals come from refitting it on bootstrap samples.
    """

    def predict(self, partial: FData, ahead: slice) -> ArrayLike:
        """Return predictions of shape (curves, clusters, points) for ``partial.t[ahead]``.

        `partial` is as in `Classifier.membership`.
        """
