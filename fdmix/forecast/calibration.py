"""Turn the model's own distribution into one that holds on curves that it has not seen.

A score says where an outcome fell in its forecast. The scores of held-out training curves show
where outcomes really fall, so a forecast's 95% quantile is read at their 95% quantile.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fdmix.data.support import Counts
from fdmix.errors import check_positive, check_range
from fdmix.forecast.distribution import Distribution
from fdmix.forecast.spread import Spread, cluster_means, marginals, mix
from fdmix.numerics.arrays import TINY, Floats, Integers, Mask, batches
from fdmix.numerics.bridges import as_factors
from fdmix.numerics.frequencies import blur
from fdmix.numerics.student import Marginals, Student
from fdmix.numerics.transforms import IDENTITY, Transform

#: The scores at which the map from nominal to real ones is tabulated.
NOMINAL = np.sinh(np.linspace(-3, 3, 61))

_STEP = np.arcsinh(NOMINAL[1]) - np.arcsinh(NOMINAL[0])
_TABULATED = np.r_[2 * NOMINAL[0], NOMINAL, 2 * NOMINAL[-1]][:, None]  # with the tails' slopes
_LEAST_FOR_TABLE = 4 * len(NOMINAL)  # draws: for fewer, a table saves little
_LARGEST_SCORE = 4  # counts no more in a width, so that one wild day does not set it
_WIDTH_LIMITS = (0.3, 3)  # of the squared scores at one time, against the average
_LEAST_MISFIT = 2  # below this, the held-out curves set no limit
_RESOLUTION = 2.0**-5  # of the scores that are kept, which then compress well
_LEAST_FOR_BAND = 5  # held-out curves
_MOST_STRETCH = 2  # of the model's own scores, on the word of a few held-out curves


@dataclass(frozen=True)
class Calibration:
    """The constants of calibrated intervals. Pass one as ``intervals=``.

    They apply to a regression that gives its own spread, as the default does.

    Parameters
    ----------
    prior_curves : float
        The model's own distribution counts as so many held-out curves.
    skew_blur : float
        How far the widths below and above are smoothed along the curve, as a share of it.
    skew_power : float
        How far they follow the held-out errors at each time: 0 not at all, and 0.5 in full.
    unusual : float
        A curve is unusual at so many times the misfit that 95% of held-out curves stay below.

    Examples
    --------
    >>> import fdmix as fm
    >>> even = fm.Calibration(skew_power=0)
    >>> model = fm.MixturePrediction(fm.datasets.traffic(), intervals=even)
    """

    prior_curves: float = 8.0
    skew_blur: float = 0.035
    skew_power: float = 0.45
    unusual: float = 2.5

    def __post_init__(self) -> None:
        check_positive("prior_curves", self.prior_curves)
        check_range("skew_blur", self.skew_blur, most=1)
        check_range("skew_power", self.skew_power, most=1)
        check_range("unusual", self.unusual, least=1)


@dataclass(frozen=True, eq=False)
class ScoreTable:
    """Where the outcomes of held-out curves fell in their forecasts."""

    cutoffs: Integers  # the first is 0
    widths: Floats  # (2, point): how far scores reach below and above 0, against the average
    scores: Floats  # (cut-off, curve, lead) in units of those; NaN where there was no outcome
    real: Floats  # (2, nominal score): with nothing observed, and with something
    limits: Floats  # (cut-off, measure): the misfits beyond which a curve is unusual
    student: Student  # the distribution whose scores these are
    interpolates: bool = True  # not if it is from an earlier format, whose paths stay as they were

    @classmethod
    def of(
        cls,
        cutoffs: Integers,
        scores: Floats,
        misfits: Floats,
        student: Student,
        constants: Calibration,
    ) -> ScoreTable:
        """`scores` are over (cut-off, curve, point), and NaN before each cut-off."""
        widths, curves = _widths(scores, constants), scores.shape[1]
        own_share = constants.prior_curves / (curves + constants.prior_curves)
        scores = scores / np.where(scores < 0, *widths)
        real = np.tile(NOMINAL, (2, 1))
        for row, pool in zip(real, (scores[:1], scores[1:]), strict=True):
            if len(pool := pool[~np.isnan(pool)]):
                found = np.quantile(pool, student.probability_of(NOMINAL), method="weibull")
                row[:] = (1 - own_share) * found + own_share * NOMINAL
        scores = np.round(scores / _RESOLUTION) * _RESOLUTION
        by_lead = np.array([np.roll(each, -c, 1) for each, c in zip(scores, cutoffs, strict=True)])
        usual = np.quantile(misfits, 0.95, axis=1, method="lower")
        limits = constants.unusual * np.maximum(usual, _LEAST_MISFIT)
        return cls(cutoffs, widths, by_lead, real, limits, student)

    def cautious(self) -> ScoreTable:
        """For a few curves, which can show neither that a model is too wide nor far too narrow."""
        sign, size, most = np.sign(NOMINAL), np.abs(NOMINAL), np.floor(NOMINAL[-1])
        real = sign * (sign * self.real).clip(size, _MOST_STRETCH * size)
        return replace(self, real=real, scores=self.scores.clip(-most, most))

    def real_scores(self, nominal: Floats, cutoff: int, ahead: slice) -> Floats:
        """The last axis of `nominal` is the points ahead, or has length 1."""
        inside = nominal.clip(NOMINAL[0], NOMINAL[-1])
        real = np.interp(inside, NOMINAL, self.real[min(cutoff, 1)]) + (nominal - inside)
        return real * np.where(real < 0, *self.widths[:, ahead])

    def over_leads(self, cutoff: int, ahead: slice) -> Floats:
        """The held-out curves' scores at the same leads, from the latest cut-off up to this one."""
        earlier = np.searchsorted(self.cutoffs, cutoff, side="right") - 1
        return self.scores[earlier, :, ahead.start - cutoff : ahead.stop - cutoff]

    def band_scores(self, level: float, cutoff: int, ahead: slice) -> Floats:
        """Limits that held the whole of so many held-out curves, over the same leads."""
        leads = np.abs(self.over_leads(cutoff, ahead))
        worst = np.fmax.reduce(leads, axis=1)
        worst = worst[~np.isnan(worst)]
        if len(worst) < _LEAST_FOR_BAND:  # too few to tell: Bonferroni's bound
            reach = self.student.score_of(np.array(1 - (1 - level) / 2 / leads.shape[1]))
        else:  # past the largest that was seen, follow the t distribution's own tail
            beyond = max(1 / ((len(worst) + 1) * (1 - level)), 1) ** (1 / self.student.degrees)
            reach = np.quantile(worst, level, method="weibull") * beyond
        return reach * self.widths[:, ahead] * [[-1], [1]]

    def unusual(self, misfit: Floats, cutoff: int) -> Floats:
        nearest = 1 + np.abs(self.cutoffs[1:] - cutoff).argmin()
        return (misfit > self.limits[nearest]).any(1)


