"""The coverage of FLM's bands and the size of its tests, in simulations with a known truth.

    python benchmarks/regression.py [--runs 1000] [--rows 100]

Each model has a term that matters, and a null term that is correlated with it.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import fdmix as fm

T = np.linspace(0, 1, 50)
WEIGHTS = fm.FData(T, T).weights
WAVES = np.sqrt(2) * np.cos(np.pi * np.arange(25)[:, None] * T)
SHAPES = {
    "wave": np.sin(2 * np.pi * T),
    "bump": 2 * np.exp(-(((T - 0.4) / 0.12) ** 2)),
    "gentle": 2 * T**2,
}


def curves(rng, n, decay=1.0):
    return (rng.standard_normal((n, len(WAVES))) / np.arange(1, len(WAVES) + 1) ** decay) @ WAVES


def with_gaps(rng, values, share):
    return fm.FData(np.where(rng.random(values.shape) < share, np.nan, values), T)


def one_run(kind, shape, gaps, n, seed):
    rng, beta = np.random.default_rng(seed), SHAPES[shape]
    x, z = curves(rng, n), rng.standard_normal(n)
    errors = 0.5 * curves(rng, n, 1.5) + rng.normal(0, 0.2, x.shape)
    data = {"x": fm.FData(x, T), "null_curve": fm.FData(0.5 * x + curves(rng, n), T), "z": z}
    data["null_number"] = 0.5 * (z + x @ WEIGHTS) + rng.standard_normal(n)
    formula, term, truth = "y ~ x + z + null_curve + null_number", "x", beta
    linear = x @ (WEIGHTS * beta) + 0.5 * z
    if kind == "number on curves":
        data |= {"y": linear + rng.normal(0, 0.5, n), "x": with_gaps(rng, x, gaps)}
    elif kind == "binary on curves":
        data["y"] = rng.logistic(size=n) < 1.5 * linear
    elif kind.endswith("curves on numbers"):
        if kind.startswith("smooth"):  # with no noise, as after smoothing
            errors = 0.5 * (rng.standard_normal((n, 6)) / np.arange(1, 7)) @ WAVES[:6]
        formula, term = "y ~ z + null_number + null_factor", "z"
        data["null_factor"] = rng.choice(list("abc"), n)
        data["y"] = with_gaps(rng, 3 * T + np.outer(z, beta) + errors, gaps)
    else:
        truth = np.outer(beta, np.cos(np.pi * T)) + np.outer(T, np.sin(np.pi * T))
        data["y"] = with_gaps(rng, (x * WEIGHTS) @ truth + np.outer(z, T) + errors, gaps)
    with warnings.catch_warnings(action="ignore", category=fm.FdmixWarning):
        model = fm.FLM(formula, data)
    lower, upper = (np.asarray(limit).reshape(truth.shape) for limit in model.confint()[term])
    rejected = model.tests["p-value"] < 0.05
    return {
        "band holds": np.mean((lower <= truth) & (truth <= upper)),
        "power": rejected[term],
        **rejected.filter(like="null"),
    }


CASES = [
    *(("number on curves", shape, 0) for shape in SHAPES),
    ("number on curves", "wave", 0.2),
    *(("binary on curves", shape, 0) for shape in SHAPES),
    *(("curves on numbers", shape, 0) for shape in SHAPES),
    *(("smooth curves on numbers", shape, 0) for shape in ("wave", "bump")),
    *(("curves on numbers", "wave", gaps) for gaps in (0.2, 0.9)),
    *(("curves on curves", shape, 0) for shape in ("wave", "bump")),
]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--rows", type=int, default=100)
    args = parser.parse_args()
    table = {}
    for number, case in enumerate(CASES):
        count = args.runs // (2 if case[0] == "curves on curves" else 1)  # which are slow
        runs = (delayed(one_run)(*case, args.rows, (number, run)) for run in range(count))
        table[case] = pd.DataFrame(Parallel(-1)(runs)).mean()
    print(
        (100 * pd.DataFrame(table).T).round(1).rename_axis(["model", "truth", "gaps"]).to_string()
    )
