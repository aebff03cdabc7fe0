"""`Forecast`: the distribution of the rest of some curves."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from fdmix.data.container import per_curve, renamed, size_of, t_coordinate
from fdmix.data.fdata import FData, check_curves
from fdmix.data.fitted import Public, from_state, state_of
from fdmix.data.periods import stamped
from fdmix.display import text
from fdmix.display.summary import Card, Summary
from fdmix.display.tables import with_times
from fdmix.errors import InputError, check_choice, check_count, check_share, listing
from fdmix.forecast import pictures, whole
from fdmix.forecast.distribution import has_quantiles
from fdmix.forecast.from_arrays import from_arrays
from fdmix.forecast.state import MOST_SAMPLED_VALUES, ForecastState
from fdmix.numerics.arrays import Floats, Integers
from fdmix.numerics.threads import single_threaded

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FAN_LEVELS = (0.5, 0.8, 0.95)


class Forecast(Public[ForecastState]):
    """The distribution of the rest of one curve or many, as a model's `predict` returns it.

    If the model never saw a negative value, no limit, quantile or path is negative.

    A `Model` of your own builds one from its mean, and one of `paths`, `errors` and `quantiles`.
    With none of them it has no intervals.

    Parameters
    ----------
    mean : FData
        The expected curves, on the points ahead.
    paths : array_like over (curve, draw, point), optional
        Equally likely futures.
    errors : array_like of (draws, points), optional
        Equally likely errors, truth less mean, which serve for every curve.
    quantiles : mapping of float to array_like, optional
        Two or more levels, each with values in the shape of the mean. Other levels are
        interpolated on the normal scale. They give no paths.
    observed : FData, optional
        The same curves so far, for plots.
    bounds : (float or None, float or None), optional
        The lowest and the highest that a limit or a path can be.

    Examples
    --------
    >>> import fdmix as fm
    >>> flow = fm.datasets.traffic()
    >>> forecast = fm.MixturePrediction(flow[:70]).predict(flow[70].restrict(fm.S("12:00")))
    >>> lower, upper = forecast.interval(0.9)
    >>> bool((lower < forecast.mean).all() and (forecast.mean < upper).all())
    True
    >>> totals = forecast.sample(500).integrate()
    >>> totals.shape
    (500,)

    >>> mean = fm.FData([[10, 20]])
    >>> own = fm.Forecast(mean, quantiles={0.05: mean - 2, 0.95: mean + 4})
    >>> own.quantile(0.5).values
    array([[11., 21.]])
    """

    def __init__(
        self,
        mean: FData,
        *,
        paths: ArrayLike | None = None,
        errors: ArrayLike | None = None,
        quantiles: Mapping[float, ArrayLike] | None = None,
        observed: FData | None = None,
        bounds: tuple[float | None, float | None] | None = None,
    ) -> None:
        mean = check_curves(mean, "mean")
        self._state = from_arrays(mean, paths, errors, quantiles, observed, bounds)

    @property
    def mean(self) -> FData:
        """The expected curves (equation 3.7)."""
        return self._state.template.with_values(self._state.shown(self._state.mean))

    @property
    def membership(self) -> xr.DataArray:
        """The probability of each cluster if the curve is not idle, over (curve, cluster)."""
        return per_curve(
            self._state.partial, self._state.membership, "probability", cluster=self._clusters
        )

    @property
    def by_cluster(self) -> xr.DataArray:
        """The expected curves if the cluster were known, over (curve, cluster, t)."""
        t = t_coordinate(self._state.template, "t")
        return per_curve(
            self._state.partial, self._state.by_cluster, "mean", cluster=self._clusters, t=t
        )

    @property
    def unusual(self) -> xr.DataArray:
        """Whether each curve so far resembles no known pattern. The default regression tells."""
        return per_curve(self._state.partial, self._state.unusual, "unusual")

    def __len__(self) -> int:
        return len(self._state.partial)

    def __getitem__(self, key: Any) -> Forecast:
        """Choose curves by position, slice or mask. Their paths stay joint."""
        return from_state(Forecast, self._state.of_rows(chosen_rows(self, key)))

    def sel(self, **labels: Any) -> Forecast:
        """Choose curves by their label, by `weekday`, or by any covariate.

        Parameters
        ----------
        **labels
            As in `FData.sel`.

        Returns
        -------
        Forecast

        Examples
        --------
        >>> import fdmix as fm
        >>> week = fm.baselines.WeekdayMean(fm.datasets.traffic()).forecast(7)
        >>> len(week.sel(weekday=["Sat", "Sun"])), len(week.sel(curve="2024-04-02"))
        (2, 1)
        """
        return from_state(Forecast, self._state.of_rows(chosen_rows(self, **labels)))

    def quantile(self, q: float | Sequence[float]) -> Any:
        """The quantiles of each point.

        Parameters
        ----------
        q : float or sequence of float
            Levels between 0 and 1.

        Returns
        -------
        FData or xarray.DataArray
            Curves for one level, or an array over (quantile, curve, t) for several.

        Examples
        --------
        >>> import fdmix as fm
        >>> sea = fm.datasets.elnino()
        >>> forecast = fm.MixturePrediction(sea[:-1], 1).predict(sea[-1].restrict(fm.S(10)))
        >>> forecast.quantile([0.1, 0.9]).shape
        (2, 1, 3)
        """
        levels = [check_share("q", each) for each in np.ravel(np.array(q, dtype=object))]
        values, template = self._state.shown(self._state.quantiles(levels)), self._state.template
        if np.ndim(q) == 0:
            return template.with_values(values[0])
        coords = {"quantile": levels, "curve": template.curves, "t": t_coordinate(template, "t")}
        return xr.DataArray(values, coords, dims=list(coords), name=template.name)

    def interval(self, level: float = 0.95) -> tuple[FData, FData]:
        """Lower and upper limits that hold each single point with probability `level`.

        Parameters
        ----------
        level : float
            Between 0 and 1.

        Returns
        -------
        lower, upper : FData

        Examples
        --------
        >>> import fdmix as fm
        >>> sea = fm.datasets.elnino()
        >>> forecast = fm.MixturePrediction(sea[:-1], 1).predict(sea[-1].restrict(fm.S(10)))
        >>> lower, upper = forecast.interval(0.9)
        >>> upper.t
        array([10., 11., 12.])
        """
        return self._pair(self._state.interval(level))

    @single_threaded
    def band(self, level: float = 0.95) -> tuple[FData, FData]:
        """Lower and upper limits that hold the whole curve with probability `level`.

        Parameters
        ----------
        level : float
            Between 0 and 1.

        Returns
        -------
        lower, upper : FData

        Examples
        --------
        >>> import fdmix as fm
        >>> sea = fm.datasets.elnino()
        >>> forecast = fm.MixturePrediction(sea[:-1], 1).predict(sea[-1].restrict(fm.S(10)))
        >>> bool((forecast.band(0.9)[1] >= forecast.interval(0.9)[1]).all())
        True
        """
        pointwise = self._state.interval(level)
        lower, upper = self._state.bounded(self._state.distribution.band(level))
        return self._pair([np.minimum(lower, pointwise[0]), np.maximum(upper, pointwise[1])])

    @single_threaded
    def sample(self, n: int = 1000, *, seed: int | None = 0) -> FData:
        """Draw `n` whole paths for each curve, which keep the correlation over time.

        The paths of one curve are consecutive rows. They keep its label and covariates, and are
        numbered by the covariate `draw`. From a model's `forecast`, the paths with one number
        belong together, from the first curve to the last.

        Parameters
        ----------
        n : int
            How many for each curve.
        seed : int
            Draws them.

        Returns
        -------
        FData

        Examples
        --------
        >>> import fdmix as fm
        >>> sea = fm.datasets.elnino()
        >>> forecast = fm.MixturePrediction(sea[:-1], 1).predict(sea[-1].restrict(fm.S(10)))
        >>> chance = float((forecast.sample(500) > 22).any("t").mean())
        """
        template = self._state.template
        check_count("n", n, most=MOST_SAMPLED_VALUES // template.values.size)
        rows = template[np.arange(len(template)).repeat(n)]
        paths = self._state.shown(self._state.sample(n, seed).swapaxes(0, 1))
        values = paths.swapaxes(0, 1).reshape(len(rows), -1)
        return rows.with_values(values).assign(draw=np.tile(np.arange(n), len(template)))

    @single_threaded
    def total(
        self, level: float = 0.95, *, combined: bool = False, seed: int | None = 0
    ) -> pd.DataFrame:
        """Each whole curve's sum over its points, the observed part included.

        For curves with a time zone, the day of a clock change has its real 23 or 25 hours.

        Parameters
        ----------
        level : float
            The probability that a total lies within its limits, which come from sample paths.
        combined : bool
            Give one row, "all", for the sum of all the curves, such as a week's total.
        seed : int
            Draws the paths.

        Returns
        -------
        pandas.DataFrame
            With the columns `mean`, `lower` and `upper`, and a row for each curve.

        Examples
        --------
        >>> import fdmix as fm
        >>> flow = fm.datasets.traffic()
        >>> week = fm.MixturePrediction(flow, covariates=["weekday"]).forecast(7)
        >>> week.total(0.9).shape, week.total(0.9, combined=True).shape
        ((7, 3), (1, 3))
        """
        found = whole.totals(self._state, _tails(level), seed, combined)
        return self._sums(found, combined)

    @single_threaded
    def integrate(
        self, level: float = 0.95, *, combined: bool = False, seed: int | None = 0
    ) -> pd.DataFrame:
        """Each whole curve's integral, the observed part included: `total`, for rates.

        Times of day are in hours, so megawatts give megawatt hours.

        Parameters
        ----------
        level, combined, seed
            As in `total`.

        Returns
        -------
        pandas.DataFrame
            With the columns `mean`, `lower` and `upper`, and a row for each curve.

        Examples
        --------
        >>> import fdmix as fm
        >>> power = fm.Forecast(fm.FData([4, 4], [0, 12], weights="step"), errors=[[0, 0]] * 2)
        >>> float(power.integrate()["mean"].iloc[0])
        96.0
        """
        found = whole.integrals(self._state, _tails(level), seed, combined)
        return self._sums(found, combined)

    @single_threaded
    def peak(self, level: float = 0.95, *, seed: int | None = 0) -> pd.DataFrame:
        """Each whole curve's maximum and its time, the observed part included.

        The expected maximum is higher than the maximum of the `mean`, since some point will
        turn out above its own mean.

        Parameters
        ----------
        level : float
            The probability that a maximum lies within its limits, which come from sample paths.
        seed : int
            Draws the paths.

        Returns
        -------
        pandas.DataFrame
            A row for each curve, with `mean`, `lower` and `upper`, and `at`: the likeliest point
            of the grid. That is a number such as 16.5, which prints as 16:30.

        Examples
        --------
        >>> import fdmix as fm
        >>> sea = fm.datasets.elnino()
        >>> float(fm.MixturePrediction(sea, 1).forecast().peak(0.9)["at"].iloc[0])
        3.0
        """
        partial, found = self._state.partial, whole.peaks(self._state, _tails(level)[0], seed)
        return with_times(pd.DataFrame(found._asdict(), partial.curves), "at", partial.t_name)

    @single_threaded
    def exceeds(self, limit: float | FData, anywhere: bool = False, *, seed: int | None = 0) -> Any:
        """The chance of a value above a limit. Where the value was observed, it is 0 or 1.

        Parameters
        ----------
        limit : float or FData
            One that changes over time is a curve for all, or one for each. Its gaps are no limit.
        anywhere : bool
            Give the chance that any point of each whole curve is above it.
        seed : int
            Draws the paths for that.

        Returns
        -------
        FData or xarray.DataArray
            The chance at each point of the `mean`, or with `anywhere` an array over (curve).

        Examples
        --------
        >>> import fdmix as fm
        >>> year = fm.MixturePrediction(fm.datasets.elnino(), 1).forecast()
        >>> bool(year.exceeds(26, anywhere=True) >= year.exceeds(26).values.max())
        True
        """
        state, limits = self._state, self._state.as_limits(limit)
        name = f"chance above {'the limit' if isinstance(limit, FData) else text.number(limit)}"
        if anywhere:
            return per_curve(state.partial, whole.chances_anywhere(state, limits, seed), name)
        return renamed(
            state.template.with_values(state.shown(state.chances_above(limits[:, state.ahead]))),
            name,
        )

    @single_threaded
    def explain(self) -> xr.DataArray:
        """The parts that add up to the `mean`, in the data's unit.

        "usual" is the mean of the model's curves. Then comes each covariate and term by name,
        against its usual value; "recent days", for all that the latest curves suggest; "idle days",
        if there may be any; and last what the "readings" so far have changed.

        With an `Expectation` of your own, a part of its name holds all but its covariates. What a
        model does not tell apart is "other". ``plot(kind="explain")`` draws the parts.

        Returns
        -------
        xarray.DataArray
            Over (term, curve, t).

        Examples
        --------
        >>> import fdmix as fm
        >>> flow = fm.datasets.traffic()
        >>> parts = fm.MixturePrediction(flow[:70]).predict(flow[70].restrict(fm.S(12))).explain()
        >>> parts["term"].values.tolist()
        ['usual', 'weekday', 'holiday', 'recent days', 'readings']
        """
        parts, template = self._state.parts, self._state.template
        coords = {"term": list(parts), "curve": template.curves, "t": t_coordinate(template, "t")}
        return xr.DataArray(
            self._state.shown(np.array(list(parts.values()))), coords, list(coords), template.name
        )

    def to_frame(self, level: float | None = 0.95, *, stamps: bool = False) -> pd.DataFrame:
        """A long table: `curve`, `t`, `mean`, and `lower` and `upper` unless `level` is None.

        If any curve is `unusual`, a column of that name says which.

        Parameters
        ----------
        level : float or None
            Of the interval.
        stamps : bool
            Index it by time stamps, in place of `curve` and `t`. They mark the start of each
            interval, in the curves' zone. The day of a clock change has its real 23 or 25 hours.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> import fdmix as fm
        >>> tomorrow = fm.baselines.WeekdayMean(fm.datasets.traffic()).forecast()
        >>> list(tomorrow.to_frame(0.9))
        ['curve', 't', 'mean', 'lower', 'upper']
        >>> tomorrow.to_frame(stamps=True).index[1]
        Timestamp('2024-04-01 00:15:00')
        """
        state, template = self._state, self._state.template
        frame = pd.DataFrame({"mean": state.shown(state.mean).ravel()})
        if level is not None:
            frame["lower"], frame["upper"] = (
                limit.ravel() for limit in state.shown(state.interval(level))
            )
        if state.unusual.any():
            frame["unusual"] = state.unusual.repeat(len(template.t))
        if stamps:
            times, cells = stamped(template)
            return frame.iloc[cells].set_axis(times)
        return with_times(template.to_frame()[["curve", "t"]].join(frame), "t", template.t_name)

    def _sums(self, found: Floats, combined: bool) -> pd.DataFrame:
        labels = pd.Index(["all"], name="curve") if combined else self._state.partial.curves
        return pd.DataFrame(found.T, labels, ["mean", "lower", "upper"])

    def _pair(self, limits: Any) -> tuple[FData, FData]:
        template, limits = self._state.template, self._state.shown(np.asarray(limits))
        return template.with_values(limits[0]), template.with_values(limits[1])

    @property
    def _clusters(self) -> Floats:
        return np.arange(self._state.membership.shape[1])

    def _card(self) -> Card:
        mean, facts = self.mean, {}
        if len(mean) == 1 and len(self._clusters) > 1:
            chances = enumerate(self._state.membership[0])
            facts["membership"] = ", ".join(f"{p:.0%} cluster {c}" for c, p in chances)
        if self._state.unusual.any():
            facts["like no known pattern"] = listing(
                map(text.label, mean.curves[self._state.unusual])
            )
        return Card(f"Forecast: {size_of(mean)}", facts, mean.curves, mean.values)

    def summary(self) -> Summary:
        """Each curve's membership and any chance of idling; for one, its mean and 95% interval.

        Returns
        -------
        Summary
        """
        mean = self.mean
        observed = (~np.isnan(self._state.observed.values)).sum(1)
        curves = pd.DataFrame(self._state.membership.round(3)).add_prefix("cluster ")
        curves.insert(0, "points seen", observed)
        for name, chances in self._state.distribution.regimes.items():
            curves.insert(1, name, chances.round(3))
        tables = {"Membership": curves.set_axis(mean.curves)}
        if len(mean) == 1:
            times = pd.Index([text.time(t, mean.t_name) for t in mean.t], name=mean.t_name)
            level = 0.95 if has_quantiles(self._state.distribution) else None
            table = self.to_frame(level).drop(columns=["curve", "t"]).set_axis(times)
            tables["Mean and 95% interval" if level else "Mean"] = table.iloc[
                :: -(-len(table) // 12)
            ]
        facts = {"ahead": size_of(mean), "uncertainty": self._state.distribution.method}
        return Summary("Forecast", facts, tables, self._state.notes)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        truth: FData | None = None,
        level: float = 0.95,
        kind: Literal["interval", "fan", "explain"] = "interval",
        curve: int | None = None,
        limit: float | FData | None = None,
    ) -> Axes:
        """Draw what was observed and what is expected, and the `truth` if it is known.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        truth : FData, optional
            The whole curves.
        level : float
            Of the interval.
        kind : {"interval", "fan", "explain"}
            A fan shades the 50%, 80% and 95% intervals. "explain" piles the parts of `explain` on
            the usual curve, and adds them up at the highest point.
        curve : int, optional
            Which one, by position. By default, the curves of a model's `forecast` run along one
            time axis, and otherwise the first is drawn.
        limit : float or FData, optional
            Draw it, with each whole curve's chance of passing it.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import fdmix as fm
        >>> sea = fm.datasets.elnino()
        >>> forecast = fm.MixturePrediction(sea[:-1], 1).predict(sea[-1].restrict(fm.S(10)))
        >>> ax = forecast.plot(truth=sea[-1], kind="fan")
        """
        check_choice("kind", kind, ("interval", "fan", "explain"))
        if kind == "explain" and (truth is not None or limit is not None):
            raise InputError('kind="explain" draws no truth and no limit; leave them out.')
        state, count = self._state, len(self)
        levels = FAN_LEVELS if kind == "fan" else [level]
        levels = levels if has_quantiles(state.distribution) else []
        if truth is not None:
            check_curves(truth, "truth")
        if curve is None and state.are_in_a_row:
            if kind == "explain":
                return pictures.explained(ax, state)
            return pictures.in_a_row(ax, state, levels, truth, limit)
        chosen = check_count("curve", curve or 0, least=0, most=count - 1)
        one = state.of_rows(np.array([chosen]))
        truth, limit = (_own(x, chosen, self) for x in (truth, limit))
        if kind == "explain":
            ax = pictures.explained(ax, one)
        else:
            ax = pictures.one_curve(ax, one, levels, truth, limit)
        if curve is None and count > 1:
            ax.set_title(f"{ax.get_title()} (the first of {count}; see curve=)")
        return ax


def chosen_rows(forecast: Forecast, key: Any = slice(None), /, **labels: Any) -> Integers:
    if "t" in labels:
        raise InputError(
            "A forecast's sel chooses curves. For times, give predict an over=, or use "
            "forecast.mean.sel(t=...)."
        )
    partial = state_of(forecast).partial
    numbered = partial.with_values(np.indices(partial.values.shape)[0])
    return numbered[key].sel(**labels).values[:, 0].astype(int)


def _tails(level: float) -> list[float]:
    tail = (1 - check_share("level", level)) / 2
    return [tail, 1 - tail]


def _own(given: Any, row: int, forecast: Forecast) -> Any:
    """The curve that goes with this row of the forecast, if `given` is curves."""
    if not isinstance(given, FData) or len(given) == 1:
        return given
    if len(given) != len(forecast):
        raise InputError(
            f"{len(given)} curves were given to draw, and the forecast has {len(forecast)}; give "
            "the one curve to draw, or one for each."
        )
    return given[row]
