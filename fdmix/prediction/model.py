"""`MixturePrediction`: predict the rest of a curve from a mixture of patterns."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from fdmix.clustering.clusters import SubspaceClusters
from fdmix.clustering.forward import ForwardTest
from fdmix.data.alignment import observed_part, on_model_grid
from fdmix.data.container import on_grid_of, size_of
from fdmix.data.domains import Domain, Time, as_length
from fdmix.data.fdata import FData, check_curves
from fdmix.data.fdataset import FDataset
from fdmix.data.fitted import Fitted, from_state, state_of
from fdmix.data.support import check_bounds
from fdmix.display import text
from fdmix.display.summary import Card, Summary
from fdmix.display.tables import with_times
from fdmix.errors import (
    FitWarning,
    InputError,
    check_choice,
    check_count,
    held_warnings,
    name_of,
    warn,
)
from fdmix.expectation.design import check_terms
from fdmix.expectation.protocols import Expectation, ExpectationBuilder, Term
from fdmix.expectation.term_sum import TermSum
from fdmix.expectation.transformed import OnDataScale
from fdmix.forecast.arrivals import Arrivals
from fdmix.forecast.calibration import Calibration
from fdmix.forecast.following import History, next_curves, with_known
from fdmix.forecast.result import Forecast
from fdmix.numerics import grids
from fdmix.numerics.arrays import batches
from fdmix.numerics.threads import single_threaded
from fdmix.prediction import appending, explaining, fitting, forecasting, pictures, report
from fdmix.prediction.default.covariances import Covariance
from fdmix.prediction.joint.linked import LinkedPrediction
from fdmix.prediction.joint.published import StackedPrediction
from fdmix.prediction.mixture import Mixture
from fdmix.prediction.options import (
    ClassifierChoice,
    MixtureOptions,
    RegressionChoice,
    are_published,
)
from fdmix.prediction.state import Fit
from fdmix.screening.constants import Screen


class MixturePrediction(Fitted[Fit]):
    r"""Predict the rest of a curve from the patterns in past ones: equation 3.1,

    .. math:: E(Z_T \mid Z_S) = \sum_c P(C = c \mid Z_S)\, E(Z_T \mid Z_S, C = c).

    A `classifier` estimates the first factor and a `regression` the second. The defaults are
    this project's own; `fdmix.chiou2012` has the paper's methods by name.

    With both defaults, days on which a site is shut, idle or dead are a kind of their own, with
    a chance from the covariates and the days before. The clusters are those of active days.

    For an `FDataset`, each variable gets a model of its own, ``model[name]``, and any option may be
    a dict by variable. The variables inform each other as far as held-out curves bear that out. The
    paper's parts use joint subspaces instead. The methods then take and give datasets, each
    variable may be seen up to its own time, and ``forecast[name]`` is one variable's `Forecast`.

    Parameters
    ----------
    x : FData, FDataset, SubspaceClusters or ForwardTest
        The training curves, or clusters of them to use. Dated curves at the end that hold only
        covariates are the days to come, which `forecast` and `predict` use.
    k : int or "cv"
        The number of clusters, or cross-validation of the forecasts to choose it.
    regression : {"shrinkage", "flr", "fpcp", "fpcp-kept"} or class
        The conditional mean under a shrunken covariance; the paper's (3.6); its (5.2), with the
        whole covariance or only the kept components; or your own `Regression`.
    classifier : {"bayes", "logit", "oracle"} or class
        Bayes' rule with a prior from the covariates, the paper's (2.11), the true cluster as in
        `chiou2012.FMP_S_oracle`, or your own `Classifier`.
    hard : bool
        Use only the likeliest cluster.
    omega : float, "cv" or None
        How much of the past the regression uses, as in `S`; by default, all of it. It limits the
        "bayes" classifier too. Any other sees the whole past, as in the paper.
    shrinkage : float or "cv"
        How far each covariance moves to its simple target, from near 0 to 1.
    covariates : sequence of str, optional
        Those that the default parts use. By default: the weekday of dated curves, every
        covariate that is curves, and every categorical one except `cluster`, which is the answer
        in simulated data. Numbers must be named. A list of only numbers and curves leaves the
        categorical ones in, and any list but an empty one leaves the weekday in.
    holidays : str, optional
        A country, such as "FR", or a part of one, such as "GB-ENG". Its public holidays become a
        covariate, with an effect for each name, for the days around and for bridge days. A weekend
        day that it works counts as a Wednesday. It needs the `holidays` package.
    bounds : (float or None, float or None), optional
        The lowest and the highest possible value. By default a forecast is not negative unless
        a training value or one of the curve's own is.
    terms : sequence of Term, optional
        The parts of the expected curve, from `fdmix.terms` or your own. By default they are
        chosen from the data, and `terms` shows them.
    expectation : class, optional
        Your own `Expectation`, in place of the terms: the curve that is expected before any of it
        is seen. It is built from training curves.
    transform : {"cv", "log", "sqrt", "asinh"} or None
        The scale on which the default parts work: "log" where effects multiply, "sqrt" for counts,
        and "asinh" for prices with spikes. Results are on the data's own scale. By default
        held-out curves choose, unless a term or the expectation is your own, since those see the
        curves on that scale.
    covariance : Covariance, optional
        The constants of the covariances.
    intervals : {"calibrated", "bootstrap"} or Calibration, optional
        Calibrate them on held-out curves, or refit on resamples as the paper does. By default
        they are calibrated if the regression gives its own spread.
    screen : bool or Screen, optional
        Set aside stuck and wild readings, and say so. On for dated curves, unless both parts are
        the paper's.
    seed : int
        Draws the clusters' starts, the folds and the bootstrap.

    Examples
    --------
    >>> import fdmix as fm
    >>> flow = fm.datasets.traffic()
    >>> model = fm.MixturePrediction(flow[:70])
    >>> today = flow[70].restrict(fm.S("12:00"))
    >>> model.predict(today, over=fm.T("12:00", kappa=4)).mean.values.shape
    (1, 16)
    """

    @single_threaded
    def __init__(
        self,
        x: FData | FDataset | SubspaceClusters | ForwardTest,
        k: int | Literal["cv"] = "cv",
        *,
        regression: RegressionChoice = "shrinkage",
        classifier: ClassifierChoice = "bayes",
        hard: bool = False,
        omega: Time | Literal["cv"] | None = None,
        shrinkage: float | Literal["cv"] = "cv",
        covariates: Sequence[str] | None = None,
        holidays: str | None = None,
        bounds: tuple[float | None, float | None] | None = None,
        terms: Sequence[Term] | None = None,
        expectation: ExpectationBuilder | None = None,
        transform: Literal["cv", "log", "sqrt", "asinh"] | None = "cv",
        covariance: Covariance | None = None,
        intervals: Literal["calibrated", "bootstrap"] | Calibration | None = None,
        screen: bool | Screen | None = None,
        seed: int | None = 0,
    ) -> None:
        options = MixtureOptions(
            k=check_choice("k", k, ["cv"]) if isinstance(k, str) else check_count("k", k),
            regression=regression,
            classifier=classifier,
            hard=hard,
            omega=omega,
            shrinkage=shrinkage,
            covariates=covariates,
            holidays=holidays,
            terms=None if terms is None else check_terms(terms),
            bounds=None if bounds is None else check_bounds(bounds),
            expectation=expectation,
            transform=transform,
            covariance=covariance,
            intervals=intervals,
            screen=screen,
            seed=seed,
        )
        x = x.clusters if isinstance(x, ForwardTest) else x
        assert not isinstance(x, FDataset)  # which `__new__` has dealt with
        given = x if isinstance(x, SubspaceClusters) else None
        if given is not None and k not in ("cv", given.k):
            raise InputError(f"k={k!r}, but {given.k} clusters were given; leave k out.")
        data, coming = History(given.data, None) if given else History.of(x, "MixturePrediction")
        self._state = replace(fitting.fit(data, given, options), coming=coming)

    def __new__(cls, x: Any = None, *arguments: Any, **options: Any) -> Any:
        curves = x.clusters if isinstance(x, ForwardTest) else x
        if not isinstance(
            curves.data if isinstance(curves, SubspaceClusters) else curves, FDataset
        ):
            return super().__new__(cls)
        call = inspect.signature(cls).bind(curves, *arguments, **options)
        call.apply_defaults()
        options = {name: value for name, value in call.arguments.items() if name != "x"}
        kind = StackedPrediction if are_published(options) else LinkedPrediction
        return kind.fit(cls, curves, options)

    functools.update_wrapper(__new__, __init__, assigned=())  # the class shows that signature

    def update(self, x: Any = None, **options: Any) -> MixturePrediction:
        """Fit again, with other data or options.

        Clusters that were given are kept for other options, and found again in the same way for
        other curves or another `k`. If a `ForwardTest` chose their number, it is run again.

        Parameters
        ----------
        x : FData, SubspaceClusters or ForwardTest, optional
            Other curves, or clusters of them.
        **options
            Those of `MixturePrediction`. Whatever is not named stays as it was given.

        Returns
        -------
        MixturePrediction

        Examples
        --------
        >>> import fdmix as fm
        >>> fm.MixturePrediction(fm.datasets.elnino(), 1).update(k=2).k
        2
        """
        again = self._refitted(x, options)
        if x is not None:
            return again
        return from_state(type(self), replace(state_of(again), coming=self._state.coming))

    def _refitted(self, x: Any, options: dict[str, Any]) -> MixturePrediction:
        if isinstance(x, SubspaceClusters | ForwardTest):
            return super().update(x, **{"k": "cv"} | options)
        given = self._state.given
        if given is not None and x is None and self._state.appended:
            x = self.data
        if given is None or options.get("k") == "cv":
            return super().update(x, **options)
        if x is not None and "k" not in options and (test := state_of(given).chosen_by) is not None:
            return super().update(ForwardTest(x, **test), **options | {"k": "cv"})
        k = options.get("k", given.k)
        if x is not None or k != given.k:
            given = given.update(x) if k == given.k else given.update(x, k=k)
        return super().update(given, **options | {"k": "cv"})

    @property
    def clusters(self) -> SubspaceClusters:
        """The patterns, as fitted to the active curves that passed the screen."""
        return self._mixture.clusters

    @property
    def k(self) -> int:
        """The number of clusters."""
        return self.clusters.k

    @property
    def omega(self) -> float | None:
        """How much of the past is used, or None for all of it."""
        return self._mixture.recipe.omega

    @property
    def transform(self) -> str | None:
        """The scale on which the default parts work, or None for the data's own."""
        estimator = self._mixture.recipe.estimator
        return None if estimator is None else estimator.transform.name

    @property
    def terms(self) -> tuple[Term, ...]:
        """The terms of the expected curve. ``update(terms=[*model.terms, own])`` adds one."""
        estimator = self._mixture.recipe.estimator
        return () if estimator is None else estimator.terms

    @property
    def expectation(self) -> Expectation | None:
        """The fitted sum of the `terms`, or your own first stage. The paper's parts have none."""
        mixture = self._state.upgraded().mixture
        stage, estimator = mixture.first_stage, mixture.recipe.estimator
        if isinstance(stage, TermSum) and estimator and estimator.transform.name:
            return OnDataScale(stage, estimator.transform)
        return None if stage is None else stage.expectation

    @property
    def flagged(self) -> pd.DataFrame:
        """The training curves with stuck or wild readings, and whether each was left out."""
        return with_times(self._state.flagged.copy(), "first at", self.data.t_name)

    @property
    def _mixture(self) -> Mixture:
        return self._state.mixture

    @single_threaded
    def predict(
        self, partial: FData, over: Domain | None = None, *, omega: Time | None = None
    ) -> Forecast:
        """Predict the rest of one curve or many. The model does not change.

        Each is predicted from its own readings, and from the curves that the model has seen
        before its date. For curves that inform each other, see `forecast`.

        Parameters
        ----------
        partial : FData
            The curves so far, with any gaps. The cut-off is the grid point after the last one
            that any of them has observed. Curves of only NaN are predicted from their start.
        over : T, optional
            What to predict; by default, all that follows the cut-off.
        omega : float, optional
            Use no more of the past than this, as the model's own `omega` does.

        Returns
        -------
        Forecast

        Examples
        --------
        >>> import fdmix as fm
        >>> sea = fm.datasets.elnino()
        >>> model = fm.MixturePrediction(sea[:-1], 1)
        >>> model.predict(sea[-1].restrict(fm.S(7))).mean.t
        array([ 7.,  8.,  9., 10., 11., 12.])
        """
        partial = with_known(check_curves(partial, "partial"), self._state.coming)
        with _said_once():
            state = forecasting.predict(self._state, partial, over, as_length(omega, "omega"))
        return from_state(Forecast, explaining.explained(self._state, state, forecasting.predict))

    @single_threaded
    def forecast(self, n: int = 1, given: FData | None = None) -> Forecast:
        """Forecast the next whole curves after the model's last, by the training calendar.

        Parameters
        ----------
        n : int
            How many, up to 1,000.
        given : FData, optional
            What is known of any of them: covariates, and readings, which come back unchanged and
            inform the curves that follow. Covariates that it lacks are those of any days to come
            that the model has.

        Returns
        -------
        Forecast
            Its paths are joint over the curves.

        Examples
        --------
        >>> import fdmix as fm
        >>> flow = fm.datasets.traffic()
        >>> model = fm.MixturePrediction(flow[:70], covariates=["weekday"])
        >>> days = model.forecast(3, given=flow[70].restrict(fm.S("12:00")))
        >>> list(days.mean.curves.day), days.mean.values.shape
        ([18, 19, 20], (3, 96))
        """
        with _said_once():
            fit = self._state.upgraded()
            state = forecasting.forecast(fit, next_curves(self.data, n, given, fit.coming))
        return from_state(Forecast, explaining.explained(fit, state, forecasting.forecast))

    @single_threaded
    def append(self, finished: FData, *, revise: bool = False) -> MixturePrediction:
        """A new model that has also seen these later curves, with its tuning kept.

        It warns once it has drifted enough to be fitted again: see `needs_refit`. It fits
        again by itself, and says so, if curves that it has learnt from prove to be idle, or if a
        kind of day that was always idle is active.

        Parameters
        ----------
        finished : FData
            One curve or many, with any gaps. Dated ones must follow the model's last. Those at
            the end that hold only covariates are the days to come, and replace any of their date.
        revise : bool
            Also take curves that come late, and put others in the place of those with their
            labels. The result is that of having had the right curves in the first place. If any
            has changed, that takes as long as a fit.

        Returns
        -------
        MixturePrediction

        Examples
        --------
        >>> import fdmix as fm
        >>> flow = fm.datasets.traffic()
        >>> len(fm.MixturePrediction(flow[:70]).append(flow[70]).data)
        71
        """
        arrivals = Arrivals.of(History(self.data, self._state.coming), finished, revise)
        later = appending.take_in(self._state, arrivals, lambda x: state_of(self.update(x)))
        if (reason := appending.reason_to_refit(later)) and not self.needs_refit:
            warn(f"The model is due for a new fit: {reason}. Call model.update().", FitWarning)
        return from_state(type(self), later)

    @property
    def needs_refit(self) -> bool:
        """Whether `append` has doubled the history or met a new level, or the errors have grown."""
        return bool(appending.reason_to_refit(self._state))

    @single_threaded
    def fitted(self) -> FData:
        """What the model expects of each of its curves before any of that curve is seen.

        For dated curves the default model uses only the curves before, so these are forecasts of
        one step, but for the tuning and for what it has learnt of idle days in general.

        Returns
        -------
        FData
        """
        with held_warnings():
            return self.data.with_values(forecasting.fitted(self._state))

    def residuals(self) -> FData:
        """The curves less their `fitted` values.

        Returns
        -------
        FData

        Examples
        --------
        >>> import fdmix as fm
        >>> odd = fm.MixturePrediction(fm.datasets.elnino(), 1).residuals().outliers()
        """
        return self.data.with_values(self.data.values - self.fitted().values)

    @single_threaded
    def impute(self, x: FData) -> FData:
        """Fill each gap with its expected value, given the readings before and after it.

        The readings themselves stay as they are. The curves must lie on the model's grid, or on
        part of it.

        Parameters
        ----------
        x : FData
            Curves with gaps.

        Returns
        -------
        FData

        Examples
        --------
        >>> import fdmix as fm
        >>> sea = fm.datasets.elnino()
        >>> model = fm.MixturePrediction(sea[:-1], 1)
        >>> gappy = fm.FData([25, float("nan"), 27], t=[1, 2, 3])
        >>> bool(model.impute(gappy)(2) > 25)
        True
        """
        usable = observed_part(check_curves(x), self.data)
        columns, own = grids.locate(self.data.t, usable.t), np.searchsorted(x.t, usable.t)
        if columns is None:
            raise InputError(
                f"impute needs curves on the model's grid ({text.grid(self.data.t, x.t_name)}); "
                "put them there with x(model.data.t)."
            )
        filled, gappy = x.values.copy(), np.flatnonzero(np.isnan(usable.values).any(1))
        with _said_once():
            for part in batches(len(gappy), 8 * len(self.data.t)):
                curves = usable[gappy[part]]
                whole = on_grid_of(curves, self.data, on_model_grid(curves, self.data))
                expected = forecasting.impute(self._state, whole)[:, columns]
                filled[np.ix_(gappy[part], own)] = np.where(
                    np.isnan(curves.values), expected, curves.values
                )
        return x.with_values(filled)

    def _card(self) -> Card:
        means, recipe = self._mixture.clustering.means, self._mixture.recipe
        facts = {
            "parts": f"{name_of(recipe.classifier)} classifier{' (hard)' * recipe.hard}, "
            f"{name_of(recipe.regression)} regression"
        }
        if len(self._state.flagged):
            facts["flagged"] = text.count(len(self._state.flagged), "curve")
        if self._state.idle is not None:
            facts["idle"] = self._state.idle.describe()
        title = f"MixturePrediction: {text.count(self.k, 'cluster')} of {size_of(self.data)}"
        return Card(title, facts, means.curves, means.values, coloured=True)

    @single_threaded
    def summary(self, *, details: bool = False) -> Summary:
        """What the model uses, what its patterns are, and the curves that were flagged.

        Parameters
        ----------
        details : bool
            Also print every choice of the tuning and the clustering. The summary's `facts` and
            `tables` hold those either way.

        Returns
        -------
        Summary
        """
        return report.summary(self._state, details)

    def plot(
        self,
        ax: Any = None,
        *,
        kind: Literal["means", "forecasts", "surface", "terms"] = "means",
        new: FData | None = None,
        cutoffs: Sequence[Time] | None = None,
        cutoff: Time | None = None,
        cluster: int = 0,
        level: float = 0.95,
        term: str | None = None,
    ) -> Any:
        """Draw one view of the model.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or array of them, optional
            Where to draw.
        kind : {"means", "forecasts", "surface", "terms"}
            The clusters' means; forecasts of `new` (the paper's Figure 2); how much each point
            before `cutoff` moves each one after it; or what each term adds to each curve's mean.
        new : FData, optional
            Whole curves, each of which gets a row of panels.
        cutoffs : sequence of float or str, optional
            Where they are forecast from, each in a column.
        cutoff, cluster : optional
            Of the surface.
        level : float
            Of the intervals.
        term : str, optional
            Draw this term's effect by level, or against its covariate.

        Returns
        -------
        matplotlib.axes.Axes, or an array of them

        Examples
        --------
        >>> import fdmix as fm
        >>> sea = fm.datasets.elnino()
        >>> model = fm.MixturePrediction(sea[:-1], 1)
        >>> model.plot(kind="forecasts", new=sea[-1], cutoffs=[4, 8]).shape
        (1, 2)
        """
        if (
            check_choice("kind", kind, ("means", "forecasts", "surface", "terms")) == "terms"
            or term
        ):
            return pictures.terms(self._state.upgraded().mixture, ax, term)
        if kind == "forecasts":
            return pictures.forecasts(self.predict, self.clusters, ax, new, cutoffs, level)
        if kind == "surface":
            return pictures.surface(self._mixture, ax, cutoff, cluster)
        return self.clusters.plot(ax)


MixturePrediction.register(LinkedPrediction)
MixturePrediction.register(StackedPrediction)


@contextmanager
def _said_once() -> Iterator[None]:
    """Several steps of a forecast may notice the same thing."""
    with held_warnings() as held:
        yield
    for category, message in dict.fromkeys((type(each), str(each)) for each in held):
        warn(message, category)
