"""Between the curves that a user has, of one variable or several, and those that are analysed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fdmix.data.alignment import on_model_grid, training_curves
from fdmix.data.fdata import FData
from fdmix.data.fdataset import FDataset
from fdmix.data.variables import each_of, split_argument
from fdmix.errors import InputError
from fdmix.fpca.estimation import Estimator
from fdmix.fpca.joint import JointEstimator
from fdmix.fpca.settings import FPCAOptions, describe, estimator_for
from fdmix.fpca.stacking import Stacking, training_variables
from fdmix.numerics.arrays import Floats


class Analysed(NamedTuple):
    data: FData  # stacked, if there are several variables
    estimator: Estimator
    variables: FDataset | None  # those, as they were given

    @classmethod
    def of(cls, x: Any, options: FPCAOptions, model: str) -> Analysed:
        if not isinstance(x, FDataset):
            x = training_curves(x, model)
            if not isinstance(options.scale, bool | None):
                raise InputError("scale weighs the variables of an FDataset; leave it out for one.")
            return cls(x, estimator_for(x, options), None)
        x = training_variables(x, model)
        stacking = Stacking.of(x, options.scale)

        def own_estimator(name: str, own: FData) -> Estimator:
            bandwidth = split_argument(options.bandwidth, name, x.keys())
            return estimator_for(own / stacking.units[name], replace(options, bandwidth=bandwidth))

        return cls(stacking.stacked(x), JointEstimator.of(stacking, each_of(x, own_estimator)), x)

    @property
    def stacking(self) -> Stacking | None:
        joint = self.variables is not None and isinstance(self.estimator, JointEstimator)
        return self.estimator.stacking if joint else None  # type: ignore[attr-defined]

    @property
    def given(self) -> Any:
        return self.variables or self.data

    def values_of(self, new: Any) -> Floats:
        """On the whole grid that is analysed."""
        stacking = self.stacking
        return on_model_grid(new, self.data) if stacking is None else stacking.stacked(new).values

    def as_given(self, curves: FData) -> Any:
        """From the grid that is analysed."""
        return curves if self.stacking is None else self.stacking.split(curves)

    def side_by_side(self, values: Floats) -> Floats:
        """For sparklines: one variable after another, with a gap between."""
        if self.stacking is None:
            return values
        gap = np.full((len(values), len(self.data.t) // 20 + 1), np.nan)
        parts = [values[:, columns] for columns in self.stacking.columns.values()]
        return np.hstack([each for part in parts for each in (gap, part - part.mean())][1:])

    def describe(self, options: FPCAOptions) -> dict[str, str]:
        if self.stacking is None or not isinstance(self.estimator, JointEstimator):
            return describe(self.estimator, options.bandwidth)
        scaled = {True: "each variable to an integrated variance of 1", False: "none"}
        facts = {
            "scaling": "given"
            if isinstance(options.scale, Mapping)
            else scaled[bool(options.scale)]
        }
        for name, part in self.estimator.parts.items():
            asked = split_argument(options.bandwidth, name, list(self.estimator.parts))
            facts[f"bandwidths ({name})"] = describe(part, asked)["bandwidths"]
        return facts | {"components": describe(self.estimator, None)["components"]}
