"""What `FLM.plot` draws."""

from __future__ import annotations

from typing import Any

import numpy as np

from fdmix.data.container import as_array
from fdmix.data.fdata import FData
from fdmix.display import regression as plots
from fdmix.display.axes import panels
from fdmix.errors import InputError, listing
from fdmix.regression.fit import LinearFit


def coefficients(ax: Any, fit: LinearFit, term: str | None, level: float) -> Any:
    """The functions, one to a panel; or if there are none, the numbers in one."""
    columns = fit.columns
    chosen = [j for j, column in enumerate(columns) if term in (None, column.name, column.term)]
    if not chosen:
        names = listing(map(repr, dict.fromkeys(each.term for each in columns)), 12)
        raise InputError(f"The model has no term {term!r}; choose from {names}.")
    functions = [j for j in chosen if columns[j].curve or fit.response.curves is not None]
    if not functions:
        table = np.array([[fit.estimate(j), *fit.limits(j, level)] for j in chosen])
        return plots.numbers(ax, [columns[j].name for j in chosen], table.reshape(-1, 3), level)
    if len(functions) == 1:
        return _function(ax, fit, functions[0], level)
    if ax is not None and np.size(ax) == 1:
        ax = _function(ax, fit, functions[fit.design.has_intercept and functions[0] == 0], level)
        ax.set_title(f"{ax.get_title()} (one of {len(functions)}; see term=)")
        return ax
    across = (
        len(functions) if ax is not None or len(functions) <= 3 else 2 if len(functions) == 4 else 3
    )
    axes = panels(ax, -(-len(functions) // across), across, (4.2, 3.2)).ravel()
    for own, position in zip(axes, functions, strict=False):
        _function(own, fit, position, level)
    for spare in axes[len(functions) :]:
        spare.remove()
    return axes[: len(functions)]


def against_the_fit(ax: Any, fit: LinearFit, residuals: bool) -> Any:
    response = fit.response
    values = response.values - residuals * fit.fitted
    if residuals and response.curves is not None:
        return plots.residual_curves(ax, as_array(response.curves.with_values(values)))
    return plots.scatter(ax, fit.fitted.ravel(), values.ravel(), response.name, residuals)


def _function(ax: Any, fit: LinearFit, position: int, level: float) -> Any:
    estimate, limits = (
        fit.as_coefficient(fit.estimate(position), position, ""),
        fit.limits(position, level),
    )
    if isinstance(estimate, FData):
        return plots.function(ax, as_array(estimate), np.reshape(limits, (2, -1)), level)
    names = str(fit.design.columns[position].curve), fit.response.name
    return plots.surface(ax, estimate, (limits[0] > 0) | (limits[1] < 0), names, level)
