"""The default model's forecasts for sparse subjects, against the best that the truth allows.

    python benchmarks/sparse.py [--runs 5] [--seed 100]

Each run fits 300 subjects on 60 points, and forecasts the second half of 400 others.
"""

from __future__ import annotations

import argparse
import time
import warnings

import numpy as np
import pandas as pd

import fdmix as fm

T, HALF = np.linspace(0, 1, 60), 30
WAVES = np.sqrt(2) * np.cos(np.pi * np.arange(3)[:, None] * T)
LAGS = np.abs(T[:, None] - T)

#: The mean, the covariance, the noise's standard deviation, and the least and the most visits.
DESIGNS = {
    "like CD4 counts": (
        1000 - 400 / (1 + np.exp(4.2 - 12 * T)) - 100 * T,
        WAVES.T * np.square([200, 130, 60]) @ WAVES,
        180,
        (1, 11),
    ),
    "a peak, and local swings": (
        5 + 3 * np.exp(-(((T - 0.4) / 0.1) ** 2)),
        np.exp(-0.5 * (LAGS / 0.15) ** 2),
        0.3,
        (4, 14),
    ),
    "rough curves": (0 * T, np.exp(-LAGS / 0.3), 0.2, (3, 12)),
    "little noise": (10 * T + np.sin(10 * T), WAVES[1:].T * [4, 1] @ WAVES[1:], 0.5, (2, 6)),
}


def run(design: str, rng: np.random.Generator) -> dict[str, float]:
    mean, covariance, noise, (least, most) = DESIGNS[design]
    curves = rng.multivariate_normal(mean, covariance, 700)
    noisy = curves + rng.normal(0, noise, curves.shape)
    seen = rng.random(curves.shape).argsort(1) < rng.integers(least, most + 1, (700, 1))
    seen[300:, HALF:] = False
    x = fm.FData(np.where(seen, noisy, np.nan), T)

    start = time.process_time()
    model = fm.MixturePrediction(x[:300])
    seconds = time.process_time() - start
    forecast = model.predict(x[300:], fm.T(T[HALF]))
    found, (lower, upper) = forecast.mean.values, forecast.interval(0.9)

    def best_for(y: np.ndarray, own: np.ndarray) -> np.ndarray:
        block = covariance[np.ix_(own, own)] + noise**2 * np.eye(own.sum())
        return mean + covariance[:, own] @ np.linalg.solve(block, (y - mean)[own])

    best = np.array(list(map(best_for, noisy[300:], seen[300:])))[:, HALF:]
    truth, outcomes, unit = curves[300:, HALF:], noisy[300:, HALF:], covariance.diagonal().mean()
    return {
        "squared error": np.mean((found - truth) ** 2) / np.mean((best - truth) ** 2),
        "roughness": np.sqrt(np.mean(np.diff(found, 2) ** 2) / unit),
        "that of the best": np.sqrt(np.mean(np.diff(best, 2) ** 2) / unit),
        "90% intervals hold": np.mean((lower.values <= outcomes) & (outcomes <= upper.values)),
        "seconds to fit": seconds,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--seed", type=int, default=100)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", fm.FdmixWarning)
    rng = np.random.default_rng(arguments.seed)
    found = {
        design: pd.DataFrame([run(design, rng) for _ in range(arguments.runs)]).mean()
        for design in DESIGNS
    }
    print(pd.DataFrame(found).T.round(3).to_string())


if __name__ == "__main__":
    main()
