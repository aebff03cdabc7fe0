"""The state of a `Forecast`, and how one is made from a user's arrays."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdmix.data.alignment import on_model_grid
from fdmix.data.container import as_array, at_points, on_grid_of
from fdmix.data.fdata import FData, check_curves
from fdmix.data.labelling import name_curves, size_of
from fdmix.data.support import Bounds, check_bounds
from fdmix.data.validation import as_floats
from fdmix.display import forecasts
from fdmix.errors import InputError, check_seed, check_share, listing, warn
from fdmix.numerics import grids
from fdmix.numerics.arrays import Floats, Mask
from fdmix.numerics.grids import bridge_gaps
from fdmix.numerics.threads import single_threaded
from fdmix.prediction.distribution import Distribution, PastErrors, Paths, Quantiles
from fdmix.prediction.mixing import mix

TOTAL_DRAWS = 1000
MOST_SAMPLED_VALUES = 100_000_000


@dataclass(frozen=True, eq=False)
class Outlook:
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


def from_arrays(
    mean: FData, paths: Any, errors: Any, quantiles: Any, observed: FData | None, bounds: Any
) -> Outlook:
    if (gaps := np.isnan(mean.values).any(1)).any():
        raise InputError(f"The mean of {name_curves(mean, gaps)} has NaN; predict every point.")
    partial = _with_past(mean, observed)
    return Outlook(
        partial,
        slice(len(partial.t) - len(mean.t), len(partial.t)),
        np.ones((len(mean), 1)),
        mean.values[:, None],
        _distribution(mean.values, paths, errors, quantiles),
        Bounds(*check_bounds(bounds), stated=True),
        np.zeros(len(mean), dtype=bool),
    )


def _with_past(mean: FData, observed: FData | None) -> FData:
    """One grid for the readings so far and the points ahead."""
    blank = np.full(mean.values.shape, np.nan)
    if observed is None:
        return mean.with_values(blank)
    before = check_curves(observed, "observed").t < mean.t[0] - grids.tolerance(mean.t)
    if len(observed) != len(mean) or not np.isnan(observed.values[:, ~before]).all():
        raise InputError(
            f"observed has {size_of(observed)} and the mean {size_of(mean)}; give the same curves, "
            "with readings only before the mean's first point."
        )
    whole = FData(
        np.hstack([observed.values[:, before], blank]),
        np.r_[observed.t[before], mean.t],
        weights=np.r_[observed.weights[before], mean.weights],
        name=mean.name or observed.name,
        t_name=observed.t_name,
    )
    return on_grid_of(mean, whole, whole.values)


def _distribution(mean: Floats, paths: Any, errors: Any, quantiles: Any) -> Distribution:
    if sum(each is not None for each in (paths, errors, quantiles)) > 1:
        raise InputError("Give only one of paths, errors and quantiles.")
    curves, points = mean.shape
    if paths is not None:
        return Paths(_array("paths", paths, (curves, "draws", points)))
    if errors is not None:
        return PastErrors(mean, _array("errors", errors, ("draws", points)))
    if quantiles is None:
        return Quantiles(np.empty(0), np.empty((0, curves, points)))
    if not isinstance(quantiles, Mapping) or len(quantiles) < 2:
        raise InputError("quantiles must map two or more levels to values: {0.05: a, 0.95: b}.")
    levels = sorted(quantiles, key=lambda level: check_share("The level of a quantile", level))
    values = np.array([_array(f"Quantile {q}", quantiles[q], mean.shape) for q in levels])
    if (crossing := np.diff(values, axis=0) < 0).any():
        first = crossing.any((1, 2)).argmax()
        raise InputError(
            f"Quantile {levels[first]} lies above quantile {levels[first + 1]} at some points; "
            "sort them at each point."
        )
    return Quantiles(np.array(levels, dtype=float), values)


def _array(name: str, given: Any, shape: tuple[int | str, ...]) -> Floats:
    """A word in `shape` stands for any length from 2."""
    values = as_floats(given, name)
    fits = values.ndim == len(shape) and all(
        size >= 2 if isinstance(wanted, str) else size == wanted
        for size, wanted in zip(values.shape, shape, strict=True)
    )
    if not fits:
        raise InputError(f"{name} has the shape {values.shape}; it must be ({listing(shape)}).")
    if not np.isfinite(values).all():
        raise InputError(f"{name} holds NaN or infinity; fill the gaps, or leave those draws out.")
    return values
