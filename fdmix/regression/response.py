"""What is explained: numbers, counts, two outcomes, or curves in a smooth basis."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fdmix.data.fdata import FData
from fdmix.errors import InputError, held_warnings, listing
from fdmix.fpca.components import gap_filler
from fdmix.numerics import grids
from fdmix.numerics.arrays import TINY, Floats, batches, observed_mean
from fdmix.numerics.families import Family
from fdmix.regression.design import FOR_A_NUMBER, Directions, on_open_points, smooth_functions
from fdmix.regression.formula import Formula
from fdmix.regression.frame import FormulaVariables, evaluated

_MOST_FUNCTIONS = 150  # along the response
_LEFT_OUT = 1e-6  # of the variance: the most that functions which are not used may hold
_OBSERVATIONS_EACH = 40  # for each of those functions, where the curves have gaps
_MOST_COMPONENTS = 20  # that fill the gaps


@dataclass(frozen=True, eq=False)
class Response:
    """The variable that a model explains, and its family."""

    name: str
    values: Floats  # (row, point); numbers have one point
    curves: FData | None = None
    levels: tuple[Any, Any] | None = None  # of a binary outcome, whose second counts as 1
    family: Family | None = None  # unless it is Gaussian

    @classmethod
    def of(cls, formula: Formula, variables: FormulaVariables, family: str | None) -> Response:
        name, found = formula.response, evaluated(formula.response, variables)
        if isinstance(found, FData):
            if family not in (None, "gaussian"):
                raise InputError(
                    f'{name} is curves, and family="{family}" needs one outcome for each case; '
                    f'model their total, or sqrt({name}) with errors="robust".'
                )
            curves = on_open_points(found, name)
            return cls(name, curves.values, curves)
        if np.shape(found) != (len(variables),):
            raise InputError(
                f"The response {name} must have one value for each case; name a variable."
            )
        named = isinstance(found, pd.Categorical)
        if not named and not (finite := np.isfinite(found)).all():
            rows = variables.rows_in_words(~finite)
            raise InputError(f"{name} is not a finite number in {rows}; shift the variable first.")
        levels = (found.categories if named else np.unique(found)).tolist()
        if len(levels) < 2:
            raise InputError(
                f"{name} is {levels[0]!r} in every row, so there is nothing to explain."
            )
        if family == "poisson":
            if named or min(levels) < 0 or any(each % 1 for each in levels):
                raise InputError(
                    f'family="poisson" needs counts, and {name} has other values; leave it out.'
                )
            return cls(name, np.asarray(found, dtype=float)[:, None], family=Family(family))
        if family == "binomial" or named or (family is None and levels == [0, 1]):
            if len(levels) != 2 or family == "gaussian":
                raise InputError(
                    f"{name} has the values {listing(map(repr, levels))}; a response is numbers, "
                    'or two outcomes with family="binomial". Single one out with '
                    f"I({name} == {levels[-1]!r})."
                )
            return cls(
                name,
                1.0 * np.asarray(found == levels[1])[:, None],
                None,
                tuple(levels),
                Family("binomial"),
            )
        return cls(name, np.asarray(found, dtype=float)[:, None])

    def basis(self) -> Directions:
        if self.curves is None:
            return FOR_A_NUMBER
        seen, most = ~np.isnan(self.values), _MOST_FUNCTIONS
        if not seen.all():
            most = int(np.clip(seen.sum() // _OBSERVATIONS_EACH, 4, min(most, seen.any(0).sum())))
        functions, variances = smooth_functions(self.curves.t, self.curves.weights, most)
        if seen.all():  # smooth curves need only the first few
            squares = np.mean(((self.values * self.weights) @ functions.T) ** 2, axis=0)
            rest = np.cumsum(squares[::-1])[::-1]
            needed = rest > _LEFT_OUT * self.values.var(0) @ self.weights
            most = max(int(needed.sum()), 2)
            return Directions(functions[:most], variances[:most])
        return Directions(functions, variances)

    @property
    def weights(self) -> Floats:
        return np.ones(1) if self.curves is None else self.curves.weights

    def coordinates(self, basis: Floats, expected: Floats | None = None) -> Floats:
        """The response in this basis, over (row, function).

        Curves with gaps get stand-ins, whose mean is that of whole curves. Filling a gap by its
        conditional expectation draws a curve towards `expected`. The stand-in undoes that as it is
        on average, which holds if the gaps do not depend on the predictors.
        """
        projector, gaps = (basis * self.weights).T, np.isnan(self.values)
        if self.curves is None or not gaps.any():
            return self.values @ projector
        if expected is None:
            expected = grids.bridge_gaps(self.curves.t, observed_mean(self.values)[None])
        residuals = self.curves.with_values(self.values - expected)
        with held_warnings():
            subspace = gap_filler(residuals).subspace
        factor, left_out = (
            subspace.factor[:_MOST_COMPONENTS],
            subspace.eigenvalues[_MOST_COMPONENTS:],
        )
        noise = subspace.noise_variance + left_out.sum() / self.weights.sum()
        ridge = (noise + 1e-3 * np.nanmean(residuals.values**2) + TINY) * np.eye(len(factor))

        known = np.nan_to_num(residuals.values)
        filled, pull = known @ projector, (basis * (~gaps).sum(0)) @ projector
        gappy = np.flatnonzero(gaps.any(1))
        for rows in (gappy[part] for part in batches(len(gappy), factor.size)):
            seen, unseen = factor * ~gaps[rows, None], factor * gaps[rows, None]
            gain = np.linalg.solve(seen @ factor.T + ridge, unseen @ projector)
            filled[rows] += ((known[rows] @ factor.T)[:, None] @ gain)[:, 0]
            pull += np.tensordot(seen @ basis.T, gain, axes=((0, 1), (0, 1)))
        return expected @ projector + filled @ np.linalg.pinv(pull / len(known), rcond=1e-4)
