"""The state of a `Forecast`, with the parts that its mean is the sum of."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from fdmix.data.alignment import on_model_grid
from fdmix.data.container import at_points
from fdmix.data.fdata import FData
from fdmix.data.periods import Occurrences, occurrences
from fdmix.data.support import Bounds
from fdmix.errors import InputError, check_seed, check_share, held_warnings, is_number
from fdmix.forecast.distribution import Distribution
from fdmix.forecast.spread import mix
from fdmix.numerics.arrays import TINY, Floats, Integers, Mask, batches
from fdmix.numerics.threads import single_threaded

MOST_SAMPLED_VALUES = 100_000_000

_SCORES = np.linspace(-4, 4, 161)  # the normal scores of the quantiles that give a chance

USUAL, OTHER, READINGS = "usual", "other", "readings"

#: By name, each over (curve, point).
ByCause = dict[str, Floats]


@dataclass(frozen=True, eq=False)
class ForecastState:
    """The means and the distribution of the points `ahead` of some curves."""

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
    explanation: Explanation | None = None
    readings: FData | None = None  # if the curves are wanted without noise, so no point is known
    closed: Mask | None = None  # (curve, point): the times that such a day does not have

    @property
    def observed(self) -> FData:
        return self.partial if self.readings is None else self.readings

    @cached_property
    def mean(self) -> Floats:
        return self.with_readings(mix(self.membership, self.by_cluster))

    @property
    def are_in_a_row(self) -> bool:
        return self.distribution.are_in_a_row and len(self.partial) > 1

    def with_readings(self, values: Floats) -> Floats:
        """Known points come back exactly. The last two axes are (curve, point ahead)."""
        known = self.partial.values[:, self.ahead]
        return values if np.isnan(known).all() else np.where(np.isnan(known), values, known)

    def shown(self, values: Floats) -> Floats:
        """With gaps at the closed points. The last two axes are (curve, point ahead)."""
        return (
            values if self.closed is None else np.where(self.closed[:, self.ahead], np.nan, values)
        )

    @cached_property
    def occurrences(self) -> Occurrences:
        """A closed point does not occur."""
        found = occurrences(self.partial)
        return (
            found if self.closed is None else Occurrences(*(each * ~self.closed for each in found))
        )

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
            values.clip(self.bounds.lowest(self.observed.values), self.bounds.upper)
        )

    def sample(self, n: int, seed: int | None) -> Floats:
        """Over (curve, draw, point)."""
        paths = self.distribution.sample(n, np.random.default_rng(check_seed(seed)))
        return self.bounded(paths.swapaxes(0, 1)).swapaxes(0, 1)

    @single_threaded
    def chances_above(self, limits: Floats) -> Floats:
        """At each point ahead: where its limit falls among its quantiles."""
        from scipy.special import ndtr

        levels, cut = ndtr(_SCORES), limits
        if self.tick:  # values are rounded, so the next count above begins half a count below it
            cut = self.tick * (np.floor(limits / self.tick + 1e-9) + 0.5)
        everyone, scores = np.arange(len(limits)), np.empty(limits.shape)
        for part in batches(len(limits), len(levels) * limits.shape[1]):
            found = self.of_rows(everyone[part]).distribution.quantiles(levels)
            scores[part] = _score_of(cut[part], found)
        chances = np.where(limits < self.bounds.lowest(self.observed.values), 1, ndtr(-scores))
        known = self.partial.values[:, self.ahead]
        return np.where(np.isnan(known), chances * (limits < self.bounds.upper), known > limits)

    def as_limits(self, limit: Any) -> Floats:
        """A user's limit, over (curve, point) on the whole grid. A gap in it is no limit."""
        if is_number(limit):
            return np.full(self.partial.values.shape, float(limit))
        if not isinstance(limit, FData) or len(limit) not in (1, len(self.partial)):
            raise InputError(
                f"limit={limit!r:.60} must be a finite number, or an FData with one curve for all "
                "or one for each."
            )
        values = on_model_grid(limit, self.partial, "limit")
        return np.broadcast_to(
            np.where(np.isnan(values), np.inf, values), self.partial.values.shape
        )

    @property
    def parts(self) -> ByCause:
        if self.explanation is None:
            raise InputError(
                "This forecast holds no parts, since it was built from arrays or saved by an "
                "earlier version; make it with a model of fdmix."
            )
        return self.explanation.of(self.mean, self.ahead)

    def of_rows(self, rows: Integers) -> ForecastState:
        if np.array_equal(rows, np.arange(len(self.partial))):
            return self
        return replace(
            self,
            partial=self.partial[rows],
            membership=self.membership[rows],
            by_cluster=self.by_cluster[rows],
            distribution=self.distribution.of_rows(rows),
            unusual=self.unusual[rows],
            so_far=None if self.so_far is None else self.so_far[rows],
            explanation=self.explanation and self.explanation.of_rows(rows),
            readings=None if self.readings is None else self.readings[rows],
            closed=None if self.closed is None else self.closed[rows],
        )


def _score_of(values: Floats, quantiles: Floats) -> Floats:
    """Between the `quantiles`, which are at `_SCORES` along the first axis; infinite beyond."""
    below = (quantiles <= values).sum(0)
    inner = below.clip(1, len(_SCORES) - 1)
    low, high = (np.take_along_axis(quantiles, each[None], 0)[0] for each in (inner - 1, inner))
    share = (values.clip(low, high) - low) / (high - low + TINY)
    between = _SCORES[inner - 1] + share * (_SCORES[1] - _SCORES[0])
    return np.select([below == 0, below == len(_SCORES)], [-np.inf, np.inf], between)


class Explanation:
    """The parts of what was expected before any reading, which the model works out when asked."""

    def __init__(self, compute: Callable[[], ByCause]) -> None:
        self.compute = compute

    @classmethod
    def known(cls, parts: ByCause) -> Explanation:
        return cls(partial(dict, parts))

    def __reduce__(self) -> Any:
        """It is pickled as numbers, and so without the model."""
        return self.known, (self.before,)

    @cached_property
    def before(self) -> ByCause:
        with held_warnings():  # the forecast has given them
            return self.compute()

    def of_rows(self, rows: Integers) -> Explanation:
        return Explanation(lambda: {name: part[rows] for name, part in self.before.items()})

    def of(self, mean: Floats, ahead: slice) -> ByCause:
        """With what the readings changed, so that they add up to the `mean` of these points."""
        parts = {name: part[:, ahead] for name, part in self.before.items()}
        change = mean - sum(parts.values())
        rounding = 1e-12 * np.abs(list(parts.values())).max()
        return parts | {READINGS: np.where(np.abs(change) > rounding, change, 0.0)}


def in_two(usual: Floats, before: Floats) -> ByCause:
    """For a model that has no terms."""
    return {USUAL: np.broadcast_to(usual, before.shape), OTHER: before - usual}
