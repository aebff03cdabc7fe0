"""A classifier and a regression, fitted to the same clusters and joined by equation 3.1."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fdmix.clustering.clusters import SubspaceClusters
from fdmix.data.fdata import FData
from fdmix.errors import InputError, check_choice
from fdmix.numerics.arrays import Floats, Integers
from fdmix.numerics.memo import Memo
from fdmix.prediction.gaussian.model import Gaussians, Posterior
from fdmix.prediction.paper import ComponentPrediction, LinearRegression, Logit, Oracle
from fdmix.prediction.protocols import Classifier, Regression

ClassifierChoice = str | Callable[[SubspaceClusters], Classifier]
RegressionChoice = str | Callable[[SubspaceClusters], Regression]

CLASSIFIERS: dict[str, Any] = {"bayes": Gaussians, "logit": Logit, "oracle": Oracle}
REGRESSIONS: dict[str, Any] = {
    "shrinkage": Gaussians,
    "flr": LinearRegression,
    "fpcp": ComponentPrediction,
}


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


@dataclass(frozen=True)
class Recipe:
    """Everything but the clusters that a fit depends on."""

    classifier: ClassifierChoice
    regression: RegressionChoice
    hard: bool
    omega: float | None
    shrinkage: float
    covariates: tuple[str, ...]
    seed: int | None

    @property
    def gaussian(self) -> bool:
        return self.classifier == "bayes" or self.regression == "shrinkage"


class Prediction(NamedTuple):
    membership: Floats
    by_cluster: Floats
    posterior: Posterior | None  # if the regression knows its own uncertainty

    @property
    def mean(self) -> Floats:
        return mix(self.membership, self.by_cluster)


class Parts:
    def __init__(
        self, clusters: SubspaceClusters, recipe: Recipe, rows: Integers | None = None
    ) -> None:
        """Fit to all the curves, or to some `rows` of them in the same clusters."""
        self.clusters, self.recipe = clusters if rows is None else clusters._refitted(rows), recipe
        self.gaussians = None
        if recipe.gaussian:
            values = clusters._completed[slice(None) if rows is None else rows]
            x, labels = self.clusters.data, self.clusters._labels
            self.gaussians = Gaussians.fit(x, values, labels, recipe.shrinkage, recipe.covariates)
        self._assemble()

    def _assemble(self) -> None:
        """Derive what is not saved from what is."""
        self.classifier = self._build(self.recipe.classifier, CLASSIFIERS, "membership")
        self.regression = self._build(self.recipe.regression, REGRESSIONS, "predict")
        self.floor, self.memo = self.clusters.data._floor, Memo()

    def predict(self, partial: FData, ahead: slice) -> Prediction:
        if not isinstance(self.regression, Gaussians):
            return Prediction(self.membership(partial), self.by_cluster(partial, ahead), None)
        posterior = self.regression.posterior(partial, ahead)
        shared = self.classifier is self.regression
        chances = self._decided(posterior.membership) if shared else self.membership(partial)
        return Prediction(chances, posterior.by_cluster, posterior)

    def membership(self, partial: FData) -> Floats:
        shape, choice = (len(partial), self.clusters.k), self.recipe.classifier
        chances = _checked(self.classifier.membership(partial), shape, choice)
        if (chances < 0).any() or np.abs(chances.sum(1) - 1).max() > 1e-6:
            raise InputError(
                f"{name_of(choice)} returned memberships that are not probabilities; "
                "make them non-negative, and divide each row by its sum."
            )
        return self._decided(chances)

    def by_cluster(self, partial: FData, ahead: slice) -> Floats:
        shape = (len(partial), self.clusters.k, ahead.stop - ahead.start)
        return _checked(self.regression.predict(partial, ahead), shape, self.recipe.regression)

    def expected(self, curves: FData) -> Floats:
        """Every point, given all the observed ones: from the Gaussians, or else the subspaces."""
        if self.gaussians is not None:
            posterior = self.gaussians.posterior(curves, slice(0, len(curves.t)))
            return mix(posterior.membership, posterior.by_cluster)
        each = np.stack([s.complete(curves.values) for s in self.clusters._subspaces], axis=1)
        return np.maximum(mix(self.membership(curves), each), self.floor)

    def describe(self) -> dict[str, str]:
        """What the parts say of their own choices, if they have a `describe` method."""
        parts = (self.classifier, self.regression)
        return {k: str(v) for part in parts for k, v in getattr(part, "describe", dict)().items()}

    def _decided(self, chances: Floats) -> Floats:
        return np.eye(chances.shape[1])[chances.argmax(1)] if self.recipe.hard else chances

    def _build(self, choice: Any, named: dict[str, Any], method: str) -> Any:
        build = named[choice] if isinstance(choice, str) else choice
        part = self.gaussians if build is Gaussians else build(self.clusters)
        if not callable(getattr(part, method, None)):
            raise InputError(
                f"{name_of(choice)} has no {method} method; see fm.Classifier and fm.Regression."
            )
        return part


def mix(membership: Floats, by_cluster: Floats) -> Floats:
    """Equation 3.7."""
    return np.einsum("nc,nct->nt", membership, by_cluster)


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
