"""The default for several curves in a row, of which any may be partly seen.

This morning's readings then inform tomorrow, and tomorrow's interval allows for this afternoon.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
import pandas as pd

from fdmix.data.fdata import FData, concat
from fdmix.data.joining import conformed
from fdmix.expectation.record import NEXT, Previous
from fdmix.expectation.stage import Expected, FirstStage, InnovationsForm
from fdmix.expectation.term_sum import TermSum, transformed
from fdmix.forecast.joined import Departures, Propagation
from fdmix.forecast.spread import Posterior, cluster_means, mix
from fdmix.numerics.arrays import Floats, Integers, Mask
from fdmix.numerics.bridges import detail_of
from fdmix.prediction.default.continuation import step_weights
from fdmix.prediction.default.forward import AddedVariance, Default, PriorPredictive, Unfinished
from fdmix.prediction.protocols import Engine

_RANK = 12  # directions of one curve's error that are followed to later ones
_EXACT_LEADS = 14  # beyond these, errors of different curves are unrelated only on average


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


def in_a_row(model: Default, days: FData, widths: Floats | float) -> tuple[Prepared, Propagation]:
    """It expects each of these dated curves from the readings before it; and how errors pass on.

    The calibration will multiply the spread at each point by about these `widths`.
    """
    days, stage, record = transformed(days, model.transform), model.stage, model.stage.record
    past = concat([record.data, conformed(days, record.data)])
    form = _propagation(model, stage.innovations_form(days, past), ~np.isnan(days.values))
    unseen = _ByGrowth(model, form) if model.continuation is None else _InTurn(model, form, widths)
    pieces, absent = [], []
    # Each run of days ends with one that has readings, which the first stage then takes in.
    for run in np.split(np.arange(len(days)), 1 + np.flatnonzero(form.seen[:-1].any(1))):
        own = days if len(run) == len(days) else days[run]
        expected = stage.ahead(own, past, record.recent_sizes[-1])
        pieces.append(unseen.before_readings(stage, own, run, expected))
        absent.append(expected.absent)
        if (day := run[-1]) < len(days) - 1:
            values, last = days.values[[day]], pieces[-1].of_rows(np.array([-1]))
            membership, spread = model.conditioned(last, values, slice(0, len(days.t)))
            filled = np.where(np.isnan(values), mix(membership, cluster_means(spread)), values)
            stage, gain = stage.after_partial(days[day], past, filled[0], membership[0])
            if isinstance(unseen, _ByGrowth) and np.isnan(values).any():
                unseen.gains[day] = gain
    form = _with_lost(form, model, np.concatenate(absent))
    return Prepared(model, PriorPredictive.joined(pieces), days.curves), form


class _ByGrowth:
    """What the unseen curves before add, by the first stage's own account of its errors' growth."""

    def __init__(self, model: Default, form: Propagation) -> None:
        self.model, self.form = model, form
        self.gains: dict[int, Floats] = {}  # of each unfinished day, as far as it has decayed

    def before_readings(
        self, stage: FirstStage, x: FData, run: Integers, expected: Expected
    ) -> PriorPredictive:
        before, form, added = self.model.before_readings(x, expected), self.form, []
        for day, alone in zip(run, before.added, strict=True):
            self.gains = {j: gain * form.transitions[day] for j, gain in self.gains.items()}
            unfinished = tuple(
                Unfinished(form.gaps(j), gain @ form.design[day], j == day - 1)
                for j, gain in self.gains.items()
            )
            added.append(alone and alone._replace(unfinished=unfinished))
        return replace(before, added=added)


class _InTurn:
    """The same where curves continue each other: means and errors go through each in turn.

    Each curve's own errors take rows of their own, so the products of the rows that reach a later
    curve are the covariance that they add.
    """

    def __init__(self, model: Default, form: Propagation, widths: Floats | float) -> None:
        assert model.continuation is not None
        self.widths = widths
        self.model, self.form, self.continuation = model, form, model.continuation
        self.sd, self.knots = model.stage.record.relative_sd, model.knots
        self.rank = min(len(form.factor), _RANK)
        self.blocks = min(len(form.seen) - 1, _EXACT_LEADS)
        self.errors = Departures(form, self.rank * self.blocks)

    def before_readings(
        self, stage: FirstStage, x: FData, run: Integers, expected: Expected
    ) -> PriorPredictive:
        assert isinstance(stage, TermSum)
        follows = run > 0  # a curve of this forecast, whose errors are followed here
        expected = expected._replace(growth=expected.growth * ~follows[:, None])
        before = self.model.before_readings(x, expected, continued=False)
        previous = stage.previous(x)
        ended = previous._replace(have_ended=previous.have_ended | follows)
        doubts = self.continuation.doubts(ended, mix(before.prior, before.means), before.sizes)
        scales = before.sizes * mix(before.prior, before.shapes) * self.widths
        added = [
            alone and self._with_passed_on(alone.with_rows(doubt), day, scale)
            for alone, doubt, day, scale in zip(before.added, doubts, run, scales, strict=True)
        ]
        return replace(before, means=self._means(stage, before, previous, run[0]), added=added)

    def _means(
        self, stage: TermSum, before: PriorPredictive, previous: Previous, first: int
    ) -> Floats:
        """What is carried over to the first curve, and each jump, pass on as errors do."""
        means = before.means + self.continuation.lasting(previous)[:, None]
        passing, latest = Departures(self.form, 1, first), previous.values[0]
        for row, (own, prior) in enumerate(zip(means, before.prior, strict=True)):
            foretold, news = passing.foretold(), 0 * self.sd
            own += self.sd * self.knots.interpolated(foretold)
            if row or previous.lags[0] < NEXT:
                shift = self.continuation.running_on(latest, own)
                own += shift
                news = prior @ shift + (0 if row else stage.carried_next)
            passing.take(foretold + self.knots.binned(news / self.sd))
            latest = prior @ own
        return means

    def _with_passed_on(self, alone: AddedVariance, day: int, scale: Floats) -> AddedVariance:
        if not self.blocks:
            return alone
        passed, own = self.errors.passed_on(), self._ordinary
        if self.form.seen[day].any():
            own = _leading(self.form.own_errors(day), self.rank)
        elif alone.growth.any():
            own = _leading(
                np.vstack([own, self.knots.binned(alone.stacked() / self.sd)]), self.rank
            )
        own = own * self.knots.binned(scale)
        turn, block = divmod(day, self.blocks)
        places = _rotation(len(passed), turn)[:, block * self.rank : (block + 1) * self.rank]
        if self.form.seen[day].any():  # its readings show what has come of those before
            self.errors.take(places @ own)
        else:  # and without any, only the variances are used
            self.errors.take(passed + places @ own)
            passed = np.linalg.norm(passed, axis=0, keepdims=True)
        return alone.with_rows(self.sd * self.knots.interpolated(passed) / scale)

    @cached_property
    def _ordinary(self) -> Floats:
        return _leading(self.form.factor.T, self.rank)


@lru_cache(4)
def _rotation(size: int, turn: int) -> Floats:
    """A matrix with orthonormal columns, which is another for each turn."""
    if turn == 0:
        return np.eye(size)
    basis, triangle = np.linalg.qr(np.random.default_rng(turn).standard_normal((size, size)))
    return basis * np.sign(triangle.diagonal())


def _leading(rows: Floats, count: int) -> Floats:
    """So many rows, whose products are nearest to those of these."""
    variances, directions = np.linalg.eigh(rows.T @ rows)
    return (directions * np.sqrt(variances.clip(0)))[:, -count:].T


def _propagation(model: Default, form: InnovationsForm, seen: Mask) -> Propagation:
    stage, knots, relative_sd = model.stage, model.knots, model.stage.record.relative_sd
    sd = knots.binned(relative_sd)  # the filter's units, which leave the scores as they are
    if (detail := detail_of(model.factors)) is not None:
        detail = np.tensordot(model.error_shares, detail, 1) / relative_sd**2
    units, running_on = knots.interpolated(np.diag(sd)), None
    if model.continuation is not None:
        slopes = knots.binned(model.continuation.slopes) / sd
        running_on = units @ step_weights(len(relative_sd)) @ slopes
    return Propagation(
        *form,
        carry=knots.binned(stage.carried(units)) / sd,
        factor=model.pooled / sd[:, None],
        lost=np.empty((0, len(sd))),
        lacking=np.zeros(len(seen), dtype=bool),
        seen=seen,
        detail=detail,
        running_on=running_on,
    )


def _with_lost(form: Propagation, model: Default, absent: Mask) -> Propagation:
    lost = model.knots.binned(model.stage.attribution.lost(np.any(absent, axis=0), late=False))
    sd = model.knots.binned(model.stage.record.relative_sd)
    return replace(form, lost=lost / sd, lacking=np.any(absent, axis=1))
