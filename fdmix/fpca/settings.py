"""Check the options of a principal component analysis, and put them into words."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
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
    warn,
)
from fdmix.fpca.estimation import FOLDS, Estimator
from fdmix.fpca.stacking import Scale
from fdmix.numerics.grids import typical_step
from fdmix.numerics.smoothing import KERNELS

Bandwidth = Literal["cv"] | float | tuple[float, float] | Mapping[str, Any] | None
Kernel = Literal["gaussian", "epanechnikov"]

MOST_UNSMOOTHED_POINTS = 5000  # with gaps, which need the whole covariance matrix


@dataclass(frozen=True)
class FPCAOptions:
    fve: float
    n_components: int | None
    bandwidth: Bandwidth
    kernel: Kernel
    seed: int | None
    scale: Scale = True


def estimator_for(x: FData, options: FPCAOptions) -> Estimator:
    n_components, bandwidth, kernel = options.n_components, options.bandwidth, options.kernel
    fve = check_share("fve", options.fve, allow_one=True)
    n_components = None if n_components is None else check_count("n_components", n_components)
    check_choice("kernel", kernel, KERNELS)
    seed = check_seed(options.seed)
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
        return estimator.cross_validated(x.values, seed)

    pair = list(bandwidth) if np.iterable(bandwidth) else [bandwidth] * 2
    if len(pair) != 2:
        raise InputError(f"bandwidth={bandwidth!r} must be one number or (mean, covariance).")
    if all(is_number(each) and each == 0 for each in pair):
        return replace(estimator, bandwidths=(0.0, 0.0))
    for_mean, for_pairs = (check_positive("bandwidth", each) for each in pair)
    step = typical_step(x.t)
    if min(for_mean, for_pairs) < 0.25 * step * KERNELS[kernel]:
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
        how = f"{FOLDS}-fold cross-validation" if isinstance(asked, str) else "given"
        smoothing = f"mean {for_mean}, covariance {for_pairs} ({estimator.kernel} kernel; {how})"
    rule = f"the fewest that explain {estimator.fve:.0%} of the variance"
    count = rule if estimator.n_components is None else f"{estimator.n_components} (given)"
    return {"bandwidths": smoothing, "components": count}
