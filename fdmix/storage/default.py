"""The estimates of the default classifier and regression in a file."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fdmix.clustering.clustering import Clustering
from fdmix.data.support import Bounds
from fdmix.errors import InputError, name_of
from fdmix.expectation.term_sum import TermSum, transformed
from fdmix.numerics.arrays import Floats
from fdmix.numerics.bridges import detail_of
from fdmix.prediction.default.continuation import Continuation
from fdmix.prediction.default.estimation import DefaultEstimator, informative, with_contamination
from fdmix.prediction.default.forward import Default
from fdmix.prediction.default.prior import Categories, Prior
from fdmix.prediction.protocols import Engine
from fdmix.storage.earlier_models import Format1Default, Format1Drift, Format2Default
from fdmix.storage.expectation import read_expectation, write_expectation
from fdmix.storage.plain import fields_from_json, fields_to_json, from_json, to_json
from fdmix.storage.tree import Group

_SETTINGS = ("terms", "covariates", "shrinkage", "covariance", "bounds", "smoothed", "transform")
_CONTINUATION = ("typical", "recurs", "varies")


def check_no_expectation(expectation: object) -> None:
    if expectation is not None:
        raise InputError(
            f"The expectation {name_of(expectation)} is your own code, and a file holds no code, "
            "so nothing was saved. Save model.data and fit again, or pickle the model. Its "
            "forecasts can be saved, unless their intervals come from refits."
        )


def at_knots(dims: str, fine: bool) -> str:
    names = {"t": "knot", "s": "other_knot"} if fine else {}
    return " ".join(names.get(each, each) for each in dims.split())


def write_default(group: Group, estimator: DefaultEstimator, model: Engine, dim: str) -> None:
    """The fitted curves lie along `dim`."""
    check_no_expectation(estimator.expectation)
    assert isinstance(model, Default | Format1Default)
    settings = fields_to_json({name: getattr(estimator, name) for name in _SETTINGS})
    group.attrs |= {"settings": settings, "levels": to_json(model.categories.levels)}
    detail = detail_of(model.factors)
    group.put("mean", "cluster t", model.profiles)
    group.put("cholesky", at_knots("cluster t s", detail is not None), model.factors.factor[0])
    if detail is not None:
        group.put("detail", "cluster part t", detail)
    group.put("share", "cluster", model.prior.shares)
    for i, odds in enumerate(model.prior.factors):
        group.put(f"odds_{i}", f"level_{i} cluster", odds)
    if isinstance(model, Format1Default):
        _write_fixed(group.child("fixed"), model)
        return
    if not isinstance(model, Format2Default):
        group.attrs["estimator"] = "em"
    group.attrs["smearing"] = model.transform.smearing
    group.put("centre", "cluster t", model.centres)
    group.put("bias", "t", model.bias)
    group.put("usual_scale", "cluster t", model.usual_shapes)
    group.put("error_share", "cluster", model.error_shares)
    group.put("surprise", "cluster other_cluster", model.surprise)
    if np.ndim(model.undercount):
        group.put("undercount", "cluster", model.undercount)
    if model.continuation is not None:
        _write_continuation(group.child("continuation"), model.continuation)
    assert isinstance(model.stage, TermSum)
    write_expectation(group.child("expectation"), model.stage, dim)


def read_default(group: Group, clustering: Clustering) -> tuple[DefaultEstimator, Engine]:
    estimator = DefaultEstimator(**fields_from_json(group.attrs["settings"]))
    x, constants = clustering.data, estimator.covariance
    profiles, ordinary = group["mean"], group["cholesky"]
    categories = Categories(from_json(group.attrs["levels"]))
    prior = Prior(group["share"], tuple(group[f"odds_{i}"] for i in range(len(categories.levels))))
    if "fixed" in group.groups:
        effects, drift = _read_fixed(group.groups["fixed"], len(categories.levels))
        return estimator, Format1Default(
            categories, prior, profiles, effects, drift, ordinary, constants, clustering
        )
    scaled = replace(clustering, data=transformed(x, estimator.transform))
    stage = read_expectation(group.groups["expectation"], scaled, estimator.transformed_bounds)
    values = stage.record.filled[informative(stage.record, np.arange(len(x)))]
    model = (Default if "estimator" in group.attrs else Format2Default)(
        stage=stage,
        categories=categories,
        prior=prior,
        centres=group["centre"],
        bias=group["bias"],
        usual_shapes=group["usual_scale"],
        factors=with_contamination(ordinary, group.get("detail"), x.t, profiles, values, constants),
        profiles=profiles,
        error_shares=group["error_share"],
        surprise=group["surprise"],
        constants=constants,
        bounds=Bounds.of(x.values, estimator.bounds),
        transform=replace(estimator.transform, smearing=float(group.attrs.get("smearing", 1))),
        continuation=_read_continuation(group.groups.get("continuation")),
        undercount=group["undercount"] if "undercount" in group.variables else 1.0,
    )
    return estimator if stage.record.timeline is None else replace(estimator, stage=stage), model


def _write_continuation(group: Group, continuation: Continuation) -> None:
    group.attrs |= {name: getattr(continuation, name) for name in _CONTINUATION}
    group.put("usual_step", "step", continuation.usual_steps)
    group.put("slope", "step t", continuation.slopes)
    group.put("usual_shift", "step t", continuation.usual_shifts)


def _read_continuation(group: Group | None) -> Continuation | None:
    if group is None:
        return None
    typical, recurs, varies = (float(group.attrs[name]) for name in _CONTINUATION)
    return Continuation(
        typical, recurs, varies, group["usual_step"], group["slope"], group["usual_shift"]
    )


def _write_fixed(group: Group, model: Format1Default) -> None:
    for i, effect in enumerate(model.effects):
        group.put(f"effect_{i}", f"level_{i} cluster t", effect)
    if (drift := model.drift) is not None:
        group.attrs |= {"last": drift.last, "spacing": drift.spacing}
        group.put("step", "step", drift.times)
        group.put("drift", "step t", drift.levels)


def _read_fixed(group: Group, covariates: int) -> tuple[tuple[Floats, ...], Format1Drift | None]:
    effects = tuple(group[f"effect_{i}"] for i in range(covariates))
    if "drift" not in group.variables:
        return effects, None
    last, spacing = int(group.attrs["last"]), float(group.attrs["spacing"])
    return effects, Format1Drift(last, spacing, group["step"], group["drift"])
