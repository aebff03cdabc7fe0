"""Several variables as one curve, and their joint subspace (Chiou, Chen and Yang, 2014).

A `Stacking` lays the points of all the variables out in order of time. So whatever projects,
clusters or regresses a curve does the same for several variables, and a cut-off is still the end of
a first part. Values are in units of their variable's spread. The weights make an inner product the
sum of the variables' integrals, each over its squared scale.

A `JointEstimator` gives each variable its own mean, covariance and noise, as if alone. The
cross-covariances are smoothed from products of two variables, and written in those variables'
eigenfunctions. That gives a small matrix to decompose, as in Happ and Greven (2018).
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fdmix.data.alignment import on_model_grid, training_curves, visits_of
from fdmix.data.container import (
    attached,
    clock_of,
    like,
    name_curves,
    on_grid_of,
    with_clock,
    with_covariates,
)
from fdmix.data.domains import Domain, limits_of, on_axis
from fdmix.data.fdata import FData
from fdmix.data.fdataset import FDataset, check_variables, first_variable, have_readings
from fdmix.data.variables import each_of
from fdmix.errors import InputError, check_positive, held_warnings, listing, warn
from fdmix.fpca.estimation import Estimator, Scale
from fdmix.numerics import eigen, grids
from fdmix.numerics.arrays import Floats, Integers, Mask, empty_rows, observed_mean
from fdmix.numerics.smoothing import cross_surface
from fdmix.numerics.subspace import Subspace, Visits


@dataclass(frozen=True, eq=False)
class Stacking:
    """The order and the units in which the points of several variables make one curve."""

    grids: FDataset  # one curve, for the variables' grids and names
    units: dict[str, float]  # of the stacked values
    scales: dict[str, float]
    order: Integers  # of the stacked points, among those of the variables laid end to end

    @classmethod
    def of(cls, x: FDataset, scale: Scale) -> Stacking:
        units = {name: _spread(each) for name, each in x.items()}
        usual = {name: units[name] * np.sqrt(each.weights.sum()) for name, each in x.items()}
        return cls.in_order_of_time(x, units, _checked_scales(scale, usual))

    @classmethod
    def in_order_of_time(
        cls, x: FDataset, units: dict[str, float], scales: dict[str, float]
    ) -> Stacking:
        return cls(x[0], units, scales, np.argsort(np.concatenate(common_times(x)), kind="stable"))

    @cached_property
    def columns(self) -> dict[str, Integers]:
        """Where each variable's points lie among the stacked ones."""
        ends = np.cumsum([len(x.t) for _, x in self.grids.items()])
        return dict(zip(self.units, np.split(np.argsort(self.order), ends[:-1]), strict=True))

    def joined(self, parts: Mapping[str, Any]) -> np.ndarray:
        """Arrays by variable, whose last axis is its points, as one."""
        return np.concatenate([parts[name] for name in self.units], axis=-1)[..., self.order]

    @cached_property
    def weights(self) -> Floats:
        factors = {name: (unit / self.scales[name]) ** 2 for name, unit in self.units.items()}
        return self.joined({name: x.weights * factors[name] for name, x in self.grids.items()})

    def stacked(self, x: FDataset, name: str = "new") -> FData:
        def values_of(variable: str, own: FData) -> Floats:
            return on_model_grid(own, self.grids[variable], name) / self.units[variable]

        values = self.joined(each_of(check_variables(x, self.grids, name), values_of))
        whole = FData(values, curves=x.curves, weights=self.weights, t_name="point")
        return with_covariates(whole, attached(first_variable(x)), {})

    def visits(self, x: FDataset, name: str = "new") -> Visits:
        """The variables' readings at their own times, among the stacked points."""

        def one(variable: str, own: FData) -> Visits:
            values, left, right, share = visits_of(own, self.grids[variable], name)
            columns = self.columns[variable]
            return Visits(values / self.units[variable], columns[left], columns[right], share)

        parts = each_of(check_variables(x, self.grids, name), one).values()
        return Visits(*map(np.hstack, zip(*parts, strict=True)))

    def split(self, stacked: FData) -> FDataset:
        """The variables of stacked curves. They take the name of those, if there is one."""

        def one(name: str, grid: FData) -> FData:
            values = stacked.values[:, self.columns[name]] * self.units[name]
            own = with_clock(on_grid_of(stacked, grid, values), clock_of(grid))
            return own if stacked.name is None else like(own, values, own.curves, stacked.name)

        return FDataset(each_of(self.grids, one))

    def inside(self, domain: Domain) -> Mask:
        return self.joined({name: _inside(domain, x) for name, x in self.grids.items()})

    def by_stages(self, stages: Integers) -> Stacking:
        """The stacking in which the points of a lower stage come first."""
        return replace(self, order=self.order[np.argsort(stages, kind="stable")])


