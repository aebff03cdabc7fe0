"""Bring curves into the state that a model needs."""

from __future__ import annotations

import numpy as np

from fdmix.data.calculus import evaluate
from fdmix.data.fdata import FData, check_curves
from fdmix.data.labelling import name_curves
from fdmix.display import text
from fdmix.errors import InputError, warn
from fdmix.numerics import grids
from fdmix.numerics.arrays import Floats


def training_curves(x: object, model: str, least: int = 2) -> FData:
    """The curves that hold an observation, of which there must be `least`."""
    x = check_curves(x)
    empty = np.isnan(x.values).all(1)
    if (~empty).sum() < least:
        raise InputError(
            f"{model} needs at least {least} curves with observations, and there "
            f"{'is' if (~empty).sum() == 1 else 'are'} {(~empty).sum()}; give it more."
        )
    if len(x.t) < 2:
        raise InputError(f"{model} needs a grid of at least 2 points; widen the domain.")
    if empty.any():
        warn(f"No point is observed in {name_curves(x, empty)}, which {model} leaves out.")
        return x[~empty]
    return x


def floor_of(x: FData) -> float:
    """0 if no value is negative, and then no forecast should be; else no bound."""
    return -np.inf if (x.values < 0).any() else 0.0


def check_within(new: FData, train: FData) -> None:
    """A model knows nothing beyond the cells of its own grid."""
    reach = grids.step_weights(train.t) * (1 + 1e-6)
    if new.t[0] <= train.t[0] - reach[0] / 2 or new.t[-1] > train.t[-1] + reach[-1]:
        raise InputError(
            f"The new curves have {text.grid(new.t, train.t_name)}, which reach outside the "
            f"model's {text.grid(train.t, train.t_name)}; restrict them, or check their unit."
        )


def on_model_grid(new: object, train: FData, name: str = "new") -> Floats:
    """The values of new curves on the whole training grid, NaN where they were not observed."""
    new = check_curves(new, name)
    values = np.full((len(new), len(train.t)), np.nan)
    columns = grids.locate(train.t, new.t)
    if columns is not None:
        values[:, columns] = new.values
        return values
    check_within(new, train)
    slack = grids.tolerance(train.t)
    inside = (train.t >= new.t[0] - slack) & (train.t <= new.t[-1] + slack)
    if not inside.any():
        raise InputError(
            f"The new curves ({text.grid(new.t, train.t_name)}) span no point of the model's "
            f"grid ({text.grid(train.t, train.t_name)}); put them on that grid."
        )
    warn(
        "The new curves lie on another grid than the model's, and were interpolated onto it. "
        "Counts in intervals of another length must be rescaled first."
    )
    values[:, inside] = evaluate(new, train.t[inside].clip(new.t[0], new.t[-1]))
    return values
