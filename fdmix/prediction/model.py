"""`MixturePrediction`: predict the rest of a curve from a mixture of patterns.

This file is its manual. Each method hands on to the model's state, and a forecast goes this way:

    one_variable.py     OneVariable.predict: the grid, the holidays and the warnings
    forecaster.py       MixtureForecaster.predict: the screen, the engine, a distribution
    default/forward.py  Default.posterior: equations 1 to 9; or pair.py, for other parts
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal, Self

import pandas as pd
from numpy.typing import ArrayLike

from fdmix.clustering.clusters import SubspaceClusters
from fdmix.clustering.forward import ForwardTest
from fdmix.data.domains import Domain, Time
from fdmix.data.fdata import FData
from fdmix.data.fdataset import FDataset
from fdmix.data.fitted import Fitted, from_state, state_of
from fdmix.data.variables import part_of
from fdmix.display.summary import Card, Summary
from fdmix.expectation.protocols import Expectation, ExpectationBuilder, Term
from fdmix.forecast.calibration import Calibration
from fdmix.forecast.result import Forecast
from fdmix.numerics.threads import single_threaded
from fdmix.prediction.default.covariances import Covariance
from fdmix.prediction.joint.linked import Linked
from fdmix.prediction.joint.stacked import Stacked
from fdmix.prediction.one_variable import OneVariable
from fdmix.prediction.options import ClassifierChoice, MixtureOptions, RegressionChoice
from fdmix.prediction.state import curves_and_clusters
from fdmix.screening import Screen


class MixturePrediction(Fitted[Any]):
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
    Attributes such as `k` and `terms` are then dicts by variable, unless the subspaces are joint.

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
            k=k,
            regression=regression,
            classifier=classifier,
            hard=hard,
            omega=omega,
            shrinkage=shrinkage,
            covariates=covariates,
            holidays=holidays,
            terms=terms,
            bounds=bounds,
            expectation=expectation,
            transform=transform,
            covariance=covariance,
            intervals=intervals,
            screen=screen,
            seed=seed,
        )
        curves, given = curves_and_clusters(x)
        if not isinstance(curves, FDataset):
            self._state = OneVariable.fit(curves, given, options)
        elif options.published:
            self._state = Stacked.fit(curves, given, options)
        else:
            self._state = Linked.fit(curves, given, options)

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
        fitted, options = self._state.for_update(x, options)
        again = super().update(fitted, **options)
        if x is None and type(state_of(again)) is type(self._state):
            return from_state(type(self), state_of(again).with_coming_of(self._state))
        return again

    @property
    def clusters(self) -> SubspaceClusters:
        """The patterns, as fitted to the active curves that passed the screen."""
        return self._state.clusters

    @property
    def k(self) -> int:
        """The number of clusters."""
        return self._state.k

    @property
    def omega(self) -> float | None:
        """How much of the past is used, or None for all of it."""
        return self._state.omega

    @property
    def transform(self) -> str | None:
        """The scale on which the default parts work, or None for the data's own."""
        return self._state.transform

    @property
    def terms(self) -> tuple[Term, ...]:
        """The terms of the expected curve. ``update(terms=[*model.terms, own])`` adds one."""
        return self._state.terms

    @property
    def expectation(self) -> Expectation | None:
        """The fitted sum of the `terms`, or your own first stage. The paper's parts have none."""
        return self._state.expectation

    @property
    def flagged(self) -> pd.DataFrame:
        """The training curves with stuck or wild readings, and whether each was left out."""
        return self._state.flagged

    @single_threaded
    def predict(
        self, partial: FData | FDataset, over: Domain | None = None, *, omega: Time | None = None
    ) -> Forecast:
        """Predict the rest of one curve or many. The model does not change.

        Each is predicted from its own readings, and from the curves that the model has seen
        before its date. For curves that inform each other, see `forecast`.

        Parameters
        ----------
        partial : FData
            The curves so far, with any gaps. The cut-off is the grid point after the last one
            that any of them has observed. Curves of only NaN are predicted from their start. A
            visit between the model's points counts as one reading, at the nearest free point.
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
        return self._state.predict(partial, over, omega)

    @single_threaded
    def forecast(self, n: int = 1, given: FData | FDataset | None = None) -> Forecast:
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
        return self._state.forecast(n, given)

    @single_threaded
    def append(self, finished: FData | FDataset, *, revise: bool = False) -> MixturePrediction:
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
        return from_state(type(self), self._state.append(finished, revise))

    @property
    def needs_refit(self) -> bool:
        """Whether `append` has doubled the history or met a new level, or the errors have grown."""
        return bool(self._state.reason_to_refit())

    @single_threaded
    def fitted(self) -> FData:
        """What the model expects of each of its curves before any of that curve is seen.

        For dated curves the default model uses only the curves before, so these are forecasts of
        one step, but for the tuning and for what it has learnt of idle days in general.

        Returns
        -------
        FData
        """
        return self._state.fitted()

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
        if isinstance(self.data, FDataset):
            return self.data - self.fitted()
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
        return self._state.impute(x)

    def keys(self) -> list[str]:
        """The names of the variables, if each has a model of its own.

        Returns
        -------
        list of str
        """
        return list(self._state.variables())

    def items(self) -> list[tuple[str, Self]]:
        """Each variable's name, and its model as it would be alone.

        Returns
        -------
        list of (str, MixturePrediction)
        """
        return [
            (name, from_state(type(self), own)) for name, own in self._state.variables().items()
        ]

    def __contains__(self, name: object) -> bool:
        return name in self.keys()

    def __getitem__(self, name: str) -> Self:
        return part_of(dict(self.items()), name)

    __iter__ = None  # or else Python would iterate by indexing

    def _card(self) -> Card:
        return self._state.card()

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
        return self._state.summary(details)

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
        by: str | ArrayLike | None = None,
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
        by : str or array_like, optional
            For the paper's methods of an `FDataset`, which take `kind`, `by` and `new` as
            `SubspaceClusters.plot` does.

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
        return self._state.plot(
            ax,
            kind=kind,
            new=new,
            cutoffs=cutoffs,
            cutoff=cutoff,
            cluster=cluster,
            level=level,
            term=term,
            by=by,
        )
