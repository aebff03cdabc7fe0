"""The state of an `FLM`, and what follows from it: predictions, errors and intervals."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import stdtrit

from fdmix.data.container import like, t_coordinate
from fdmix.errors import InputError, check_share, held_warnings
from fdmix.numerics import grids
from fdmix.numerics.arrays import TINY, Floats, Integers
from fdmix.numerics.dependence import RowDependence, Sandwich, SubjectSandwich
from fdmix.numerics.shrinkage import ShrunkenFit
from fdmix.regression.concurrent import ConcurrentEffects
from fdmix.regression.design import UNDERSMOOTHING, ModelMatrix
from fdmix.regression.formula import CONCURRENT
from fdmix.regression.frame import Column, FormulaVariables
from fdmix.regression.response import Response


class SubjectEffects(NamedTuple):
    """The random number or curve of each subject, from the residuals about the fixed terms.

    Each array is over (subject, point), with a last row for a subject that is new.
    """

    levels: pd.Index
    effects: Floats  # the best linear predictions
    variances: Floats  # of their errors
    df: float  # that the effects take from the residuals

    @classmethod
    def of(
        cls,
        levels: pd.Index,
        rows: RowDependence,
        sandwich: Sandwich | SubjectSandwich,
        basis: Floats,
    ) -> SubjectEffects:
        """Each principal component of the subjects' means is shrunk by its own correlation."""
        assert rows.sizes is not None
        sizes, r = rows.sizes[:, None], rows.correlation
        first = np.isin(np.arange(len(rows.order)), rows.starts)
        weights = 1 - r + r * sizes
        means = sandwich.residuals[first] * np.sqrt(weights / sizes)
        axes = np.linalg.svd(sandwich.residuals[first], full_matrices=False)[2]
        between, within = (
            np.sum((sandwich.residuals[own] @ axes.T) ** 2, axis=0)
            / max(sandwich.left[own].sum(), 0.5)
            for own in (first, ~first)
        )
        noise = within * (1 - r)
        signal = np.maximum(between - noise * np.mean(1 / weights), 0) / np.mean(sizes / weights)
        kept = np.vstack([signal / (signal + noise / sizes + TINY), 0 * signal])
        scores, functions = np.vstack([means @ axes.T, 0 * signal]), axes @ basis
        df = np.average(kept.sum(0), weights=noise + TINY) * sandwich.left[first].mean()
        return cls(
            levels, (kept * scores) @ functions, (signal * (1 - kept)) @ functions**2, float(df)
        )

    def rows_of(self, subjects: object, count: int) -> Integers:
        if subjects is None:
            return np.full(count, -1)
        return self.levels.get_indexer(np.asarray(subjects, dtype=object))


@dataclass(frozen=True)
class FLMOptions:
    """The options of `FLM`, as they were given."""

    family: str | None
    n_basis: int
    errors: str = "independent"


