"""Project curves on a subspace, on their own grid."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from fdmix.data.alignment import check_within, observed_part
from fdmix.data.container import at_points, like
from fdmix.data.fdata import FData, check_curves
from fdmix.data.fdataset import FDataset, check_variables
from fdmix.data.variables import each_of
from fdmix.fpca.components import Components
from fdmix.fpca.joint import JointEstimator
from fdmix.fpca.stacking import Stacking
from fdmix.numerics import grids


def project(state: Components, x: Any) -> Any:
    if state.variables is not None:
        return _project_jointly(state, x)
    x = check_curves(x)
    if len((usable := observed_part(x, state.data)).t) < len(x.t):
        values = np.full(x.values.shape, np.nan)
        values[:, np.searchsorted(x.t, usable.t)] = project(state, usable).values
        return x.with_values(values)
    whole, columns = state.subspace, grids.locate(state.data.t, x.t)
    if columns is not None and (np.diff(columns) == 1).all():
        subspace = whole.block(slice(columns[0], columns[-1] + 1))
    else:
        check_within(x, state.data)
        subspace = whole.on_grid(x.t, x.weights)
    return x.with_values(subspace.project(x.values))


def joint_block(state: Components, part: FDataset) -> Components:
    """On the grids of these curves, which are parts of its own."""
    whole = state.estimator
    assert isinstance(whole, JointEstimator)
    old = whole.stacking
    stacking = Stacking.in_order_of_time(part, old.units, old.scales)
    points = {
        name: old.columns[name][grids.nearest(old.grids[name].t, x.t)] for name, x in part.items()
    }
    block = state.subspace.block(stacking.joined(points))
    parts = {name: replace(each, t=part[name].t) for name, each in whole.parts.items()}
    estimator = replace(JointEstimator.of(stacking, parts), n_components=whole.n_components)
    return Components(stacking.stacked(part), state.options, estimator, block, part)


def _project_jointly(state: Components, x: FDataset) -> FDataset:
    """A variable of which nothing is seen gets what the others suggest."""
    assert state.variables is not None
    x = check_variables(x, state.variables, "x")

    def covered(name: str, own: FData) -> FData:
        known = state.variables[name]  # type: ignore[index]
        check_within(observed_part(own, known), known)
        first, last = grids.nearest(known.t, own.t[[0, -1]])
        return at_points(known, slice(first, last + 1))

    block = joint_block(
        state, FDataset(each_of(state.variables, lambda name, _: covered(name, x[name])))
    )
    values = block.subspace.project(block.analysed.values_of(x))
    found = block.analysed.as_given(like(block.data, values, x.curves))

    def on_own_grid(name: str, own: FData) -> FData:
        return own.with_values(grids.interpolate(found[name].t, found[name].values, own.t))

    return FDataset(each_of(x, on_own_grid))
