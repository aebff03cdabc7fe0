"""The state of an `FPCA`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import xarray as xr

from fdmix.data.container import as_array
from fdmix.data.fdata import FData
from fdmix.data.labelling import per_pair
from fdmix.fpca.estimation import Estimator
from fdmix.fpca.settings import FPCAOptions
from fdmix.numerics.arrays import TINY
from fdmix.numerics.subspace import Subspace


@dataclass(frozen=True, eq=False)
class Components:
    data: FData
    options: FPCAOptions
    estimator: Estimator
    subspace: Subspace

    @property
    def shares(self) -> xr.DataArray:
        """Each component's share of the variance, kept or not."""
        variances = self.subspace.eigenvalues
        return xr.DataArray(variances / max(variances.sum(), TINY), dims="component")

    @property
    def kept_shares(self) -> xr.DataArray:
        return self.shares[: self.subspace.n_components]

    @property
    def covariance(self) -> xr.DataArray:
        factor = self.subspace.factor
        return per_pair(self.data, factor.T @ factor, "covariance")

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
