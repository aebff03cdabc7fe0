"""The multiclass logit on relative distances: equations 2.8 and 2.9."""

from __future__ import annotations

import numpy as np

from fdmix.numerics.arrays import Floats, Integers, softmax

#: Labels that come from the distances are separable by them, so the likelihood has no maximum.
PENALTY = 0.01


def relative(distances: Floats) -> Floats:
    """Each distance as a share of its curve's total (equation 2.9); equal where all are 0."""
    total = distances.sum(1, keepdims=True)
    even = np.full(distances.shape, 1 / distances.shape[1])
    return np.divide(distances, total, out=even, where=total > 0)


def probabilities(coefficients: Floats, shares: Floats) -> Floats:
    """Equation 2.8. Row c of `coefficients` multiplies (1, d_1 ... d_K-1); the last row is 0."""
    return softmax(coefficients[:, 0] + shares[:, :-1] @ coefficients[:, 1:].T)


def fit(
    shares: Floats, labels: Integers, penalty: float = PENALTY, start: Floats | None = None
) -> Floats:
    """Fit by iteratively reweighted least squares, with a ridge on the slopes.

    The ridge acts on a form with all K distances and no baseline, so that the probabilities do
    not depend on which cluster comes last. The result is converted to the paper's form.
    """
    n, k = shares.shape
    design, chosen = np.vstack([np.ones(n), shares.T]), 1.0 * (labels == np.arange(k)[:, None])
    ridge = np.tile(np.r_[0, np.full(k, penalty)], k)

    def chances(flat: Floats) -> Floats:
        """Over (cluster, curve), in which order sums over clusters are quick."""
        logits = flat.reshape(k, -1) @ design
        odds = np.exp(logits - logits.max(0))
        return odds / odds.sum(0)

    def loss(flat: Floats) -> float:
        return float(ridge @ flat**2 / 2 - np.log((chances(flat) * chosen).sum(0) + 1e-300).sum())

    flat = np.zeros(k * (k + 1))
    if start is not None:  # in the form whose ridge is least
        slopes = np.c_[start[:, 1:], np.zeros(k)]
        full = np.c_[start[:, 0] + slopes.mean(1), slopes - slopes.mean(1, keepdims=True)]
        flat = min(flat, (full - full.mean(0)).ravel(), key=loss)
    current, own_block = loss(flat), np.eye(k).repeat(k + 1, 0).repeat(k + 1, 1)
    for _ in range(100):
        fitted = chances(flat)
        gradient = ((fitted - chosen) @ design.T).ravel() + ridge * flat
        weighted = (fitted[:, None] * design).reshape(-1, n)
        hessian = np.tile(weighted @ design.T, k) * own_block - weighted @ weighted.T
        step = np.linalg.solve(hessian + np.diag(ridge + 1e-9 * n), gradient)
        if gradient @ step < 1e-6:  # so near that the step squares the error
            flat = flat - step
            break
        while (trial := loss(flat - step)) > current and np.abs(step).max() > 1e-12:
            step /= 2
        flat, current = flat - step, trial

    full = flat.reshape(k, -1) - flat[-(k + 1) :]
    return np.c_[full[:, 0] + full[:, -1], full[:, 1:-1] - full[:, -1:]]  # d_K = 1 - the others
