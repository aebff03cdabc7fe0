"""The design matrix, in which each curve stands as its scores along a few directions."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from fdmix.data.alignment import on_model_grid, without_closed
from fdmix.data.container import at_points
from fdmix.data.fdata import FData
from fdmix.data.fitted import state_of
from fdmix.errors import InputError
from fdmix.fpca.model import FPCA
from fdmix.numerics.arrays import Floats, Integers, Mask
from fdmix.numerics.memo import Memo
from fdmix.numerics.subspace import Subspace
from fdmix.regression.directions import Directions, along, smooth_functions
from fdmix.regression.expressions import MOST_COLUMNS
from fdmix.regression.filling import Filling
from fdmix.regression.formula import Formula
from fdmix.regression.frame import Column, Frame, evaluated
from fdmix.regression.variables import Variables

INTERCEPT = "Intercept"

_HELPING = 4  # scores of each other curve, that help to fill gaps
_NUMBER = Directions(np.ones((1, 1)), np.array([np.inf]))


@dataclass(frozen=True, eq=False)
class Design:
    """Each of the formula's columns is one column here, or with a curve, one for each direction."""

    formula: Formula
    train: Variables
    orders: Mapping[str, int] = field(default_factory=dict)  # of the penalty on each curve
    directions: Sequence[Directions] = ()
    centres: Floats = field(default_factory=lambda: np.zeros(1))
    memo: Memo = field(default_factory=Memo)  # of what follows from the first two

    def with_orders(self, orders: Mapping[str, int], n_basis: int) -> Design:
        """With the directions and the centres that the training rows give."""
        multipliers, curves = self.frame.matrix(self.train), self._weighted(self.train)
        for code, values in curves.items():
            if self.has_intercept and np.allclose(values, values[0], rtol=1e-10, atol=0):
                raise InputError(f"The curves of {code} are all the same; leave that term out.")
        smooth = {
            code: smooth_functions(x.t, x.weights, n_basis).penalising(orders[code])
            for code, x in self.curves.items()
            if code in orders
        }
        directions = [
            _NUMBER
            if column.curve is None
            else along(by[:, None] * curves[column.curve], smooth[column.curve], self.has_intercept)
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

    @property
    def frame(self) -> Frame:
        return self.memo.get("frame", lambda: Frame.of(self.formula, self.train))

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
            return {code: counted(evaluated(code, self.train), code) for code in codes}

        return self.memo.get("curves", compute)

    def matrix(self, variables: Variables) -> Floats:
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

    def readings(self, code: str, variables: Variables) -> Floats:
        train = self.curves[code]
        if variables is self.train:
            return train.values
        return on_model_grid(evaluated(code, variables), train, code)

    def filled(self, code: str, variables: Variables) -> Floats:
        """The curves, with each gap filled by its conditional expectation."""
        if not np.isnan(values := self.readings(code, variables)).any():
            return values

        def compute() -> Floats:
            return self.filling(code).filled(values, self._others(code, variables))

        return self.memo.get(("filled", code), compute) if variables is self.train else compute()

    def filling(self, code: str) -> Filling:
        return self.memo.get(
            ("filling", code), lambda: Filling(self.curves[code], self._others(code, self.train))
        )

    def _others(self, code: str, variables: Variables) -> Floats:
        """The formula's other columns, with a few scores for each curve. Format 2 used none."""
        found = [np.zeros((len(variables), 1))]
        if self.formula.as_in_r:
            found.append(self.frame.matrix(variables))
            for other, x in self.curves.items():
                if other != code:
                    subspace = self.memo.get(("scores", other), partial(_leading, x))
                    found.append(subspace.scores(self.readings(other, variables)))
        return np.hstack(found)

    def _weighted(self, variables: Variables) -> dict[str, Floats]:
        return {
            code: self.filled(code, variables) * self.curves[code].weights
            for code in self.frame.curves
        }


def _leading(x: FData) -> Subspace:
    subspace = state_of(FPCA(x)).subspace
    return replace(subspace, n_components=min(_HELPING, len(subspace.eigenvalues)))


def counted(x: Any, code: str) -> FData:
    """Without closed hours, and any other points that stand for no time."""
    if not isinstance(x, FData):
        raise InputError(f"{code} does not give curves; compute it first, and put it in data.")
    x = without_closed(x)
    return x if x.weights.all() else at_points(x, np.flatnonzero(x.weights))
