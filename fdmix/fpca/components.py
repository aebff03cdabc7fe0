"""The state of an `FPCA`."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from fdmix.data.container import as_array, t_coordinate
from fdmix.data.fdata import FData
from fdmix.data.fdataset import FDataset
from fdmix.fpca.estimation import Estimator
from fdmix.fpca.settings import FPCAOptions
from fdmix.fpca.variables import Analysed
from fdmix.numerics.arrays import TINY, Floats
from fdmix.numerics.subspace import Subspace


@dataclass(frozen=True, eq=False)
class Components:
    data: FData
    options: FPCAOptions
    estimator: Estimator
    subspace: Subspace
    variables: FDataset | None = None  # if `data` are those, stacked

    @property
    def analysed(self) -> Analysed:
        return Analysed(self.data, self.estimator, self.variables)

    @property
    def by_variable(self) -> dict[str, Components]:
        """Each one's part of the joint subspace, in its own unit."""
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
