"""The default for several curves in a row, of which any may be partly seen.

This morning's readings then inform tomorrow, and tomorrow's interval allows for this afternoon.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from fdmix.data.fdata import FData, concat
from fdmix.data.joining import conformed
from fdmix.expectation.stage import InnovationsForm
from fdmix.expectation.term_sum import transformed
from fdmix.forecast.joined import Propagation
from fdmix.forecast.spread import Posterior, cluster_means, mix
from fdmix.numerics.arrays import Floats, Mask, gaps_so_far
from fdmix.numerics.bridges import detail_of
from fdmix.prediction.default.forward import Default, PriorPredictive, Unfinished
from fdmix.prediction.protocols import Engine


@dataclass(frozen=True, eq=False)
class Prepared(Engine):
    """The default for just some curves, whose equations 1 to 6 are worked out already."""

    model: Default
    before: PriorPredictive
    dates: pd.Index | None = None  # of those curves; without them, all are asked about at once

    def posterior(self, x: FData, ahead: slice, whole: FData | None = None) -> Posterior:
        before = self.before
        if self.dates is not None:
            before = before.of_rows(self.dates.get_indexer(x.curves))
        return self.model.after_readings(before, x.values, ahead)


def in_a_row(model: Default, days: FData) -> tuple[Prepared, Propagation]:
    """It expects each of these dated curves from the readings before it; and how errors pass on."""
    days, stage, record = transformed(days, model.transform), model.stage, model.stage.record
    past = concat([record.data, conformed(days, record.data)])
    form = stage.innovations_form(days, past)
    gaps = [gaps_so_far(values[None])[0] for values in days.values]
    gains: dict[int, Floats] = {}  # of each unfinished day, as far as it has decayed
    pieces, absent = [], []
    # Each run of days ends with one that has readings, which the first stage then takes in.
    for run in np.split(np.arange(len(days)), [i + 1 for i, g in enumerate(gaps[:-1]) if len(g)]):
        own = days if len(run) == len(days) else days[run]
        expected = stage.ahead(own, past, record.recent_sizes[-1])
        before, added = model.before_readings(own, expected), []
        for day, alone in zip(run, before.added, strict=True):
            gains = {j: gain * form.transitions[day] for j, gain in gains.items()}
            unfinished = tuple(
                Unfinished(gaps[j], gain @ form.design[day], j == day - 1)
                for j, gain in gains.items()
            )
            added.append(alone and alone._replace(unfinished=unfinished))
        pieces.append(before._replace(added=added))
        absent.append(expected.absent)
        if (day := run[-1]) < len(days) - 1:
            values, last = days.values[[day]], pieces[-1].of_rows(np.array([-1]))
            membership, spread = model.conditioned(last, values, slice(0, len(days.t)))
            filled = np.where(np.isnan(values), mix(membership, cluster_means(spread)), values)
            stage, gain = stage.after_partial(days[day], past, filled[0], membership[0])
            if np.isnan(values).any():
                gains[day] = gain
    propagation = _propagation(model, form, np.concatenate(absent), ~np.isnan(days.values))
    return Prepared(model, PriorPredictive.joined(pieces), days.curves), propagation


def _propagation(model: Default, form: InnovationsForm, absent: Mask, seen: Mask) -> Propagation:
    stage, knots, relative_sd = model.stage, model.knots, model.stage.record.relative_sd
    sd = knots.binned(relative_sd)  # the filter's units, which leave the scores as they are
    if (detail := detail_of(model.factors)) is not None:
        detail = np.tensordot(model.error_shares, detail, 1) / relative_sd**2
    return Propagation(
        *form,
        carry=knots.binned(stage.carried(knots.interpolated(np.diag(sd)))) / sd,
        factor=model.pooled / sd[:, None],
        lost=knots.binned(stage.attribution.lost(np.any(absent, axis=0), late=False)) / sd,
        lacking=np.any(absent, axis=1),
        seen=seen,
        detail=detail,
    )
