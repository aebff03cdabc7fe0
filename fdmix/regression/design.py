"""The design matrix, in which each curve stands as its scores along a few directions.

A coefficient function is a sum of those directions, with a prior that favours the smooth. The gaps
of a curve are filled first.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from fdmix.data.alignment import on_model_grid, without_closed
from fdmix.data.container import at_points
from fdmix.data.fdata import FData, check_curves
from fdmix.data.smoothers import period_of
from fdmix.errors import InputError, held_warnings
from fdmix.fpca.carrying import visits_on_grid
from fdmix.fpca.components import Components, gap_filler
from fdmix.numerics import smoothing
from fdmix.numerics.arrays import TINY, Floats, Integers, Mask, observed_mean
from fdmix.numerics.bases import Fourier, Splines
from fdmix.numerics.memo import Memo
from fdmix.numerics.subspace import Subspace
from fdmix.regression.formula import MOST_COLUMNS, PERIODIC, Formula, inside
from fdmix.regression.frame import Column, FormulaVariables, ModelFrame, evaluated

_NEGLIGIBLE = 1e-7  # of the strongest direction: the curves do not vary along a weaker one

_FOLDS = 5
_MOST_HELD_OUT = 300  # curves
_ROWS_FOR_EACH = 8  # of the other columns that help to fill

INTERCEPT = "Intercept"
#: The share of its penalty with which a coefficient function is fitted for its intervals. At the
#: whole penalty they miss the sharp features of a function, and are too wide for a gentle one.
UNDERSMOOTHING = 1 / 25

_HELPING = 4  # scores of each other curve, that help to fill gaps


class Directions(NamedTuple):
    """The functions that a coefficient function is a sum of, and the prior of their factors."""

    functions: Floats  # (direction, point)
    variances: Floats  # of their coefficients, up to a factor; infinite for a straight line

    def penalising(self, order: int) -> Directions:
        """The same functions, with about the variances of a penalty on that derivative."""
        lines = np.isinf(self.variances)
        return Directions(self.functions, np.where(lines, np.inf, self.variances ** (order / 2)))


#: The one direction of a number, which has no penalty.
FOR_A_NUMBER = Directions(np.ones((1, 1)), np.array([np.inf]))


def smooth_functions(t: Floats, weights: Floats, most: int) -> Directions:
    """Orthonormal cubic splines, from the straight lines to the roughest (Demmler and Reinsch).

    The variances are those of a penalty on the squared second derivative.
    """
    if len(t) < 3:
        return Directions(np.diag(weights**-0.5), np.full(len(t), np.inf))
    splines, root = Splines.on((t - t[0]) / np.ptp(t), most, 3), np.sqrt(weights)[:, None]
    design = root * splines.at((t - t[0]) / np.ptp(t))
    free, rough = (design @ each for each in splines.by_roughness(2))
    lines = np.linalg.qr(free)[0]
    others, sizes, _ = np.linalg.svd(rough - lines @ (lines.T @ rough), full_matrices=False)
    count = min(len(t) - 2, np.count_nonzero(sizes > 1e-10 * sizes[0]))
    functions = (np.hstack([lines, others[:, :count]]) / root).T
    return Directions(functions, np.r_[np.inf, np.inf, (sizes[:count] / sizes[0]) ** 2])


def periodic_functions(t: Floats, period: float, most: int) -> Directions:
    """A constant and harmonics, with the variances of a penalty on the second derivative."""
    harmonics = (min(most, len(t)) - 1) // 2
    variances = np.tile(np.arange(1.0, harmonics + 1) ** -4, 2)
    return Directions(Fourier(t[0], period, harmonics).at(t).T, np.r_[np.inf, variances])


def along_curves(weighted: Floats, smooth: Directions, centre: bool) -> Directions:
    """The same prior in the directions along which some curves vary, the best known first.

    `weighted` is the curves times the grid's weights. The directions' scores are uncorrelated.
    A bend that the curves do not show stays, as it widens the intervals. Such a straight line goes.
    """
    size = np.linalg.norm(weighted @ smooth.functions.T)
    scores = (weighted - centre * weighted.mean(0)) @ smooth.functions.T
    lines, floor = (
        np.isinf(smooth.variances),
        max(_NEGLIGIBLE * np.linalg.norm(scores), 1e-12 * size),
    )
    span, sizes, turn = np.linalg.svd(scores[:, lines], full_matrices=False)
    kept = sizes > floor
    free = turn[kept] @ smooth.functions[lines]
    roots = np.sqrt(smooth.variances[~lines])
    rough = scores[:, ~lines] * roots
    through_lines = (span[:, kept] / sizes[kept]).T @ rough
    functions = roots[:, None] * smooth.functions[~lines] - through_lines.T @ free
    rough = rough - span[:, kept] @ (span[:, kept].T @ rough)
    bent = np.linalg.svd(np.linalg.qr(rough).R)[2] @ functions
    variances = np.r_[np.full(len(free), np.inf), np.ones(len(bent))]
    return Directions(np.vstack([free, bent]), variances)


@dataclass(frozen=True, eq=False)
class GapFiller:
    """Fills the gaps of a curve that is a predictor, and says how surely.

    A gap gets its conditional mean, given the curve's readings and the row's other predictors.
    Without those, they would seem to matter only because they tell what the gap held.
    """

    train: FData
    others: Floats  # (row, column)

    @cached_property
    def _regression(self) -> tuple[Floats, Floats]:
        """The others' means, and the slopes of the curves on them, over (column, point)."""
        x, centres = self.train, self.others.mean(0)
        span, sizes, turn = np.linalg.svd(
            (self.others - centres) / (self.others.std(0) + TINY), full_matrices=False
        )
        count = min(np.sum(sizes > 1e-7 * np.sqrt(len(x))), len(x) // _ROWS_FOR_EACH)
        span, slopes = span[:, :count], np.zeros((count, len(x.t)))
        seen, centred = ~np.isnan(x.values), x.values - observed_mean(x.values)
        for j in np.flatnonzero(seen.sum(0) > count + 1) if count else ():
            own = span[seen[:, j]] - span[seen[:, j]].mean(0)
            gram = own.T @ own + 2 * np.eye(count) / len(x) * (not seen[:, j].all())
            slopes[:, j] = np.linalg.solve(gram, own.T @ centred[seen[:, j], j])
        if count and seen.mean() < 0.5 and len(x.t) > 3:  # too few at each point
            slopes = smoothing.smooth_rows(x.t, slopes, smoothing.bandwidth_by_points(x.t, slopes))
        through = turn[:count].T / sizes[:count] / (self.others.std(0)[:, None] + TINY)
        return centres, through @ slopes

    def _explained(self, others: Floats) -> Floats:
        centres, slopes = self._regression
        return (others - centres) @ slopes

    @cached_property
    def _components(self) -> Components:
        with held_warnings():
            return gap_filler(self.train - self._explained(self.others))

    @cached_property
    def _folds(self) -> list[tuple[Floats, Subspace]]:
        """Some of the curves, each with a fit to the others."""
        values, rows = self._components.data.values, np.arange(len(self.train))
        folds = (rows[fold::_FOLDS] for fold in range(min(_FOLDS, len(rows))))
        return [
            (
                values[held[: _MOST_HELD_OUT // _FOLDS]],
                self._components.estimator.fit(np.delete(values, held, axis=0)),
            )
            for held in folds
        ]

    def filled(self, values: Floats, others: Floats) -> Floats:
        explained = self._explained(others)
        return np.where(
            np.isnan(values),
            explained + self._components.subspace.complete(values - explained),
            values,
        )

    def error_factors(self, gaps: Mask, held_out: bool) -> list[Floats]:
        """Factors F, with F'F the covariance of the errors of filling a curve with these gaps.

        One is the FPCA's. That trusts its own estimates, so with `held_out` the second comes from
        hiding the same points of training curves.
        """
        found = [self._components.subspace.remaining(gaps)]
        if held_out:
            errors = np.vstack(
                [
                    fit.complete(x) - fit.complete(np.where(gaps, np.nan, x))
                    for x, fit in self._folds
                ]
            )
            found.append(errors * gaps / np.sqrt(len(errors)))
        return found


@dataclass(frozen=True, eq=False)
class ModelMatrix:
    """Builds the design matrix of the training rows, or of new ones.

    Each of the formula's columns is one column here, or with a curve, one for each direction.
    """

    formula: Formula
    train: FormulaVariables
    orders: Mapping[str, int] = field(default_factory=dict)  # of the penalty on each curve
    directions: Sequence[Directions] = ()
    centres: Floats = field(default_factory=lambda: np.zeros(1))
    memo: Memo = field(default_factory=Memo)  # of what follows from the first two

    def with_orders(self, orders: Mapping[str, int], n_basis: int) -> ModelMatrix:
        """The matrix for these penalties, with the directions and centres of the training rows."""
        multipliers, curves = self.frame.matrix(self.train), self._weighted(self.train)
        for code, values in curves.items():
            if self.has_intercept and np.allclose(values, values[0], rtol=1e-10, atol=0):
                raise InputError(f"The curves of {code} are all the same; leave that term out.")
        smooth = {
            code: self._smooth(code, n_basis).penalising(order) for code, order in orders.items()
        }
        directions = [
            FOR_A_NUMBER
            if column.curve is None
            else along_curves(
                by[:, None] * curves[column.curve], smooth[column.curve], self.has_intercept
            )
            for column, by in zip(self.columns, multipliers.T, strict=True)
        ]
        if (count := sum(len(each.variances) for each in directions)) > MOST_COLUMNS:
            raise InputError(
                f"The model has {count:,} coefficients, and the limit is {MOST_COLUMNS}; use fewer "
                "terms or levels, or a lower n_basis."
            )
        design = replace(self, orders=orders, directions=directions, centres=np.zeros(1))
        centres = design.matrix(self.train).mean(0) * self.has_intercept
        centres[0] *= not self.has_intercept  # which patsy puts first
        return replace(design, centres=centres)

    def _smooth(self, code: str, n_basis: int) -> Directions:
        x = self.curves[code]
        if not inside(PERIODIC, code):
            return smooth_functions(x.t, x.weights, n_basis)
        return periodic_functions(x.t, self.period(code), n_basis)

    def period(self, code: str) -> float:
        """The period of a periodic term: that of its curves, with any closed hours."""
        return self.memo.get(("period", code), lambda: period_of(evaluated(code, self.train)))

    @property
    def frame(self) -> ModelFrame:
        return self.memo.get("frame", lambda: ModelFrame.of(self.formula, self.train))

    @property
    def columns(self) -> tuple[Column, ...]:
        return self.frame.columns

    @property
    def has_intercept(self) -> bool:
        return () in self.formula.terms

    @property
    def terms(self) -> list[str]:
        return list(dict.fromkeys(column.term for column in self.columns))

    @property
    def sources(self) -> Integers:
        """The formula's column from which each of the matrix's comes."""
        return np.repeat(
            np.arange(len(self.directions)), [len(d.variances) for d in self.directions]
        )

    @property
    def places(self) -> Integers:
        """Each of the matrix's columns' number among those of its source."""
        sources = self.sources
        return np.arange(len(sources)) - np.searchsorted(sources, sources)

    @property
    def owners(self) -> Integers:
        """The term of each of the matrix's columns."""
        terms = self.terms
        return np.array([terms.index(column.term) for column in self.columns])[self.sources]

    @property
    def of_curves(self) -> Mask:
        return np.array([column.curve is not None for column in self.columns])[self.sources]

    @property
    def variances(self) -> Floats:
        return np.concatenate([each.variances for each in self.directions])

    @property
    def curves(self) -> dict[str, FData]:
        """The training curves of each factor, on the points that count."""

        def compute() -> dict[str, FData]:
            codes = (*self.frame.curves, *self.formula.concurrent)
            return {code: on_open_points(evaluated(code, self.train), code) for code in codes}

        return self.memo.get("curves", compute)

    def matrix(self, variables: FormulaVariables) -> Floats:
        multipliers, curves = self.frame.matrix(variables), self._weighted(variables)
        parts = [
            by[:, None]
            if column.curve is None
            else by[:, None] * (curves[column.curve] @ own.functions.T)
            for column, by, own in zip(self.columns, multipliers.T, self.directions, strict=True)
        ]
        return np.hstack(parts) - self.centres

    def contrasts(self, position: int) -> Floats:
        """Over (point, column of the matrix): what gives one of the formula's coefficients."""
        functions = self.directions[position].functions
        found = np.zeros((functions.shape[1], len(self.sources)))
        found[:, self.sources == position] = functions.T
        return found - self.centres if self.has_intercept and position == 0 else found

    def readings(self, code: str, variables: FormulaVariables) -> Floats:
        train = self.curves[code]
        if variables is self.train:
            return train.values
        new = check_curves(evaluated(code, variables), code)
        return on_model_grid(visits_on_grid(new, train, self.memo, code), train)

    def filled(self, code: str, variables: FormulaVariables) -> Floats:
        """The curves, with each gap filled by its conditional expectation."""
        if not np.isnan(values := self.readings(code, variables)).any():
            return values

        def compute() -> Floats:
            return self.filling(code).filled(values, self._others(code, variables))

        return self.memo.get(("filled", code), compute) if variables is self.train else compute()

    def filling(self, code: str) -> GapFiller:
        return self.memo.get(
            ("filling", code), lambda: GapFiller(self.curves[code], self._others(code, self.train))
        )

    def _others(self, code: str, variables: FormulaVariables) -> Floats:
        """The formula's other columns, with a few scores for each curve. Format 2 used none."""
        found = [np.zeros((len(variables), 1))]
        if self.formula.as_in_r:
            found.append(self.frame.matrix(variables))
            for other, x in self.curves.items():
                if other != code:
                    subspace = self.memo.get(("scores", other), partial(_leading, x))
                    found.append(subspace.scores(self.readings(other, variables)))
        return np.hstack(found)

    def _weighted(self, variables: FormulaVariables) -> dict[str, Floats]:
        return {
            code: self.filled(code, variables) * self.curves[code].weights
            for code in self.frame.curves
        }


def _leading(x: FData) -> Subspace:
    subspace = gap_filler(x).subspace
    return replace(subspace, n_components=min(_HELPING, len(subspace.eigenvalues)))


def on_open_points(x: Any, code: str) -> FData:
    """The curves without closed hours, or any other points that stand for no time."""
    if not isinstance(x, FData):
        raise InputError(f"{code} does not give curves; compute it first, and put it in data.")
    x = without_closed(x)
    return x if x.weights.all() else at_points(x, np.flatnonzero(x.weights))
