"""Several variables as one curve, whose points are all of theirs in order of time.

So whatever projects, clusters or regresses a curve does the same for several variables, and a
cut-off is still the end of a first part. Values are in units of their variable's spread. The
weights make an inner product the sum of the variables' integrals, each over its squared scale.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fdmix.data.alignment import on_model_grid, training_curves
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
from fdmix.numerics import grids
from fdmix.numerics.arrays import Floats, Integers, Mask, empty_rows, observed_mean

Scale = bool | Mapping[str, float] | None


@dataclass(frozen=True, eq=False)
class Stacking:
    grids: FDataset  # one curve, for the variables' grids and names
    units: dict[str, float]  # of the stacked values
    scales: dict[str, float]
    order: Integers  # of the stacked points, among those of the variables laid end to end

    @classmethod
    def of(cls, x: FDataset, scale: Scale) -> Stacking:
        units = {name: _spread(each) for name, each in x.items()}
        usual = {name: units[name] * np.sqrt(each.weights.sum()) for name, each in x.items()}
        return cls.in_order_of_time(x, units, _checked(scale, usual))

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

    def split(self, stacked: FData) -> FDataset:
        """They have the name of the stacked curves, if those have one."""

        def one(name: str, grid: FData) -> FData:
            values = stacked.values[:, self.columns[name]] * self.units[name]
            own = with_clock(on_grid_of(stacked, grid, values), clock_of(grid))
            return own if stacked.name is None else like(own, values, own.curves, stacked.name)

        return FDataset(each_of(self.grids, one))

    def inside(self, domain: Domain) -> Mask:
        return self.joined({name: _inside(domain, x) for name, x in self.grids.items()})

    def by_stages(self, stages: Integers) -> Stacking:
        """With the points of a lower stage first."""
        return replace(self, order=self.order[np.argsort(stages, kind="stable")])


def training_variables(x: FDataset, model: str) -> FDataset:
    """As `training_curves`. A curve stays if any variable observes it."""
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


def _checked(scale: Any, usual: dict[str, float]) -> dict[str, float]:
    if scale is None or isinstance(scale, bool | np.bool_):
        return {name: float(each) if scale else 1.0 for name, each in usual.items()}
    if not isinstance(scale, Mapping) or set(scale) != set(usual):
        raise InputError(
            f"scale={scale!r:.80} must be True, False, or a dict with a number to divide by for "
            f"each of {listing(map(repr, usual))}."
        )
    return {name: check_positive(f"scale[{name!r}]", scale[name]) for name in usual}
