"""A user's `Expectation` as a first stage. Refits to earlier curves show its errors."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from fdmix.data.calendar import Timeline
from fdmix.data.container import (
    attached,
    attached_curves,
    blanked,
    like,
    name_curves,
    size_of,
    with_covariates,
)
from fdmix.data.fdata import FData, concat
from fdmix.data.joining import conformed
from fdmix.data.support import Stated
from fdmix.data.validation import as_floats
from fdmix.display.progress import tracked
from fdmix.errors import InputError, held_warnings, name_of, what_is
from fdmix.expectation.attribution import Attribution, Causes
from fdmix.expectation.protocols import Expectation, ExpectationBuilder
from fdmix.expectation.record import NEXT, Hindcast, Record, slow_level, unit_of
from fdmix.expectation.scales import Scales
from fdmix.expectation.stage import Classify, Expected, FirstStage, InnovationsForm
from fdmix.numerics.arrays import TINY, Floats, Integers, Mask, observed_mean, spread_out
from fdmix.numerics.frequencies import octaves_of, scaled_by_octave, to_cosines
from fdmix.numerics.memo import Memo

REFITS = 8

_LEAST_BUILT = 14  # curves, if there are twice as many: two weeks show each weekday after its like
_ABSENT_CURVES = 28  # the latest, which show what an absent covariate could have done
_LEADS = 7  # so far ahead, the growth of the errors is measured


def first_stage(
    build: ExpectationBuilder, x: FData, filled: Floats, timeline: Timeline | None, stated: Stated
) -> FirstStage:
    """Build an expectation from `x`, and measure its errors unless it knows them itself."""
    built = _built(build, x)
    if isinstance(built, FirstStage) and built.record.data is x:
        return built
    with held_warnings():  # the fit to all the curves has given them
        refits = _in_folds(build, x) if timeline is None else _rolling(build, x, filled, timeline)
    hindcast = Hindcast.of_one_cluster(refits.mean, np.ones(len(x)))
    record = Record(
        data=x,
        filled=filled,
        indicators=np.ones((len(x), 1)),
        timeline=timeline,
        stated=stated,
        unit=unit_of(filled),
        relative_sd=np.ones(len(x.t)),
        hindcast=hindcast,
        scales=Scales.fit(x.values, refits.mean, hindcast.inflation, refits.first),
        start=refits.first,
        settles=False,
    )
    return UserStage(record=record, build=build, built=built, shown=x, position=0.0, refits=refits)


class RefitErrors(NamedTuple):
    """What building it again from fewer curves showed of its errors."""

    mean: Floats  # (curve, point): the hindcast
    first: int  # the curves before this one served only to build it
    growth: Floats  # (octave,): the errors' variance grows by this times the log of the lead
    persistence: Floats  # (octave,): the share of one unseen curve's error that recurs in the next


@dataclass(frozen=True, eq=False, kw_only=True)
class UserStage(FirstStage):
    """A user's `Expectation`, with the errors that it made on curves that it was not built from."""

    build: ExpectationBuilder
    built: Any  # the `Expectation`
    shown: FData  # the curves that it has taken in
    position: float  # of the last of those
    refits: RefitErrors
    #: An expected curve, with a 1 before it, times this gives the shares of the clusters.
    share_slopes: Floats | None = None

    def ahead(self, x: FData, past: FData, recent: Floats) -> Expected:
        """In place of `past`, it is shown what it has taken in."""
        record, known = self.record, conformed(x, self.record.data)
        unbounded = predicted(self.built, blanked(known), self.shown)
        mean, leads = (
            unbounded.clip(*record.bounds),
            record.positions_of(x, self.latest) - self.latest,
        )
        late = np.log(np.where(leads >= NEXT, leads, 1))
        return Expected(
            mean,
            record.scales(mean, np.ones(len(x)), recent, leads),
            self._shares(unbounded),
            growth=np.sqrt(np.outer(late, self.refits.growth)),
            absent=self.attribution.missed(known),
            extrapolation=np.full(len(x), None),
        )

    def appended(self, x: FData, classify: Classify) -> Self:
        filled, indicators = classify(self.expect(x))
        mean = predicted(self.built, blanked(conformed(x, self.record.data)), self.shown)
        row = Hindcast(mean, np.ones(1), self._shares(mean))
        record = self.record.extended(x, filled, indicators, row)
        return replace(self, record=record)._shown(x, record.data)

    def refreshed(self) -> Self:
        if hasattr(self.built, "append"):
            return self
        return replace(self, built=_built(self.build, self.record.data))

    def after_partial(
        self, x: FData, past: FData, filled: Floats, membership: Floats
    ) -> tuple[Self, Floats]:
        """The error in its gaps reaches the next curve by `carry`, so there is no gain."""
        whole = conformed(x, self.record.data).with_values(filled[None])
        moved = self._shown(whole, concat([self.shown, whole]))
        return moved, np.empty((len(self.refits.growth), 0))

    def with_clusters(self, indicators: Floats) -> Self:
        """Regress the indicators on how much the expected curves resemble each cluster."""
        record, slopes, later = self.record, None, slice(self.record.warm_up, None)
        if indicators.shape[1] > 1:
            patterns = np.linalg.lstsq(indicators, record.filled - record.filled.mean(0))[0].T
            likeness = record.hindcast.mean[later] @ patterns / record.unit**2
            centre, usual = likeness.mean(0), indicators[later].mean(0)
            # The penalty is worth one curve, and calms an expectation that hardly varies.
            penalty = np.sum((patterns.T @ patterns / record.unit**2) ** 2) / len(usual) + 1e-12
            gram = (likeness - centre).T @ (likeness - centre) + penalty * np.eye(len(usual))
            found = np.linalg.solve(gram, (likeness - centre).T @ (indicators[later] - usual))
            slopes = np.vstack([usual - centre @ found, patterns @ found / record.unit**2])
        new = replace(self, share_slopes=slopes)
        shares = new._shares(record.hindcast.mean)
        return replace(new, record=record.with_clusters(indicators, shares))

    def rewound(self, rows: Integers) -> Iterator[Self]:
        record, past = self.record, self.record.data
        for row in rows:
            early = row < record.warm_up
            built = _MeanSoFar(record.filled.mean(0)) if early else _built(self.build, past[:row])
            position = record.positions[row - 1] if row else record.positions[0] - 1
            shown = past[:row] if row else blanked(past[0])
            yield replace(self, built=built, shown=shown, position=position)

    def innovations_form(self, days: FData, past: FData) -> InnovationsForm:
        """Errors pass on only by `carry`, so there is no state."""
        none = np.empty((len(days), 0))
        return InnovationsForm(none, none, np.empty((len(days), len(self.refits.growth), 0)))

    def carry(self, errors: Floats) -> Floats:
        if not hasattr(self.built, "carry"):
            return scaled_by_octave(errors, self.refits.persistence)
        return _checked(self.built.carry(errors), errors.shape, f"{name_of(self.built)}.carry")

    def describe(self) -> dict[str, str]:
        return {"expectation": name_of(self.build), **getattr(self.built, "describe", dict)()}

    @property
    def latest(self) -> float:
        return self.position

    @cached_property
    def attribution(self) -> ByCovariate:
        return ByCovariate(self.record, name_of(self.build), self.built, self.shown)

    def _shown(self, x: FData, shown: FData) -> Self:
        position = self.record.positions_of(x, self.latest)[0]
        return replace(self, built=_after(self.built, x), shown=shown, position=position)

    def _shares(self, mean: Floats) -> Floats:
        shares = np.ones((len(mean), 1))
        if self.share_slopes is not None:
            shares = (self.share_slopes[0] + mean @ self.share_slopes[1:]).clip(1e-9, 1)
            shares /= shares.sum(1, keepdims=True)
        return np.repeat(shares[..., None], len(self.refits.growth), axis=2)


