"""What gaps in Gaussian curves are expected to hold: the E step of the EM algorithm."""

from __future__ import annotations

import numpy as np

from fdmix.numerics.arrays import Floats, batches, padded_places


def expected_moments(centred: Floats, weights: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """The curves with their gaps filled, and the weighted sum of the gaps' covariances."""
    gaps, size = np.isnan(centred), centred.shape[1]
    filled, uncertainty = np.where(gaps, 0, centred), np.zeros(size * size)
    precision = np.linalg.inv(covariance)
    gappy = np.argsort(-gaps.sum(1), kind="stable")[: np.count_nonzero(gaps.any(1))]
    for part in batches(len(gappy), int(gaps.sum(1).max()) ** 2, 200_000):
        rows = gappy[part]
        places, real = padded_places(gaps[rows])
        both = real[:, :, None] & real[:, None]
        block = np.where(
            both, precision[places[:, :, None], places[:, None]], np.eye(real.shape[1])
        )
        conditional = np.linalg.inv(block) * both
        pull = np.take_along_axis(filled[rows] @ precision, places, 1)
        filled[rows.repeat(real.sum(1)), places[real]] = -(conditional @ pull[..., None])[real, 0]
        cells = places[:, :, None] * size + places[:, None]
        uncertainty += np.bincount(
            cells.ravel(), (conditional * weights[rows, None, None]).ravel(), size * size
        )
    return filled, uncertainty.reshape(size, size)


def most_likely_covariance(
    centred: Floats, weights: Floats, start: Floats, rounds: int
) -> tuple[Floats, Floats]:
    """Rounds of EM from `start`. Returns the filled curves and the covariance; weights sum to 1."""
    filled, covariance = centred, start
    for _ in range(rounds):
        ridge = (1e-9 * covariance.diagonal().mean() + 1e-200) * np.eye(len(start))
        filled, uncertainty = expected_moments(centred, weights, covariance + ridge)
        covariance = (filled.T * weights) @ filled + uncertainty
    return filled, covariance
