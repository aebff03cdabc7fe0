"""The state of an `FPCA`, of one variable or several, and the projection of curves on it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from fdmix.data.alignment import check_within, observed_part, training_curves, visits_of
from fdmix.data.container import as_array, at_points, like, t_coordinate
from fdmix.data.fdata import FData, check_curves
from fdmix.data.fdataset import FDataset, check_variables
from fdmix.data.variables import each_of, split_argument
from fdmix.errors import InputError
from fdmix.fpca.estimation import Estimator, FPCAOptions, describe, estimator_for
from fdmix.fpca.joint import JointEstimator, Stacking, training_variables
from fdmix.numerics import grids
from fdmix.numerics.arrays import TINY, Floats, Integers
from fdmix.numerics.subspace import Subspace, Visits

REFITS = 40
_NARROWER = 0.7  # times the bandwidths, in a refit: that halves the bias of smoothing


class Analysed(NamedTuple):
    """The curves as they are analysed, with their estimator.

    Several variables are stacked into one curve, and results are split again for the user.
    """

    data: FData  # stacked, if there are several variables
    estimator: Estimator
    variables: FDataset | None  # those, as they were given

    @classmethod
    def of(cls, x: Any, options: FPCAOptions, model: str, *, refined: bool = False) -> Analysed:
        if not isinstance(x, FDataset):
            x = training_curves(x, model)
            if not isinstance(options.scale, bool | None):
                raise InputError("scale weighs the variables of an FDataset; leave it out for one.")
            return cls(x, estimator_for(x, options, refined=refined), None)
        x = training_variables(x, model)
        stacking = Stacking.of(x, options.scale)

        def own_estimator(name: str, own: FData) -> Estimator:
            bandwidth = split_argument(options.bandwidth, name, x.keys())
            own_options = replace(options, bandwidth=bandwidth)
            return estimator_for(own / stacking.units[name], own_options, refined=refined)

        return cls(stacking.stacked(x), JointEstimator.of(stacking, each_of(x, own_estimator)), x)

    def fit(self, options: FPCAOptions, rows: Integers | slice = slice(None)) -> Subspace:
        """The subspace of an `FPCA` of these curves. Given bandwidths get only the smoother."""
        fit = (
            self.estimator.refined_fit if isinstance(options.bandwidth, str) else self.estimator.fit
        )
        return fit(self.data.values[rows])

    @property
    def stacking(self) -> Stacking | None:
        joint = self.variables is not None and isinstance(self.estimator, JointEstimator)
        return self.estimator.stacking if joint else None  # type: ignore[attr-defined]

    @property
    def given(self) -> Any:
        return self.variables or self.data

    def visits_of(self, new: Any, name: str = "new") -> Visits:
        """The readings of new curves, at their own times."""
        stacking = self.stacking
        return visits_of(new, self.data, name) if stacking is None else stacking.visits(new, name)

    def as_given(self, curves: FData) -> Any:
        """Curves on the grid that is analysed, as one variable or several, like the user's."""
        return curves if self.stacking is None else self.stacking.split(curves)

    def side_by_side(self, values: Floats) -> Floats:
        """For sparklines: one variable after another, with a gap between."""
        if self.stacking is None:
            return values
        gap = np.full((len(values), len(self.data.t) // 20 + 1), np.nan)
        parts = [values[:, columns] for columns in self.stacking.columns.values()]
        return np.hstack([each for part in parts for each in (gap, part - part.mean())][1:])

    def describe(self, options: FPCAOptions) -> dict[str, str]:
        if self.stacking is None or not isinstance(self.estimator, JointEstimator):
            return describe(self.estimator, options.bandwidth)
        scaled = {True: "each variable to an integrated variance of 1", False: "none"}
        facts = {
            "scaling": "given"
            if isinstance(options.scale, Mapping)
            else scaled[bool(options.scale)]
        }
        for name, part in self.estimator.parts.items():
            asked = split_argument(options.bandwidth, name, list(self.estimator.parts))
            facts[f"bandwidths ({name})"] = describe(part, asked)["bandwidths"]
        return facts | {"components": describe(self.estimator, None)["components"]}


@dataclass(frozen=True, eq=False)
class Components:
    """The state of an `FPCA`: the curves, and the subspace that was estimated from them."""

    data: FData
    options: FPCAOptions
    estimator: Estimator
    subspace: Subspace
    variables: FDataset | None = None  # if `data` are those, stacked

    @property
    def analysed(self) -> Analysed:
        return Analysed(self.data, self.estimator, self.variables)

    @cached_property
    def refits(self) -> list[Subspace]:
        """Fits to resampled curves. They smooth less, so they show the bias as well."""
        estimator, count = self.analysed.estimator, len(self.data)
        if len(self.estimator.t) != len(self.data.t):  # it was restricted
            estimator = replace(self.estimator, t=self.data.t, weights=self.data.weights)
        analysed = self.analysed._replace(estimator=estimator.narrower(_NARROWER))
        resamples = np.random.default_rng(self.options.seed).integers(count, size=(REFITS, count))
        return [analysed.fit(self.options, rows) for rows in resamples]

    @property
    def by_variable(self) -> dict[str, Components]:
        """Each variable's part of the joint subspace, in its own unit."""
        stacking, whole, found = self.analysed.stacking, self.subspace, {}
        assert stacking is not None
        assert self.variables is not None
        noise = np.broadcast_to(whole.noise_variance, whole.t.shape)
        for name, x in self.variables.items():
            columns, unit = stacking.columns[name], stacking.units[name]
            part = replace(
                whole,
                t=x.t,
                weights=x.weights,
                mean=unit * whole.mean[columns],
                eigenfunctions=unit * whole.eigenfunctions[:, columns],
                noise_variance=float(unit**2 * noise[columns[0]]),
            )
            found[name] = Components(x, self.options, self.estimator, part)
        return found

    @property
    def variable_shares(self) -> dict[str, Floats]:
        """How much of each kept component lies in each variable."""
        stacking, squares = self.analysed.stacking, self.subspace.basis**2 * self.subspace.weights
        columns = {} if stacking is None else stacking.columns
        return {name: squares[:, own].sum(1) for name, own in columns.items()}

    @property
    def shares(self) -> xr.DataArray:
        """Each component's share of the variance, kept or not."""
        return xr.DataArray(self._shares, dims="component")

    @property
    def kept_shares(self) -> xr.DataArray:
        return self.shares[: self.subspace.n_components]

    @property
    def explained(self) -> float:
        return float(self._shares[: self.subspace.n_components].sum())

    @property
    def _shares(self) -> Floats:
        return self.subspace.eigenvalues / max(self.subspace.eigenvalues.sum(), TINY)

    @property
    def covariance(self) -> xr.DataArray:
        return self.covariance_with(self)

    def covariance_with(self, other: Components) -> xr.DataArray:
        coords = {"s": t_coordinate(self.data, "s"), "t": t_coordinate(other.data, "t")}
        values = self.subspace.factor.T @ other.subspace.factor
        return xr.DataArray(values, coords, ("s", "t"), "covariance")

    @property
    def fit_error(self) -> float:
        """The mean integrated squared residual, for each unit of observed time (section 4)."""
        values = self.data.values
        observed = (~np.isnan(values) @ self.data.weights).sum()
        return float(self.subspace.squared_distances(values).sum() / observed)

    @property
    def panels(self) -> xr.Dataset:
        """What a row of the paper's Figure 5 shows."""
        parts = {
            "members": as_array(self.data),
            "mean": ("t", self.subspace.mean),
            "covariance": self.covariance,
            "eigenfunctions": (("component", "t"), self.subspace.basis),
            "shares": self.kept_shares,
        }
        return xr.Dataset(parts, attrs={"name": self.data.name})


def gap_filler(x: FData) -> Components:
    """The components by which other models fill gaps, at the paper's cross-validated bandwidths.

    These are not saved but estimated again, so a change here would move what saved models predict.
    """
    options = FPCAOptions(0.9, None, (0, 0), "gaussian", 0)
    data, estimator, _ = Analysed.of(x, options, "FPCA")
    estimator = estimator.cross_validated(data.values, options.seed)
    return Components(data, options, estimator, estimator.fit(data.values))


def project(state: Components, x: Any) -> Any:
    """The curves' projection on the subspace, on their own grid."""
    if state.variables is not None:
        return _project_jointly(state, x)
    x = check_curves(x)
    if len((usable := observed_part(x, state.data)).t) < len(x.t):
        values = np.full(x.values.shape, np.nan)
        values[:, np.searchsorted(x.t, usable.t)] = project(state, usable).values
        return x.with_values(values)
    whole, columns = state.subspace, grids.locate(state.data.t, x.t)
    values, mostly_read = np.empty(x.values.shape), np.zeros(len(x), dtype=bool)
    if columns is not None and len(columns) > 1 and (np.diff(columns) == 1).all():
        # A stretch of the grid has components of its own. A few visits do not mark one out.
        mostly_read = np.isnan(x.values).mean(1) < 0.5
        block = whole.block(slice(columns[0], columns[-1] + 1))
        values[mostly_read] = block.project(x.values[mostly_read])
    if not mostly_read.all():
        check_within(x, state.data)
        values[~mostly_read] = whole.projection_at(Visits.at(x.t, x.values[~mostly_read], whole.t))
    return x.with_values(values)


def joint_block(state: Components, part: FDataset) -> Components:
    """The joint components on the grids of these curves, which are parts of the fitted ones."""
    whole = state.estimator
    assert isinstance(whole, JointEstimator)
    old = whole.stacking
    stacking = Stacking.in_order_of_time(part, old.units, old.scales)
    points = {
        name: old.columns[name][grids.nearest(old.grids[name].t, x.t)] for name, x in part.items()
    }
    block = state.subspace.block(stacking.joined(points))
    parts = {
        name: replace(each, t=part[name].t, weights=part[name].weights)
        for name, each in whole.parts.items()
    }
    estimator = replace(JointEstimator.of(stacking, parts), n_components=whole.n_components)
    return Components(stacking.stacked(part), state.options, estimator, block, part)


def _project_jointly(state: Components, x: FDataset) -> FDataset:
    """Project several variables. One of which nothing is seen gets what the others suggest."""
    assert state.variables is not None
    x = check_variables(x, state.variables, "x")

    def covered(name: str, own: FData) -> FData:
        known = state.variables[name]  # type: ignore[index]
        check_within(observed_part(own, known), known)
        first, last = grids.nearest(known.t, own.t[[0, -1]])
        return at_points(known, slice(first, last + 1))

    part = FDataset(each_of(state.variables, lambda name, _: covered(name, x[name])))
    # Visits between the points mark out no stretch of the grid.
    block = state if state.analysed.visits_of(x).are_between.any() else joint_block(state, part)
    subspace = block.subspace
    values = subspace.mean + subspace.scores_of(block.analysed.visits_of(x)) @ subspace.basis
    found = block.analysed.as_given(like(block.data, values, x.curves))

    def on_own_grid(name: str, own: FData) -> FData:
        return own.with_values(grids.interpolate(found[name].t, found[name].values, own.t))

    return FDataset(each_of(x, on_own_grid))
