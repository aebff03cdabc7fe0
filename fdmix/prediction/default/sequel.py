"""Several curves in a row, of which any may be partly seen: this morning informs tomorrow."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fdmix.data.fdata import FData, concat
from fdmix.data.joining import conformed
from fdmix.numerics import kalman
from fdmix.numerics.arrays import Floats, gaps_so_far
from fdmix.prediction.days import Propagation
from fdmix.prediction.default.means import Expected, Extra, Means
from fdmix.prediction.default.model import Gaussians
from fdmix.prediction.mixing import cluster_means, mix


@dataclass(frozen=True, eq=False)
class Foreseen:
    """The expected curves of some dates, which were worked out together."""

    dates: pd.Index
    expected: Expected

    def __call__(self, x: FData) -> Expected:
        rows = self.dates.get_indexer(x.curves)
        fields: list[Any] = [np.asarray(each)[rows] for each in self.expected[:-1]]
        fields.append([self.expected.extras[row] for row in rows])
        return Expected(*fields)


def through(model: Gaussians, days: FData) -> tuple[Gaussians, Propagation | None]:
    """A model that knows each of these days from the readings before it, and how errors pass on."""
    means = model.means
    if not isinstance(means, Means) or means.expectation.timeline is None:
        return model, None
    expectation, dynamics = means.expectation, means.expectation.tracker.layout.dynamics
    tracker, positions = expectation.tracker, expectation.positions_of(days)
    features = expectation.features(
        days, concat([expectation.past, conformed(days, expectation.past)])
    )
    gaps = [gaps_so_far(values[None])[0] for values in days.values]
    unfinished: list[tuple[int, Floats]] = []  # the day, and the filter's gain for it
    pieces = []
    # Each run of days ends with one that has readings, which the tracker then takes in.
    for run in np.split(np.arange(len(days)), [i + 1 for i, g in enumerate(gaps[:-1]) if len(g)]):
        known = expectation.known(
            tracker, features(run), positions[run], expectation.recent_sizes[-1]
        )
        expected, extras = means.expected(days[run], known), []
        for day, growth, absent in zip(run, known.growth, known.absent, strict=True):
            kept = features.by_curve[day] * dynamics.decay(positions[day] - positions[:day])
            sources = tuple((gaps[j], gain @ kept[j], j == day - 1) for j, gain in unfinished)
            widened = sources or growth.any() or absent.any()
            extras.append(Extra(means, growth, absent, sources) if widened else None)
        pieces.append(expected._replace(extras=extras))
        if (day := run[-1]) < len(days) - 1:
            alone = replace(model, means=Foreseen(days.curves[run], pieces[-1]))
            membership, spread = alone.posterior(days[day], slice(0, len(days.t)))
            values = np.where(
                np.isnan(days.values[day]),
                mix(membership, cluster_means(spread))[0],
                days.values[day],
            )
            standard = (values - expectation.centre) / expectation.unit
            outset = tracker.outset(features([day]), positions[[day]])
            weight, step, watch = tracker.judge(outset, standard)
            tracker, gain = tracker.after(
                features([day]), positions[day], outset, standard, membership[0], weight, step
            )
            tracker = replace(tracker, watch=watch)
            if np.isnan(days.values[day]).any():
                unfinished.append((day, gain))
    *arrays, lists = zip(*pieces, strict=True)
    fields: list[Any] = [*map(np.concatenate, arrays), list(itertools.chain(*lists))]
    expected = Expected(*fields)

    decays = dynamics.decay(np.diff(positions, prepend=expectation.tracker.position))
    covariance, gains = expectation.tracker.covariance, []
    for own, decay in zip(features.by_curve, decays, strict=True):
        gain, covariance = kalman.observe(dynamics.advance(covariance, decay), own, 1.0)
        gains.append(gain)
    absent = np.any(features.absent, axis=0)
    link = Propagation(
        decays,
        features.by_curve,
        np.array(gains),
        means.carry_matrix,
        means.pooled,
        means.lost(absent, late=False),
        np.any(features.absent, axis=1),
        ~np.isnan(days.values),
    )
    return replace(model, means=Foreseen(days.curves, expected)), link
