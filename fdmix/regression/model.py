"""`FLM`: linear models in which the response, the predictors or both are curves."""

from __future__ import annotations

import copy
from typing import Any, Literal

import pandas as pd

from fdmix.data.fdata import Piped
from fdmix.data.fitted import Public
from fdmix.display.summary import Card, Summary
from fdmix.errors import InputError, check_choice, check_count
from fdmix.numerics.threads import single_threaded
from fdmix.regression import estimation, report
from fdmix.regression.frame import FormulaVariables
from fdmix.regression.state import FLMOptions, FLMState

_MOST_BASIS = 200


class FLM(Public[FLMState], Piped):
    r"""A functional linear model, written as a formula.

    With curves :math:`x` and numbers or factors :math:`z`, the response is a number or a curve:

    .. math:: y = \alpha + z \gamma + \int x(s) \beta(s) \, ds + \varepsilon,

    .. math:: y(t) = \alpha(t) + z \gamma(t) + \int x(s) \beta(s, t) \, ds + \varepsilon(t).

    A binary response has the first for its logit, and a count for the logarithm of its mean.
    Coefficient functions are cubic splines. Restricted maximum likelihood chooses each term's
    penalty, and for a curve, whether it falls on the function's curvature, its slope or its size.
    Curves may be gappy or sparse. Rows that lack a variable are left out, with a warning.

    Parameters
    ----------
    formula : str
        As in R and statsmodels, such as ``"fat ~ spectrum + log(age) + C(batch)"``. The term
        ``spectrum:sex`` gives a function for each level, and ``.`` is all else in `data`. Besides
        arithmetic in ``I()`` it may call ``C``, ``Q``, ``center``, ``scale``, ``bs``, ``cr``,
        ``cc``, ``log``, ``exp``, ``sqrt``, ``abs``, ``sin`` and ``cos``. The term ``concurrent(x)``
        is :math:`x(t) \beta(t)`, and ``(1 | subject)`` gives each subject a random number or curve.
        ``periodic(x)`` is as ``x``, with a coefficient function whose ends meet.
    data : mapping or pandas.DataFrame
        From names to `FData` or arrays, matched row by row. Other names are looked for among the
        curves' covariates, "weekday" too.
    family : {"gaussian", "binomial", "poisson"}, optional
        By default binomial if the response is truth values, 0 and 1, or two levels. It models
        the second.
    errors : {"independent", "robust", "serial"}
        What bands and tests assume: that rows are alike and independent; that they are independent,
        with any spreads; or that they follow each other in time, by date or else as given. With the
        first, a warning says if the residuals plainly differ from that. With ``(1 | subject)``,
        robust errors assume only that subjects are independent, so their slopes may differ.
    n_basis : int
        The most splines along a curve that is a predictor.

    Examples
    --------
    >>> import fdmix as fm
    >>> flow = fm.datasets.traffic()
    >>> morning, evening = flow.restrict(fm.S("12:00")), flow.restrict(fm.T("18:00"))
    >>> days = {"evening": evening, "morning": morning}
    >>> model = fm.FLM("evening ~ morning + weekday", days, errors="robust")
    >>> model.coefficients["morning"].sizes
    Frozen({'s': 48, 't': 24})
    >>> bool(model.tests.loc["weekday", "p-value"] < 0.01)
    True
    """

    @single_threaded
    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        family: Literal["gaussian", "binomial", "poisson"] | None = None,
        errors: Literal["independent", "robust", "serial"] = "independent",
        n_basis: int = 40,
    ) -> None:
        if isinstance(data, str) and not isinstance(formula, str):
            raise InputError(f"The formula comes before the data; write FLM({data!r:.60}, data).")
        if family is not None:
            check_choice("family", family, ("gaussian", "binomial", "poisson"))
        check_choice("errors", errors, ("independent", "robust", "serial"))
        options = FLMOptions(family, check_count("n_basis", n_basis, 4, _MOST_BASIS), errors)
        self._state = estimation.fit(formula, data, options)

    @property
    def formula(self) -> str:
        """The formula, with any dot written out."""
        return self._state.design.formula.text

    @property
    def data(self) -> dict[str, Any]:
        """The variables of the formula, in the rows that were fitted."""
        return {name: copy.copy(x) for name, x in self._state.design.train.columns.items()}

    @property
    def coefficients(self) -> dict[str, Any]:
        """Each is a number, a function as an `FData`, or a surface, by a name such as "sex[T.M]".

        A surface is an array over (s, t), the times of the predictor and of the response.
        """
        fit, columns = self._state, enumerate(self._state.columns)
        return {c.name: fit.as_coefficient(fit.estimate(j), j, "estimate") for j, c in columns}

    @property
    def random_effects(self) -> Any:
        """Each subject's predicted number or curve under ``(1 | subject)``, or else None."""
        if (subjects := self._state.subjects) is None:
            return None
        labels = subjects.levels.rename("curve")
        return self._state.as_response(subjects.effects[:-1], FormulaVariables(labels, {}))

    @single_threaded
    def confint(self, level: float = 0.95) -> dict[str, tuple[Any, Any]]:
        """Confidence intervals of the coefficients, which for functions are pointwise bands.

        They allow for the bias of smoothing, so a band holds about that share of the true function.
        That of a curve's coefficient comes from a rougher fit, and may lie unevenly about it.

        Parameters
        ----------
        level : float
            The confidence.

        Returns
        -------
        dict
            By name: the lower and the upper limit, each in the form of its coefficient.

        Examples
        --------
        >>> import fdmix as fm
        >>> model = fm.FLM("flow ~ holiday", {"flow": fm.datasets.traffic()})
        >>> lower, upper = model.confint()["holiday[T.True]"]
        >>> bool(lower("08:00") > 0)
        True
        """
        fit, found = self._state, {}
        for j, column in enumerate(fit.columns):
            lower, upper = fit.limits(j, level)
            found[column.name] = (
                fit.as_coefficient(lower, j, "lower"),
                fit.as_coefficient(upper, j, "upper"),
            )
        return found

    @property
    def tests(self) -> pd.DataFrame:
        """For each term, a test that it adds nothing to the others.

        The "statistic" is F, or chi-squared for a family with independent errors, with its "df",
        "residual df" and "p-value". The "edf" are the effective degrees of freedom that the
        penalties leave it. A curve is tested along its first 1, 2, 4 and 8 directions: the table
        has the most significant of those, with a p-value that allows for the choice.
        """
        return report.tests(self._state)

    @single_threaded
    def predict(self, data: Any) -> Any:
        """The expected response of new cases.

        Parameters
        ----------
        data : mapping or pandas.DataFrame
            As in the fit, without the response. Any part of a curve that is lacking is a gap. A
            subject that was fitted has its random effect, and any other or none has 0.

        Returns
        -------
        xarray.DataArray or FData
            Numbers over (curve), which are probabilities for a binary response; or curves.

        Examples
        --------
        >>> import fdmix as fm
        >>> model = fm.FLM("flow ~ weekday", {"flow": fm.datasets.traffic()})
        >>> len(model.predict({"weekday": ["Fri", "Sat"]}))
        2
        """
        fit = self._state
        rows = fit.rows(data)
        return fit.as_response(fit.means(fit.predictor(rows)), rows)

    @single_threaded
    def interval(self, data: Any, level: float = 0.95) -> tuple[Any, Any]:
        """Pointwise prediction intervals for new cases, under Gaussian errors.

        They widen for the gaps of a predictor. For a binary response or a count, they are
        confidence intervals of its mean.

        Parameters
        ----------
        data : mapping or pandas.DataFrame
            As in `predict`.
        level : float
            The probability that a value lies inside.

        Returns
        -------
        (lower, upper)
            Each in the form of `predict`.

        Examples
        --------
        >>> import fdmix as fm
        >>> model = fm.FLM("flow ~ weekday", {"flow": fm.datasets.traffic()})
        >>> lower, upper = model.interval({"weekday": "Fri"}, 0.9)
        """
        fit = self._state
        rows = fit.rows(data)
        lower, upper = fit.interval(rows, level)
        return fit.as_response(lower, rows), fit.as_response(upper, rows)

    @single_threaded
    def fitted(self) -> Any:
        """The expected response of the cases that were fitted.

        Returns
        -------
        xarray.DataArray or FData
        """
        return self._state.as_response(self._state.fitted, self._state.design.train)

    @single_threaded
    def residuals(self) -> Any:
        """The response less its fitted values. A binary one counts as 0 or 1.

        Returns
        -------
        xarray.DataArray or FData

        Examples
        --------
        >>> import fdmix as fm
        >>> model = fm.FLM("flow ~ weekday", {"flow": fm.datasets.traffic()})
        >>> odd = model.residuals().outliers()
        """
        fit = self._state
        return fit.as_response(fit.response.values - fit.fitted, fit.design.train)

    def update(self, formula: str | None = None, data: Any = None, **options: Any) -> FLM:
        """Fit again, with another formula, other data or other options.

        Parameters
        ----------
        formula : str, optional
            A dot stands for the present side, as in ``". ~ . + age"``.
        data : mapping or pandas.DataFrame, optional
            It may also come first, without a formula.
        **options
            `family`, `errors` or `n_basis`. Whatever is not named stays as it was given.

        Returns
        -------
        FLM

        Examples
        --------
        >>> import fdmix as fm
        >>> model = fm.FLM("flow ~ weekday", {"flow": fm.datasets.traffic()}, errors="robust")
        >>> model.update(". ~ . + holiday").formula
        'flow ~ weekday + holiday'
        """
        fit = self._state
        if data is None and not isinstance(formula, str):
            formula, data = None, formula
        for name in options:
            check_choice("option", name, vars(fit.options))
        formula = self.formula if formula is None else fit.design.formula.updated(formula)
        return type(self)(
            formula, fit.data if data is None else data, **vars(fit.options) | options
        )

    def _card(self) -> Card:
        return Card(f"FLM: {self.formula}", report.facts(self._state))

    @single_threaded
    def summary(self) -> Summary:
        """The fit, the coefficients that are numbers, and a test for each term.

        Returns
        -------
        Summary
        """
        return report.summary(self._state)

    @single_threaded
    def plot(
        self,
        ax: Any = None,
        *,
        kind: Literal["coefficients", "fit", "residuals"] = "coefficients",
        term: str | None = None,
        level: float = 0.95,
    ) -> Any:
        """Draw one view of the model.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or array of them, optional
            Where to draw. Each coefficient function takes a panel.
        kind : {"coefficients", "fit", "residuals"}
            The coefficient functions with their bands; the response against its fitted values; or
            the residuals, against those or against time.
        term : str, optional
            Only this term, or this coefficient.
        level : float
            Of the bands.

        Returns
        -------
        matplotlib.axes.Axes, or an array of them

        Examples
        --------
        >>> import fdmix as fm
        >>> fm.FLM("flow ~ weekday", {"flow": fm.datasets.traffic()}).plot(term="weekday").shape
        (6,)
        """
        if check_choice("kind", kind, ("coefficients", "fit", "residuals")) == "coefficients":
            return report.plot_coefficients(ax, self._state, term, level)
        return report.plot_against_fitted(ax, self._state, kind == "residuals")
