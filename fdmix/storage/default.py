"""The estimates of the default classifier and regression in a file."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fdmix.clustering.clusters import SubspaceClusters
from fdmix.data.fitted import state_of
from fdmix.data.support import Bounds
from fdmix.errors import InputError, name_of
from fdmix.expectation.term_sum import TermSum
from fdmix.expectation.transformed import transformed
from fdmix.prediction.default.estimation import StudentEstimator, informative
from fdmix.prediction.default.means import ClusterMeans, ErrorSources
from fdmix.prediction.default.parts import StudentParts
from fdmix.prediction.default.prior import Categories, Prior
from fdmix.storage.expectation import read_expectation, write_expectation
from fdmix.storage.fixed_means import FixedMeans, read_fixed, with_fixed_means, write_fixed
from fdmix.storage.format2 import Format2Estimator, Format2Parts
from fdmix.storage.plain import fields_from_json, fields_to_json, from_json, to_json
from fdmix.storage.tree import Group

_SETTINGS = ("terms", "covariates", "shrinkage", "covariance", "bounds", "smoothed", "transform")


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


def write_default(group: Group, estimator: StudentEstimator, parts: StudentParts, dim: str) -> None:
    """The fitted curves lie along `dim`."""
    check_no_expectation(estimator.expectation)
    means = parts.means
    assert isinstance(means, ClusterMeans | FixedMeans)
    settings = fields_to_json({name: getattr(estimator, name) for name in _SETTINGS})
    group.attrs |= {"settings": settings, "levels": to_json(means.categories.levels)}
    if not isinstance(estimator, Format2Estimator):
        group.attrs["estimator"] = "em"
    group.attrs["smearing"] = parts.transform.smearing
    group.put("mean", "cluster t", parts.profiles)
    group.put("cholesky", at_knots("cluster t s", parts.detail is not None), parts.factors[0])
    if parts.detail is not None:
        group.put("detail", "cluster part t", parts.detail)
    group.put("share", "cluster", means.prior.shares)
    for i, odds in enumerate(means.prior.factors):
        group.put(f"odds_{i}", f"level_{i} cluster", odds)
    if isinstance(means, FixedMeans):
        write_fixed(group.child("fixed"), means)
        return
    group.put("centre", "cluster t", means.centres)
    group.put("bias", "t", means.bias)
    group.put("usual_scale", "cluster t", means.usual_shapes)
    group.put("error_share", "cluster", means.sources.shares)
    group.put("surprise", "cluster other_cluster", means.sources.surprise)
    assert isinstance(means.stage, TermSum)
    write_expectation(group.child("expectation"), means.stage, dim)


def read_default(group: Group, clusters: SubspaceClusters) -> tuple[StudentEstimator, StudentParts]:
    kind = StudentEstimator if "estimator" in group.attrs else Format2Estimator
    estimator = kind(**fields_from_json(group.attrs["settings"]))
    clustering, x, profiles = state_of(clusters), clusters.data, group["mean"]
    categories = Categories(from_json(group.attrs["levels"]))
    odds = tuple(group[f"odds_{i}"] for i in range(len(categories.levels)))
    prior = Prior(group["share"], odds)
    if "fixed" in group.groups:
        fixed = read_fixed(group.groups["fixed"], categories, prior, profiles)
        return estimator, with_fixed_means(estimator, clustering, fixed, group["cholesky"])
    scaled = replace(clustering, data=transformed(x, estimator.transform))
    stage = read_expectation(group.groups["expectation"], scaled, estimator.transformed_bounds)
    values = stage.filled[informative(stage, np.arange(len(x)))]
    factors = estimator.factors(x.t, group["cholesky"].__getitem__, profiles, values)
    sources = ErrorSources(factors[0], group["error_share"], group["surprise"])
    means = ClusterMeans(
        stage, categories, prior, group["centre"], group["bias"], group["usual_scale"], sources
    )
    if stage.timeline is not None:
        estimator = replace(estimator, stage=stage)
    bounds = Bounds.of(x.values, estimator.bounds)
    transform = replace(estimator.transform, smearing=float(group.attrs.get("smearing", 1)))
    parts = StudentParts(
        estimator.covariance,
        means,
        factors,
        bounds,
        profiles,
        x.values,
        transform,
        group.get("detail"),
    )
    return estimator, parts if kind is StudentEstimator else Format2Parts.of(parts)
