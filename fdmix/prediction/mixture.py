"""A classifier and a regression, fitted to the same clusters and joined by equation 3.1."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from fdmix.clustering.clustering import Clustering
from fdmix.clustering.clusters import SubspaceClusters
from fdmix.data.fdata import FData
from fdmix.data.fitted import from_state, state_of
from fdmix.data.support import Bounds
from fdmix.errors import InputError, name_of
from fdmix.expectation.stage import FirstStage
from fdmix.forecast.spread import Posterior, Spread, mix
from fdmix.numerics.arrays import Floats, Integers
from fdmix.numerics.memo import Memo
from fdmix.prediction.protocols import TwoStage
from fdmix.prediction.recipe import Recipe

_METHODS = {"classifier": "membership", "regression": "predict"}


class Mixture:
    def __init__(self, clusters: SubspaceClusters, recipe: Recipe, saved: Any = None) -> None:
        """Fit both parts. `saved` is what `recipe.estimator` gave, if that is known already."""
        self.clusters, self.clustering, self.recipe = clusters, state_of(clusters), recipe
        self.classifier, self.regression = recipe.build(clusters, saved)
        for role, method in _METHODS.items():
            if not callable(getattr(getattr(self, role), method, None)):
                raise InputError(
                    f"{name_of(getattr(recipe, role))} has no {method} method; see fm.Classifier "
                    "and fm.Regression."
                )
        self.bounds, self.memo = Bounds.of(clusters.data.values, recipe.bounds), Memo()

    @classmethod
    def on_rows(cls, clustering: Clustering, recipe: Recipe, rows: Integers) -> Mixture:
        """Fit to some of the curves, in the same clusters."""
        some = clustering.resampled(rows, same_penalty=recipe.classifier == "logit")
        return cls(from_state(SubspaceClusters, some), recipe)

    def predict(self, partial: FData, ahead: slice, whole: FData | None = None) -> Posterior:
        """Equation 3.1. If `partial` is only the last omega of the past, `whole` is all of it."""
        past = partial if whole is None or self.recipe.windowed else whole
        membership, by_cluster = self.membership(past), self.by_cluster(partial, ahead)
        return Posterior(membership, by_cluster, self._spread(partial, ahead, by_cluster))

    def membership(self, partial: FData) -> Floats:
        k, choice = self.clustering.k, self.recipe.classifier
        chances = _checked(self.classifier.membership(partial), (len(partial), k), choice)
        if (chances < 0).any() or np.abs(chances.sum(1) - 1).max() > 1e-6:
            raise InputError(
                f"{name_of(choice)} returned memberships that are not probabilities; "
                "make them non-negative, and divide each row by its sum."
            )
        return np.eye(k)[chances.argmax(1)] if self.recipe.hard else chances

    def by_cluster(self, partial: FData, ahead: slice) -> Floats:
        shape = (len(partial), self.clustering.k, ahead.stop - ahead.start)
        means = _checked(self.regression.predict(partial, ahead), shape, self.recipe.regression)
        return means.clip(*self.bounds[:2]) if self.bounds.stated else means

    def impute(self, curves: FData) -> Floats:
        """Every point, given all the observed ones: from a part, or else from the subspaces."""
        for part in self.parts:
            if hasattr(part, "impute"):
                return _checked(part.impute(curves), curves.values.shape, part)
        each = [subspace.complete(curves.values) for subspace in self.clustering.subspaces]
        expected = mix(self.membership(curves), np.stack(each, axis=1))
        return expected.clip(self.bounds.lowest(curves.values), self.bounds.upper)

    def describe(self) -> dict[str, str]:
        """What the parts say of their own choices, if they have a `describe` method."""
        lines = [part.describe() for part in self.parts[::-1] if hasattr(part, "describe")]
        return {name: str(value) for each in lines for name, value in each.items()}

    def bootstrapped(self, rows: Integers) -> Mixture:
        return self.on_rows(self.clustering, self.recipe.for_bootstrap(), rows)

    @property
    def seed(self) -> int | None:
        return self.recipe.seed

    @property
    def parts(self) -> tuple[Any, Any]:
        return self.regression, self.classifier

    @property
    def first_stage(self) -> FirstStage | None:
        return next((part.first_stage for part in self.parts if isinstance(part, TwoStage)), None)

    def changed(self, change: Callable[[TwoStage], TwoStage]) -> Mixture:
        """The same, with a change to the part that has two stages, if there is one."""
        new = copy.copy(self)
        if isinstance(self.regression, TwoStage):
            new.regression = change(self.regression)
        if self.classifier is self.regression:
            new.classifier = new.regression
        elif isinstance(self.classifier, TwoStage):
            new.classifier = change(self.classifier)
        return new

    def _spread(self, partial: FData, ahead: slice, by_cluster: Floats) -> Spread | None:
        if not hasattr(self.regression, "spread"):
            return None
        spread, choice = self.regression.spread(partial, ahead), self.recipe.regression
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
