"""`Forecast`: the distribution of the rest of some curves."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from fdmix.data.fdata import FData, check_curves
from fdmix.display import forecasts, text
from fdmix.display.cards import Card, Printable
from fdmix.display.summary import Summary
from fdmix.errors import InputError, check_choice, check_count, check_seed, check_share, listing
from fdmix.numerics.arrays import Floats, Mask
from fdmix.numerics.threads import single_threaded
from fdmix.prediction.distribution import Distribution
from fdmix.prediction.parts import mix

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FAN_LEVELS = (0.5, 0.8, 0.95)
MOST_SAMPLED_VALUES = 100_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Printable):
    """The distribution of the rest of one curve or many, as a model's `predict` returns it.

    If the model never saw a negative value, no limit, quantile or path is negative.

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
    """

    _partial: FData  # on the whole grid of the model
    _ahead: slice
    _membership: Floats
    _by_cluster: Floats
    _distribution: Distribution
    _floor: float
    _unusual: Mask
    _notes: tuple[str, ...] = ()

    @property
    def mean(self) -> FData:
        """The expected curves: equation 3.7."""
        return self._template._with(mix(self._membership, self._by_cluster))

    @property
    def membership(self) -> xr.DataArray:
        """The probability of each cluster, over (curve, cluster)."""
        return self._partial._per_curve(self._membership, "probability", cluster=self._clusters)

    @property
    def by_cluster(self) -> xr.DataArray:
        """The expected curves if the cluster were known, over (curve, cluster, t)."""
        t = self._template._t_coordinate("t")
        return self._partial._per_curve(self._by_cluster, "mean", cluster=self._clusters, t=t)

    @property
    def unusual(self) -> xr.DataArray:
        """Whether each curve so far resembles no known pattern. The default regression tells."""
        return self._partial._per_curve(self._unusual, "unusual")

    def quantile(self, q: float | Sequence[float]) -> Any:
        """Quantiles: an `FData` for one level, or an array over (quantile, curve, t)."""
        levels = [check_share("q", each) for each in np.ravel(np.array(q, dtype=object))]
        values, template = self._quantiles(levels), self._template
        if np.ndim(q) == 0:
            return template._with(values[0])
        coords = {"quantile": levels, "curve": template.curves, "t": template._t_coordinate("t")}
        return xr.DataArray(values, coords, dims=list(coords), name=template._name)

    def interval(self, level: float = 0.95) -> tuple[FData, FData]:
        """Lower and upper limits that hold each single point with probability `level`."""
        return self._pair(self._interval(level))

    @single_threaded
    def band(self, level: float = 0.95) -> tuple[FData, FData]:
        """Lower and upper limits that hold the whole curve with probability `level`."""
        pointwise = self._interval(level)
        lower, upper = np.maximum(self._distribution.band(level), self._floor)
        return self._pair([np.minimum(lower, pointwise[0]), np.maximum(upper, pointwise[1])])

    @single_threaded
    def sample(self, n: int = 1000, *, seed: int | None = 0) -> FData:
        """Draw `n` whole paths for each curve, which keep the correlation over time.

        The paths of one curve are consecutive rows. They keep its label and covariates, and are
        numbered by the covariate `draw`.
        """
        template = self._template
        check_count("n", n, most=MOST_SAMPLED_VALUES // template.values.size)
        paths = self._distribution.sample(n, np.random.default_rng(check_seed(seed)))
        rows = template[np.arange(len(template)).repeat(n)]
        values = np.maximum(paths, self._floor).reshape(len(rows), -1)
        return rows._with(values).assign(draw=np.tile(np.arange(n), len(template)))

    def to_frame(self, level: float | None = 0.95) -> pd.DataFrame:
        """A long table: `curve`, `t`, `mean`, and `lower` and `upper` unless `level` is None."""
        frame = self.mean.to_frame()[["curve", "t", "value"]].rename(columns={"value": "mean"})
        if level is not None:
            frame["lower"], frame["upper"] = (limit.ravel() for limit in self._interval(level))
        return frame

    @single_threaded
    def _quantiles(self, levels: Sequence[float] | Floats) -> Floats:
        return np.maximum(self._distribution.quantiles(np.array(levels)), self._floor)

    def _interval(self, level: float) -> Floats:
        tail = (1 - check_share("level", level)) / 2
        return self._quantiles([tail, 1 - tail])

    def _pair(self, limits: Any) -> tuple[FData, FData]:
        template = self._template
        return template._with(limits[0]), template._with(limits[1])

    @property
    def _template(self) -> FData:
        return self._partial._points(self._ahead)

    @property
    def _clusters(self) -> Floats:
        return np.arange(self._membership.shape[1])

    def _card(self) -> Card:
        mean, facts = self.mean, {}
        if len(mean) == 1 and len(self._clusters) > 1:
            chances = enumerate(self._membership[0])
            facts["membership"] = ", ".join(f"{p:.0%} cluster {c}" for c, p in chances)
        if self._unusual.any():
            facts["like no known pattern"] = listing(map(text.label, mean.curves[self._unusual]))
        return Card(f"Forecast: {mean._size}", facts, mean.curves, mean.values)

    def summary(self) -> Summary:
        """Each curve's membership, and for a single curve its mean and 95% interval."""
        mean = self.mean
        observed = (~np.isnan(self._partial.values)).sum(1)
        curves = pd.DataFrame(self._membership.round(3)).add_prefix("cluster ")
        curves.insert(0, "points seen", observed)
        tables = {"Membership": curves.set_axis(mean.curves)}
        if len(mean) == 1:
            times = pd.Index([text.time(t, mean._t_name) for t in mean.t], name=mean._t_name)
            table = self.to_frame()[["mean", "lower", "upper"]].set_axis(times)
            tables["Mean and 95% interval"] = table.iloc[:: -(-len(table) // 12)]
        facts = {"ahead": mean._size, "uncertainty": self._distribution.method}
        return Summary("Forecast", facts, tables, self._notes)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        truth: FData | None = None,
        level: float = 0.95,
        kind: Literal["interval", "fan"] = "interval",
        curve: int = 0,
    ) -> Axes:
        """Draw what was observed and what is expected, and the `truth` if it is known.

        A "fan" shades the 50%, 80% and 95% intervals. Of several curves, `curve` chooses one by
        position.
        """
        return self._plot(ax, truth, level, kind, curve)

    def _plot(
        self,
        ax: Axes | None,
        truth: FData | None,
        level: float,
        kind: str,
        curve: int,
        fitted: xr.DataArray | None = None,
    ) -> Axes:
        levels = FAN_LEVELS if check_choice("kind", kind, ("interval", "fan")) == "fan" else [level]
        check_count("curve", curve, least=0, most=len(self._partial) - 1)
        if truth is not None and len(check_curves(truth, "truth")) not in (1, len(self._partial)):
            raise InputError(
                f"truth holds {len(truth)} curves and the forecast {len(self._partial)}; "
                "give the one curve to draw, or one for each."
            )
        return forecasts.forecast(
            ax,
            self.mean._array[curve],
            {each: xr.DataArray(self._interval(each)[:, curve]) for each in levels},
            self._partial._array[curve, : self._ahead.start],
            int(self._membership[curve].argmax()),
            None if truth is None else truth._array[min(curve, len(truth) - 1)],
            fitted,
        )
