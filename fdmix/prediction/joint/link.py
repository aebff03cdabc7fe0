"""What the surprises of other variables, today and the day before, say about a variable's own.

A surprise is a reading less what its own model expected before the curve began. Each variable's are
whitened by their own covariance, so that no cross-correlation is the same as no link. The shift of
a forecast is then the Gaussian conditional mean given all that is seen, less that given its own
readings alone, which its own model has used already.
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fdmix.numerics import grids
from fdmix.numerics.arrays import TINY, Floats, Integers, Mask, observed_mean
from fdmix.numerics.cross_correlation import Whitened, cross_correlation
from fdmix.numerics.gaps import complete
from fdmix.numerics.memo import Memo
from fdmix.prediction.default import covariances
from fdmix.prediction.default.covariances import USUAL_SHRINKAGE, Covariance, Target
from fdmix.prediction.held_out import FOLDS

MOST_PARTNERS = 3
LEAST_CURVES = 15

_MOST_POINTS = 150  # of a variable; a finer grid is binned
_LEAST_EIGENVALUE = 0.01  # of the whitened surprises of all sources together
_WORTH_TESTING = 0.02  # the share of the variance that a shift must claim, at some point
_DOUBTFUL, _PLAIN = 2, 3  # standard errors by which held-out shifts agree with the errors
_MOST_WEIGHT = 1.25  # the thresholds may have taken a little too much


class Source(NamedTuple):
    """A variable, on the same curve or the one before, whose surprises inform another."""

    name: str
    lag: int  # 0 for the same curve, and 1 for that before it


class Track(NamedTuple):
    """One variable's past."""

    t: Floats  # on the axis that all share
    surprises: Floats  # (curve, point), with gaps
    factor: Floats  # the Cholesky factor of their covariance, after binning

    @classmethod
    def fit(cls, t: Floats, surprises: Floats, profile: Floats) -> Track:
        errors, constants = binned(surprises), Covariance()
        errors = errors[~np.isnan(errors).all(1)]
        if len(errors) < LEAST_CURVES or not np.nanmax(np.abs(errors)):
            return cls(t, np.full(surprises.shape, np.nan), np.eye(errors.shape[1]))
        sizes = observed_mean(errors**2, 1)
        weights, mean = 1 / (sizes + 2 * np.median(sizes) + TINY), binned(profile[None])[0]
        kernels = covariances.kernels_on(binned(t[None])[0])
        target = Target.fit(errors, weights, mean, kernels, 1e-6 * sizes.mean(), constants)
        sample = complete(errors, weights, target.covariance, USUAL_SHRINKAGE).sample
        found = target.shrunken(sample, USUAL_SHRINKAGE, USUAL_SHRINKAGE * constants.departure_blur)
        covariances.add_autoregression(found, constants.autoregression, sample, weights, mean)
        return cls(t, surprises, np.linalg.cholesky(found))


def binned(values: Floats) -> Floats:
    """The means of runs of points, of which half must be seen."""
    starts, seen = grids.bin_starts(values.shape[1], _MOST_POINTS), ~np.isnan(values)
    sums, shares = (grids.bin_means(each, starts) for each in (np.nan_to_num(values), 1.0 * seen))
    return np.where(shares >= 0.5, sums / np.maximum(shares, 0.5), np.nan)


