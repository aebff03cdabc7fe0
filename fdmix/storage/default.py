"""The estimates of the default classifier and regression in a file."""

from __future__ import annotations

from fdmix.clustering.clusters import SubspaceClusters
from fdmix.prediction.default.design import Design, Prior
from fdmix.prediction.default.means import Means, RunningMean
from fdmix.prediction.default.model import Gaussians, Settings
from fdmix.storage.plain import fields_from_json, fields_to_json, from_json, to_json
from fdmix.storage.tree import Group


def write_default(group: Group, model: Gaussians) -> None:
    group.attrs["design"] = fields_to_json(vars(model.design))
    group.put("mean", "cluster t", model.means.centres)
    group.put("cholesky", "cluster t s", model.factors[0])
    group.put("share", "cluster", model.prior.shares)
    for i, odds in enumerate(model.prior.factors):
        group.put(f"odds_{i}", f"level_{i} cluster", odds)
    group.attrs["terms"] = to_json(list(model.means.terms))
    for i, effect in enumerate(model.means.effects):
        group.put(f"effect_{i}", f"feature_{i} cluster t", effect)
    if (drift := model.means.drift) is not None:
        group.put("step", "step", drift.times)
        group.put("drift", "step t", drift.levels, persistence=drift.persistence)


def read_default(group: Group, settings: Settings, clusters: SubspaceClusters) -> Gaussians:
    design = Design(**fields_from_json(group.attrs["design"]))
    prior = Prior(group["share"], tuple(group[f"odds_{i}"] for i in range(len(design.levels))))
    terms, drift = tuple(from_json(group.attrs["terms"])), None
    if "drift" in group.variables:
        _, levels, attrs = group.variables["drift"]
        drift = RunningMean(group["step"], levels, float(attrs["persistence"]))
    effects = tuple(group[f"effect_{i}"] for i in range(len(terms)))
    means = Means(group["mean"], terms, effects, drift)
    return settings.assemble(clusters, design, prior, means, group["cholesky"].__getitem__)
