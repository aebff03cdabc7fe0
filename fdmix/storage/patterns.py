"""Components, clusters and tests in a file."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fdmix.clustering.clustering import Clustering, ClusterOptions
from fdmix.clustering.clusters import SubspaceClusters
from fdmix.clustering.forward import ForwardOptions, ForwardResult, ForwardTest
from fdmix.clustering.search import Partition
from fdmix.clustering.two_groups import TwoGroupOptions, TwoGroupResult, TwoGroupTest
from fdmix.data.fdata import FData
from fdmix.data.fdataset import FDataset
from fdmix.data.fitted import from_state, state_of
from fdmix.fpca.components import Analysed, Components
from fdmix.fpca.estimation import Estimator, FPCAOptions
from fdmix.fpca.joint import JointEstimator, Stacking
from fdmix.fpca.model import FPCA
from fdmix.fpca.multilevel import MultilevelComponents, MultilevelFPCA, MultilevelOptions
from fdmix.numerics.subspace import Subspace
from fdmix.storage.curves import read_curves, read_variables, write_curves, write_variables
from fdmix.storage.plain import fields_from_json, fields_to_json, from_json, to_json
from fdmix.storage.tree import Group


def write_fpca(group: Group, fpca: FPCA) -> None:
    state = state_of(fpca)
    _write_given(group, state.analysed)
    group.attrs["options"] = fields_to_json(vars(state.options))
    _write_subspaces(group.child("clusters"), state.estimator, [state.subspace])


def read_fpca(group: Group) -> FPCA:
    options, fit = FPCAOptions(**fields_from_json(group.attrs["options"])), group.groups["clusters"]
    x, estimator, variables = _analysed(fit, _read_given(group), options)
    (subspace,) = _read_subspaces(fit, x)
    return from_state(FPCA, Components(x, options, estimator, subspace, variables))


def write_multilevel(group: Group, model: MultilevelFPCA) -> None:
    write_curves(group, model.data)
    group.attrs["options"] = fields_to_json(vars(state_of(model).options))
    write_fpca(group.child("within"), model.within)
    write_fpca(group.child("between"), model.between)
    group.child("between").rename({"curve": "group_curve"})


def read_multilevel(group: Group) -> MultilevelFPCA:
    options = MultilevelOptions(**fields_from_json(group.attrs["options"]))
    levels = (read_fpca(group.groups[name]) for name in ("between", "within"))
    return from_state(MultilevelFPCA, MultilevelComponents(read_curves(group), options, *levels))


def write_clusters(group: Group, clusters: SubspaceClusters) -> None:
    _write_given(group, state_of(clusters).analysed)
    write_clustering(group.child("clusters"), clusters)


def read_clusters(group: Group) -> SubspaceClusters:
    return read_clustering(group.groups["clusters"], _read_given(group))


def write_clustering(
    group: Group, clusters: SubspaceClusters, dim: str = "curve", *, estimates: bool = True
) -> None:
    """All but the curves, which lie along `dim`. Estimates that are left out are made again."""
    state = state_of(clusters)
    search = {name: value for name, value in vars(state.partition).items() if name != "labels"}
    group.attrs["options"] = fields_to_json(vars(state.options))
    group.attrs["search"] = fields_to_json(
        search
        | {
            "groups": state.groups,
            "chosen_by": state.chosen_by,
            "own_logit_for_whole": state.own_logit_for_whole,
        }
    )
    group.put("label", dim, state.labels)
    if not estimates:
        group.attrs["bandwidths"] = to_json(state.estimator.bandwidths)
        return
    _write_subspaces(group, state.estimator, state.subspaces)
    group.put("logit", "cluster coefficient", state.coefficients, penalty=state.penalty)


def read_clustering(group: Group, given: FData | FDataset) -> SubspaceClusters:
    options = ClusterOptions(**fields_from_json(group.attrs["options"]))
    search = fields_from_json(group.attrs["search"])
    x, estimator, variables = _analysed(group, given, options.fpca)
    groups, chosen_by = search.pop("groups"), search.pop("chosen_by")
    own_logit = search.pop("own_logit_for_whole", False)
    state = Clustering(
        x,
        options,
        estimator,
        Partition(group["label"], **search),
        groups,
        chosen_by,
        variables,
        own_logit,
    )
    if "logit" not in group.variables:
        return from_state(SubspaceClusters, state)
    estimates = (
        _read_subspaces(group, x),
        group["logit"],
        float(group.variables["logit"].attrs["penalty"]),
    )
    return from_state(SubspaceClusters, state.with_estimates(*estimates))


def write_forward_test(group: Group, test: ForwardTest) -> None:
    state = state_of(test)
    write_clusters(group, state.clusters)
    group.attrs["options"] = fields_to_json(vars(state.options))
    found = group.child("test")
    found.attrs["stopped"] = state.reason
    found.put("p_value", "pair hypothesis", state.p_values)


def read_forward_test(group: Group) -> ForwardTest:
    options, found = (
        ForwardOptions(**fields_from_json(group.attrs["options"])),
        group.groups["test"],
    )
    state = ForwardResult(options, read_clusters(group), found["p_value"], found.attrs["stopped"])
    return from_state(ForwardTest, state)


def write_two_group_test(group: Group, test: TwoGroupTest) -> None:
    state = state_of(test)
    options = dict(vars(state.options))
    write_curves(group, state.data)
    write_curves(group.child("second"), options.pop("y"), "second_curve")
    group.attrs["options"] = fields_to_json(options)
    found = group.child("test")
    found.attrs["bandwidths"] = to_json(state.estimator.bandwidths)
    found.put("statistic", "hypothesis", state.results[:, 0])
    found.put("p_value", "hypothesis", state.results[:, 1])


def read_two_group_test(group: Group) -> TwoGroupTest:
    x, y, found = read_curves(group), read_curves(group.groups["second"]), group.groups["test"]
    options = TwoGroupOptions(y, **fields_from_json(group.attrs["options"]))
    results = np.column_stack([found["statistic"], found["p_value"]])
    state = TwoGroupResult(x, options, _estimator(found, x, options.fpca), results)
    return from_state(TwoGroupTest, state)


def _write_subspaces(group: Group, estimator: Estimator, subspaces: Sequence[Subspace]) -> None:
    """A cluster with fewer components than another is padded with NaN."""
    shape = len(subspaces), max(len(s.eigenvalues) for s in subspaces), len(subspaces[0].t)
    values, functions = np.full(shape[:2], np.nan), np.full(shape, np.nan)
    for c, subspace in enumerate(subspaces):
        rank = len(subspace.eigenvalues)
        values[c, :rank], functions[c, :rank] = subspace.eigenvalues, subspace.eigenfunctions
    group.attrs["bandwidths"] = to_json(estimator.bandwidths)
    group.put("mean", "cluster t", [s.mean for s in subspaces])
    group.put("eigenvalue", "cluster component", values)
    group.put("eigenfunction", "cluster component t", functions)
    noise = np.array([s.noise_variance for s in subspaces])
    group.put("noise_variance", "cluster t" if noise.ndim == 2 else "cluster", noise)
    if isinstance(estimator, JointEstimator):
        group.attrs["bandwidths"] = to_json({k: v.bandwidths for k, v in estimator.parts.items()})
        group.attrs["units"] = to_json(estimator.stacking.units)
        group.attrs["scales"] = to_json(estimator.stacking.scales)
    group.put("n_components", "cluster", [s.n_components for s in subspaces])


def _read_subspaces(group: Group, x: FData) -> list[Subspace]:
    noise = group["noise_variance"]
    return [
        Subspace(
            x.t,
            x.weights,
            group["mean"][c].copy(),
            group["eigenvalue"][c, real],
            group["eigenfunction"][c, real],
            noise[c] if noise.ndim == 2 else float(noise[c]),
            int(group["n_components"][c]),
        )
        for c, real in enumerate(~np.isnan(group["eigenvalue"]))
    ]


def _estimator(group: Group, x: FData, options: FPCAOptions) -> Estimator:
    bandwidths = from_json(group.attrs["bandwidths"])
    return Estimator(x.t, x.weights, options.fve, options.n_components, bandwidths, options.kernel)


def _write_given(group: Group, analysed: Analysed) -> None:
    if analysed.variables is None:
        write_curves(group, analysed.data)
    else:
        write_variables(group, analysed.variables)


def _read_given(group: Group) -> FData | FDataset:
    return read_variables(group) if "variables" in group.attrs else read_curves(group)


def _analysed(group: Group, x: FData | FDataset, options: FPCAOptions) -> Analysed:
    if not isinstance(x, FDataset):
        return Analysed(x, _estimator(group, x, options), None)
    bandwidths, units, scales = (
        from_json(group.attrs[k]) for k in ("bandwidths", "units", "scales")
    )
    settings = options.fve, options.n_components
    parts = {
        name: Estimator(own.t, own.weights, *settings, bandwidths[name], options.kernel)
        for name, own in x.items()
    }
    stacking = Stacking.in_order_of_time(x, units, scales)
    return Analysed(stacking.stacked(x), JointEstimator.of(stacking, parts), x)
