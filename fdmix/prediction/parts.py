"""A classifier and a regression, fitted to the same clusters and joined by equation 3.1."""

from __future__ import annotations

import copy
from typing import Any, NamedTuple

import numpy as np

from fdmix.clustering.clustering import Clustering
from fdmix.clustering.clusters import SubspaceClusters
from fdmix.data.fdata import FData
from fdmix.data.fitted import from_state, state_of
from fdmix.data.support import Bounds
from fdmix.errors import InputError, name_of
from fdmix.numerics.arrays import Floats, Integers
from fdmix.numerics.memo import Memo
from fdmix.prediction.mixing import mix
from fdmix.prediction.protocols import Spread
from fdmix.prediction.recipe import Recipe

_METHODS = {"classifier": "membership", "regression": "predict"}


class Prediction(NamedTuple):
    membership: Floats
    by_cluster: Floats
    spread: Spread | None  # if the regression knows its own uncertainty

    @property
    def mean(self) -> Floats:
        return mix(self.membership, self.by_cluster)


class Parts:
    def __init__(self, clusters: SubspaceClusters, recipe: Recipe, default: Any = None) -> None:
        """Fit both. `default` is what `recipe.settings` gives, if that is known already."""
        self.clusters, self.clustering, self.recipe = clusters, state_of(clusters), recipe
        built = {} if default is None else {id(recipe.settings): default}
        for role, method in _METHODS.items():
            if id(build := recipe.builder(role)) not in built:
                built[id(build)] = build(clusters)
            if not callable(getattr(built[id(build)], method, None)):
                raise InputError(
                    f"{name_of(getattr(recipe, role))} has no {method} method; see fm.Classifier "
                    "and fm.Regression."
                )
        self.classifier, self.regression = (built[id(recipe.builder(role))] for role in _METHODS)
        self.default: Any = built.get(id(recipe.settings))
        self.bounds, self.memo = Bounds.of(clusters.data.values, recipe.bounds), Memo()

    @classmethod
    def on_rows(cls, clustering: Clustering, recipe: Recipe, rows: Integers) -> Parts:
        """Fit to some of the curves, in the same clusters."""
        return cls(
            from_state(
                SubspaceClusters,
                clustering.resampled(rows, same_penalty=recipe.classifier == "logit"),
            ),
            recipe,
        )

    def with_default(self, default: Any) -> Parts:
        """The same, with another state of the default parts."""
        new = copy.copy(self)
        for role in (*_METHODS, "default"):
            if getattr(self, role) is self.default:
                setattr(new, role, default)
        return new

    @property
    def has_spread(self) -> bool:
        return hasattr(self.regression, "spread")

    def predict(self, partial: FData, ahead: slice, whole: FData | None = None) -> Prediction:
        """If `partial` is only the last omega of the past, `whole` is all of it."""
        past = partial if whole is None or self.recipe.windowed else whole
        membership, by_cluster = self.membership(past), self.by_cluster(partial, ahead)
        if not self.has_spread:
            return Prediction(membership, by_cluster, None)
        spread, choice = self.regression.spread(partial, ahead), self.recipe.regression
        if not isinstance(spread, Spread):
            deviations = _checked(spread, by_cluster.shape, choice)[:, None]
            spread = Spread(np.ones(deviations.shape[:3]), by_cluster[:, None], deviations)
        _check_spread(spread, by_cluster.shape, choice)
        return Prediction(membership, by_cluster, spread)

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

    def offering(self, method: str) -> Any:
        """The part that has an optional method, if either does."""
        parts = (self.regression, self.classifier)
        return next((part for part in parts if hasattr(part, method)), None)

    def impute(self, curves: FData) -> Floats:
        """Every point, given all the observed ones: from a part, or else from the subspaces."""
        if (part := self.offering("impute")) is not None:
            return _checked(part.impute(curves), curves.values.shape, part)
        each = [subspace.complete(curves.values) for subspace in self.clustering.subspaces]
        expected = mix(self.membership(curves), np.stack(each, axis=1))
        return expected.clip(self.bounds.lowest(curves.values), self.bounds.upper)

    def describe(self) -> dict[str, str]:
        """What the parts say of their own choices, if they have a `describe` method."""
        parts = (self.classifier, self.regression)
        return {k: str(v) for part in parts for k, v in getattr(part, "describe", dict)().items()}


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
