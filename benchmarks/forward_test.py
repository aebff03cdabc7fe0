"""How often the forward test gives each answer, and the two-group tests reject, in simulation.

Curves have 96 points on [0, 1], three cosine components with variances 1, 0.5 and 0.25, and
noise of variance 0.1. Well-separated means lie 8 apart in the L2 norm, outside those components.
"""

from __future__ import annotations

import argparse
import warnings

import joblib
import numpy as np
import pandas as pd

import fdmix as fm

GRID = np.linspace(0, 1, 96)
COSINES = fm.FData(np.sqrt(2) * np.cos(np.pi * np.arange(1, 10)[:, None] * GRID), GRID)
A, B, C = COSINES.values[3:6]

DESIGNS = {
    "one Gaussian population": {"means": [0 * A], "n": 70},
    "one population, t(4) scores": {"means": [0 * A], "n": 70, "df": 4},
    "two clusters": {"means": [0 * A, 8 * A], "n": [40, 30]},
    "two clusters, t(4) scores": {"means": [0 * A, 8 * A], "n": [40, 30], "df": 4},
    "two clusters, 3 apart": {"means": [0 * A, 3 * A], "n": [40, 30]},
    "three clusters": {"means": np.sqrt(32) * np.array([A, B, C]), "n": [21, 31, 18]},
    "three clusters, t(4) scores": {
        "means": np.sqrt(32) * np.array([A, B, C]),
        "n": [21, 31, 18],
        "df": 4,
    },
    "three clusters in a line": {"means": [0 * A, 8 * A, 16 * A], "n": [24, 23, 23]},
    "two eigenspaces, one mean": {
        "means": [0 * A, 0 * A],
        "n": [40, 30],
        "eigenfunctions": [COSINES[:3], COSINES[3:6]],
    },
}
PAIRS = {
    "no difference": {},
    "no difference, t(4) scores": {"df": 4},
    "no difference, 12 and 40 curves": {"n": [12, 40]},
    "only the eigenvalues differ": {"eigenvalues": [[1, 0.5, 0.25], [1, 4, 2]]},
    "the means are 1 apart": {"means": [0 * A, A]},
    "one eigenfunction differs": {"eigenfunctions": [COSINES[:3], COSINES[[0, 1, 3]]]},
}


def sample(seed: int, means: object, **design: object) -> fm.FData:
    usual = {"eigenfunctions": COSINES[:3], "eigenvalues": [1, 0.5, 0.25], "noise_variance": 0.1}
    return fm.simulate(fm.FData(means, GRID), **usual | design, seed=seed)


def answer(design: str, null: str, seed: int) -> tuple[str, str, int]:
    warnings.simplefilter("ignore", fm.FdmixWarning)
    return design, null, fm.ForwardTest(sample(seed, **DESIGNS[design]), null=null, k_max=4).k


def rejections(design: str, seed: int) -> pd.Series:
    x = sample(seed, **{"means": [0 * A, 0 * A], "n": [35, 35]} | PAIRS[design])
    test = fm.TwoGroupTest(x.sel(cluster=0), x.sel(cluster=1), seed=seed)
    return (test.table["p-value"] <= 0.05).rename(design)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=100)
    samples, pool = parser.parse_args().samples, joblib.Parallel(-1)
    cases = [
        (d, null, s) for d in DESIGNS for null in ("recluster", "fixed") for s in range(samples)
    ]
    answers = pd.DataFrame(pool(joblib.delayed(answer)(*case) for case in cases))
    print(
        pd.crosstab(answers[0], [answers[1], answers[2]]).loc[list(DESIGNS)].to_string(), end="\n\n"
    )
    found = pool(joblib.delayed(rejections)(d, s) for d in PAIRS for s in range(5 * samples))
    print(pd.DataFrame(found).groupby(level=0, sort=False).mean().to_string())
