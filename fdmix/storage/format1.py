"""Open a file of format 1. Nothing else in the package knows that format.

It is classic netCDF. The variable `values` holds the main curves, and `floats` every other array of
floats, end to end. The attribute `fdmix_manifest` is JSON: `objects`, each a kind with its fields,
which refer only to earlier ones, and the `root`. `fdmix_sha256` is the digest of all three.
"""

from __future__ import annotations

import datetime
import hashlib
import json
import math
from collections.abc import Callable
from dataclasses import replace
from types import SimpleNamespace as Fields
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdmix.clustering.clustering import Clustering, ClusterOptions
from fdmix.clustering.clusters import SubspaceClusters
from fdmix.clustering.forward import ForwardOptions, ForwardResult, ForwardTest
from fdmix.clustering.search import Partition
from fdmix.clustering.two_groups import TwoGroupOptions, TwoGroupResult, TwoGroupTest
from fdmix.data.container import from_parts
from fdmix.data.fdata import FData
from fdmix.data.fitted import from_state, state_of
from fdmix.data.support import Bounds
from fdmix.evaluation.baselines import NoOptions, Ridge, Training, WeekdayMean
from fdmix.evaluation.result import Backtest, Scorecard
from fdmix.expectation.protocols import Term
from fdmix.expectation.terms import Effect, Level
from fdmix.forecast.calibration import Calibrated, ScoreTable
from fdmix.forecast.distribution import PastErrors
from fdmix.forecast.result import Forecast
from fdmix.forecast.spread import Spread
from fdmix.forecast.state import ForecastState
from fdmix.fpca.components import Components
from fdmix.fpca.estimation import Estimator, FPCAOptions
from fdmix.fpca.model import FPCA
from fdmix.numerics.arrays import Floats, Integers, gaps_so_far
from fdmix.numerics.student import Student
from fdmix.numerics.subspace import Subspace
from fdmix.prediction.default.covariances import Covariance
from fdmix.prediction.default.estimation import DefaultEstimator
from fdmix.prediction.default.prior import Categories, Prior
from fdmix.prediction.forecaster import MixtureForecaster
from fdmix.prediction.intervals import Bootstrap
from fdmix.prediction.mixture import Mixture
from fdmix.prediction.model import MixturePrediction
from fdmix.prediction.one_variable import OneVariable
from fdmix.prediction.options import MixtureOptions
from fdmix.prediction.recipe import Recipe
from fdmix.screening import Limits, Screen
from fdmix.storage.earlier_models import Format1Default, Format1Drift, with_upgrade
from fdmix.storage.kinds import KINDS

#: What format 1 took for granted, which no later change of the defaults may reach.
_COVARIANCE = Covariance(
    degrees=15.0,
    tempering=1.0,
    widening=0.5,
    contamination=0.15,
    contamination_size=2.0,
    contamination_between=0.2,
)


def migrate(dataset: xr.Dataset) -> Any:
    manifest = dataset.attrs["fdmix_manifest"]
    arrays = {
        name: dataset[name].values.astype(float) for name in ("floats", "values") if name in dataset
    }
    digest = hashlib.sha256(manifest.encode())
    for array in arrays.values():
        digest.update(np.where(np.isnan(array), np.nan, array).astype("<f8", order="C").data)
    if digest.hexdigest() != dataset.attrs["fdmix_sha256"]:
        raise ValueError("the digest differs")
    contents, built = json.loads(manifest), list[Any]()
    for each in contents["objects"]:
        fields = {name: _value(node, built, arrays) for name, node in each["fields"].items()}
        built.append(_BUILDERS[each["kind"]](Fields(**fields)))
    return _value(contents["root"], built, arrays)


def _value(node: Any, built: list[Any], arrays: dict[str, Floats]) -> Any:
    if isinstance(node, list):
        return [_value(each, built, arrays) for each in node]
    if not isinstance(node, dict):
        return node
    match node["type"]:
        case "object":
            return built[node["index"]]
        case "values":
            return arrays["values"]
        case "floats":
            flat = arrays.get("floats", np.empty(0))[node["start"] :][: math.prod(node["shape"])]
            return flat.copy().reshape(node["shape"], order=node["order"])
        case "array":
            items = np.fromiter(_value(node["items"], built, arrays), object)
            if (dtype := np.dtype(node["dtype"])).kind in "mM":
                items = items.astype(np.int64)
            return items.astype(dtype).reshape(node["shape"])
        case kind if kind in _FROM_TEXT:
            return _FROM_TEXT[kind](node["text"])
    return _FROM_ITEMS[node["type"]](*_value(node["items"], built, arrays))


_FROM_TEXT: dict[str, Any] = {
    "float": float,
    "timestamp": pd.Timestamp,
    "timedelta": pd.Timedelta,
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
}
_FROM_ITEMS: dict[str, Any] = {
    "tuple": lambda *parts: parts,
    "dict": lambda *pairs: dict(pairs),
    "slice": slice,
    "interval": pd.Interval,
    "index": lambda labels, name: pd.Index(labels, name=name, tupleize_cols=False),
    "frame": pd.DataFrame,
    "labelled": xr.DataArray,
}


