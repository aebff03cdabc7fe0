"""Bring curves into the state that a model needs."""

from __future__ import annotations

import numpy as np

from fdmix.data.calculus import evaluate
from fdmix.data.container import at_points, closed_points, name_curves
from fdmix.data.fdata import FData, check_curves
from fdmix.display import text
from fdmix.errors import InputError, listing, warn
from fdmix.numerics import grids
from fdmix.numerics.arrays import Floats, Integers, empty_rows
from fdmix.numerics.subspace import Visits


def training_curves(x: object, model: str, least: int = 2) -> FData:
    """The curves that hold an observation, of which there must be `least`."""
    x = check_curves(x)
    empty = empty_rows(x.values)
    if (~empty).sum() < least:
        raise InputError(
            f"{model} needs at least {least} curves with observations, and there "
            f"{'is' if (~empty).sum() == 1 else 'are'} {(~empty).sum()}; give it more."
        )
    if len(x.t) < 2:
        raise InputError(f"{model} needs a grid of at least 2 points; widen the domain.")
    if empty.any():
        warn(f"No point is observed in {name_curves(x, empty)}, which {model} leaves out.")
        x = x[~empty]
    return without_closed(x)


def without_closed(x: FData) -> FData:
    """Without the points that are never observed, such as the hours when a shop is closed."""
    closed = closed_points(x)
    if not closed.any() or (~closed).sum() < 2:
        return x
    if (unsaid := closed & (x.weights > 0)).any():
        times = listing(text.time(t, x.t_name) for t in x.t[unsaid])
        warn(f"No curve is observed at {times}, so those points are left out.")
    return at_points(x, np.flatnonzero(~closed))


def observed_part(new: FData, train: FData) -> FData:
    """New curves without the points that the model left out, where they have no reading either."""
    if len(new.t) <= len(train.t) and grids.locate(train.t, new.t) is not None:
        return new
    known = np.abs(train.t[grids.nearest(train.t, new.t)] - new.t) <= grids.tolerance(train.t)
    if known.any() and not known.all() and np.isnan(new.values[:, ~known]).all():
        return at_points(new, np.flatnonzero(known))
    return new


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
    if np.isnan(new.values).all():
        return values
    if np.array_equal(train.t[: len(new.t)], new.t) and len(new.t) > 1:
        values[:, : len(new.t)] = new.values
        return values
    new = observed_part(new, train)
    if (columns := grids.locate(train.t, new.t)) is not None:
        _check_step(new, train, columns)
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
        "Counts at another step must be rescaled first."
    )
    values[:, inside] = evaluate(new, train.t[inside].clip(new.t[0], new.t[-1]))
    return values


def visits_of(new: object, train: FData, name: str = "new") -> Visits:
    """The readings of new curves at their own times, for a model that can be taken to those."""
    new = check_curves(new, name)
    read = np.flatnonzero(~np.isnan(new.values).all(0))
    if not len(read) or not Visits.at(new.t, new.values, train.t).are_between.any():
        return Visits.at(train.t, on_model_grid(new, train, name), train.t)
    check_within(at_points(new, read), train)
    steps, step = np.diff(new.t), grids.typical_step(train.t)
    is_regular = len(steps) > 1 and np.ptp(steps) < 1e-6 * step
    if is_regular and not 2 / 3 < steps[0] / step < 1.5:
        _warn_of_step(steps[0], step)
    return Visits.at(new.t[read], new.values[:, read], train.t)


def _check_step(new: FData, train: FData, columns: Integers) -> None:
    """Hourly counts lie on the grid of quarter hours, and are four times as large."""
    strides = np.diff(columns)
    if len(columns) > 1 and (strides[0] == 1 or np.ptp(strides) > 0):
        return
    own, models = np.median(new.weights), np.median(train.weights[columns])
    if own > 1.5 * models and (len(columns) > 1 or own != 1):  # a lone point's weight defaults to 1
        _warn_of_step(own, models)


def _warn_of_step(own: float, models: float) -> None:
    warn(
        f"The new curves have a step of {own:g} and the model one of {models:g}. They were "
        "taken as readings at those times; counts at another step must be rescaled first."
    )
