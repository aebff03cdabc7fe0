"""The arithmetic of a mixture: equation 3.7."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fdmix.numerics.arrays import Floats
from fdmix.prediction.protocols import Spread

T_PER_SD = 0.75  # the scale of a t distribution that is about as wide as a standard normal one


class Mixture(NamedTuple):
    """Of Student's t at each point. Each array is over (component, curve, point)."""

    weights: Floats
    centres: Floats
    scales: Floats


def mix(membership: Floats, by_cluster: Floats) -> Floats:
    """Equation 3.7."""
    return np.einsum("nc,nct->nt", membership, by_cluster)


def cluster_means(spread: Spread) -> Floats:
    """Over (curve, cluster, point)."""
    return np.einsum("nsc,nsct->nct", spread.weights, spread.means)


def flatten(spread: Spread, membership: Floats) -> Mixture:
    """The components of all clusters as one mixture."""
    n, points = len(membership), spread.means.shape[-1]
    weights = (spread.weights * membership[:, None]).reshape(n, -1, 1)
    centres = spread.means.reshape(n, -1, points)
    scales = T_PER_SD * spread.deviations.reshape(n, -1, points)
    return Mixture(*(each.transpose(1, 0, 2) for each in (weights, centres, scales)))
