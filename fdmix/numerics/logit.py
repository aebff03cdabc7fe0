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


def fit(shares: Floats, labels: Integers, penalty: float = PENALTY) -> Floats:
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

    # The nearest cluster is usually the label, so steep slopes are often the better start.
    starts = (slope * np.c_[np.zeros(k), 1 / k - np.eye(k)].ravel() for slope in (0, 10, 30, 100))
    flat = min(starts, key=loss)
    current, own_block = loss(flat), np.kron(np.eye(k), np.ones((k + 1, k + 1)))
    for _ in range(100):
        fitted = chances(flat)
        gradient = ((fitted - chosen) @ design.T).ravel() + ridge * flat
        weighted = (fitted[:, None] * design).reshape(-1, n)
        hessian = np.tile(weighted @ design.T, k) * own_block - weighted @ weighted.T
        step = np.linalg.solve(hessian + np.diag(ridge + 1e-9 * n), gradient)
        if gradient @ step < 1e-12:
            break
        while (trial := loss(flat - step)) > current and np.abs(step).max() > 1e-12:
            step /= 2
        flat, current = flat - step, trial

    full = flat.reshape(k, -1) - flat[-(k + 1) :]
    return np.c_[full[:, 0] + full[:, -1], full[:, 1:-1] - full[:, -1:]]  # d_K = 1 - the others