@dataclass(frozen=True, eq=False)
class ByCovariate(Attribution):
    """The attribution of a `UserStage`: how its predictions change when a covariate does."""

    name: str
    built: Any
    shown: FData
    memo: Memo = field(default_factory=Memo, init=False)

    @property
    def inputs(self) -> list[str | None]:
        return [*attached(self.record.data), *attached_curves(self.record.data)]

    def missed(self, x: FData) -> Mask:
        """Over (curve, input): those that a curve lacks, and that the expectation makes use of."""
        lacking = [pd.isna(column) for column in attached(x).values()]
        lacking += [np.isnan(y.values).all(1) for y in attached_curves(x).values()]
        absent = np.array(lacking, dtype=bool).reshape(-1, len(x)).T
        for j in np.flatnonzero(absent.any(0)):
            absent[:, j] &= self.effects(np.arange(len(lacking)) == j, late=False).any()
        return absent

    def effects(self, absent: Mask, late: bool) -> Floats:
        """The difference between its predictions with and without those covariates."""
        gone = [name for name, lacking in zip(self.inputs, absent, strict=True) if lacking]
        data, dated = self.record.data, self.record.timeline is not None

        def effect(row: int) -> Floats:
            x, past = blanked(data[row]), data[:row] if dated else data
            columns, functions = (
                {name: each for name, each in kind(x).items() if name not in gone}
                for kind in (attached, attached_curves)
            )
            without = conformed(with_covariates(x, columns, functions), x)
            return predicted(self.built, x, past) - predicted(self.built, without, past)

        rows = range(1, len(data))[-_ABSENT_CURVES:]
        return self.memo.get(absent.tobytes(), lambda: np.vstack([effect(row) for row in rows]))

    def causes(self, x: FData) -> Causes:
        """A covariate's effect is lost when the values of past curves take the place of its own."""
        data, effects = self.record.data, {}

        def predict(curves: FData) -> Floats:
            return predicted(self.built, blanked(conformed(curves, data)), self.shown)

        x, rows = conformed(x, data), spread_out(0, len(data) - 1, _ABSENT_CURVES)
        mean = predict(x)
        for name in map(str, self.inputs):
            changes = [mean - predict(_with_covariate_of(x, data[row], name)) for row in rows]
            if np.any(changes):
                effects[name] = np.mean(changes, axis=0)
        return Causes(effects, {}, self.name)

    def unpatterned(self) -> Floats:
        return slow_level(self.record.positions, self.record.hindcast.mean)


