"""Several curves in a row, of which any may be partly seen: this morning informs tomorrow."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from fdmix.data.fdata import FData, concat
from fdmix.data.joining import conformed
from fdmix.forecast.propagation import Propagation
from fdmix.forecast.spread import Posterior
from fdmix.numerics.arrays import Floats, gaps_so_far
from fdmix.prediction.default.means import AddedVariance, ClusterMeans, ClusterMoments, Unfinished


def moments_in_a_row(
    means: ClusterMeans,
    days: FData,
    complete: Callable[[Floats, ClusterMoments], Posterior],
    detail: Floats | None,
) -> tuple[ClusterMoments, Propagation]:
    """Each day's moments, given the readings before it; and how errors pass from day to day.

    `complete` gives all the points of a curve, from its readings and its moments.
    """
    stage = means.stage
    past = concat([stage.past, conformed(days, stage.past)])
    form = stage.innovations_form(days, past)
    gaps = [gaps_so_far(values[None])[0] for values in days.values]
    gains: dict[int, Floats] = {}  # of each unfinished day, as far as it has decayed
    pieces, absent = [], []
    # Each run of days ends with one that has readings, which the first stage then takes in.
    for run in np.split(np.arange(len(days)), [i + 1 for i, g in enumerate(gaps[:-1]) if len(g)]):
        own = days if len(run) == len(days) else days[run]
        moments, added = stage.ahead(own, past, means.stage.recent_sizes[-1]), []
        for day, growth, lacking, doubt in zip(run, *moments[-3:], strict=True):
            gains = {j: gain * form.transitions[day] for j, gain in gains.items()}
            unfinished = tuple(
                Unfinished(gaps[j], gain @ form.design[day], j == day - 1)
                for j, gain in gains.items()
            )
            added.append(AddedVariance(means, growth, lacking, doubt, unfinished).if_any())
        pieces.append(means.by_cluster(own, moments)._replace(added=added))
        absent.append(moments.absent)
        if (day := run[-1]) < len(days) - 1:
            values = days.values[[day]]
            found = complete(values, pieces[-1].of_rows(np.array([-1])))
            filled = np.where(np.isnan(values), found.mean, values)[0]
            stage, gain = stage.glimpsed(days[day], past, filled, found.membership[0])
            if np.isnan(values).any():
                gains[day] = gain
    lacking = np.concatenate(absent)
    knots, relative = means.knots, stage.relative_sd
    sd = knots.binned(relative)  # the filter's units, which leave the scores as they are
    propagation = Propagation(
        *form,
        carry=knots.binned(means.stage.carried(knots.interpolated(np.diag(sd)))) / sd,
        factor=means.pooled / sd[:, None],
        lost=knots.binned(means.stage.lost(np.any(lacking, axis=0), late=False)) / sd,
        lacking=np.any(lacking, axis=1),
        seen=~np.isnan(days.values),
        detail=None
        if detail is None
        else np.tensordot(means.sources.shares, detail, 1) / relative**2,
    )
    return ClusterMoments.joined(pieces), propagation