@dataclass(frozen=True, eq=False)
class FLMState:
    """A fitted linear model: its design, the posterior of its coefficients, and its tests."""

    data: Mapping[str, Any]  # as it was given, for `update`
    options: FLMOptions
    design: ModelMatrix
    basis: Floats  # (function, point) of the response; a number has one of each
    posterior: ShrunkenFit
    tests: Floats  # (term, field of a `TermTest`), without the intercept
    left_out: int  # rows
    separated: bool
    concurrent: ConcurrentEffects | None = None
    correlation: float = 0.0  # of the rows
    #: Whitened, over (row, function of the response), unless rows are alike and independent.
    residuals: Floats | None = None
    by_subject: bool = False  # whether robust errors are; in an earlier file they are by row

    @cached_property
    def response(self) -> Response:
        with held_warnings():  # the fit has given them
            return Response.of(self.design.formula, self.design.train, self.options.family)

    @cached_property
    def matrix(self) -> Floats:
        return self.design.matrix(self.design.train)

    @cached_property
    def fitted(self) -> Floats:
        return self.means(self.predictor(self.design.train))

    @cached_property
    def weights(self) -> Floats:
        """The weights of the rows in reweighted least squares."""
        family, y = self.response.family, self.response.values[:, 0]
        return (
            np.ones(len(y))
            if family is None
            else family.working(self.linear(self.matrix)[:, 0], y)[0]
        )

    @cached_property
    def freedoms(self) -> Floats:
        """The effective degrees of freedom, over (function of the response, column)."""
        return self.posterior.freedoms()

    @cached_property
    def residual_df(self) -> float:
        """The residual degrees of freedom; for curves, on average over the errors' variance."""
        used = np.average(self.freedoms.sum(1), weights=self.posterior.noise)
        used += len(self.design.formula.concurrent) + (self.subjects.df if self.subjects else 0)
        return max(len(self.design.train) - float(used), 0.5)

    @property
    def error_variance(self) -> Floats:
        """The errors' variance at each point. Where few are observed, it leans on the average."""
        squares = (self.response.values - self.fitted) ** 2
        gaps = np.isnan(squares)
        lean = 5 * gaps.mean(0)
        pointwise = (np.nansum(squares, 0) + lean * np.nanmean(squares)) / ((~gaps).sum(0) + lean)
        return pointwise * len(squares) / self.residual_df

    @cached_property
    def dependence(self) -> RowDependence:
        rows = dependence_of(self.design, self.options.errors)
        return replace(rows, correlation=self.correlation, by_subject=self.by_subject)

    @cached_property
    def sandwich(self) -> Sandwich | SubjectSandwich | None:
        if self.residuals is None:
            return None
        design = self.dependence.whitened(self.matrix * np.sqrt(self.weights)[:, None])
        if self.by_subject:
            span, triangle = np.linalg.qr(design)
            kept, axes = np.linalg.eigh(triangle @ self._inverse @ triangle.T)
            span = span @ axes * np.sqrt(kept.clip(0, 1))
            return SubjectSandwich(design, self.residuals, span, self.dependence)
        leverage = np.sum(design @ self._inverse * design, axis=1)
        return Sandwich(design, self.residuals, (1 - leverage).clip(0), self.dependence.strata)

    @cached_property
    def subjects(self) -> SubjectEffects | None:
        if (group := self.design.formula.group) is None or self.sandwich is None:
            return None
        levels = pd.Index(subjects_of(self.design.train.columns[group]).categories, name=group)
        return SubjectEffects.of(levels, self.dependence, self.sandwich, self.basis)

    @cached_property
    def _inverse(self) -> Floats:
        """The inverse of the penalised Gram matrix, on average over the errors' variance."""
        return self.posterior.inverses.sum(0) / self.posterior.noise.sum()

    def linear(self, matrix: Floats) -> Floats:
        return matrix @ self.posterior.coefficients.T @ self.basis

    def predictor(self, rows: FormulaVariables) -> Floats:
        """The linear predictor, with the effects of concurrent terms and of known subjects."""
        found = self.linear(self.matrix if rows is self.design.train else self.design.matrix(rows))
        if self.concurrent is not None:
            found += self.concurrent.effect(concurrent_curves(self.design, self.response, rows))
        return (
            found if self.subjects is None else found + self.subjects.effects[self._subject(rows)]
        )

    def means(self, linear: Floats) -> Floats:
        return linear if self.response.family is None else self.response.family.means(linear)

    def errors(self, contrasts: Floats, rows: FormulaVariables | None = None) -> Floats:
        """The standard errors of `linear`; or given the `rows`, of their fixed terms."""
        noise = self.sandwich.covariance if self.sandwich else None
        variances = self.posterior.variances(contrasts, self.basis, noise)
        return np.sqrt(variances + self._through_concurrent(contrasts, rows))

    def df(self, contrasts: Floats) -> Floats:
        """The degrees of freedom of those errors, in a column."""
        if self.sandwich is not None:
            return self.sandwich.df(contrasts @ self._inverse)[:, None]
        return np.full((len(contrasts), 1), 1e12 if self.response.family else self.residual_df)

    def reach(self, level: float, contrasts: Floats) -> Floats:
        """How many standard errors an interval spans on either side."""
        return stdtrit(self.df(contrasts), (1 + check_share("level", level)) / 2)

    def interval(self, rows: FormulaVariables, level: float) -> tuple[Floats, Floats]:
        """The limits of a new outcome; or under a family, of its mean."""
        matrix = self.design.matrix(rows)
        variances = self.errors(matrix, rows) ** 2
        if self.design.formula.as_in_r:  # a model of format 2 keeps the intervals that it gave
            variances += self.gap_variance(rows, held_out=True)
        if self.response.family is None:
            variances += self.error_variance
            reach = stdtrit(self.residual_df, (1 + check_share("level", level)) / 2)
        else:
            reach = self.reach(level, matrix)
        if self.subjects is not None:
            variances += self.subjects.variances[self._subject(rows)]
        centre, margin = self.predictor(rows), reach * np.sqrt(variances)
        return self.means(centre - margin), self.means(centre + margin)

    def gap_variance(self, rows: FormulaVariables, held_out: bool) -> Floats:
        """What the gaps of the predictors add to the variance of the linear predictor."""
        design, found = self.design, np.zeros((len(rows), self.basis.shape[1]))
        for code, x in design.curves.items():
            if not (gaps := np.isnan(design.readings(code, rows))).any():
                continue
            own = [j for j, column in enumerate(design.columns) if column.curve == code]
            multipliers = design.frame.matrix(rows)[:, own]
            effects = np.reshape(
                [self.estimate(j) * x.weights[:, None] for j in own],
                (len(own), len(x.t), found.shape[1]),
            )
            patterns, which = np.unique(gaps, axis=0, return_inverse=True)
            for i in np.flatnonzero(patterns.any(1)):
                chosen, each = which.ravel() == i, []
                for factor in design.filling(code).error_factors(patterns[i], held_out):
                    moved = np.tensordot(multipliers[chosen], factor @ effects, 1)
                    each.append(np.sum((moved + self._at_once(code, factor)) ** 2, axis=1))
                found[chosen] += np.max(each, axis=0)
        return found

    def rows(self, data: Any) -> FormulaVariables:
        formula = self.design.formula
        new = FormulaVariables.of(data, formula.predictors, optional=formula.group)
        for name, rows in new.missing().items():
            if name in formula.predictors:
                raise InputError(
                    f"{name} is missing in {new.rows_in_words(rows)}; leave such rows out."
                )
        return new

    def _subject(self, rows: FormulaVariables) -> Integers:
        assert self.subjects is not None
        return self.subjects.rows_of(rows.columns.get(str(self.design.formula.group)), len(rows))

    def _at_once(self, code: str, changes: Floats) -> Any:
        """The effect of changes to a curve through its concurrent term, if it has one."""
        terms, x, y = self.design.formula.concurrent, self.design.curves[code], self.response.curves
        if self.concurrent is None or y is None or code not in terms:
            return 0
        return grids.interpolate(x.t, changes, y.t) * self.concurrent.slopes[terms.index(code)]

    def _through_concurrent(self, contrasts: Floats, rows: FormulaVariables | None) -> Any:
        """The variance that the other columns share with the concurrent terms, fitted first."""
        if self.concurrent is None:
            return 0
        design, whitened = self.design, self.dependence.whitened
        slopes = [
            self._inverse @ whitened(self.matrix).T @ whitened(x)
            for x in concurrent_curves(design, self.response, design.train)
        ]
        own = 0 if rows is None else concurrent_curves(design, self.response, rows)
        return self.concurrent.variance(own - contrasts @ np.array(slopes))

    def as_response(self, values: Floats, rows: FormulaVariables) -> Any:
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
        """A labelled coefficient, from an array over the predictor's and the response's points."""
        column, along = self.columns[position], self.response.curves
        across = None if column.curve is None else self.design.curves[column.curve]
        if across is not None and along is not None:
            coords = {"s": t_coordinate(across, "s"), "t": t_coordinate(along, "t")}
            return xr.DataArray(values, coords, ("s", "t"), name=column.name)
        if (grid := across if along is None else along) is None:
            return values.item()
        return like(grid, values.reshape(1, -1), [label], column.name)

    @property
    def columns(self) -> tuple[Column, ...]:
        """The columns of the design, and then the concurrent terms."""
        names = [f"{CONCURRENT}({code})" for code in self.design.formula.concurrent]
        return (*self.design.columns, *(Column(name, name, None) for name in names))

    def estimate(self, position: int) -> Floats:
        if self.concurrent is not None and (term := position - len(self.design.columns)) >= 0:
            return self.concurrent.slopes[[term]]
        return self.linear(self.design.contrasts(position))

    def limits(self, position: int, level: float) -> tuple[Floats, Floats]:
        estimate, own = self.estimate(position), self.concurrent
        if own is not None and (term := position - len(self.design.columns)) >= 0:
            reach = stdtrit(own.df, (1 + check_share("level", level)) / 2)
            centre, margin = own.centres[term], reach * np.linalg.norm(own.spreads[:, term], axis=0)
        elif self.columns[position].curve is None:
            contrasts = self.design.contrasts(position)
            centre, margin = estimate, self.reach(level, contrasts) * self.errors(contrasts)
        else:
            contrasts, noise = (
                self.design.contrasts(position),
                self.sandwich.covariance if self.sandwich else None,
            )
            kept = np.where(self.design.sources == position, UNDERSMOOTHING, 1)
            centre, variances = self.posterior.undersmoothed(contrasts, self.basis, kept, noise)
            margin = self.reach(level, contrasts) * np.sqrt(variances)
        return np.minimum(centre - margin, estimate), np.maximum(centre + margin, estimate)


def dependence_of(design: ModelMatrix, errors: str) -> RowDependence:
    """How the rows depend on each other, with a correlation that is still to be estimated."""
    train, robust = design.train, errors == "robust"
    if design.formula.group is None:
        return RowDependence(train.in_time, serial=errors == "serial", robust=robust)
    codes = subjects_of(train.columns[design.formula.group]).codes
    order = np.argsort(codes, kind="stable")
    return RowDependence(order, np.bincount(codes), robust=robust, by_subject=robust)


def subjects_of(column: Any) -> pd.Categorical:
    return pd.Categorical(column).remove_unused_categories()


def concurrent_curves(design: ModelMatrix, response: Response, rows: FormulaVariables) -> Floats:
    """The curves of the concurrent terms, over (term, row, point of the response)."""
    assert response.curves is not None
    t, codes = response.curves.t, design.formula.concurrent
    return np.array(
        [grids.interpolate(design.curves[code].t, design.filled(code, rows), t) for code in codes]
    )
