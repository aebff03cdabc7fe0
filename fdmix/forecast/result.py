"""`Forecast`: the distribution of the rest of some curves."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from fdmix.data.container import t_coordinate
from fdmix.data.fdata import FData, check_curves
from fdmix.data.fitted import Public
from fdmix.data.labelling import per_curve, size_of
from fdmix.display import text
from fdmix.display.cards import Card
from fdmix.display.summary import Summary
from fdmix.errors import InputError, check_choice, check_count, check_share, listing
from fdmix.forecast.distribution import has_quantiles
from fdmix.forecast.from_arrays import from_arrays
from fdmix.forecast.joined import Joined
from fdmix.forecast.or_idle import OrIdle
from fdmix.forecast.state import MOST_SAMPLED_VALUES, ForecastState
from fdmix.numerics.arrays import Floats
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
    paths : array_like of (curves, draws, points), optional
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
        return self._state.template.with_values(self._state.mean)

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
        values, template = self._state.quantiles(levels), self._state.template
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
        values = self._state.sample(n, seed).reshape(len(rows), -1)
        return rows.with_values(values).assign(draw=np.tile(np.arange(n), len(template)))

    @single_threaded
    def total(
        self, level: float = 0.95, *, combined: bool = False, seed: int | None = 0
    ) -> pd.DataFrame:
        """Each whole curve's sum over its points, the observed part included.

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
        state, tail = self._state, (1 - check_share("level", level)) / 2
        means, lower, upper = state.totals([tail, 1 - tail], seed, combined=combined)
        labels = pd.Index(["all"], name="curve") if combined else state.partial.curves
        return pd.DataFrame({"mean": means, "lower": lower, "upper": upper}, labels)

    def to_frame(self, level: float | None = 0.95) -> pd.DataFrame:
        """A long table: `curve`, `t`, `mean`, and `lower` and `upper` unless `level` is None.

        Parameters
        ----------
        level : float or None
            Of the interval.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> import fdmix as fm
        >>> sea = fm.datasets.elnino()
        >>> forecast = fm.MixturePrediction(sea[:-1], 1).predict(sea[-1].restrict(fm.S(10)))
        >>> list(forecast.to_frame(0.9))
        ['curve', 't', 'mean', 'lower', 'upper']
        """
        frame = self.mean.to_frame()[["curve", "t", "value"]].rename(columns={"value": "mean"})
        if level is not None:
            frame["lower"], frame["upper"] = (
                limit.ravel() for limit in self._state.interval(level)
            )
        return frame

    def _pair(self, limits: Any) -> tuple[FData, FData]:
        template = self._state.template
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
        observed = (~np.isnan(self._state.partial.values)).sum(1)
        curves = pd.DataFrame(self._state.membership.round(3)).add_prefix("cluster ")
        curves.insert(0, "points seen", observed)
        if isinstance(self._state.distribution, OrIdle):
            curves.insert(1, "idle", self._state.distribution.chances.round(3))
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
        kind: Literal["interval", "fan"] = "interval",
        curve: int | None = None,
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
        kind : {"interval", "fan"}
            A fan shades the 50%, 80% and 95% intervals.
        curve : int, optional
            Which one, by position. By default, the curves of a model's `forecast` run along one
            time axis, and otherwise the first is drawn.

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
        levels = FAN_LEVELS if check_choice("kind", kind, ("interval", "fan")) == "fan" else [level]
        state = self._state
        levels = levels if has_quantiles(state.distribution) else []
        if truth is not None:
            check_curves(truth, "truth")
        own = state.distribution
        own = own.active if isinstance(own, OrIdle) else own
        in_a_row = isinstance(own, Joined) and own.in_a_row
        if curve is None and in_a_row and len(state.partial) > 1:
            return state.draw_in_a_row(ax, levels, truth)
        chosen = check_count("curve", curve or 0, least=0, most=len(state.partial) - 1)
        if truth is not None and len(truth) not in (1, len(state.partial)):
            raise InputError(
                f"truth holds {len(truth)} curves and the forecast {len(state.partial)}; "
                "give the one curve to draw, or one for each."
            )
        ax = state.draw(ax, chosen, levels, truth)
        if curve is None and len(state.partial) > 1:
            ax.set_title(f"{ax.get_title()} (the first of {len(state.partial)}; see curve=)")
        return ax
