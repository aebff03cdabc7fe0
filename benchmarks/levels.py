"""The levels of bands and tests where errors are unequal, dependent, skewed or gappy.

    python benchmarks/levels.py [--runs 1000] [--seed 2024] [--series FOLDER] [--only mean_band]

Bands are of 95% and tests of 5%. Errors are stationary curves, whose innovations are normal or
exponential. Each model's tested term has no effect.
"""

from __future__ import annotations

import argparse
import functools
import itertools
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.signal import lfilter
from series import complete_days

import fdmix as fm
from fdmix.data.statistics import band_of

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


MODELS = (robust, serial, subjects, concurrent, gappy_predictor, poisson)
CASES = {
    "30": (30, False, 0),
    "100": (100, False, 0),
    "30, skewed": (30, True, 0),
    "100, skewed": (100, True, 0),
    "100, 40% gaps": (100, False, 0.4),
}


HOURS = np.arange(24.0)
PEAKS = 20 + 80 * np.exp(-(((HOURS - 8) / 1.5) ** 2)) + 70 * np.exp(-(((HOURS - 17) / 2) ** 2))
RATE = 0.05 + 3 * np.exp(-(((HOURS - 13) / 3) ** 2))


def peaked(rng: Random, n: int) -> np.ndarray:
    return PEAKS + rng.normal(0, 5, (n, 1)) + rng.normal(0, 3, (n, len(HOURS)))


def thinned(rng: Random, values: np.ndarray, readings: int) -> np.ndarray:
    return np.where(rng.random(values.shape).argsort(1) < readings, values, np.nan)


def ending_early(values: np.ndarray, whole: int, end: int) -> np.ndarray:
    values[whole:, end:] = np.nan
    return values


def drawn_days(rng: Random, days: np.ndarray, n: int, readings: int) -> np.ndarray:
    return thinned(rng, days[rng.integers(len(days), size=n)], readings)


#: For `mean_band`: the true mean, and how to draw a sample.
SAMPLES = {
    "8 curves": (MEAN, lambda rng: MEAN + errors(rng, 8, False)),
    "30 curves": (MEAN, lambda rng: MEAN + errors(rng, 30, False)),
    "100 curves": (MEAN, lambda rng: MEAN + errors(rng, 100, False)),
    "30, skewed": (MEAN, lambda rng: MEAN + errors(rng, 30, True)),
    "30, lognormal": (MEAN + np.exp(0.506), lambda rng: MEAN + np.exp(errors(rng, 30, False))),
    "200 of 4 readings": (MEAN, lambda rng: thinned(rng, MEAN + errors(rng, 200, False), 4)),
    "peaks, 5 of 60 reach the end": (PEAKS, lambda rng: ending_early(peaked(rng, 60), 5, 21)),
    "peaks, 40 of 3 readings": (PEAKS, lambda rng: thinned(rng, peaked(rng, 40), 3)),
    "counts, 40 curves": (RATE, lambda rng: rng.poisson(RATE, (40, 24))),
    "counts, 100 of 4 readings": (RATE, lambda rng: thinned(rng, rng.poisson(RATE, (100, 24)), 4)),
}
DAYS = {"30 whole days": (30, 999), "40 of 4 readings": (40, 4), "200 of 6 readings": (200, 6)}


def mean_band(truth: np.ndarray, draw: Callable, runs: int, seed: int) -> dict[str, float]:
    """The width is over that of a band which knew the estimate's true error at each point."""
    rng, bands, warned = np.random.default_rng(seed), [], 0
    for _ in range(runs):
        with warnings.catch_warnings(record=True, action="always") as said:
            bands.append(band_of(fm.FData(draw(rng)), 0.95))
        warned += bool(said)
    mean, lower, upper = np.swapaxes(bands, 0, 1)
    error = np.sqrt(np.nanmean((mean - truth) ** 2, 0))
    ideal = 2 * error.mean() * np.quantile(np.nanmax(np.abs(mean - truth) / error, 1), 0.95)
    return {
        "holds": 100 * np.mean(~((lower > truth) | (upper < truth)).any(1)),
        "width": np.median(np.nanmean(upper - lower, 1)) / ideal,
        "warns": 100 * warned / runs,
    }


def mean_bands(folder: Path | None, runs: int, seed: int) -> pd.DataFrame:
    """Real days are drawn with replacement, so the truth is the mean of all of them."""
    samples = dict(SAMPLES)
    for path in sorted(folder.glob("*.csv")) if folder else []:
        days = complete_days(path).values
        for name, (n, readings) in DAYS.items():
            draw = functools.partial(drawn_days, days=days, n=n, readings=readings)
            samples[f"{path.stem}, {name}"] = (days.mean(0), draw)
    found = Parallel(-1)(delayed(mean_band)(*each, runs, seed) for each in samples.values())
    return pd.DataFrame(found, list(samples))


def rates(model: object, case: tuple[int, bool, float], runs: int, seed: int) -> pd.Series:
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings(action="ignore", category=fm.FdmixWarning):
        return pd.DataFrame([model(rng, *case) for _ in range(runs)]).mean()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=2024)
    parser.add_argument("--series", type=Path, help="a folder of timestamp,value files")
    parser.add_argument("--only", choices=["mean_band", "models"])
    args = parser.parse_args()
    if args.only != "models":
        print(mean_bands(args.series, args.runs, args.seed).round(2).to_string())
    if args.only != "mean_band":
        tasks = list(itertools.product(MODELS, CASES))
        found = Parallel(-1)(
            delayed(rates)(model, CASES[case], args.runs, args.seed) for model, case in tasks
        )
        table = pd.concat(found, keys=[(model.__name__, case) for model, case in tasks])
        print((100 * table).round(1).unstack(1)[list(CASES)].to_string())
