"""The expected curve, as it stands before any of a curve is seen. It knows no clusters.

It does follow how much of each cluster it has taken in, so that the mixture can exchange that for
a whole share of one.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fdmix.data.container import attached, attached_curves, sampled
from fdmix.data.fdata import FData, concat
from fdmix.data.support import Bounds, Stated
from fdmix.data.timeline import Timeline
from fdmix.numerics.arrays import Floats, Integers, Mask
from fdmix.prediction.default.estimation import MOST_TUNED, Record, Sweep, estimate, warm_up
from fdmix.prediction.default.features import Basis, Features
from fdmix.prediction.default.scales import Scales
from fdmix.prediction.default.tracker import NEXT, Outset, Tracker
from fdmix.prediction.protocols import Term

_USUAL_CURVES = 28  # the latest, whose uncertainty counts as the usual


class Known(NamedTuple):
    """What is known in advance of some curves, in the unit of the values."""

    expected: Floats  # (curve, point)
    shares: Floats  # (curve, cluster, band)
    scales: Floats  # (curve, point), against the usual
    #: (curve, band): the standard deviation that the unseen curves before add, against the usual
    growth: Floats
    absent: Mask  # (curve, term)


@dataclass(frozen=True, eq=False)
class Expectation:
    past: FData  # in order of date
    values: Floats  # its values, with the gaps filled
    centre: Floats
    unit: float
    timeline: Timeline | None
    tracker: Tracker
    record: Record
    shares: Floats  # (curve, cluster, band)
    labels: Integers
    scales: Scales
    usual_inflation: float
    stated: Stated
    sweep: Sweep | None = None  # kept while the clusters are being chosen
    driven: Floats | float = 0.0  # likewise: the effect of the features by point on each curve

    @classmethod
    def fit(
        cls, x: FData, values: Floats, terms: Sequence[Term], robust: bool, stated: Stated
    ) -> Expectation:
        timeline, positions = Timeline.of(x.curves), None
        if timeline is not None:
            order = np.argsort(x.curves.values)
            x, values = x[order], values[order]
            positions = timeline.positions(x.curves)
        centre = values.mean(0)
        unit = float(np.std(values - centre)) or float(np.abs(centre).max()) or 1.0
        basis, features = Basis.fit(terms, x)
        seen = 1 - np.isnan(x.values).mean(1)
        tracker, record, sweep, driven = estimate(
            basis,
            features,
            (values - centre) / unit,
            (centre - centre.mean()) / unit,
            positions,
            seen,
            robust,
        )
        record = record._replace(expected=centre + unit * record.expected)
        later = slice(max(warm_up(len(x)) * (timeline is not None), len(x) - MOST_TUNED), None)
        errors = (x.values - record.expected) / record.inflation[:, None]
        base = 0.0 if not (x.values < 0).any() else float(record.expected[later].min())
        scales = Scales.fit(record.expected[later], errors[later], base, timeline is not None)
        shares, labels = np.ones((len(x), 1, len(tracker.covariance))), np.zeros(len(x), dtype=int)
        usual = float(np.median(record.inflation[later][-_USUAL_CURVES:]))
        return cls(
            x,
            values,
            centre,
            unit,
            timeline,
            tracker,
            record,
            shares,
            labels,
            scales,
            usual,
            stated,
            sweep,
            unit * driven,
        )

    def with_clusters(self, x: FData, labels: Integers) -> Expectation:
        """Run the clusters' indicators through the filter. `x` are the fitted curves."""
        assert self.sweep is not None
        if self.timeline is not None:
            labels = labels[np.argsort(x.curves.values)]
        bands = np.arange(len(self.tracker.covariance))
        indicators = np.repeat(np.eye(labels.max() + 1)[labels][..., None], len(bands), axis=2)
        errors, means = self.sweep.errors(indicators, bands)
        tracker = replace(self.tracker, cluster_means=means)
        return replace(self, tracker=tracker, shares=indicators - errors, labels=labels)

    @cached_property
    def recent_sizes(self) -> Floats:
        """The running mean of the errors' sizes before each curve, and after the last."""
        expected = self.record.expected
        if self.timeline is None:
            return np.ones((len(expected) + 1, 1))
        errors = (self.past.values - expected) / self.record.inflation[:, None]
        errors[: warm_up(len(errors))] = np.nan
        return self.scales.running_sizes(expected, errors, np.ones(len(self.centre)))

    @cached_property
    def bounds(self) -> tuple[float, float]:
        return Bounds.of(self.past.values, self.stated)[:2]

    @cached_property
    def positions(self) -> Floats:
        return (
            np.zeros(len(self.past))
            if self.timeline is None
            else self.timeline.positions(self.past.curves)
        )

    def of_rows(self, rows: Integers) -> Known:
        """For curves that were seen: from those before them, or if undated from all the others."""
        expected, tracker = self.record.expected[rows], self.tracker
        scales = self.scales(expected, self.recent_sizes[rows])
        scales *= self.record.inflation[rows, None] / self.usual_inflation
        growth = np.zeros((len(rows), len(tracker.covariance)))
        absent = np.zeros((len(rows), len(tracker.layout.basis.terms)), dtype=bool)
        return Known(expected.clip(*self.bounds), self.shares[rows], scales, growth, absent)

    def __call__(self, x: FData) -> Known:
        """Each curve is known from the seen curves before its date. An undated one is next."""
        positions, latest = self.positions_of(x), self.tracker.position
        if self.timeline is None or (positions > latest).all():
            return self.known(self.tracker, self.features(x), positions, self.recent_sizes[-1])
        rows = self.past.curves.get_indexer(x.curves)
        recorded = rows >= 0
        if recorded.any():
            recorded &= _same_covariates(x, self.past, rows)
        if recorded.all():
            return self.of_rows(rows)
        # Some lie among the seen curves, with other covariates or in a gap: go through them again.
        before, features = np.searchsorted(self.positions, positions), self.features(x)
        found: list[Known] = [self.of_rows(rows[[i]].clip(0)) for i in range(len(x))]
        wanted = set(before[~recorded].tolist()) - {len(self.past)}
        replayed = itertools.islice(self.replay(), max(wanted, default=-1) + 1)
        trackers = {row: step[0] for row, step in enumerate(replayed) if row in wanted}
        for i in np.flatnonzero(~recorded):
            tracker = trackers.get(before[i], self.tracker)
            at = np.maximum(positions[[i]], tracker.position)
            found[i] = self.known(tracker, features([i]), at, self.recent_sizes[before[i]])
        return Known(*map(np.concatenate, zip(*found, strict=True)))

    def features(self, x: FData, past: FData | None = None) -> Features:
        return self.tracker.layout.basis.features(x, self.past if past is None else past)

    def positions_of(self, x: FData) -> Floats:
        if self.timeline is None or not isinstance(curves := x.curves, pd.DatetimeIndex):
            return np.full(len(x), self.tracker.position + 1)
        return self.timeline.positions(curves)

    def known(
        self, tracker: Tracker, features: Features, positions: Floats, recent: Floats
    ) -> Known:
        layout, outset, leads = (
            tracker.layout,
            tracker.outset(features, positions),
            positions - tracker.position,
        )
        expected, variance = self.centre + self.unit * outset.expected, outset.variance
        growth = np.zeros(variance.shape)
        if (late := leads >= NEXT).any():
            at_once = layout.dynamics.decay(np.ones(len(leads)))
            variance = layout.dynamics.error_variance(
                tracker.covariance, at_once, features.by_curve
            )
            growth = np.sqrt(np.maximum(outset.variance / variance - 1, 1e-6)) * late[:, None]
        expected = expected.clip(*self.bounds)
        inflation = layout.inflation(variance, len(self.centre)) / self.usual_inflation
        scales = self.scales(expected, recent, leads) * inflation[:, None]
        return Known(
            expected, tracker.cluster_shares(features, positions), scales, growth, features.absent
        )

    def appended(self, x: FData, values: Floats, label: int) -> Expectation:
        """With one later curve, whose gaps are filled in `values`."""
        tracker, features = self.tracker, self.features(x)
        position = float(self.positions_of(x)[0]) if self.timeline else 0.0
        outset, standard = (
            tracker.outset(features, np.array([position])),
            (values - self.centre) / self.unit,
        )
        weight, step, watch = tracker.judge(outset, standard)
        weight *= 1 - np.isnan(x.values).mean()
        indicator = np.eye(self.shares.shape[1])[label]
        shares = tracker.cluster_shares(features, np.array([position]))
        moved = tracker.after(features, position, outset, standard, indicator, weight, step)[0]
        moved = replace(
            moved, watch=watch, **tracker.taught(position, outset, standard, weight * (not step))
        )
        inflation = tracker.layout.inflation(outset.variance, len(values))
        row: tuple[Any, ...] = (
            self.centre + self.unit * outset.expected,
            inflation,
            [weight],
            [step],
        )
        return replace(
            self,
            past=concat([self.past, x]),
            values=np.vstack([self.values, values]),
            tracker=moved,
            record=Record(*(np.concatenate(pair) for pair in zip(self.record, row, strict=True))),
            shares=np.concatenate([self.shares, shares]),
            labels=np.r_[self.labels, label],
            sweep=None,
            driven=0.0,
        )

    def replay(self) -> Iterator[tuple[Tracker, Features, Outset]]:
        """For each seen curve, the tracker as it stood before it, with today's regressions."""
        tracker, features = self.tracker, self.features(self.past)
        if self.timeline is not None:
            blank = ("means", "regressor_means", "cluster_means", "error")
            tracker = replace(
                tracker,
                position=self.positions[0],
                covariance=tracker.layout.dynamics.start(),
                **{name: 0 * getattr(tracker, name) for name in blank},
            )
        for i, position in enumerate(self.positions):
            own = features([i])
            outset = tracker.outset(own, self.positions[[i]])
            yield tracker, own, outset
            if self.timeline is not None:
                standard = (self.values[i] - self.centre) / self.unit
                indicator = np.eye(self.shares.shape[1])[self.labels[i]]
                weight, step = self.record.weights[i], self.record.steps[i]
                tracker = tracker.after(own, position, outset, standard, indicator, weight, step)[0]


def _same_covariates(x: FData, past: FData, rows: Integers) -> Mask:
    """Whether each curve has the covariates of that row of the past."""
    same = np.ones(len(x), dtype=bool)
    for name, column in attached(past).items():
        own = attached(x).get(name, np.full(len(x), None))
        same &= (own == column[rows]) | ((own != own) & (column[rows] != column[rows]))
    for name, curves in attached_curves(past).items():
        if name not in attached_curves(x):
            return np.zeros(len(x), dtype=bool)
        own = attached_curves(x)[name]
        same &= np.isclose(sampled(own, curves.t), curves.values[rows], 0, 0, equal_nan=True).all(1)
    return same