@dataclass(frozen=True, eq=False)
class Link:
    """The variables' past surprises, and which of them inform each one."""

    tracks: Mapping[str, Track]
    previous: Integers  # for each past curve, the row of that before it, or -1
    partners: Mapping[str, tuple[Source, ...]]
    memo: Memo = field(default_factory=lambda: Memo(256), init=False)

    @classmethod
    def fit(cls, tracks: Mapping[str, Track], previous: Integers) -> Link:
        """Each variable gets the sources whose cross-correlation with it is largest."""
        link, everyone, partners = cls(tracks, previous, {}), np.arange(len(previous)), {}
        usable = [name for name, track in tracks.items() if not np.isnan(track.surprises).all()]
        lags = (0, 1) if (previous >= 0).sum() >= LEAST_CURVES else (0,)
        for name in tracks:
            others = [Source(*each) for each in itertools.product(usable, lags) if each[0] != name]
            sizes = {
                other: np.sum(link._cross(Source(name, 0), other, everyone) ** 2)
                for other in (others if name in usable else ())
            }
            best = sorted(sizes, key=lambda other: -sizes[other])[:MOST_PARTNERS]
            partners[name] = tuple(other for other in best if sizes[other] > 0)
        return cls(tracks, previous, partners)

    def sources(self, name: str) -> list[Source]:
        """Its own come first. The day before, they tell what its own model knows already."""
        partners = self.partners[name]
        return [Source(name, lag) for lag in range(1 + max(s.lag for s in partners))] + [*partners]

    def shift(self, name: str, surprises: Floats) -> Floats:
        """On its grid, for curves with the same gaps. `surprises` are the sources', binned."""
        return self._on_grid(name, self._shift(name, surprises, self._covariance(name, None))[0])

    def held_out_shifts(self, name: str, seen: Mask) -> Floats | None:
        """The past curves' shifts if only these points were `seen`, each from a fit to the others.

        None if they are too slight to matter.
        """

        def compute() -> Floats | None:
            past = np.hstack([self._past(source) for source in self.sources(name)])
            known = np.where(seen, np.nan_to_num(past), np.nan)
            if self._shift(name, known[:1], self._covariance(name, None))[1] < _WORTH_TESTING:
                return None
            each = [
                self._shift(name, known[held], self._covariance(name, fold))[0]
                for fold, held in enumerate(self._folds)
            ]
            return self._on_grid(name, np.vstack(each))

        return self.memo.get((name, seen.tobytes()), compute)

    @cached_property
    def _folds(self) -> list[Integers]:
        return np.array_split(np.arange(len(self.previous)), FOLDS)

    @cached_property
    def _whitened(self) -> dict[str, Whitened]:
        return {
            name: Whitened.of(binned(t[None])[0], binned(surprises), factor)
            for name, (t, surprises, factor) in self.tracks.items()
            if not np.isnan(surprises).all()
        }

    @cached_property
    def _period(self) -> float:
        """The length of a curve, so that a lag runs on over midnight."""
        each = [track.t for track in self.tracks.values()]
        return max(t[-1] + grids.typical_step(t) for t in each) - min(t[0] for t in each)

    def _past(self, source: Source) -> Floats:
        values = binned(self.tracks[source.name].surprises)
        return (
            np.where(self.previous[:, None] < 0, np.nan, values[self.previous])
            if source.lag
            else values
        )

    def _cross(self, a: Source, b: Source, rows: Integers) -> Floats:
        first, second = (
            self._whitened[name].of_rows(self.previous[rows] if lag else rows, lag * self._period)
            for name, lag in (a, b)
        )
        return cross_correlation(first, second)

    def _covariance(self, name: str, fold: int | None) -> Floats:
        """The covariance of the sources' surprises, laid end to end, without a fold's curves."""
        from scipy.linalg import block_diag

        def compute() -> Floats:
            sources, rows = self.sources(name), np.arange(len(self.previous))
            rows = rows if fold is None else np.delete(rows, self._folds[fold])
            factors = [self.tracks[source.name].factor for source in sources]
            edges = np.cumsum([0, *map(len, factors)])
            upper = np.zeros((edges[-1], edges[-1]))
            for (i, a), (j, b) in itertools.combinations(enumerate(sources), 2):
                upper[edges[i] : edges[i + 1], edges[j] : edges[j + 1]] = self._cross(a, b, rows)
            floor, root = np.full(len(upper), _LEAST_EIGENVALUE), block_diag(*factors)
            correlation = covariances.positive(np.eye(len(upper)) + upper + upper.T, floor)
            sd = np.sqrt(correlation.diagonal())
            return root @ (correlation / sd / sd[:, None]) @ root.T

        return self._covariances.get((name, fold), compute)

    @cached_property
    def _covariances(self) -> Memo:
        return Memo(len(self.tracks) * (FOLDS + 1))

    def _shift(self, name: str, surprises: Floats, covariance: Floats) -> tuple[Floats, float]:
        """The shifts, and the largest share of a point's variance that they explain."""
        size, seen = len(self.tracks[name].factor), ~np.isnan(surprises[0])
        own = seen & (np.arange(len(seen)) < size * sum(s.name == name for s in self.sources(name)))
        means, variances = [], []
        for given in (seen, own):
            cross = covariance[given, :size]
            slopes = np.linalg.solve(covariance[np.ix_(given, given)], cross)
            means.append(surprises[:, given] @ slopes)
            variances.append(
                (covariance.diagonal()[:size] - np.sum(cross * slopes, 0))[~seen[:size]]
            )
        share = np.max(1 - variances[0] / (variances[1] + TINY), initial=0)
        return (means[0] - means[1]) * ~seen[:size], float(share)

    def _on_grid(self, name: str, values: Floats) -> Floats:
        t = self.tracks[name].t
        return grids.interpolate(binned(t[None])[0], values, t)


def borne_out(errors: Floats, shifts: Floats) -> tuple[float, Floats]:
    """How much of a shift held-out curves bear out, and the spread that is left at each point."""
    shifts = np.where(np.isnan(errors), np.nan, shifts)
    agreement = np.nansum(errors * shifts, axis=1)[~np.isnan(errors).all(1)]
    if len(agreement) < LEAST_CURVES or not agreement.any():
        return 0.0, np.ones(errors.shape[1])
    evidence = agreement.mean() / (agreement.std() + TINY) * np.sqrt(len(agreement))
    weight = min(agreement.sum() / np.nansum(shifts**2), _MOST_WEIGHT)
    weight *= np.clip((evidence - _DOUBTFUL) / (_PLAIN - _DOUBTFUL), 0, 1)
    after, before = (observed_mean(np.abs(each)) for each in (errors - weight * shifts, errors))
    return float(weight), np.where(before > 0, after / (before + TINY), 1).clip(max=1)