def training_variables(x: FDataset, model: str) -> FDataset:
    """The curves that any variable observes, without closed points, as in `training_curves`."""
    if (empty := ~have_readings(x)).any():
        warn(f"No point is observed in {name_curves(x, empty)}, which {model} leaves out.")

    def without_closed(_: str, own: FData) -> FData:
        with held_warnings() as held:
            grid = training_curves(own, model)
        for note in held[bool(empty_rows(own.values).any()) :]:
            warn(str(note), type(note))
        return own.sel(t=grid.t) if len(grid.t) < len(own.t) else own

    return FDataset(each_of(x, without_closed))[~empty]


def common_times(x: FDataset) -> list[Floats]:
    """The variables' grids. Those that are not on one axis each run from 0 to 1."""
    each = [own for _, own in x.items()]
    overlap = max(own.t[0] for own in each) < min(own.t[-1] for own in each)
    if overlap and len({own.t_name for own in each}) == 1:
        return [own.t for own in each]
    return [(own.t - own.t[0]) / (np.ptp(own.t) or 1) for own in each]


def _inside(domain: Domain, x: FData) -> Mask:
    start, end = np.array(limits_of(domain, on_axis(domain.tau, x.t, x.t_name)))
    return (x.t >= start - grids.tolerance(x.t)) & (x.t < end - grids.tolerance(x.t))


def _spread(x: FData) -> float:
    """The root of the mean variance over the grid; or of the values, if no point is seen twice."""
    counts = (~np.isnan(x.values)).sum(0)
    variances = observed_mean((x.values - observed_mean(x.values)) ** 2)
    variances *= np.where(counts > 1, counts / np.maximum(counts - 1, 1), np.nan)
    variance = (
        observed_mean(variances, weights=x.weights) if counts.max() > 1 else np.nanvar(x.values)
    )
    size = np.nanmax(np.abs(x.values))
    return float(np.sqrt(variance)) if variance > (1e-12 * size) ** 2 else float(size or 1)


def _checked_scales(scale: Any, usual: dict[str, float]) -> dict[str, float]:
    if scale is None or isinstance(scale, bool | np.bool_):
        return {name: float(each) if scale else 1.0 for name, each in usual.items()}
    if not isinstance(scale, Mapping) or set(scale) != set(usual):
        raise InputError(
            f"scale={scale!r:.80} must be True, False, or a dict with a number to divide by for "
            f"each of {listing(map(repr, usual))}."
        )
    return {name: check_positive(f"scale[{name!r}]", scale[name]) for name in usual}


class _Alone(NamedTuple):
    """One variable's own fit, and its curves less their mean."""

    estimator: Estimator
    subspace: Subspace
    centred: Floats

    @property
    def bandwidth(self) -> float:
        return (self.estimator.bandwidths or (0, 0))[1]


