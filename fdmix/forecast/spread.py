"""A forecast as a mixture over clusters, and over components within each: equation 9."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fdmix.numerics.arrays import Floats
from fdmix.numerics.student import Marginals, Student
from fdmix.numerics.transforms import IDENTITY, Transform


class Spread(NamedTuple):
    """All that a `Regression` can say of its uncertainty: a mixture within each cluster.

    Parameters
    ----------
    weights : numpy.ndarray
        The probability of each component, given the cluster, over (curve, component, cluster).
    means, deviations : numpy.ndarray
        Each component's mean and standard deviation, over (curve, component, cluster, point ahead).
    factors : sequence of numpy.ndarray, optional
        For each curve, the Cholesky factors of the covariances on the whole grid, over (component,
        cluster, point, point). They give paths their correlation, which otherwise is that of the
        held-out curves.
    misfit : numpy.ndarray, optional
        Over (curve, measure): how far each is from every pattern, where 1 is ordinary. One far
        above the held-out ones is called unusual.
    """

    weights: Floats
    means: Floats
    deviations: Floats
    factors: Sequence[Any] | None = None
    misfit: Floats | None = None


class Posterior(NamedTuple):
    """The cluster and the rest of each curve, given the curve so far."""

    membership: Floats  # (curve, cluster)
    by_cluster: Floats  # (curve, cluster, point)
    spread: Spread | None  # if the regression knows its own uncertainty

    @property
    def mean(self) -> Floats:
        return mix(self.membership, self.by_cluster)


def mix(membership: Floats, by_cluster: Floats) -> Floats:
    """Equation 9 of the default model, which is 3.7 of the paper."""
    return np.einsum("nc,nct->nt", membership, by_cluster)


def cluster_means(spread: Spread, transform: Transform = IDENTITY) -> Floats:
    """Over (curve, cluster, point), on the data's scale if the spread is on the transform's."""
    means = transform.mean(spread.means, spread.deviations)
    return np.einsum("nsc,nsct->nct", spread.weights, means)


def marginals(spread: Spread, membership: Floats, student: Student) -> Marginals:
    """The components of all clusters as one mixture, over (component, curve, point)."""
    n, points = len(membership), spread.means.shape[-1]
    weights = (spread.weights * membership[:, None]).reshape(n, -1, 1)
    centres = spread.means.reshape(n, -1, points)
    scales = student.scale_per_deviation * spread.deviations.reshape(n, -1, points)
    return Marginals(*(each.transpose(1, 0, 2) for each in (weights, centres, scales)))
