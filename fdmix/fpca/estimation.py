"""Estimate a subspace from curves, as the user's options say: section 2.3 of the paper."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from fdmix.data.fdata import FData
from fdmix.display import text
from fdmix.errors import (
    FitWarning,
    InputError,
    check_choice,
    check_count,
    check_positive,
    check_seed,
    check_share,
    is_number,
    name_of,
    warn,
)
from fdmix.numerics import bandwidths, eigen, grids, smoothing
from fdmix.numerics.arrays import Floats, observed_mean, spread_out
from fdmix.numerics.gaps import most_likely_covariance
from fdmix.numerics.grids import typical_step
from fdmix.numerics.knots import MOST_DENSE
from fdmix.numerics.memo import Memo
from fdmix.numerics.smoothing import (
    Kernel,
    LineSmoother,
    SurfaceSmoother,
    check_kernel,
    kernel_weights,
    unit_bandwidth,
)
from fdmix.numerics.subspace import Subspace

FOLDS = 10
WORKING_POINTS = 300  # a finer grid is binned for smoothing, and the result interpolated

_KNOTS_PER_BANDWIDTH, _LEAST_KNOTS = 2.5, 50  # for a fit that likelihood then refines
_LEAST_PAIRS = 10  # of curves at each pair of points, to leave a surface unsmoothed
_FAR_ABOVE_NOISE = 20  # times the squared error that noise gives a covariance
_SPIKE = 10  # times the variance at the points beside it
_LEAST_FOR_NOISE = 4  # curves and points, to tell the noise by the eigenvalues
_EM_ROUNDS, _SETTLED = 25, 1e-9

Scale = bool | Mapping[str, float] | None

Bandwidth = Literal["cv"] | float | tuple[float, float] | Mapping[str, Any] | None

MOST_UNSMOOTHED_POINTS = 5000  # with gaps, which need the whole covariance matrix


@dataclass(frozen=True, eq=False)
class Estimator:
    """Estimates a subspace from any set of curves on one grid, always with the same settings."""

    t: Floats
    weights: Floats
    fve: float
    n_components: int | None
    bandwidths: tuple[float, float] | None
    kernel: Kernel
    most_knots: int = WORKING_POINTS
    _memo: Memo = field(default_factory=Memo, init=False, repr=False)

    def with_bandwidths_for(self, values: Floats, refined: bool) -> Estimator:
        """Choose the bandwidths that suit the mean, and the weak components with the strong."""
        t, (sums, counts) = self.knots, self.binned(values - np.nanmean(values))
        for_mean, for_pairs = bandwidths.for_components(t, sums, counts, refined)
        # The surface leaves out its diagonal, so a point that has no neighbour in reach is lost.
        seen, steps = np.minimum(counts, 1), np.r_[np.inf, np.diff(t), np.inf]
        is_lonely = np.minimum(steps[1:], steps[:-1]).max() > 3 * for_pairs
        is_well_seen = is_lonely and (seen.T @ seen).min() >= min(_LEAST_PAIRS, len(values))
        if is_well_seen and (refined or not _have_spikes(values)):
            return replace(self, bandwidths=(0.0, 0.0))
        for_mean = for_mean or 0.3 * np.diff(t).min()  # which does next to nothing
        for_pairs, unit = for_pairs or 0.6 * typical_step(t), unit_bandwidth(self.kernel)
        return replace(self, bandwidths=(float(unit * for_mean), float(unit * for_pairs)))

    def refined_fit(self, values: Floats) -> Subspace:
        """As `fit`, and then by likelihood within the smooth components: the default `FPCA`."""
        if self.bandwidths is None or self.bandwidths[1] == 0:
            return self.fit(values)
        for_mean, for_pairs = self.bandwidths
        mean = self._binned_for(for_mean)._smooth_mean(values, for_mean)
        centred = values - mean
        components = self._binned_for(for_pairs)._smooth_components(centred, for_pairs, None)
        noise = self._noise(centred, for_pairs / unit_bandwidth(self.kernel), lags=6)
        found = self._subspace(mean, *components, noise).refined(values)
        return replace(found, n_components=self.components_kept(found.eigenvalues))

    def narrower(self, factor: float) -> Estimator:
        """With any bandwidths multiplied by this."""
        if self.bandwidths is None:
            return self
        return replace(self, bandwidths=(factor * self.bandwidths[0], factor * self.bandwidths[1]))

    def _binned_for(self, bandwidth: float) -> Estimator:
        """With no more knots than a kernel so wide can tell apart."""
        enough = _KNOTS_PER_BANDWIDTH * np.ptp(self.t) * unit_bandwidth(self.kernel) / bandwidth
        return replace(self, most_knots=int(np.clip(enough, _LEAST_KNOTS, self.most_knots)))

    def cross_validated(self, values: Floats, seed: int | None) -> Estimator:
        """Choose the two bandwidths by 10-fold cross-validation over curves."""
        order = np.random.default_rng(seed).permutation(len(values))
        folds = np.array_split(order, min(FOLDS, len(values)))
        centred = values - np.nanmean(values)
        sums, counts = zip(*(self._points(centred[rows]) for rows in folds), strict=True)
        for_mean = smoothing.bandwidth_by_folds(
            self.knots, np.array(sums), np.array(counts), self.kernel
        )

        centred = values - self._smooth_mean(values, for_mean)
        sums, counts = zip(*(self._pairs(centred[rows]) for rows in folds), strict=True)
        for_pairs = smoothing.bandwidth_by_folds(
            self.knots, np.array(sums), np.array(counts), self.kernel
        )
        if for_pairs == 0 or self._blurs_the_signal(centred, for_pairs):
            return replace(self, bandwidths=(0.0, 0.0))
        return replace(self, bandwidths=(for_mean, for_pairs))

    def _blurs_the_signal(self, centred: Floats, bandwidth: float) -> bool:
        """Whether smoothing moves the covariance of dense curves far more than their noise does.

        Cross-validation does not mind that, as the strong components' sampling error is larger
        still. But a weak component is lost in it.
        """
        n, size = centred.shape
        if np.isnan(centred).any() or min(n, size) < _LEAST_FOR_NOISE:
            return False
        centred = centred - centred.mean(0)
        sums, counts = self._pairs(centred)
        noise = eigen.noise_floor(eigen.from_factor(centred, np.ones(size))[0] / (n - 1), n, size)
        by_noise = noise * (2 * np.mean(centred**2) - noise) * np.count_nonzero(counts)
        smooth = self._smooth(sums, counts, bandwidth, n)
        moved = np.sum((sums - counts * smooth) ** 2 / np.maximum(counts, 1))
        return bool(moved > _FAR_ABOVE_NOISE * by_noise * size / len(counts))

    def fit(self, values: Floats, *, for_distances: bool = False) -> Subspace:
        """Estimate the subspace; `for_distances` skips what projecting complete curves ignores."""
        most = self.n_components if for_distances else None
        noise = 0.0
        if self.bandwidths is None:
            mean, (variances, functions) = self._unsmoothed(values, most)
        elif self.bandwidths[1] == 0:
            mean, (variances, functions), noise = self._less_noise(values)
        else:
            mean = self._smooth_mean(values, self.bandwidths[0])
            centred = values - mean
            variances, functions = self._smooth_components(centred, self.bandwidths[1], most)
            if not for_distances:
                noise = self._noise(centred, self.bandwidths[1] / unit_bandwidth(self.kernel))
        return self._subspace(mean, variances, functions, noise)

    def _subspace(
        self, mean: Floats, variances: Floats, functions: Floats, noise: float
    ) -> Subspace:
        if variances[0] <= 1e-24 * (mean**2 @ self.weights):  # only rounding varies
            variances, functions = eigen.from_factor(np.zeros((1, len(self.t))), self.weights)
        kept = self.components_kept(variances)
        return Subspace(self.t, self.weights, mean, variances, functions, noise, kept)

    def components_kept(self, variances: Floats) -> int:
        return min(self.n_components or eigen.components_for(variances, self.fve), len(variances))

    def bridged(self, values: Floats, points: slice) -> Floats:
        """Curves on these points, with straight lines across their gaps."""
        return grids.bridge_gaps(self.t[points], values)

    def _raw_mean(self, values: Floats) -> Floats:
        if not np.isnan(mean := values.mean(0)).any():
            return mean
        return np.nan_to_num(grids.bridge_gaps(self.t, observed_mean(values)[None])[0])

    def _unsmoothed(self, values: Floats, most: int | None) -> tuple[Floats, tuple[Floats, Floats]]:
        mean = values.mean(0)
        if not np.isnan(mean).any():
            variances, functions = eigen.from_factor(values - mean, self.weights, most)
            return mean, (variances / max(len(values) - 1, 1), functions)
        mean = self._raw_mean(values)
        seen, centred = 1.0 - np.isnan(values), np.nan_to_num(values - mean)
        covariance = centred.T @ centred / np.maximum(seen.T @ seen - 1, 1)
        return mean, eigen.from_covariance(covariance, self.weights, most)

    def _less_noise(self, values: Floats) -> tuple[Floats, tuple[Floats, Floats], float]:
        """The sample mean and covariance, less the floor that noise lays under the eigenvalues."""
        (n, size), mean = values.shape, self._raw_mean(values)
        if size > MOST_DENSE and np.isnan(values).any():
            sums, counts = self.binned(values - mean)
            filled = _by_em(sums / np.where(counts, counts, np.nan))[0]
            values = np.where(np.isnan(values), mean + self._from_knots(filled), values)
        if np.isnan(values).any():
            _, shift, covariance = _by_em(values - mean)
            mean = mean + shift
            variances, vectors = eigen.from_covariance(covariance, np.ones(size))
        else:
            factor = (values - mean) / np.sqrt(max(n - 1, 1))
            variances, vectors = eigen.from_factor(factor, np.ones(size))
        noise = max(eigen.noise_floor(variances, n, size), 1e-9 * variances.sum() / size)
        kept = max(np.count_nonzero(variances > noise), 1)
        factor = np.sqrt(np.maximum(variances[:kept] - noise, 0))[:, None] * vectors[:kept]
        return mean, eigen.from_factor(factor, self.weights), noise

    @property
    def bin_starts(self) -> Floats:
        return grids.bin_starts(len(self.t), self.most_knots)

    @property
    def knots(self) -> Floats:
        return self._memo.get("knots", lambda: grids.bin_means(self.t, self.bin_starts))

    def binned(self, values: Floats) -> tuple[Floats, Floats]:
        seen, starts = ~np.isnan(values), self.bin_starts
        return grids.bin_sums(np.where(seen, values, 0), starts), grids.bin_sums(1.0 * seen, starts)

    def _points(self, values: Floats) -> tuple[Floats, Floats]:
        """The sum and the count of the observations at each knot."""
        sums, counts = self.binned(values)
        return sums.sum(0), counts.sum(0)

    def _pairs(self, centred: Floats) -> tuple[Floats, Floats]:
        """The sums and counts of products of two observations, without the noisy squares."""
        sums, counts = self.binned(centred)
        squares, singles = self._points(centred**2)
        return sums.T @ sums - np.diag(squares), counts.T @ counts - np.diag(singles)

    def _smooth(self, sums: Floats, counts: Floats, bandwidth: float, complete: int) -> Floats:
        """Smooth a line or a surface. Any number of `complete` curves share one smoother."""
        kind = LineSmoother if sums.ndim == 1 else SurfaceSmoother
        if not complete:
            return kind(self.knots, counts, bandwidth, self.kernel)(sums)
        smoother = self._memo.get(
            (kind, bandwidth), lambda: kind(self.knots, counts / complete, bandwidth, self.kernel)
        )
        return smoother(sums / complete)

    def _smooth_mean(self, values: Floats, bandwidth: float) -> Floats:
        sums, counts = self._points(values)
        mean = self._smooth(sums, counts, bandwidth, _if_complete(values))
        if len(mean) == len(self.t):
            return mean
        return self._from_knots(mean)

    def _smooth_components(
        self, centred: Floats, bandwidth: float, most: int | None
    ) -> tuple[Floats, Floats]:
        surface = self._smooth(*self._pairs(centred), bandwidth, _if_complete(centred))
        weights = grids.bin_sums(self.weights, self.bin_starts)
        variances, functions = eigen.from_covariance(surface, weights, most)
        if len(weights) == len(self.t):
            return variances, functions
        factor = self._from_knots(np.sqrt(variances)[:, None] * functions)
        return eigen.from_factor(factor, self.weights)

    def _from_knots(self, values: Floats) -> Floats:
        return grids.interpolate(self.knots, values, self.t)

    def _noise(self, centred: Floats, bandwidth: float, lags: int = 24) -> float:
        """The jump of the covariance at its diagonal.

        Half the squared difference of two near observations has the expectation
        noise + c * lag**2, so the noise is the intercept of a local fit in lag**2.
        """
        t, step = self.t, grids.typical_step(self.t)
        reach = max(bandwidth, 1.5 * step)
        design, response = np.zeros((2, 2)), np.zeros(2)
        seen, known = 1.0 - np.isnan(centred), np.nan_to_num(centred)
        for shift in spread_out(1, min(int(3 * reach / step), max(len(t) - 1, 1)), most=lags):
            both = seen[:, shift:] * seen[:, :-shift]
            steps = both * (known[:, shift:] - known[:, :-shift])
            apart = (t[shift:] - t[:-shift]) / reach
            terms = np.array([np.ones(len(apart)), apart**2])
            weighted = terms * kernel_weights(apart, "gaussian")
            design += (weighted * both.sum(0)) @ terms.T
            response += weighted @ np.einsum("ij,ij->j", steps, steps) / 2
        total = float(np.nansum(centred**2) / max(np.isfinite(centred).sum(), 1))
        if design[0, 0] == 0:
            return total
        intercept = np.linalg.lstsq(design, response, rcond=1e-10)[0][0]
        return float(np.clip(intercept, 1e-6 * total, total))


def _have_spikes(values: Floats) -> bool:
    """Whether most variance lies at points that vary far more than both of their neighbours.

    That is best left on the diagonal as noise, or else any cluster's subspace would span it.
    """
    variances = np.nan_to_num(observed_mean((values - observed_mean(values)) ** 2))
    beside = np.maximum(np.r_[0, variances[:-1]], np.r_[variances[1:], 0])
    return bool(variances[variances > _SPIKE * beside].sum() > variances.sum() / 2)


def _by_em(centred: Floats) -> tuple[Floats, Floats, Floats]:
    """The curves with their gaps filled, their mean, and their covariance."""
    shares, mean = np.full(len(centred), 1 / len(centred)), np.zeros(centred.shape[1])
    covariance = np.diag(np.full(len(mean), np.nanmean(centred**2)))
    for _ in range(_EM_ROUNDS):
        before = covariance
        rest, covariance = most_likely_covariance(centred - mean, shares, covariance, 1)
        filled, mean = mean + rest, mean + rest.mean(0)
        if np.abs(covariance - before).max() <= _SETTLED * covariance.diagonal().mean():
            break
    return filled, mean, covariance


def _if_complete(values: Floats) -> int:
    """The number of curves if none has a gap, else 0."""
    return 0 if np.isnan(values).any() else len(values)


@dataclass(frozen=True)
class FPCAOptions:
    """The arguments of `FPCA`, as they were given."""

    fve: float
    n_components: int | None
    bandwidth: Bandwidth
    kernel: Kernel
    seed: int | None
    scale: Scale = True


def estimator_for(x: FData, options: FPCAOptions, *, refined: bool = False) -> Estimator:
    """With any bandwidths chosen for `refined_fit`, or else for `fit`."""
    n_components, bandwidth, kernel = options.n_components, options.bandwidth, options.kernel
    fve = check_share("fve", options.fve, allow_one=True)
    n_components = None if n_components is None else check_count("n_components", n_components)
    check_kernel(kernel)
    check_seed(options.seed)
    if not any(np.count_nonzero(~np.isnan(curve)) >= 2 for curve in x.values):
        raise InputError(
            "No curve has two observations, so nothing shows how points vary together; "
            "add curves that were observed more than once."
        )
    estimator = Estimator(x.t, x.weights, fve, n_components, None, kernel)
    if bandwidth is None:
        if len(x.t) > MOST_UNSMOOTHED_POINTS and np.isnan(x.values).any():
            raise InputError(
                f"Curves with gaps on more than {MOST_UNSMOOTHED_POINTS:,} points need "
                'smoothing; use bandwidth="cv", or a longer step.'
            )
        return estimator
    if isinstance(bandwidth, str):
        check_choice("bandwidth", bandwidth, ["cv"])
        return estimator.with_bandwidths_for(x.values, refined)

    pair = list(bandwidth) if np.iterable(bandwidth) else [bandwidth] * 2
    if len(pair) != 2:
        raise InputError(f"bandwidth={bandwidth!r} must be one number or (mean, covariance).")
    if all(is_number(each) and each == 0 for each in pair):
        return replace(estimator, bandwidths=(0.0, 0.0))
    for_mean, for_pairs = (check_positive("bandwidth", each) for each in pair)
    step = typical_step(x.t)
    if min(for_mean, for_pairs) < 0.25 * step * unit_bandwidth(kernel):
        warn(
            f"bandwidth={bandwidth!r} is small for a grid step of {step:g}, so each window that "
            "held too few points was widened. Use bandwidth=None for no smoothing.",
            FitWarning,
        )
    return replace(estimator, bandwidths=(for_mean, for_pairs))


def describe(estimator: Estimator, asked: Bandwidth) -> dict[str, str]:
    smoothing = "none"
    if estimator.bandwidths == (0, 0):
        smoothing = "none is needed" if isinstance(asked, str) else "none"
        smoothing += "; the noise comes from the smallest eigenvalues"
    elif estimator.bandwidths is not None:
        for_mean, for_pairs = map(text.number, estimator.bandwidths)
        how = "chosen from the curves" if isinstance(asked, str) else "given"
        smoothing = (
            f"mean {for_mean}, covariance {for_pairs} ({name_of(estimator.kernel)} kernel; {how})"
        )
    rule = f"the fewest that explain {estimator.fve:.0%} of the variance"
    count = rule if estimator.n_components is None else f"{estimator.n_components} (given)"
    return {"bandwidths": smoothing, "components": count}