@dataclass(frozen=True, eq=False, kw_only=True)
class JointEstimator(Estimator):
    """Estimates the joint subspace of stacked values.

    Its own `bandwidths` are None: each of its `parts` has them.
    """

    stacking: Stacking
    parts: Mapping[str, Estimator]

    @classmethod
    def of(cls, stacking: Stacking, parts: Mapping[str, Estimator]) -> JointEstimator:
        first, weights = next(iter(parts.values())), stacking.weights
        settings = first.fve, first.n_components, None, first.kernel
        parts = {
            name: replace(each, weights=weights[stacking.columns[name]], n_components=None)
            for name, each in parts.items()
        }
        t = np.arange(len(weights), dtype=float)
        return cls(t, weights, *settings, stacking=stacking, parts=parts)

    def restacked(self, stacking: Stacking) -> JointEstimator:
        """The estimator for the same points in another order."""
        return replace(self, weights=stacking.weights, stacking=stacking)

    def fit(self, values: Floats, *, for_distances: bool = False) -> Subspace:
        unsmoothed = all(each.bandwidths is None for each in self.parts.values())
        if unsmoothed and not np.isnan(values).any():
            return super().fit(values, for_distances=for_distances)
        alone = {}
        for name, part in self.parts.items():
            own = values[:, self.stacking.columns[name]]
            subspace = part.fit(own, for_distances=for_distances)
            alone[name] = _Alone(part, subspace, own - subspace.mean)
        variances, vectors = _decomposed(list(alone.values()))
        functions, noise, start = {}, {}, 0
        for name, (_, subspace, _) in alone.items():
            stop = start + len(subspace.eigenvalues)
            functions[name], start = vectors[:, start:stop] @ subspace.eigenfunctions, stop
            noise[name] = np.full(len(subspace.t), subspace.noise_variance)
        joined = self.stacking.joined
        mean = joined({name: each.subspace.mean for name, each in alone.items()})
        variances, basis = eigen.standardised(variances, joined(functions), self.weights)
        kept = self.components_kept(variances)
        return Subspace(self.t, self.weights, mean, variances, basis, joined(noise), kept)

    def refined_fit(self, values: Floats) -> Subspace:
        found = self.fit(values)
        if any(each.bandwidths and each.bandwidths[1] for each in self.parts.values()):
            found = found.refined(values)
        return replace(found, n_components=self.components_kept(found.eigenvalues))

    def narrower(self, factor: float) -> JointEstimator:
        return replace(self, parts={name: own.narrower(factor) for name, own in self.parts.items()})

    def bridged(self, values: Floats, points: slice) -> Floats:
        """Bridge the gaps within each variable. A curve that lacks one takes another curve's."""
        whole = np.full((len(values), len(self.t)), np.nan)
        whole[:, points] = values
        for name, columns in self.stacking.columns.items():
            own = grids.bridge_gaps(self.parts[name].t, whole[:, columns])
            if (lacking := np.isnan(own[:, 0])).any():
                others = np.zeros(own[:1].shape) if lacking.all() else own[~lacking]
                own[lacking] = others[np.arange(lacking.sum()) % len(others)]
            whole[:, columns] = own
        return whole[:, points]


def _decomposed(alone: list[_Alone]) -> tuple[Floats, Floats]:
    """The eigenvalues and vectors of the covariance of all the variables' own scores."""
    own = [each.subspace.eigenvalues for each in alone]
    edges, matrix = np.cumsum([0, *map(len, own)]), np.diag(np.concatenate(own))
    for i, j in itertools.combinations(range(len(alone)), 2):
        block = _cross_covariance(alone[i], alone[j]) * np.outer(own[i] > 0, own[j] > 0)
        matrix[edges[i] : edges[i + 1], edges[j] : edges[j + 1]] = block
        matrix[edges[j] : edges[j + 1], edges[i] : edges[i + 1]] = block.T
    return eigen.from_covariance(matrix, np.ones(len(matrix)))


def _cross_covariance(a: _Alone, b: _Alone) -> Floats:
    """The covariance of two variables' scores."""
    if not (a.bandwidth or b.bandwidth or np.isnan(a.centred.sum() + b.centred.sum())):
        first, second = (
            x.centred @ (x.subspace.eigenfunctions * x.subspace.weights).T for x in (a, b)
        )
        return first.T @ second / max(len(first) - 1, 1)
    (sums_a, counts_a), (sums_b, counts_b) = (x.estimator.binned(x.centred) for x in (a, b))
    s, t = a.estimator.knots, b.estimator.knots
    sums, counts = sums_a.T @ sums_b, counts_a.T @ counts_b
    # Two readings of one moment may share their noise, as a square does.
    apart = np.abs(s[:, None] - t) > grids.tolerance(s)
    if a.bandwidth and b.bandwidth and counts[apart].any():
        sums, counts = sums * apart, counts * apart
    surface = cross_surface(s, t, sums, counts, (a.bandwidth, b.bandwidth), a.estimator.kernel)
    first, second = (
        grids.bin_sums(x.subspace.eigenfunctions * x.subspace.weights, x.estimator.bin_starts)
        for x in (a, b)
    )
    return first @ surface @ second.T