def _widths(scores: Floats, constants: Calibration) -> Floats:
    """Errors are skewed, and differently so at different times: a jam, or an evening's event."""
    capped = np.nan_to_num(scores).clip(-_LARGEST_SCORE, _LARGEST_SCORE)
    counts = (~np.isnan(scores)).sum((0, 1), dtype=float)
    sums = np.array([np.minimum(capped, 0) ** 2, np.maximum(capped, 0) ** 2]).sum((1, 2))
    average = sums.sum(1, keepdims=True) / max(counts.sum(), 1) + TINY
    prior, width = constants.prior_curves * len(scores), constants.skew_blur
    local = (blur(sums / average, width) + prior) / (blur(counts, width) + prior)
    return local.clip(*_WIDTH_LIMITS) ** constants.skew_power


@dataclass(frozen=True, eq=False)
class Calibrated(Distribution):
    """A regression's own mixture, read at the scores where held-out outcomes fell."""

    table: ScoreTable
    spread: Spread
    membership: Floats
    gaps: Mask  # (curve, point), up to the cut-off
    ahead: slice
    counts: Counts | None = None
    transform: Transform = IDENTITY  # to the scale of the spread

    @property
    def method(self) -> str:
        return f"the model's own, calibrated on {self.table.scores.shape[1]} held-out curves"

    @property
    def cutoff(self) -> int:
        return self.gaps.shape[1]

    @property
    def student(self) -> Student:
        return self.table.student

    @property
    def marginals(self) -> Marginals:
        return marginals(self.spread, self.membership, self.student)

    def quantiles(self, levels: Floats) -> Floats:
        nominal = self.student.score_of(levels)[:, None]
        found = self._at(self.table.real_scores(nominal, self.cutoff, self.ahead))
        return self._with_events(found, levels[:, None, None])

    def band(self, level: float) -> Floats:
        found = self._at(self.table.band_scores(level, self.cutoff, self.ahead))
        tail = (1 - level) / found.shape[2]  # Bonferroni's bound, and events are all above
        return self._with_events(found, np.array([0, 1 - tail])[:, None, None])

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        """Draw scores with the right dependence, and move each to its calibrated quantile."""
        whole, factors = self.marginals, self.spread.factors
        nominal = np.empty((len(self.membership), n, whole.centres.shape[2]))
        for i, gaps in enumerate(self.gaps):
            mixture = Marginals(*(each[:, None, i] for each in whole))
            if factors is None:
                nominal[i] = self._ranked_as(np.nan_to_num(self._held_out), n, rng)
            else:
                nominal[i] = self._own_scores(mixture, factors[i], gaps, n, rng)
        return self.paths_at(nominal, rng)

    def of_rows(self, rows: Integers) -> Calibrated:
        weights, means, deviations, factors, _ = self.spread
        factors = None if factors is None else [factors[row] for row in rows]
        spread = Spread(weights[rows], means[rows], deviations[rows], factors)
        return replace(self, spread=spread, membership=self.membership[rows], gaps=self.gaps[rows])

    def paths_at(self, nominal: Floats, rng: np.random.Generator) -> Floats:
        """The values at these scores, over (curve, draw, point)."""
        whole, paths = self.marginals, np.empty(nominal.shape)
        if self.counts is not None and self.counts.amounts is not None:
            nominal = np.array([self._like_held_out(each, rng) for each in nominal])
        for i, path in enumerate(paths):
            mixture = Marginals(*(each[:, None, i] for each in whole))
            path[:] = self.transform.inverse(self._looked_up(nominal[i], mixture))
        if self.counts is None:
            return paths
        probabilities = self.student.probability_of(nominal).swapaxes(0, 1)
        return self._with_events(paths.swapaxes(0, 1), probabilities).swapaxes(0, 1)

    def _looked_up(self, nominal: Floats, mixture: Marginals) -> Floats:
        """One curve's quantiles at scores over (draw, point). Many draws read them from a table.

        A quantile is linear in the score for one component, and nearly so for a mixture.
        """

        def solved(scores: Floats) -> Floats:
            real = self.table.real_scores(scores, self.cutoff, self.ahead)
            parts = batches(len(real), mixture.centres.size, 20_000)  # which stay in the cache
            return np.vstack([self.student.quantiles(real[rows], mixture) for rows in parts])

        if len(nominal) < _LEAST_FOR_TABLE or not self.table.interpolates:
            return solved(nominal)
        table, size = solved(_TABULATED), nominal.shape[1]
        slopes = np.diff(table, axis=0) / np.diff(_TABULATED, axis=0)
        intercepts = table[:-1] - slopes * _TABULATED[:-1]
        below = (np.arcsinh(nominal) / _STEP + len(slopes) / 2).clip(0, len(slopes) - 1).astype(int)
        cells = below * size + np.arange(size)
        return intercepts.take(cells) + slopes.take(cells) * nominal

    def _with_events(self, values: Floats, probabilities: Floats) -> Floats:
        """No shift and stretch of a t distribution is like that of rare counts."""
        if self.counts is None:
            return values
        means = mix(self.membership, cluster_means(self.spread, self.transform))
        return self.counts.where_rare(values, means, probabilities)

    def _own_scores(
        self, mixture: Marginals, factors: Any, gaps: Mask, n: int, rng: np.random.Generator
    ) -> Floats:
        """The scores of draws from one curve's mixture."""
        own, weights = as_factors(factors), mixture.weights.ravel()
        chosen = rng.choice(len(weights), n, p=weights / weights.sum())
        draws = np.empty((n, mixture.centres.shape[2]))
        for j, count in zip(*np.unique(chosen, return_counts=True), strict=True):
            normal = own[divmod(j, self.membership.shape[1])].standard_draws(
                gaps, self.ahead, count, rng
            )
            standard = normal * self.student.stretches(count, rng)
            draws[chosen == j] = mixture.centres[j] + mixture.scales[j] * standard
        parts = batches(n, mixture.centres.size)
        return np.vstack([self.student.scores(draws[rows], mixture) for rows in parts])

    @property
    def _held_out(self) -> Floats:
        return self.table.over_leads(self.cutoff, self.ahead)

    def _ranked_as(self, known: Floats, n: int, rng: np.random.Generator) -> Floats:
        """Scores that have the ranks of these curves: their empirical copula."""
        ranks = known.argsort(0).argsort(0)[rng.integers(len(known), size=n)]
        return self.student.score_of((ranks + rng.random(ranks.shape)) / len(known))

    def _like_held_out(self, nominal: Floats, rng: np.random.Generator) -> Floats:
        """Exchange one curve's draws for those of the held-out curves' copula.

        Events do not come together as the extremes of a t path do. The highest draw is exchanged
        for the highest, and so on (the Schaake shuffle), which keeps the link to other curves.
        """
        known = self._held_out
        seen = ~np.isnan(known)
        known = np.where(seen, known, rng.choice(np.r_[0, known[seen]], known.shape))
        draws = self._ranked_as(known, len(nominal), rng)
        return draws[np.maximum(draws, 0).sum(1).argsort()][nominal.sum(1).argsort().argsort()]

    def _at(self, scores: Floats) -> Floats:
        mixture = self.marginals
        cells = len(scores) * mixture.centres[:, 0].size
        found = [
            self.student.quantiles(
                scores[:, None], Marginals(*(each[:, None, rows] for each in mixture))
            )
            for rows in batches(len(self.membership), cells, 100_000)
        ]
        return self.transform.inverse(np.concatenate(found, axis=1))
