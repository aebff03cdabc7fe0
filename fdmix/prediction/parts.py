"""A classifier and a regression, fitted to the same clusters and joined by equation 3.1."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from fdmix.clustering.clusters import SubspaceClusters
from fdmix.data.fdata import FData
from fdmix.errors import InputError, check_choice
from fdmix.numerics.arrays import Floats, Integers
from fdmix.prediction.paper import ComponentPrediction, LinearRegression, Logit
from fdmix.prediction.protocols import Classifier, Regression

ClassifierChoice = str | Callable[[SubspaceClusters], Classifier]
RegressionChoice = str | Callable[[SubspaceClusters], Regression]

CLASSIFIERS: dict[str, Any] = {"logit": Logit}
REGRESSIONS: dict[str, Any] = {"flr": LinearRegression, "fpcp": ComponentPrediction}


def check_part(role: str, choice: Any) -> Any:
    if not callable(choice):
        if not isinstance(choice, str):
            raise InputError(
                f"{role}={choice!r:.60} cannot be fitted; pass its class, or a function that "
                "builds it from the clusters."
            )
        check_choice(role, choice, CLASSIFIERS if role == "classifier" else REGRESSIONS)
    return choice


def name_of(choice: Any) -> str:
    choice = getattr(choice, "func", choice)
    return choice if isinstance(choice, str) else getattr(choice, "__name__", type(choice).__name__)


class Parts:
    def __init__(
        self,
        clusters: SubspaceClusters,
        classifier: ClassifierChoice,
        regression: RegressionChoice,
        hard: bool,
    ) -> None:
        self.clusters, self.choices, self.hard = clusters, (classifier, regression), hard
        self.classifier = _build(classifier, CLASSIFIERS, clusters, "membership")
        self.regression = _build(regression, REGRESSIONS, clusters, "predict")

    def refitted(self, rows: Integers) -> Parts:
        return Parts(self.clusters._refitted(rows), *self.choices, self.hard)

    def membership(self, partial: FData) -> Floats:
        shape = (len(partial), self.clusters.k)
        chances = _checked(self.classifier.membership(partial), shape, self.choices[0])
        if (chances < 0).any() or np.abs(chances.sum(1) - 1).max() > 1e-6:
            raise InputError(
                f"{name_of(self.choices[0])} returned memberships that are not probabilities; "
                "make them non-negative, and divide each row by its sum."
            )
        return np.eye(shape[1])[chances.argmax(1)] if self.hard else chances

    def by_cluster(self, partial: FData, ahead: slice) -> Floats:
        shape = (len(partial), self.clusters.k, ahead.stop - ahead.start)
        return _checked(self.regression.predict(partial, ahead), shape, self.choices[1])

    def mean(self, partial: FData, ahead: slice) -> Floats:
        return mix(self.membership(partial), self.by_cluster(partial, ahead))

    def describe(self) -> dict[str, str]:
        """What the parts say of their own choices, if they have a `describe` method."""
        parts = (self.classifier, self.regression)
        return {k: v for part in parts for k, v in getattr(part, "describe", dict)().items()}


def mix(membership: Floats, by_cluster: Floats) -> Floats:
    """Equation 3.7."""
    return np.einsum("nc,nct->nt", membership, by_cluster)


def folds(labels: Integers, count: int, seed: int | None) -> Iterator[tuple[Integers, Integers]]:
    """Rows to fit and rows to hold out, with every cluster spread evenly over the folds."""
    order = np.lexsort((np.random.default_rng(seed).random(len(labels)), labels))
    fold = np.argsort(order) % min(count, len(labels))
    for f in range(fold.max() + 1):
        yield np.flatnonzero(fold != f), np.flatnonzero(fold == f)


def _build(choice: Any, named: dict[str, Any], clusters: SubspaceClusters, method: str) -> Any:
    part = (named[choice] if isinstance(choice, str) else choice)(clusters)
    if not callable(getattr(part, method, None)):
        raise InputError(
            f"{name_of(choice)} has no {method} method; see fdmix.Classifier and fdmix.Regression."
        )
    return part


def _checked(result: Any, shape: tuple[int, ...], choice: Any) -> Floats:
    values = np.asarray(result, dtype=float)
    if values.shape != shape:
        axes = ", ".join(("curves", "clusters", "points")[: len(shape)])
        raise InputError(
            f"{name_of(choice)} returned the shape {values.shape}; it must be {shape}: ({axes})."
        )
    if not np.isfinite(values).all():
        raise InputError(
            f"{name_of(choice)} returned NaN or infinity; it must cope with gaps, and with a "
            "curve of which nothing is observed."
        )
    return values
