"""The state of a `Discriminant`: a rule for each part of the domain that a new curve has."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fdmix.data import calendar
from fdmix.data.container import column_of
from fdmix.data.fdata import FData
from fdmix.data.fitted import state_of
from fdmix.errors import held_warnings
from fdmix.fpca.model import FPCA
from fdmix.numerics.arrays import Floats, Integers, Mask, keep_only
from fdmix.numerics.discrimination import Rule, cross_validated, stratified_folds
from fdmix.numerics.memo import Memo
from fdmix.numerics.subspace import Subspace


@dataclass(frozen=True, eq=False)
class DiscriminantOptions:
    labels: Any  # a covariate's name, or a value for each curve
    seed: int | None


@dataclass(frozen=True, eq=False)
class Rules:
    data: FData
    options: DiscriminantOptions
    memo: Memo = field(default_factory=Memo, init=False)

    @cached_property
    def _column(self) -> pd.Index:
        return pd.Index(column_of(self.data, self.options.labels))

    @cached_property
    def levels(self) -> pd.Index:
        return pd.Index(calendar.in_order(self._column), name="class")

    @cached_property
    def classes(self) -> Integers:
        return self.levels.get_indexer(self._column)

    @cached_property
    def _folds(self) -> Integers:
        return stratified_folds(self.classes, np.random.default_rng(self.options.seed))

    @cached_property
    def _subspace(self) -> Subspace | None:
        """Of all classes together, so that filling a gap gives no label away."""
        if not np.isnan(self.data.values).any():
            return None
        with held_warnings():
            return state_of(FPCA(self.data)).subspace

    def rule(self, used: Mask) -> Rule:
        """Fitted and tuned on just these points of the training curves."""

        def fit() -> Rule:
            return Rule.fit(self._prepared(self.data.values, used), self.classes, self._folds)

        return self.memo.get(used.tobytes(), fit)

    def up_to(self, stop: int) -> Rule:
        return self.rule(np.arange(len(self.data.t)) < stop)

    def held_out(self, stop: int) -> Integers:
        """The training curves' classes in cross-validation, from their first points."""

        def find() -> Integers:
            values = self._prepared(self.data.values, np.arange(len(self.data.t)) < stop)
            return cross_validated(values, self.classes, self._folds)

        return self.memo.get(stop, find)

    def chances(self, values: Floats) -> Floats:
        """If the training curves have gaps, those within a new curve are filled as theirs were."""
        seen = ~np.isnan(values)
        if self._subspace is not None:
            seen = (
                np.logical_or.accumulate(seen, 1)
                & np.logical_or.accumulate(seen[:, ::-1], 1)[:, ::-1]
            )
        found = np.tile(np.bincount(self.classes) / len(self.classes), (len(values), 1))
        groups: dict[bytes, list[int]] = {}
        for row in np.flatnonzero(seen.any(1)).tolist():
            groups.setdefault(seen[row].tobytes(), []).append(row)
        for rows in groups.values():
            used = seen[rows[0]]
            found[rows] = self.rule(used).chances(self._prepared(values[rows], used))
        return found

    def _prepared(self, values: Floats, used: Mask) -> Floats:
        """Scaled so that dot products are integrals."""
        if self._subspace is not None:
            values = self._subspace.complete(keep_only(values, used))
        return values[:, used] * np.sqrt(self.data.weights[used])
