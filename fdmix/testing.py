"""Checks to run on a classifier or a regression of your own.

Each returns nothing, or raises an `AssertionError` that says which promise of the protocol the
part broke, and on what input. They say nothing of its accuracy: `backtest` does that.

Examples
--------
>>> import numpy as np
>>> import fdmix as fm
>>> class Shares:
...     def __init__(self, clusters):
...         self.shares = np.bincount(clusters.labels) / len(clusters.labels)
...
...     def membership(self, partial):
...         return np.tile(self.shares, (len(partial), 1))
>>> fm.testing.check_classifier(Shares)
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from fdmix.clustering.clusters import SubspaceClusters
from fdmix.data.domains import S, T
from fdmix.data.fdata import FData, check_curves
from fdmix.datasets import traffic
from fdmix.errors import InputError, held_warnings
from fdmix.numerics.arrays import Floats, keep_only
from fdmix.prediction.forecast import Forecast
from fdmix.prediction.mixture import MixturePrediction
from fdmix.prediction.parts import name_of

__all__ = ["check_classifier", "check_regression"]

_NEW_CURVES = 4


def check_classifier(classifier: Any, x: FData | None = None) -> None:
    """Check a `Classifier`, on the curves `x` or on simulated traffic."""
    parts = {"classifier": classifier, "regression": "fpcp"}
    _check(name_of(classifier), parts, x, lambda forecast: forecast.membership.values)


def check_regression(regression: Any, x: FData | None = None) -> None:
    """Check a `Regression`, on the curves `x` or on simulated traffic."""
    parts = {"classifier": "logit", "regression": regression}
    _check(name_of(regression), parts, x, lambda forecast: forecast.by_cluster.values)


def _check(
    name: str, parts: dict[str, Any], x: FData | None, result: Callable[[Forecast], Floats]
) -> None:
    x = traffic() if x is None else check_curves(x)
    if len(x) < 20 or len(x.t) < 4:
        raise InputError(f"The checks need 20 curves of 4 points, and x has {x._size}.")

    @contextmanager
    def trying(situation: str) -> Iterator[None]:
        try:
            with held_warnings():
                yield
        except Exception as error:
            raise AssertionError(f"{name} fails {situation}: {error}") from error

    def require_same(a: Floats, b: Floats, problem: str) -> None:
        if not np.allclose(a, b, rtol=1e-6, atol=1e-9 * np.abs(b).max()):
            raise AssertionError(problem)

    new, half = x[-_NEW_CURVES:], x.t[len(x.t) // 2]
    gaps = np.random.default_rng(0).random(x.values.shape) < 0.1
    gappy, morning = x._with(np.where(gaps, np.nan, x.values)), new.restrict(S(half))
    for data, k, setting in (
        (x, 2, "two clusters"),
        (x, 1, "one cluster"),
        (gappy, 2, "gaps in training"),
    ):
        with trying(f"to be built with {setting}"):
            model = MixturePrediction(
                SubspaceClusters(data[:-_NEW_CURVES], k), screen=False, **parts
            )
        with trying(f"to predict with {setting}"):
            first = result(model.predict(morning, T(half)))
        for situation, (partial, over) in _awkward(new, gappy[-_NEW_CURVES:]).items():
            with trying(f"when {situation}, with {setting}"):
                model.predict(partial, over)
        with trying(f"to repeat itself, with {setting}"):
            again = result(model.predict(morning, T(half)))
            require_same(again, first, "predicting changed it, or it is random; keep no state.")
            again = result(model.update().predict(morning, T(half)))
            require_same(again, first, "a second fit differs; give it a fixed seed.")
        with trying(f"on a batch, with {setting}"):
            backwards = result(model.predict(morning[[3, 0, 0, 2, 1]], T(half)))[[1, 4, 3, 0]]
            require_same(
                backwards, first, "a curve's result depends on the others; treat each alone."
            )
    with trying("on bootstrap samples, which repeat curves"):
        model.predict(morning, T(half)).interval()


def _awkward(new: FData, gappy: FData) -> dict[str, tuple[FData, T]]:
    t, middle = new.t, len(new.t) // 2
    morning = new.restrict(S(t[middle]))
    one_empty = morning * np.r_[np.nan, np.ones(len(new) - 1)][:, None]
    return {
        "there is a single curve": (morning[0], T(t[middle])),
        "today has gaps": (gappy.restrict(S(t[middle])), T(t[middle])),
        "nothing is observed": (new * np.nan, T(t[0])),
        "one curve of a batch is empty": (one_empty, T(t[middle])),
        "one point is observed": (new.restrict(S(t[1])), T(t[1])),
        "one point is left": (new.restrict(S(t[-1])), T(t[-1])),
        "only a late window is observed": (
            new._with(keep_only(new.values, slice(middle - 1, middle + 1))),
            T(t[middle + 1]),
        ),
        "the forecast starts later and ends early": (
            morning,
            T(t[middle + 1], (t[-1] - t[middle]) / 2),
        ),
    }
