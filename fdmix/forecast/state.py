"""The state of a `Forecast`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdmix.data.alignment import on_model_grid
from fdmix.data.container import as_array, at_points
from fdmix.data.fdata import FData
from fdmix.data.labelling import name_curves
from fdmix.data.support import Bounds
from fdmix.display import forecasts
from fdmix.errors import InputError, check_seed, check_share, warn
from fdmix.forecast.distribution import Distribution
from fdmix.forecast.spread import mix
from fdmix.numerics.arrays import Floats, Mask
from fdmix.numerics.grids import bridge_gaps
from fdmix.numerics.threads import single_threaded

TOTAL_DRAWS = 1000
MOST_SAMPLED_VALUES = 100_000_000


@dataclass(frozen=True, eq=False)
class ForecastState:
    partial: FData  # on the whole grid, and NaN where nothing is known
    ahead: slice
    membership: Floats
    by_cluster: Floats
    distribution: Distribution
    bounds: Bounds  # of every limit and path
    unusual: Mask
    notes: tuple[str, ...] = ()
    #: Over (curve, point), up to the cut-off: all readings, and the gaps as the model fills them.
    so_far: Floats | None = None
    tick: float = 0.0  # for small counts, every limit and path is a multiple of this

    @cached_property
    def mean(self) -> Floats:
        return self.with_readings(mix(self.membership, self.by_cluster))

    def with_readings(self, values: Floats) -> Floats:
        """Known points come back exactly. The last two axes are (curve, point ahead)."""
        known = self.partial.values[:, self.ahead]
        return values if np.isnan(known).all() else np.where(np.isnan(known), values, known)

    @cached_property
    def template(self) -> FData:
        """The curves on the points ahead, whose labels every result takes."""
        return at_points(self.partial, self.ahead)

    @single_threaded
    def quantiles(self, levels: Sequence[float]) -> Floats:
        return self.bounded(self.distribution.quantiles(np.array(levels)))

    def interval(self, level: float) -> Floats:
        tail = (1 - check_share("level", level)) / 2
        return self.quantiles([tail, 1 - tail])

    def bounded(self, values: Floats) -> Floats:
        if self.tick:
            values = np.round(values / self.tick) * self.tick + 0.0  # which is never minus zero
        return self.with_readings(
            values.clip(self.bounds.lowest(self.partial.values), self.bounds.upper)
        )

    def sample(self, n: int, seed: int | None) -> Floats:
        """Over (curve, draw, point)."""
        paths = self.distribution.sample(n, np.random.default_rng(check_seed(seed)))
        return self.bounded(paths.swapaxes(0, 1)).swapaxes(0, 1)

    def totals(self, levels: Sequence[float], seed: int | None, combined: bool = False) -> Floats:
        """Over (1 + level, curve): each whole curve's expected sum, and then its quantiles."""
        sums = self.mean.sum(1, keepdims=True)
        if levels:
            draws = max(min(TOTAL_DRAWS, MOST_SAMPLED_VALUES // 5 // self.mean.size), 100)
            sums = np.hstack([sums, self.sample(draws, seed).sum(2)])
        sums = sums + self._total_so_far()[:, None]
        if combined:
            sums = sums.sum(0, keepdims=True)
        limits = np.quantile(sums[:, 1:], levels, axis=1, method="weibull") if levels else ()
        return np.array([sums[:, 0], *limits])

    def _total_so_far(self) -> Floats:
        """Each curve's sum over the points before those ahead."""
        partial, first = self.partial, self.ahead.start
        past = partial.values[:, :first] if self.so_far is None else self.so_far
        if self.ahead.stop < len(partial.t) or past.shape[1] < first:
            raise InputError(
                "A total needs a forecast of all the rest of the curve; predict without over=."
            )
        if (gappy := np.isnan(partial.values[:, :first]).any(1)).any():
            warn(
                f"The total of {name_curves(partial, gappy)} takes an estimate for any gap so "
                "far as known."
            )
        return bridge_gaps(partial.t, np.hstack([past, self.mean]))[:, :first].sum(1)

    def draw(
        self,
        ax: Any,
        curve: int,
        levels: Sequence[float],
        truth: FData | None,
        fitted: xr.DataArray | None = None,
    ) -> Any:
        mean = self.template.with_values(self.mean)
        return forecasts.forecast(
            ax,
            as_array(mean)[curve],
            {level: xr.DataArray(self.interval(level)[:, curve]) for level in levels},
            as_array(self.partial)[curve],
            int(self.membership[curve].argmax()),
            None if truth is None else as_array(truth)[min(curve, len(truth) - 1)],
            fitted,
        )

    def draw_in_a_row(self, ax: Any, levels: Sequence[float], truth: FData | None) -> Any:
        partial, outcomes = self.partial, None
        if truth is not None:
            dated = all(isinstance(x.curves, pd.DatetimeIndex) for x in (truth, partial))
            rows = partial.curves.get_indexer(truth.curves) if dated else np.arange(len(truth))
            if not (inside := (rows >= 0) & (rows < len(partial))).any():
                raise InputError(
                    f"truth has none of the {name_curves(partial, slice(None))}; give those."
                )
            outcomes = np.full(partial.values.shape, np.nan)
            outcomes[rows[inside]] = on_model_grid(truth, partial, "truth")[inside]
        limits = {level: self.interval(level) for level in levels}
        return forecasts.in_a_row(ax, as_array(partial), self.mean, limits, outcomes)
