"""The estimates of the default classifier and regression in a file."""

from __future__ import annotations

import json
from dataclasses import replace

import numpy as np

from fdmix.clustering.clustering import Clustering
from fdmix.clustering.clusters import SubspaceClusters
from fdmix.data.fitted import state_of
from fdmix.data.support import Bounds, Stated
from fdmix.data.timeline import Timeline
from fdmix.numerics.arrays import Floats
from fdmix.numerics.kalman import Dynamics
from fdmix.numerics.ridge import GroupRidge
from fdmix.prediction.default.design import Design, Prior
from fdmix.prediction.default.estimation import Record
from fdmix.prediction.default.expectation import Expectation
from fdmix.prediction.default.features import Basis
from fdmix.prediction.default.means import Means, Overall
from fdmix.prediction.default.model import Gaussians
from fdmix.prediction.default.released import FixedDrift, FixedMeans
from fdmix.prediction.default.robustness import Watch
from fdmix.prediction.default.scales import Scales
from fdmix.prediction.default.settings import Settings, informative
from fdmix.prediction.default.tracker import Layout, Tracker
from fdmix.storage.plain import fields_from_json, fields_to_json, from_json, to_json
from fdmix.storage.tree import Group

_RIDGES = {"slow": "regressor", "fast": "regressor", "carry": "carried"}


def write_default(group: Group, settings: Settings, model: Gaussians, dim: str) -> None:
    """The fitted curves lie along `dim`."""
    means = model.means
    assert isinstance(means, Means | FixedMeans)
    given = {name: value for name, value in vars(settings).items() if name != "expectation"}
    group.attrs |= {"settings": fields_to_json(given), "levels": to_json(means.design.levels)}
    group.put("mean", "cluster t", model.profiles)
    group.put("cholesky", "cluster t s", model.factors[0])
    group.put("share", "cluster", means.prior.shares)
    for i, odds in enumerate(means.prior.factors):
        group.put(f"odds_{i}", f"level_{i} cluster", odds)
    if isinstance(means, FixedMeans):
        _write_fixed(group.child("fixed"), means)
        return
    group.put("centre", "cluster t", means.centres)
    group.put("bias", "t", means.bias)
    group.put("usual_scale", "cluster t", means.usual_shapes)
    group.put("error_share", "cluster", means.overall.shares)
    group.put("surprise", "cluster other_cluster", means.overall.surprise)
    _write_expectation(group.child("expectation"), means.expectation, dim)


def read_default(group: Group, clusters: SubspaceClusters) -> tuple[Settings, Gaussians]:
    settings, state = Settings(**fields_from_json(group.attrs["settings"])), state_of(clusters)
    design = Design(from_json(group.attrs["levels"]))
    prior = Prior(group["share"], tuple(group[f"odds_{i}"] for i in range(len(design.levels))))
    if "fixed" in group.groups:
        fixed = _read_fixed(group.groups["fixed"], design, prior, group["mean"])
        return settings, with_fixed_means(settings, state, fixed, group["cholesky"])
    expectation = _read_expectation(group.groups["expectation"], state, settings.bounds)
    values = expectation.values[informative(expectation, np.arange(len(state.data)))]
    factors = settings.factors(state.data.t, group["cholesky"].__getitem__, group["mean"], values)
    overall = Overall(factors[0], group["error_share"], group["surprise"])
    means = Means(
        expectation, design, prior, group["centre"], group["bias"], group["usual_scale"], overall
    )
    if expectation.timeline is not None:
        settings = replace(settings, expectation=expectation)
    return settings, Gaussians(
        settings.covariance,
        means,
        factors,
        Bounds.of(state.data.values, settings.bounds),
        group["mean"],
    )


def with_fixed_means(
    settings: Settings, clustering: Clustering, means: FixedMeans, ordinary: Floats
) -> Gaussians:
    x = clustering.data
    factors = settings.factors(x.t, ordinary.__getitem__, means.centres, clustering.completed)
    return Gaussians(settings.covariance, means, factors, Bounds.of(x.values), means.centres)


def _write_fixed(group: Group, means: FixedMeans) -> None:
    for i, effect in enumerate(means.effects):
        group.put(f"effect_{i}", f"level_{i} cluster t", effect)
    if (drift := means.drift) is not None:
        group.attrs |= {"last": drift.last, "spacing": drift.spacing}
        group.put("step", "step", drift.times)
        group.put("drift", "step t", drift.levels)


def _read_fixed(group: Group, design: Design, prior: Prior, centres: Floats) -> FixedMeans:
    effects, drift = tuple(group[f"effect_{i}"] for i in range(len(design.levels))), None
    if "drift" in group.variables:
        last, spacing = int(group.attrs["last"]), float(group.attrs["spacing"])
        drift = FixedDrift(last, spacing, group["step"], group["drift"])
    return FixedMeans(design, prior, centres, effects, drift)


