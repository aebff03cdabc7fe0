"""The levels of bands and tests where errors are unequal, dependent, skewed or gappy.

    python benchmarks/levels.py [--runs 1000] [--seed 2024]

Bands are of 95% and tests of 5%. Errors are stationary curves, whose innovations are normal or
exponential. Each model's tested term has no effect.
"""

from __future__ import annotations

import argparse
import itertools
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.signal import lfilter

import fdmix as fm

T = np.linspace(0, 1, 25)
MEAN = 2 * np.sin(5 * T)
Random = np.random.Generator


def errors(rng: Random, n: int, skewed: bool) -> np.ndarray:
    shape = (n, len(T) + 30)
    shocks = rng.exponential(size=shape) - 1 if skewed else rng.standard_normal(shape)
    return lfilter([0.53], [1, -0.85], shocks)[:, 30:]


def in_a_row(values: np.ndarray) -> np.ndarray:
    return lfilter([0.8], [1, -0.6], values, axis=0)[20:]


def curves(rng: Random, values: np.ndarray, gaps: float) -> fm.FData:
    return fm.FData(np.where(rng.random(values.shape) < gaps, np.nan, values), T)


def judged(model: fm.FLM, term: str, name: str, truth: object = 0) -> dict[str, float]:
    lower, upper = map(np.asarray, model.confint()[name])
    return {
        "holds": np.mean((lower <= truth) & (truth <= upper)),
        "rejects": model.tests.loc[term, "p-value"] < 0.05,
    }


def mean_band(rng: Random, n: int, skewed: bool, gaps: float) -> dict[str, float]:
    lower, upper = curves(rng, MEAN + errors(rng, n, skewed), gaps).mean_band()
    return {"holds": not ((lower.values > MEAN) | (upper.values < MEAN)).any()}


def robust(rng: Random, n: int, skewed: bool, gaps: float) -> dict[str, float]:
    group = np.array(list("abbcc"))[np.arange(n) % 5]
    y = curves(rng, MEAN + np.where(group == "a", 2, 1)[:, None] * errors(rng, n, skewed), gaps)
    return judged(
        fm.FLM("y ~ group", {"y": y, "group": group}, errors="robust"), "group", "group[T.b]"
    )


def serial(rng: Random, n: int, skewed: bool, gaps: float) -> dict[str, float]:
    y, z = (
        curves(rng, MEAN + in_a_row(errors(rng, n + 20, skewed)), gaps),
        in_a_row(rng.normal(size=n + 20)),
    )
    return judged(fm.FLM("y ~ z", {"y": y, "z": z}, errors="serial"), "z", "z")


def subjects(rng: Random, n: int, skewed: bool, gaps: float) -> dict[str, float]:
    subject = np.r_[np.arange(n // 3), rng.integers(n // 3, size=n - n // 3)]
    y = curves(
        rng, MEAN + errors(rng, n // 3, skewed)[subject] + 0.6 * errors(rng, n, skewed), gaps
    )
    data = {"y": y, "subject": subject, "arm": 1.0 * (subject % 2)}
    return judged(fm.FLM("y ~ arm + (1 | subject)", data), "arm", "arm")


def concurrent(rng: Random, n: int, skewed: bool, gaps: float) -> dict[str, float]:
    x = errors(rng, n, False)
    null, y = 0.6 * x + errors(rng, n, False), curves(rng, MEAN * x + errors(rng, n, skewed), gaps)
    model = fm.FLM(
        "y ~ concurrent(x) + concurrent(w)", {"y": y, "x": fm.FData(x, T), "w": fm.FData(null, T)}
    )
    return judged(model, "concurrent(w)", "concurrent(x)", MEAN)


def gappy_predictor(rng: Random, n: int, skewed: bool, gaps: float) -> dict[str, float]:
    x, noise = errors(rng, n, skewed), errors(rng, n, skewed)[:, 0]
    signal = x @ MEAN / len(T)
    x[rng.random(n) < (gaps or 0.2), 10:] = np.nan  # so many curves end early
    data = {"y": signal + 0.3 * noise, "x": fm.FData(x, T), "z": signal + rng.normal(0, 0.5, n)}
    return judged(fm.FLM("y ~ x + z", data, n_basis=12), "z", "z")


def poisson(rng: Random, n: int, skewed: bool, gaps: float) -> dict[str, float]:
    """If `skewed`, the counts are overdispersed, and the errors robust."""
    x, z = errors(rng, n, False), rng.normal(size=n)
    rates = np.exp(1.5 + x @ MEAN / 2 / len(T)) * (rng.gamma(2, 1 / 2, n) if skewed else 1)
    data = {"y": rng.poisson(rates), "x": curves(rng, x, gaps), "z": z}
    model = fm.FLM(
        "y ~ x + z",
        data,
        family="poisson",
        errors="robust" if skewed else "independent",
        n_basis=12,
    )
    return judged(model, "z", "z")


MODELS = (mean_band, robust, serial, subjects, concurrent, gappy_predictor, poisson)
CASES = {
    "30": (30, False, 0),
    "100": (100, False, 0),
    "30, skewed": (30, True, 0),
    "100, skewed": (100, True, 0),
    "100, 40% gaps": (100, False, 0.4),
}
SPARSE = {"8": (8, False, 0), "200, 85% gaps": (200, False, 0.85)}


def rates(model: object, case: tuple[int, bool, float], runs: int, seed: int) -> pd.Series:
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings(action="ignore", category=fm.FdmixWarning):
        return pd.DataFrame([model(rng, *case) for _ in range(runs)]).mean()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=2024)
    args = parser.parse_args()
    tasks = [*itertools.product(MODELS, CASES), *itertools.product([mean_band], SPARSE)]
    found = Parallel(-1)(
        delayed(rates)(model, (CASES | SPARSE)[case], args.runs, args.seed) for model, case in tasks
    )
    table = pd.concat(found, keys=[(model.__name__, case) for model, case in tasks])
    print((100 * table).round(1).unstack(1)[[*CASES, *SPARSE]].to_string())
