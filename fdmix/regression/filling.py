"""The gaps of a curve that is a predictor: what they are expected to hold, and how surely."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdmix.data.fdata import FData
from fdmix.data.fitted import state_of
from fdmix.errors import held_warnings
from fdmix.fpca.components import Components
from fdmix.fpca.model import FPCA
from fdmix.numerics import smoothing
from fdmix.numerics.arrays import Floats, Mask, observed_mean
from fdmix.numerics.subspace import Subspace

_FOLDS = 5
_MOST_HELD_OUT = 300  # curves
_ROWS_FOR_EACH = 8  # of the other columns that help to fill


@dataclass(frozen=True, eq=False)
class Filling:
    """A gap gets its conditional mean, given the curve's readings and the row's other predictors.

    Without those, they would seem to matter only because they tell what the gap held.
    """

    train: FData
    others: Floats  # (row, column)

    @cached_property
    def _regression(self) -> tuple[Floats, Floats]:
        """The others' means, and the slopes of the curves on them, over (column, point)."""
        x, centres = self.train, self.others.mean(0)
        span, sizes, turn = np.linalg.svd(
            (self.others - centres) / (self.others.std(0) + 1e-300), full_matrices=False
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
        through = turn[:count].T / sizes[:count] / (self.others.std(0)[:, None] + 1e-300)
        return centres, through @ slopes

    def _explained(self, others: Floats) -> Floats:
        centres, slopes = self._regression
        return (others - centres) @ slopes

    @cached_property
    def _components(self) -> Components:
        with held_warnings():
            return state_of(FPCA(self.train - self._explained(self.others)))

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

    def doubt(self, gaps: Mask, held_out: bool) -> list[Floats]:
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
