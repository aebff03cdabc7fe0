"""Work out what the plots of a `MixturePrediction` show."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fdmix.clustering.clusters import SubspaceClusters
from fdmix.data.container import as_array, like, t_coordinate
from fdmix.data.domains import S, T, Time, as_time, on_axis, points_in
from fdmix.data.fdata import FData, check_curves
from fdmix.data.fitted import state_of
from fdmix.data.validation import as_times
from fdmix.display import curves, text
from fdmix.display import forecasts as plots
from fdmix.display.axes import panels, plain
from fdmix.errors import InputError, check_choice, check_count, held_warnings
from fdmix.expectation.design import term_name
from fdmix.expectation.terms import Effect, LinearSpline
from fdmix.forecast.pictures import one_curve
from fdmix.forecast.result import Forecast
from fdmix.forecast.spread import mix
from fdmix.numerics.arrays import keep_only
from fdmix.prediction.mixture import Mixture

_MOST_PANELS = 30


def forecasts(
    predict: Callable[[FData, T], Forecast],
    clusters: SubspaceClusters,
    ax: Any,
    new: FData | None,
    cutoffs: Sequence[Time] | None,
    level: float,
) -> Any:
    """By default from a third, a half and two thirds of the way: 08:00, 12:00 and 16:00."""
    new, t = check_curves(new, "new"), clusters.data.t
    usual = np.unique(t[np.maximum(len(t) * np.array([2, 3, 4]) // 6, 1)])
    taus = usual if cutoffs is None else as_times(cutoffs, "cutoffs", (t, clusters.data.t_name))
    if len(new) * len(taus) > _MOST_PANELS:
        raise InputError(
            f"That is more than {_MOST_PANELS} panels; choose fewer curves or cut-offs."
        )
    axes = panels(ax, len(new), len(taus), (3.7, 2.9), sharey="row")
    for (i, j), panel in np.ndenumerate(axes):
        partial = new[i].restrict(S(taus[j]))
        forecast = predict(partial, T(taus[j]))
        fits = np.stack([partial.project(each).values for each in clusters.subspaces], axis=1)
        fitted = as_array(partial.with_values(mix(forecast.membership.values, fits)))[0]
        one_curve(panel, state_of(forecast), [level], new[i], fitted=fitted)
        cutoff = text.time(taus[j], clusters.data.t_name)
        panel.set_title(f"{plain(new.curves[i])}, from {cutoff}", fontsize="medium")
        panel.label_outer()
        if i or j:
            panel.get_legend().remove()
    return axes


def surface(mixture: Mixture, ax: Any, cutoff: Time | None, cluster: int) -> Any:
    """The beta of equation 3.2, by nudging each point of the cluster's mean: for any regression."""
    train = mixture.clusters.data
    subspace = mixture.clustering.subspaces[
        check_count("cluster", cluster, 0, mixture.clusters.k - 1)
    ]
    tau = train.t[len(train.t) // 2] if cutoff is None else as_time(cutoff, "cutoff")
    tau = on_axis(tau, train.t, train.t_name)
    past = points_in(S(tau, mixture.recipe.omega), train.t, train.t_name)
    ahead = points_in(T(tau), train.t, train.t_name)

    nudge = 1e-4 * np.nanstd(train.values) or 1.0
    steps = np.eye(past.stop - past.start + 1, len(train.t), past.start - 1)
    steps[0] = 0
    nudged = like(train, keep_only(subspace.mean + nudge * steps, past), np.arange(len(steps)))
    with held_warnings():  # that these curves have no date or covariates
        predicted = mixture.engine.by_cluster(nudged, ahead)[:, cluster]
    slopes = (predicted[1:] - predicted[0]) / (nudge * train.weights[past, None])
    coords = {
        "s": t_coordinate(train, "s", train.t[past]),
        "t": t_coordinate(train, "t", train.t[ahead]),
    }
    ax = curves.surface(
        ax, xr.DataArray(slopes, coords, ("s", "t"), "\N{GREEK SMALL LETTER BETA}(s, t)")
    )
    ax.set(
        xlabel=f"observed at s ({ax.get_xlabel()})",
        ylabel="predicted at t",
        title=f"cluster {cluster}",
    )
    return ax


def terms(mixture: Mixture, ax: Any, name: str | None) -> Any:
    stage, estimator = mixture.first_stage, mixture.recipe.estimator
    if stage is None or estimator is None or not (found := stage.attribution.contributions()):
        raise InputError("The model has no terms; they belong to the default expected curve.")
    x = stage.record.data[-len(next(iter(found.values()))) :]
    effects = {key: x.with_values(each - each.mean(0)) for key, each in found.items()}
    if name is None:
        means = pd.DataFrame({key: each.values.mean(1) for key, each in effects.items()}, x.curves)
        return plots.terms_over_curves(ax, means, x.name)
    effect = effects[check_choice("term", name, effects)]
    term = next(t for t in estimator.terms if term_name(t) == name)
    if isinstance(term, LinearSpline):
        whole = x.with_values(found[name] - found[name].mean())
        return plots.term_against_covariate(ax, as_array(whole), term.values(x), name)
    if isinstance(term, Effect):
        by_level = effect.groupby(term.covariate).mean()
        return curves.lines(ax, as_array(by_level).rename(f"effect of {name}"), by_level.curves)
    return plots.terms_over_curves(
        ax, pd.DataFrame({name: effect.values.mean(1)}, x.curves), x.name
    )