def _write_expectation(group: Group, expectation: Expectation, dim: str) -> None:
    record, scales, timeline = expectation.record, expectation.scales, expectation.timeline
    group.attrs["timeline"] = fields_to_json({} if timeline is None else vars(timeline))
    group.attrs |= {"unit": expectation.unit, "usual_inflation": expectation.usual_inflation}
    group.attrs |= {"level_base": scales.base, "level_offset": scales.least}
    group.put("overall_mean", "t", expectation.centre)
    group.put("expected", f"{dim} t", record.expected)
    group.put("inflation", dim, record.inflation)
    group.put("robustness_weight", dim, record.weights)
    group.put("confirms_step", dim, record.steps)
    group.put("cluster_share", f"{dim} cluster band", expectation.shares)
    if (gaps := np.isnan(expectation.past.values)).any():
        group.put("filled", "gap", expectation.values[gaps])
    group.put("usual_level", "t", scales.usual_level)
    group.put("usual_error", "t", scales.usual_size)
    group.put("exponent", "cause", scales.exponents)
    _write_tracker(group.child("filter"), expectation.tracker)


def _read_expectation(group: Group, clustering: Clustering, stated: Stated) -> Expectation:
    past, labels, attrs = clustering.data, clustering.labels, group.attrs
    calendar = fields_from_json(attrs["timeline"])
    timeline = Timeline(**calendar) if calendar else None
    if timeline is not None:
        order = np.argsort(past.curves.values)
        past, labels = past[order], labels[order]
    values = past.values.copy()
    if (filled := group.get("filled")) is not None:
        values[np.isnan(values)] = filled
    record = Record(
        *(group[name] for name in ("expected", "inflation", "robustness_weight", "confirms_step"))
    )
    level = float(attrs["level_base"]), float(attrs["level_offset"])
    return Expectation(
        past,
        values,
        group["overall_mean"],
        float(attrs["unit"]),
        timeline,
        _read_tracker(group.groups["filter"]),
        record,
        group["cluster_share"],
        labels,
        Scales(*level, group["usual_level"], group["usual_error"], group["exponent"]),
        float(attrs["usual_inflation"]),
        stated,
    )


def _write_tracker(group: Group, tracker: Tracker) -> None:
    layout, watch = tracker.layout, tracker.watch
    basis, dynamics = layout.basis, layout.dynamics
    features = (
        basis.owners.tolist(),
        basis.pointwise.tolist(),
        basis.centres.tolist(),
        basis.scales.tolist(),
    )
    group.attrs["features"] = json.dumps(
        dict(zip(("term", "by_point", "centre", "scale"), features, strict=True))
    )
    group.attrs |= {"terms": to_json(basis.terms), "robust": int(layout.robust)}
    group.attrs |= {"position": tracker.position, "typical": watch.typical, "run": watch.run}
    group.put("prior_variance", "band feature", dynamics.variances)
    group.put("band_noise", "band", layout.noise)
    group.put("profile", "t", layout.profile)
    group.put("covariance", "band feature other_feature", tracker.covariance)
    group.put("coefficient", "feature cosine", tracker.means[:, 0])
    group.put("cluster_coefficient", "feature cluster band", tracker.cluster_means)
    if tracker.slow is not None:
        group.put(
            "regressor_coefficient", "feature regressor driven_cosine", tracker.regressor_means
        )
    for name, dim in _RIDGES.items():
        if (ridge := getattr(tracker, name)) is not None:
            group.put(f"{name}_gram", f"{dim} other_{dim}", ridge.gram)
            group.put(f"{name}_moment", dim, ridge.moments)
    group.put("latest_error", "t", tracker.error)
    group.put("error_profile", "t", watch.profile)
    group.put("latest_standard_error", "t", watch.latest)


def _read_tracker(group: Group) -> Tracker:
    attrs, features = group.attrs, json.loads(group.attrs["features"])
    kinds = {"term": int, "by_point": bool, "centre": float, "scale": float}
    basis = Basis(
        from_json(attrs["terms"]), *(np.array(features[name], kind) for name, kind in kinds.items())
    )
    dynamics = Dynamics(basis.half_lives, group["prior_variance"])
    slow, fast, carry = (
        GroupRidge(group[f"{name}_gram"], group[f"{name}_moment"])
        if f"{name}_gram" in group.variables
        else None
        for name in _RIDGES
    )
    means, regressors = group["coefficient"][:, None], group.get("regressor_coefficient")
    return Tracker(
        Layout(basis, dynamics, group["band_noise"], group["profile"], bool(attrs["robust"])),
        float(attrs["position"]),
        group["covariance"],
        means,
        np.zeros((len(means), 0, 0)) if regressors is None else regressors,
        group["cluster_coefficient"],
        slow,
        fast,
        carry,
        group["latest_error"],
        Watch(
            group["error_profile"],
            float(attrs["typical"]),
            int(attrs["run"]),
            group["latest_standard_error"],
        ),
    )
