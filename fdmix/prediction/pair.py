"""A classifier and a regression as one engine: the paper's equation 3.1, with any parts."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fdmix.clustering.clustering import Clustering
from fdmix.data.fdata import FData
from fdmix.data.support import Bounds, Counts
from fdmix.errors import InputError, name_of
from fdmix.forecast.spread import Posterior, Spread, mix
from fdmix.numerics.arrays import Floats
from fdmix.prediction.protocols import Engine
from fdmix.prediction.recipe import Recipe


@dataclass(frozen=True, eq=False)
class Pair(Engine):
    """The adapter for the paper's parts and users' parts, whose answers it checks.

    Either part may also be the default, which is an `Engine` itself.
    """

    classifier: Any
    regression: Any
    recipe: Recipe
    clustering: Clustering
    bounds: Bounds
    needs_one_start: bool = True  # unless both parts are the default

    def __post_init__(self) -> None:
        for role, method in (("classifier", "membership"), ("regression", "predict")):
            part = getattr(self, role)
            if not isinstance(part, Engine) and not callable(getattr(part, method, None)):
                raise InputError(
                    f"{name_of(getattr(self.recipe, role))} has no {method} method; see "
                    "fm.Classifier and fm.Regression."
                )

    def posterior(self, x: FData, ahead: slice, whole: FData | None = None) -> Posterior:
        past = x if whole is None or self.recipe.windowed else whole
        if not isinstance(self.regression, Engine):
            membership, by_cluster = self.membership(past), self.by_cluster(x, ahead)
            return Posterior(membership, by_cluster, self._spread(x, ahead, by_cluster))
        own = self.regression.posterior(x, ahead)
        if self.classifier is self.regression:
            return own._replace(membership=self._hardened(own.membership))
        return own._replace(membership=self.membership(past))

    def membership(self, x: FData) -> Floats:
        choice = self.recipe.classifier
        chances = _checked(self.classifier.membership(x), (len(x), self.clustering.k), choice)
        if (chances < 0).any() or np.abs(chances.sum(1) - 1).max() > 1e-6:
            raise InputError(
                f"{name_of(choice)} returned memberships that are not probabilities; "
                "make them non-negative, and divide each row by its sum."
            )
        return self._hardened(chances)

    def by_cluster(self, x: FData, ahead: slice) -> Floats:
        if isinstance(self.regression, Engine):
            return self.regression.by_cluster(x, ahead)
        shape = (len(x), self.clustering.k, ahead.stop - ahead.start)
        means = _checked(self.regression.predict(x, ahead), shape, self.recipe.regression)
        return means.clip(*self.bounds[:2]) if self.bounds.stated else means

    def impute(self, x: FData) -> Floats:
        """From a part that can, or else from the clusters' subspaces."""
        for part in (self.regression, self.classifier):
            if hasattr(part, "impute"):
                return _checked(part.impute(x), x.values.shape, part)
        each = [subspace.complete(x.values) for subspace in self.clustering.subspaces]
        expected = mix(self.membership(x), np.stack(each, axis=1))
        return expected.clip(self.bounds.lowest(x.values), self.bounds.upper)

    def counts(self, training: Floats) -> Counts | None:
        return self.regression.counts(training) if isinstance(self.regression, Engine) else None

    def describe(self) -> dict[str, str]:
        parts = (part for part in (self.classifier, self.regression) if hasattr(part, "describe"))
        return {name: str(value) for part in parts for name, value in part.describe().items()}

    def with_default(self, default: Engine) -> Pair:
        """With this in the place of whichever part is the default."""
        classifier = default if isinstance(self.classifier, Engine) else self.classifier
        regression = default if isinstance(self.regression, Engine) else self.regression
        return replace(self, classifier=classifier, regression=regression)

    def _hardened(self, chances: Floats) -> Floats:
        return np.eye(self.clustering.k)[chances.argmax(1)] if self.recipe.hard else chances

    def _spread(self, x: FData, ahead: slice, by_cluster: Floats) -> Spread | None:
        if not hasattr(self.regression, "spread"):
            return None
        spread, choice = self.regression.spread(x, ahead), self.recipe.regression
        if not isinstance(spread, Spread):
            deviations = _checked(spread, by_cluster.shape, choice)[:, None]
            spread = Spread(np.ones(deviations.shape[:3]), by_cluster[:, None], deviations)
        _check_spread(spread, by_cluster.shape, choice)
        return spread


def _checked(result: Any, shape: tuple[int, ...], choice: Any) -> Floats:
    values = np.asarray(result, dtype=float)
    if values.shape != shape:
        raise InputError(
            f"{name_of(choice)} returned the shape {values.shape}; it must be {shape}, as "
            "fm.Classifier and fm.Regression explain."
        )
    if not np.isfinite(values).all():
        raise InputError(
            f"{name_of(choice)} returned NaN or infinity; it must cope with gaps, and with a "
            "curve of which nothing is observed."
        )
    return values


def _check_spread(spread: Spread, shape: tuple[int, ...], choice: Any) -> None:
    curves, clusters, points = shape
    whole = (curves, np.size(spread.weights) // (curves * clusters), clusters, points)
    _checked(spread.weights, whole[:3], choice)
    _checked(spread.means, whole, choice)
    if (_checked(spread.deviations, whole, choice) <= 0).any():
        raise InputError(
            f"{name_of(choice)} returned a standard deviation that is not positive; add a small "
            "amount to it."
        )
