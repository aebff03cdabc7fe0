"""Checks to run on a term, an expectation, a classifier, a regression or a model of your own.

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
from functools import partial
from typing import Any

import numpy as np

from fdmix.clustering.clusters import SubspaceClusters
from fdmix.data.container import blanked, size_of
from fdmix.data.domains import S, T
from fdmix.data.fdata import FData, check_curves
from fdmix.data.fitted import as_builder, state_of
from fdmix.datasets import traffic
from fdmix.display import text
from fdmix.errors import InputError, held_warnings, name_of
from fdmix.expectation.design import check_terms, features_of, prepare, term_name
from fdmix.expectation.protocols import Term
from fdmix.expectation.user_stage import predicted
from fdmix.forecast.distribution import has_quantiles
from fdmix.forecast.result import Forecast
from fdmix.numerics import grids
from fdmix.numerics.arrays import Floats, keep_only, spread_out
from fdmix.prediction.model import MixturePrediction

__all__ = ["check_classifier", "check_expectation", "check_model", "check_regression", "check_term"]

_NEW_CURVES = 4


def check_classifier(classifier: Any, x: FData | None = None) -> None:
    """Check a `Classifier`.

    Parameters
    ----------
    classifier : class or callable
        As ``MixturePrediction(classifier=...)`` takes it.
    x : FData, optional
        The curves to try it on; by default, simulated traffic.
    """
    parts = {"classifier": classifier, "regression": "fpcp"}
    _check_part(name_of(classifier), parts, x, lambda forecast: forecast.membership.values)


def check_regression(regression: Any, x: FData | None = None) -> None:
    """Check a `Regression`.

    Parameters
    ----------
    regression : class or callable
        As ``MixturePrediction(regression=...)`` takes it.
    x : FData, optional
        The curves to try it on; by default, simulated traffic.
    """
    parts = {"classifier": "logit", "regression": regression}
    _check_part(name_of(regression), parts, x, lambda forecast: forecast.by_cluster.values)


def check_model(model: Any, x: FData | None = None) -> None:
    """Check a whole `Model`.

    Parameters
    ----------
    model : class or callable
        A function of the training curves, as `backtest` takes it.
    x : FData, optional
        The curves to try it on; by default, simulated traffic.

    Examples
    --------
    >>> import fdmix as fm
    >>> fm.testing.check_model(fm.baselines.Ridge)
    """

    def numbers(forecast: Forecast) -> Floats:
        if not has_quantiles(state_of(forecast).distribution):
            return forecast.mean.values
        return np.hstack([each.values for each in (forecast.mean, *forecast.interval(0.8))])

    x, build = _curves(x), as_builder(model)
    for data, setting in ((x, "complete curves"), (_with_gaps(x), "gaps in training")):
        _check_forecasts(name_of(model), partial(build, data[:-_NEW_CURVES]), x, setting, numbers)


def check_term(term: Term, x: FData | None = None) -> None:
    """Check a `Term`, above all that it never looks at a curve's own readings or later ones.

    Parameters
    ----------
    term : Term
        An instance.
    x : FData, optional
        Curves in order of time, with the covariates that it needs; by default, simulated traffic.

    Examples
    --------
    >>> import fdmix as fm
    >>> fm.testing.check_term(fm.terms.Effect("holiday"))
    """
    x, name = _curves(x), term_name(check_terms([term])[0])
    with _trying(name, "to give its features"):
        ready = prepare(term, x)
        together = features_of(ready, blanked(x), x)
    with _trying(name, "to repeat itself"):
        again = features_of(prepare(term, x), blanked(x), x)
        _require_same(again, together, "it keeps a state, or is random.")
    for i in spread_out(1, len(x) - 1, most=12):
        with _trying(name, f"on curve {text.label(x.curves[i])}"):
            alone = features_of(ready, blanked(x[i]), x)[0]
            _require_same(alone, together[i], "a curve's features depend on the others in x.")
            honest = features_of(ready, blanked(x[i]), x[:i])[0]
            _require_same(honest, alone, "it sees the future; use only the past before each curve.")
    for data, setting in ((x, "complete curves"), (_with_gaps(x), "gaps in training")):
        build = partial(MixturePrediction, data[:-_NEW_CURVES], 1, terms=[term])
        _check_forecasts(name, build, x, setting, lambda forecast: forecast.mean.values)


def check_expectation(expectation: Any, x: FData | None = None) -> None:
    """Check an `Expectation`, with its optional methods.

    Parameters
    ----------
    expectation : class or callable
        As ``MixturePrediction(expectation=...)`` takes it.
    x : FData, optional
        Curves in order of time, with the covariates that it needs; by default, simulated traffic.

    Examples
    --------
    >>> import numpy as np
    >>> import fdmix as fm
    >>> class Mean:
    ...     def __init__(self, x):
    ...         self.curve = x.mean().values
    ...
    ...     def predict(self, x, past):
    ...         return np.repeat(self.curve, len(x), axis=0)
    >>> fm.testing.check_expectation(Mean, fm.datasets.elnino())
    """
    x, name = _curves(x), name_of(expectation)
    past, new = x[:-_NEW_CURVES], blanked(x[-_NEW_CURVES:])
    with _trying(name, "to predict"):
        built = expectation(past)
        first = predicted(built, new, past)
    with _trying(name, "on a batch"):
        alone = np.vstack([predicted(built, curve, past) for curve in new])
        _require_same(alone, first, "a curve's result depends on the others; treat each alone.")
    if hasattr(built, "append"):
        with _trying(name, "to be appended to"):
            predicted(built.append(x[-_NEW_CURVES]), new[1:], x[: 1 - _NEW_CURVES])
            _require_same(
                predicted(built, new, past), first, "append changed it; return a new one."
            )
    if hasattr(built, "carry"):
        with _trying(name, "to carry errors over"):
            errors = np.random.default_rng(0).normal(size=first.shape)
            carried, matrix = (np.asarray(built.carry(each)) for each in (errors, np.eye(len(x.t))))
            _require_same(carried, errors @ matrix, "carry is not linear in each curve's errors.")
    for data, setting in ((past, "complete curves"), (_with_gaps(past), "gaps in training")):
        build = partial(MixturePrediction, data, 1, expectation=expectation, shrinkage=0.7)
        _check_forecasts(name, build, x, setting, lambda forecast: forecast.mean.values)
    with _trying(name, "in daily use, without the covariates of the days to come"):
        build().append(x[-_NEW_CURVES]).forecast(_NEW_CURVES).total()


def _check_part(
    name: str, parts: dict[str, Any], x: FData | None, result: Callable[[Forecast], Floats]
) -> None:
    x = _curves(x)
    for data, k, setting in (
        (x, 2, "two clusters"),
        (x, 1, "one cluster"),
        (_with_gaps(x), 2, "gaps in training"),
    ):
        with held_warnings():
            clusters = SubspaceClusters(data[:-_NEW_CURVES], k)
        build = partial(MixturePrediction, clusters, screen=False, **parts)
        forecast = _check_forecasts(name, build, x, setting, result)
    with _trying(name, "on resamples, which may repeat curves"):
        forecast.interval()


def _check_forecasts(
    name: str,
    build: Callable[[], Any],
    x: FData,
    setting: str,
    result: Callable[[Forecast], Floats],
) -> Forecast:
    """Forecast the last curves of `x` in many ways, and return the plainest forecast."""
    new, half = x[-_NEW_CURVES:], x.t[len(x.t) // 2]
    morning = new.restrict(S(half))
    with _trying(name, f"to be built with {setting}"):
        model = build()
    with _trying(name, f"to predict with {setting}"):
        plainest = _predicted(model, morning, T(half), x)
        first = result(plainest)
    for situation, (seen, over) in _awkward(new, _with_gaps(x)[-_NEW_CURVES:]).items():
        with _trying(name, f"when {situation}, with {setting}"):
            _predicted(model, seen, over, x)
    with _trying(name, f"to repeat itself, with {setting}"):
        again = result(model.predict(morning, over=T(half)))
        _require_same(again, first, "predicting changed it, or it is random; keep no state.")
        again = result(build().predict(morning, over=T(half)))
        _require_same(again, first, "a second fit differs; give it a fixed seed.")
    with _trying(name, f"on a batch, with {setting}"):
        shuffled = result(model.predict(morning[[3, 0, 0, 2, 1]], over=T(half)))[[1, 4, 3, 0]]
        _require_same(shuffled, first, "a curve's result depends on the others; treat each alone.")
    return plainest


def _predicted(model: Any, seen: FData, over: T, x: FData) -> Forecast:
    forecast = model.predict(seen, over=over)
    if not isinstance(forecast, Forecast):
        raise AssertionError(f"predict returned a {type(forecast).__name__}; build an fm.Forecast.")
    mean, wanted = forecast.mean, x.restrict(over).t
    if not grids.same_grid(mean.t, wanted) or not mean.curves.equals(seen.curves):
        raise AssertionError(
            f"the forecast has {size_of(mean)}; it must have the labels of the curves, and the "
            f"{text.grid(wanted, x.t_name)} that over={over!r} holds."
        )
    return forecast


@contextmanager
def _trying(name: str, situation: str) -> Iterator[None]:
    try:
        with held_warnings():
            yield
    except Exception as error:
        raise AssertionError(f"{name} fails {situation}: {error}") from error


def _require_same(a: Floats, b: Floats, problem: str) -> None:
    rounding = 1e-9 * np.abs(np.nan_to_num(b)).max(initial=0)
    if a.shape != b.shape or not np.allclose(a, b, rtol=1e-6, atol=rounding, equal_nan=True):
        raise AssertionError(problem)


def _curves(x: FData | None) -> FData:
    x = traffic() if x is None else check_curves(x)
    if len(x) < 20 or len(x.t) < 4:
        raise InputError(f"The checks need 20 curves of 4 points, and x has {size_of(x)}.")
    return x


def _with_gaps(x: FData) -> FData:
    gaps = np.random.default_rng(0).random(x.values.shape) < 0.1
    return x.with_values(np.where(gaps, np.nan, x.values))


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
            new.with_values(keep_only(new.values, slice(middle - 1, middle + 1))),
            T(t[middle + 1]),
        ),
        "the forecast starts later and ends early": (
            morning,
            T(t[middle + 1], (t[-1] - t[middle]) / 2),
        ),
    }
