"""The tables, notes and plots of an `FLM`."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr

from fdmix.data.container import as_array
from fdmix.data.fdata import FData
from fdmix.display import regression as plots
from fdmix.display import text
from fdmix.display.axes import panels
from fdmix.display.summary import Summary
from fdmix.errors import InputError, listing
from fdmix.numerics.arrays import TINY, observed_mean
from fdmix.regression import assumptions
from fdmix.regression.design import INTERCEPT
from fdmix.regression.formula import PERIODIC, inside
from fdmix.regression.state import FLMState

_PENALISED = ("size", "slope", "curvature")


def tests(fit: FLMState) -> pd.DataFrame:
    terms = fit.design.terms
    edf = pd.Series(np.bincount(fit.design.owners, fit.freedoms.sum(0)), terms)
    edf = edf.drop(INTERCEPT, errors="ignore").rename_axis("term")
    table = pd.DataFrame(
        fit.tests, edf.index, ["statistic", "df", "residual df", "p-value"], copy=True
    )
    table.insert(0, "edf", edf)
    if (own := fit.concurrent) is not None:
        names = [each.name for each in fit.columns[len(fit.design.columns) :]]
        rows = np.vstack([table.to_numpy(), np.column_stack([own.edf, own.tests])])
        table = pd.DataFrame(rows, pd.Index([*table.index, *names], name="term"), table.columns)
    return table


def explained(fit: FLMState) -> float:
    """The share of the variance, or of the deviance, about the mean."""
    values, mean = fit.response.values, observed_mean(fit.response.values)
    if fit.response.family is not None:
        deviance, outcomes = fit.response.family.model.deviance, values[:, 0]
        return 1 - deviance(outcomes, fit.fitted[:, 0]) / deviance(outcomes, mean)
    left, total = (
        np.nansum((values - each) ** 2, 0) @ fit.response.weights for each in (fit.fitted, mean)
    )
    return float(1 - left / (total + TINY))


def facts(fit: FLMState) -> dict[str, str]:
    response, share = fit.response, explained(fit)
    left_out = f", and {fit.left_out:,} left out for a missing value" if fit.left_out else ""
    found = {"rows": f"{len(response.values):,}{left_out}"}
    if fit.options.errors == "serial" and response.family is None:
        found["errors"] = f"serial, with a correlation of {fit.correlation:.2f} between neighbours"
    elif fit.options.errors != "independent":
        found["errors"] = fit.options.errors + f", by {fit.design.formula.group}" * fit.by_subject
    if (subjects := fit.subjects) is not None:
        between = np.sqrt(np.average(subjects.variances[-1], weights=response.weights))
        found["random"] = (
            f"{len(subjects.levels):,} levels of {subjects.levels.name}, with a standard deviation "
            f"of {text.number(between)}"
        )
    if response.family is not None:
        outcome = f"poisson: the logarithm of the mean of {response.name}"
        if response.levels:
            outcome = f"binomial: the logit of {response.name} = {text.label(response.levels[1])}"
        return found | {"family": outcome, "deviance explained": f"{share:.1%}"}
    spread = np.sqrt(np.average(fit.error_variance, weights=response.weights))
    error = f"{text.number(spread)} on {fit.residual_df:.4g} degrees of freedom"
    return found | {"residual error": error, "R-squared": f"{share:.3f}"}


def summary(fit: FLMState) -> Summary:
    design, response, tables, notes = fit.design, fit.response, {}, []
    found = {"formula": design.formula.text, **facts(fit)}
    if response.curves is None and not design.of_curves.all():
        tables["Coefficients"] = _numbers(fit)
    if len(table := tests(fit)):
        table = table.rename(columns={"statistic": "chi-squared" if _is_normal(fit) else "F"})
        hidden = ["residual df"] if _is_normal(fit) else []
        tables["Terms, each given the others"] = table.drop(columns=hidden)
    if response.curves is not None or design.curves:
        found["penalties"] = "by REML" + "".join(
            f"; {code} on its function's {_PENALISED[order]}"
            for code, order in design.orders.items()
        )
        notes.append("The edf are the degrees of freedom that the penalties leave a term.")
    for code, x in design.curves.items():
        if gappy := int(np.isnan(x.values).any(1).sum()):
            curves = text.count(gappy, "curve")
            notes.append(f"The gaps of {code}, in {curves}, were filled from its FPCA.")
    if np.isnan(response.values).any():
        notes.append(
            f"{response.name} has gaps. Bands and tests assume that where they fall does not "
            "depend on the terms."
        )
    for column, own in zip(design.columns, design.directions, strict=True):
        free = np.isinf(own.variances).sum()
        if column.curve and inside(PERIODIC, column.curve):
            period = text.number(design.period(column.curve))
            notes.append(
                f"The function of {column.name} has a period of {period}."
                + " Its curves do not vary in level, so it is known only up to a constant."
                * (not free)
            )
        elif column.curve and free < min(2, own.functions.shape[1]):
            notes.append(
                f"The curves of {column.name} do not vary in level or in tilt, so its function is "
                "known only up to a straight line, which its band leaves out."
            )
    notes += assumptions.broken_assumptions(fit)
    if table.isna().any(axis=None):
        notes.append(
            "A term has no test if the others leave no rows, or nothing of it, to test with."
        )
    return Summary("Functional linear model", found, tables, notes)


def _numbers(fit: FLMState) -> pd.DataFrame:
    """The coefficients that are not functions, as R prints them."""
    plain = {c.name: j for j, c in enumerate(fit.design.columns) if c.curve is None}
    contrasts = np.vstack([fit.design.contrasts(j) for j in plain.values()])
    estimates, errors = fit.linear(contrasts)[:, 0], fit.errors(contrasts)[:, 0]
    ratios = estimates / (errors + TINY)
    p_values = 2 * stdtr(fit.df(contrasts)[:, 0], -np.abs(ratios))
    columns = {"estimate": estimates, "std. error": errors, "z" if _is_normal(fit) else "t": ratios}
    return pd.DataFrame(columns | {"p-value": p_values}, list(plain))


def _is_normal(fit: FLMState) -> bool:
    """Whether the variance follows from the mean, so that none is estimated."""
    return fit.response.family is not None and fit.sandwich is None


def plot_coefficients(ax: Any, fit: FLMState, term: str | None, level: float) -> Any:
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
        return _plot_function(ax, fit, functions[0], level)
    if ax is not None and np.size(ax) == 1:
        ax = _plot_function(
            ax, fit, functions[fit.design.has_intercept and functions[0] == 0], level
        )
        ax.set_title(f"{ax.get_title()} (one of {len(functions)}; see term=)")
        return ax
    across = (
        len(functions) if ax is not None or len(functions) <= 3 else 2 if len(functions) == 4 else 3
    )
    axes = panels(ax, -(-len(functions) // across), across, (4.2, 3.2)).ravel()
    for own, position in zip(axes, functions, strict=False):
        _plot_function(own, fit, position, level)
    for spare in axes[len(functions) :]:
        spare.remove()
    return axes[: len(functions)]


def plot_against_fitted(ax: Any, fit: FLMState, residuals: bool) -> Any:
    response = fit.response
    values = response.values - residuals * fit.fitted
    if residuals and response.curves is not None:
        return plots.residual_curves(ax, as_array(response.curves.with_values(values)))
    return plots.scatter(ax, fit.fitted.ravel(), values.ravel(), response.name, residuals)


def _plot_function(ax: Any, fit: FLMState, position: int, level: float) -> Any:
    estimate, limits = (
        fit.as_coefficient(fit.estimate(position), position, ""),
        fit.limits(position, level),
    )
    if isinstance(estimate, FData):
        return plots.function(ax, as_array(estimate), np.reshape(limits, (2, -1)), level)
    names = str(fit.design.columns[position].curve), fit.response.name
    return plots.surface(ax, estimate, (limits[0] > 0) | (limits[1] < 0), names, level)
