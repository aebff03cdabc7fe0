"""Estimate the joint subspace of several variables (Chiou, Chen and Yang, 2014).

Each variable has its own mean, covariance and noise, as if alone. The cross-covariances are
smoothed from products of two variables, and written in those variables' eigenfunctions. That gives
a small matrix to decompose, as in Happ and Greven (2018).
"""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fdmix.fpca.estimation import Estimator
from fdmix.fpca.stacking import Stacking
from fdmix.numerics import eigen, grids
from fdmix.numerics.arrays import Floats
from fdmix.numerics.smoothing import cross_surface
from fdmix.numerics.subspace import Subspace


class _Alone(NamedTuple):
    estimator: Estimator
    subspace: Subspace
    centred: Floats

    @property
    def bandwidth(self) -> float:
        return (self.estimator.bandwidths or (0, 0))[1]


@dataclass(frozen=True, eq=False, kw_only=True)
class JointEstimator(Estimator):
    """It takes stacked values. Its own `bandwidths` are None: each of its `parts` has them."""

    stacking: Stacking
    parts: Mapping[str, Estimator]

    @classmethod
    def of(cls, stacking: Stacking, parts: Mapping[str, Estimator]) -> JointEstimator:
        first, weights = next(iter(parts.values())), stacking.weights
        settings = first.fve, first.n_components, None, first.kernel
        parts = {
            name: replace(each, weights=weights[stacking.columns[name]], n_components=None)
            for name, each in parts.items()
        }
        t = np.arange(len(weights), dtype=float)
        return cls(t, weights, *settings, stacking=stacking, parts=parts)

    def restacked(self, stacking: Stacking) -> JointEstimator:
        """For the same points in another order."""
        return replace(self, weights=stacking.weights, stacking=stacking)

    def fit(self, values: Floats, *, for_distances: bool = False) -> Subspace:
        unsmoothed = all(each.bandwidths is None for each in self.parts.values())
        if unsmoothed and not np.isnan(values).any():
            return super().fit(values, for_distances=for_distances)
        alone = {}
        for name, part in self.parts.items():
            own = values[:, self.stacking.columns[name]]
            subspace = part.fit(own, for_distances=for_distances)
            alone[name] = _Alone(part, subspace, own - subspace.mean)
        variances, vectors = _decomposed(list(alone.values()))
        functions, noise, start = {}, {}, 0
        for name, (_, subspace, _) in alone.items():
            stop = start + len(subspace.eigenvalues)
            functions[name], start = vectors[:, start:stop] @ subspace.eigenfunctions, stop
            noise[name] = np.full(len(subspace.t), subspace.noise_variance)
        joined = self.stacking.joined
        mean = joined({name: each.subspace.mean for name, each in alone.items()})
        variances, basis = eigen.standardised(variances, joined(functions), self.weights)
        kept = min(self.n_components or eigen.components_for(variances, self.fve), len(variances))
        return Subspace(self.t, self.weights, mean, variances, basis, joined(noise), kept)

    def bridged(self, values: Floats, points: slice) -> Floats:
        """Within each variable. One that a curve lacks altogether is taken from another curve."""
        whole = np.full((len(values), len(self.t)), np.nan)
        whole[:, points] = values
        for name, columns in self.stacking.columns.items():
            own = grids.bridge_gaps(self.parts[name].t, whole[:, columns])
            if (lacking := np.isnan(own[:, 0])).any():
                others = np.zeros(own[:1].shape) if lacking.all() else own[~lacking]
                own[lacking] = others[np.arange(lacking.sum()) % len(others)]
            whole[:, columns] = own
        return whole[:, points]


def _decomposed(alone: list[_Alone]) -> tuple[Floats, Floats]:
    """The eigenvalues and vectors of the covariance of all the variables' own scores."""
    own = [each.subspace.eigenvalues for each in alone]
    edges, matrix = np.cumsum([0, *map(len, own)]), np.diag(np.concatenate(own))
    for i, j in itertools.combinations(range(len(alone)), 2):
        block = _cross_covariance(alone[i], alone[j]) * np.outer(own[i] > 0, own[j] > 0)
        matrix[edges[i] : edges[i + 1], edges[j] : edges[j + 1]] = block
        matrix[edges[j] : edges[j + 1], edges[i] : edges[i + 1]] = block.T
    return eigen.from_covariance(matrix, np.ones(len(matrix)))


def _cross_covariance(a: _Alone, b: _Alone) -> Floats:
    """That of the two variables' scores."""
    if not (a.bandwidth or b.bandwidth or np.isnan(a.centred.sum() + b.centred.sum())):
        first, second = (
            x.centred @ (x.subspace.eigenfunctions * x.subspace.weights).T for x in (a, b)
        )
        return first.T @ second / max(len(first) - 1, 1)
    (sums_a, counts_a), (sums_b, counts_b) = (x.estimator.binned(x.centred) for x in (a, b))
    s, t = a.estimator.knots, b.estimator.knots
    sums, counts = sums_a.T @ sums_b, counts_a.T @ counts_b
    # Two readings of one moment may share their noise, as a square does.
    apart = np.abs(s[:, None] - t) > grids.tolerance(s)
    if a.bandwidth and b.bandwidth and counts[apart].any():
        sums, counts = sums * apart, counts * apart
    surface = cross_surface(s, t, sums, counts, (a.bandwidth, b.bandwidth), a.estimator.kernel)
    first, second = (
        grids.bin_sums(x.subspace.eigenfunctions * x.subspace.weights, x.estimator.bin_starts)
        for x in (a, b)
    )
    return first @ surface @ second.T