class _MeanSoFar(NamedTuple):
    """Stands in while the curves are too few to build from."""

    otherwise: Floats

    def predict(self, x: FData, past: FData) -> Floats:
        mean = observed_mean(past.values)
        return np.tile(np.where(np.isnan(mean), self.otherwise, mean), (len(x), 1))


def _with_covariate_of(x: FData, other: FData, name: str) -> FData:
    """All the curves of `x` with one covariate of a single other curve."""
    columns, functions = dict(attached(x)), dict(attached_curves(x))
    if name in columns:
        columns[name] = attached(other)[name].repeat(len(x))
    else:
        curve = attached_curves(other)[name]
        functions[name] = like(curve, curve.values.repeat(len(x), axis=0), x.curves)
    return with_covariates(x, columns, functions)


def _rolling(
    build: ExpectationBuilder, x: FData, filled: Floats, timeline: Timeline
) -> RefitErrors:
    """Predict each curve from those before it, and every seventh time the next week too."""
    count, blank = len(x), blanked(x)
    first = max(count // 4, min(_LEAST_BUILT, count // 2))
    origins = np.unique(np.linspace(first, count, REFITS + 1).astype(int))
    mean, weeks = np.empty(x.values.shape), {}
    mean[0] = filled.mean(0)
    mean[1:first] = filled[: first - 1].cumsum(0) / np.arange(1, first)[:, None]
    for start, stop in tracked(itertools.pairwise(origins), len(origins) - 1, "refits"):
        built = _built(build, x[:start])
        for i in range(start, stop):
            found = predicted(built, blank[i : i + (1 if (i - first) % _LEADS else _LEADS)], x[:i])
            mean[i] = found[0]
            if len(found) > 1:
                weeks[i] = found
            built = _after(built, x[i]) if i + 1 < stop else built
    growth, persistence = _over_leads(x.values, mean, weeks, timeline.positions(x.curves))
    return RefitErrors(mean, first, growth, persistence)


def _over_leads(
    values: Floats, next_day: Floats, weeks: dict[int, Floats], positions: Floats
) -> tuple[Floats, Floats]:
    """The `growth` and the `persistence`, from the weeks that start at these rows."""
    octaves = octaves_of(values.shape[1])
    excess, usual, products, squares = np.zeros((4, len(octaves)))
    for start, means in weeks.items():
        rows = slice(start, start + len(means))
        far, near = (to_cosines(np.nan_to_num(values[rows] - e)) for e in (means, next_day[rows]))
        log_leads = np.log(np.maximum(positions[rows] - positions[start - 1], 1))
        excess += log_leads @ (far**2 - near**2)
        usual += log_leads**2 @ near**2
        products += np.sum(far[1:] * far[:-1], axis=0)
        squares += np.sum(far[:-1] ** 2, axis=0)
    growth = np.bincount(octaves, excess) / (np.bincount(octaves, usual) + TINY)
    persistence = np.bincount(octaves, products) / (np.bincount(octaves, squares) + TINY)
    return growth.clip(0, 1e4), persistence.clip(0, 1)


def _in_folds(build: ExpectationBuilder, x: FData) -> RefitErrors:
    mean, folds = np.empty(x.values.shape), np.arange(len(x)) % REFITS
    for fold in np.unique(folds):
        others = x[folds != fold] if len(x) > 1 else x
        mean[folds == fold] = predicted(_built(build, others), blanked(x[folds == fold]), others)
    none = np.zeros(octaves_of(len(x.t))[-1] + 1)
    return RefitErrors(mean, 0, none, none)


def predicted(built: Expectation, x: FData, past: FData) -> Floats:
    """Its prediction of curves that are `blanked`, checked."""
    who = f"For {name_curves(x, slice(None))}, {name_of(built)}.predict"
    return _checked(built.predict(x, past), x.values.shape, who)


def _built(build: ExpectationBuilder, x: FData) -> Expectation:
    try:
        built = build(x)
    except Exception as error:
        error.add_note(
            f"fdmix was building {name_of(build)} from {size_of(x)}; see fm.Expectation."
        )
        raise
    if not isinstance(built, Expectation):
        raise InputError(
            f"{name_of(build)} gave {what_is(built)}, which has no predict method; see "
            "fm.Expectation."
        )
    return built


def _after(built: Any, finished: FData) -> Any:
    if not hasattr(built, "append"):
        return built
    if not isinstance(later := built.append(finished), Expectation):
        raise InputError(
            f"{name_of(built)}.append returned {what_is(later)}; it must return a new expectation, "
            "and leave the old one as it is."
        )
    return later


def _checked(result: Any, shape: tuple[int, ...], who: str) -> Floats:
    values = np.array(as_floats(result, f"What {who} returned"))
    if values.shape != shape:
        raise InputError(
            f"{who} returned the shape {values.shape}; it must be {shape}, for (curve, point)."
        )
    if not np.isfinite(values).all():
        raise InputError(
            f"{who} returned NaN or infinity; it must cope with gaps, with days that are missing "
            "from the past, and with covariates that are not known."
        )
    return values
