"""Simulated curves whose truth is known."""

import numpy as np

import fdmix as fm


def waves(n=60, t=None, variances=(4.0, 1.0), noise=0.04, seed=0, shift=0.0):
    """A line, plus orthonormal cosines on [0, 1] with these variances, plus noise."""
    rng = np.random.default_rng(seed)
    t = np.linspace(0, 1, 21) if t is None else t
    basis = np.sqrt(2) * np.cos(np.pi * np.arange(1, len(variances) + 1)[:, None] * t)
    scores = rng.standard_normal((n, len(variances))) * np.sqrt(variances)
    errors = np.sqrt(noise) * rng.standard_normal((n, len(t)))
    return fm.FData(1 + 2 * t + shift + scores @ basis + errors, t)


def groups(sizes=(30, 20), gap=12.0, seed=0, t=None):
    """Well-separated groups of waves, whose covariate `truth` numbers them."""
    parts = [waves(n, t, seed=(seed, c), shift=gap * c) for c, n in enumerate(sizes)]
    x = fm.FData(np.vstack([part.values for part in parts]), parts[0].t)
    return x.assign(truth=np.repeat(np.arange(len(sizes)), sizes))


def blanked(x, share, seed=0):
    gaps = np.random.default_rng(seed).random(x.values.shape) < share
    return x.with_values(np.where(gaps, np.nan, x.values))