def _clusters(old: Fields) -> SubspaceClusters:
    partition = replace(old.partition, starts=old.starts)
    state = Clustering(
        old.data, ClusterOptions(**old.options, penalty=0.01), old.estimator, partition, old.groups
    )
    return from_state(SubspaceClusters, state.with_estimates(old.subspaces, old.coefficients, 0.01))


def _parts(old: Fields) -> Mixture:
    recipe, estimator, default = old.recipe, None, None
    if (model := old.gaussians) is not None:
        categories, means, drift = Categories(model.design.levels), model.means, model.means.drift
        terms = tuple[Term, ...](map(Effect, recipe.covariates))
        if drift is not None:
            drift = Format1Drift(model.design.last, model.design.spacing, drift.times, drift.levels)
            terms += (Level(),)
        estimator = DefaultEstimator(terms, recipe.covariates, recipe.shrinkage, _COVARIANCE)
        fixed = categories, model.prior, means.centres, means.effects, drift
        default = Format1Default(*fixed, model.factors[0], _COVARIANCE, state_of(old.clusters))
    choices = recipe.classifier, recipe.regression, recipe.hard, recipe.omega, recipe.seed
    return Mixture(old.clusters, Recipe(*choices, estimator, windowed=True), default)


def _mixture(old: Fields) -> MixturePrediction:
    fit, options = old.fit, MixtureOptions(**old.options)
    kept = _rows_of(fit.parts.clusters.data, old.data)
    forecaster = MixtureForecaster(
        fit.parts, kept, fit.screen, fit.flagged, fit.calibration, options.intervals, fit.losses
    )
    state = OneVariable(data=old.data, options=options, given=old.given, forecaster=forecaster)
    return from_state(MixturePrediction, with_upgrade(state))


def _rows_of(clean: FData, data: FData) -> Integers:
    """Where the screened curves stand among all. They are in order, but labels may repeat."""
    rows: list[int] = []
    for row, (label, values) in enumerate(zip(data.curves, data.values, strict=True)):
        if len(rows) < len(clean) and label == clean.curves[len(rows)]:
            screened = clean.values[len(rows)]
            if (np.isnan(screened) | (screened == values)).all():
                rows.append(row)
    return np.array(rows)


def _calibrated(old: Fields) -> Calibrated:
    found, factors = old.posterior, [old.model.factors] * len(old.partial)
    spread = Spread(found.within, found.means, found.scales, factors)
    gaps = gaps_so_far(old.partial.values)
    return Calibrated(old.calibration, spread, old.membership, gaps, old.ahead)


def _forecast(old: Fields) -> Forecast:
    fields = dict(vars(old))
    return from_state(
        Forecast, ForecastState(bounds=Bounds(fields.pop("floor"), np.inf, stated=False), **fields)
    )


def _fitted(cls: Any, state: Any, options: Any) -> Callable[[Fields], Any]:
    """For a model whose state has the old fields, with a dataclass for the dict of options."""
    return lambda old: from_state(cls, state(**vars(old) | {"options": options(**old.options)}))


def _forward_test(old: Fields) -> ForwardTest:
    state = ForwardResult(ForwardOptions(**old.options), old.clusters, old.p_values, old.reason)
    return from_state(ForwardTest, state)


def _same_fields(cls: Any) -> Callable[[Fields], Any]:
    return lambda old: cls(**vars(old))


_BUILDERS: dict[str, Callable[[Fields], Any]] = {
    "FData": lambda old: from_parts(FData, **vars(old)),
    "FPCA": _fitted(FPCA, Components, FPCAOptions),
    "SubspaceClusters": _clusters,
    "ForwardTest": _forward_test,
    "TwoGroupTest": _fitted(TwoGroupTest, TwoGroupResult, TwoGroupOptions),
    "MixturePrediction": _mixture,
    "Ridge": _fitted(Ridge, Training, NoOptions),
    "WeekdayMean": _fitted(WeekdayMean, Training, NoOptions),
    "Forecast": _forecast,
    "Network": lambda old: KINDS["Network"].cls(old.models, old.failures),
    "Backtest": lambda old: from_state(Backtest, Scorecard(**vars(old))),
    "Parts": _parts,
    "Bootstrap": lambda old: Bootstrap(old.parts, old.partial, old.ahead, old.membership),
    "Calibrated": _calibrated,
    "Calibration": lambda old: ScoreTable(**vars(old), student=Student(4), interpolates=False),
    "Screen": lambda old: Limits(Screen(), **vars(old)),
    **{
        cls.__name__: _same_fields(cls)
        for cls in (Estimator, Subspace, Partition, Prior, PastErrors)
    },
    # These wait, as they are, for the object that holds them.
    **dict.fromkeys(
        ("Fit", "Recipe", "Gaussians", "Design", "Means", "Drift", "Posterior"), lambda old: old
    ),
}
