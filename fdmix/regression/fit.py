"""The state of an `FLM`, and what follows from it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import expit, stdtrit

from fdmix.data.container import like, t_coordinate
from fdmix.errors import InputError, check_share, held_warnings
from fdmix.numerics.arrays import Floats
from fdmix.numerics.shrinkage import Posterior
from fdmix.regression.design import Design
from fdmix.regression.response import Response
from fdmix.regression.variables import Variables

#: The share of its penalty with which a curve's coefficient is fitted for its band. At the whole
#: penalty, a band misses the sharp features of a function, and is too wide for a gentle one.
_UNDERSMOOTHING = 1 / 25


@dataclass(frozen=True)
class FLMOptions:
    family: str | None
    n_basis: int


@dataclass(frozen=True, eq=False)
class LinearFit:
    data: Mapping[str, Any]  # as it was given, for `update`
    options: FLMOptions
    design: Design
    basis: Floats  # (function, point) of the response; a number has one of each
    posterior: Posterior
    tests: Floats  # (term, field of a `Test`), without the intercept
    left_out: int  # rows
    separated: bool

    @cached_property
    def response(self) -> Response:
        with held_warnings():  # the fit has given them
            return Response.of(self.design.formula, self.design.train, self.options.family)

    @cached_property
    def fitted(self) -> Floats:
        return self.means(self.linear(self.design.matrix(self.design.train)))

    @cached_property
    def freedoms(self) -> Floats:
        """The effective degrees of freedom, over (function of the response, column)."""
        return self.posterior.freedoms()

    @cached_property
    def residual_df(self) -> float:
        """Of a response that is curves: on average over the variance of the errors."""
        used = np.average(self.freedoms.sum(1), weights=self.posterior.noise)
        return max(len(self.design.train) - float(used), 0.5)

    @property
    def error_variance(self) -> Floats:
        """At each point. Where few curves are observed, it leans on the average."""
        squares = (self.response.values - self.fitted) ** 2
        gaps = np.isnan(squares)
        lean = 5 * gaps.mean(0)
        pointwise = (np.nansum(squares, 0) + lean * np.nanmean(squares)) / ((~gaps).sum(0) + lean)
        return pointwise * len(squares) / self.residual_df

    def linear(self, matrix: Floats) -> Floats:
        return matrix @ self.posterior.coefficients.T @ self.basis

    def means(self, linear: Floats) -> Floats:
        return linear if self.response.levels is None else expit(linear)

    def errors(self, contrasts: Floats) -> Floats:
        """The standard errors of `linear`."""
        return np.sqrt(self.posterior.variances(contrasts, self.basis))

    def reach(self, level: float) -> float:
        """How many standard errors an interval spans on either side."""
        df = 1e12 if self.response.levels else self.residual_df
        return float(stdtrit(df, (1 + check_share("level", level)) / 2))

    def rows(self, data: Any) -> Variables:
        new = Variables.of(data, self.design.formula.predictors)
        for name, rows in new.missing().items():
            raise InputError(
                f"{name} is missing in {new.rows_in_words(rows)}; leave such rows out."
            )
        return new

    def as_response(self, values: Floats, rows: Variables) -> Any:
        curves = self.response.curves
        if curves is None:
            return xr.DataArray(
                values[:, 0].copy(), {"curve": rows.labels}, "curve", name=self.response.name
            )
        return (
            curves.with_values(values)
            if rows is self.design.train
            else like(curves, values, rows.labels)
        )

    def as_coefficient(self, values: Floats, position: int, label: str) -> Any:
        """From an array over (point of the predictor, point of the response)."""
        column, along = self.design.columns[position], self.response.curves
        across = None if column.curve is None else self.design.curves[column.curve]
        if across is not None and along is not None:
            coords = {"s": t_coordinate(across, "s"), "t": t_coordinate(along, "t")}
            return xr.DataArray(values, coords, ("s", "t"), name=column.name)
        if (grid := across if along is None else along) is None:
            return values.item()
        return like(grid, values.reshape(1, -1), [label], column.name)

    def estimate(self, position: int) -> Floats:
        return self.linear(self.design.contrasts(position))

    def limits(self, position: int, level: float) -> tuple[Floats, Floats]:
        contrasts, estimate = self.design.contrasts(position), self.estimate(position)
        if self.design.columns[position].curve is None:
            margin = self.reach(level) * self.errors(contrasts)
            return estimate - margin, estimate + margin
        kept = np.where(self.design.sources == position, _UNDERSMOOTHING, 1)
        centre, variances = self.posterior.undersmoothed(contrasts, self.basis, kept)
        margin = self.reach(level) * np.sqrt(variances)
        return np.minimum(centre - margin, estimate), np.maximum(centre + margin, estimate)
