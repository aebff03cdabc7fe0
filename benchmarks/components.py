"""The default FPCA against a known truth: its errors and times beside refund's, and its bands.

    python benchmarks/components.py [--first 100] [--refund] [--series FOLDER]

The truth is the analysis of the same curves without noise or gaps. `--refund` needs Rscript and
that package. Each method is told the number of components. A sample on which one of refund's fails
is left out of its mean.
"""

from __future__ import annotations

import argparse
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from series import complete_days

import fdmix as fm

SAMPLES, MEASURES = 10, ["eigenfunctions", "covariance", "curves"]

# For each sample and method it writes the fitted curves, and then the eigenfunctions with a mean
# square of 1. The first column holds the least of five times, and then the eigenvalues.
REFUND = """
suppressMessages(library(refund))
count <- as.integer(commandArgs(TRUE)[2])
for (path in Sys.glob(file.path(commandArgs(TRUE)[1], "*.in"))) {
  y <- unname(as.matrix(read.table(path, na.strings = "nan")))
  fits <- list()
  knots <- min(35, ncol(y) - 15)
  if (mean(is.na(y)) < 0.5) fits$face <- function() fpca.face(y, npc = count, knots = knots)
  if (ncol(y) <= 100) fits$sc <- function() fpca.sc(y, npc = count)
  for (method in names(fits)) {
    least <- Inf
    for (i in seq_len(if (method == "face") 5 else 1)) {
      start <- Sys.time()
      fit <- try(suppressWarnings(fits[[method]]()), silent = TRUE)
      least <- min(least, as.numeric(Sys.time() - start, units = "secs"))
    }
    if (inherits(fit, "try-error")) next
    size <- colMeans(fit$efunctions^2)
    functions <- cbind(fit$evalues * size, t(fit$efunctions) / sqrt(size))
    write.table(rbind(cbind(least, fit$Yhat), functions), sub("in$", method, path),
                row.names = FALSE, col.names = FALSE)
  }
}
"""


def waves(t: np.ndarray) -> list[np.ndarray]:
    return [1 + 0 * t, np.cos(2 * np.pi * t), np.sin(2 * np.pi * t), np.cos(4 * np.pi * t)]


def peaks(t: np.ndarray) -> list[np.ndarray]:
    return [1 + t, np.exp(-(((t - 0.33) / 0.04) ** 2)), np.exp(-(((t - 0.72) / 0.07) ** 2))]


def growth(t: np.ndarray) -> list[np.ndarray]:
    return [0.5 + t, np.cos(np.pi * t)]


class Design(NamedTuple):
    curves: int
    points: int
    shapes: Callable[[np.ndarray], list[np.ndarray]]
    variances: tuple[float, ...]
    noise: float
    seen: float = 1.0
    skewed: bool = False


DESIGNS = {
    "strong level": Design(35, 100, waves, (43, 4, 1, 0.27), 2),
    "fine grid": Design(35, 365, waves, (43, 4, 1, 0.27), 0.6),
    "textbook": Design(100, 50, waves, (4, 2, 1, 0.5), 1),
    "few curves": Design(15, 60, growth, (4, 1), 1),
    "narrow peaks": Design(70, 96, peaks, (4, 1.5, 0.5), 1),
    "much noise": Design(200, 80, waves, (1, 0.5, 0.25, 0.125), 2),
    "gaps": Design(80, 60, peaks, (4, 1.5, 0.5), 0.7, 0.6),
    "sparse": Design(300, 41, growth, (4, 1), 1, 0.12),
}
FOR_BANDS = DESIGNS | {
    "sparse, 50 subjects": DESIGNS["sparse"]._replace(curves=50),
    "sparse, skewed": DESIGNS["sparse"]._replace(skewed=True),
    "sparse peaks": Design(300, 60, peaks, (4, 1.5, 0.5), 0.7, 0.12),
}


def thinned(values: np.ndarray, seen: float, rng: np.random.Generator) -> np.ndarray:
    chance = rng.random(values.shape)
    return np.where((chance < seen) | (chance == chance.min(1, keepdims=True)), values, np.nan)


def draw(design: Design, seed: int) -> tuple[np.ndarray, fm.FData]:
    """The true curves, and their readings."""
    rng, t = np.random.default_rng(seed), (np.arange(design.points) + 0.5) / design.points

    def shocks(*shape: int) -> np.ndarray:
        return rng.exponential(size=shape) - 1 if design.skewed else rng.normal(size=shape)

    basis = np.linalg.qr(np.array(design.shapes(t)).T)[0].T * np.sqrt(design.points)
    scores = shocks(design.curves, len(basis)) * np.sqrt(design.variances)
    clean = 3 * np.sin(np.pi * t) + scores @ basis
    readings = thinned(clean + design.noise * shocks(*clean.shape), design.seen, rng)
    return clean, fm.FData(readings, t, weights=np.full(len(t), 1 / len(t)))


def errors(
    clean: np.ndarray, functions: np.ndarray, variances: np.ndarray, fitted: np.ndarray
) -> list[float]:
    """A lacking eigenfunction is 0, and a variance may divide by n or n - 1."""
    covariance, count = np.cov(clean.T), np.linalg.matrix_rank(clean - clean.mean(0))
    true = np.linalg.eigh(covariance)[1][:, ::-1][:, :count].T * np.sqrt(clean.shape[1])
    padded = np.vstack([functions, np.zeros((count - len(functions), clean.shape[1]))])
    apart = np.minimum(((padded - true) ** 2).mean(1), ((padded + true) ** 2).mean(1))
    found = functions.T * variances @ functions
    off = min(np.mean((found - each * covariance) ** 2) for each in (1, 1 - 1 / len(clean)))
    return [apart.mean(), off, np.mean((fitted - clean) ** 2)]


def ours(design: Design, seed: int) -> list[float]:
    (clean, x), seconds = draw(design, seed), []
    for _ in range(5):
        start = time.perf_counter()
        fpca = fm.FPCA(x, n_components=len(design.variances))
        seconds.append(time.perf_counter() - start)
    found = fpca.eigenfunctions.values, fpca.eigenvalues.values, fpca.fitted().values
    return [*errors(clean, *found), 1000 * min(seconds)]


def theirs(design: Design, seeds: range) -> list[list]:
    rows, n = [], design.curves
    with tempfile.TemporaryDirectory() as folder:
        for seed in seeds:
            np.savetxt(Path(folder, f"{seed}.in"), draw(design, seed)[1].values)
        (script := Path(folder, "fit.R")).write_text(REFUND)
        subprocess.run(["Rscript", script, folder, str(len(design.variances))], check=True)
        for path in [*Path(folder).glob("*.face"), *Path(folder).glob("*.sc")]:
            table, clean = np.loadtxt(path), draw(design, int(path.stem))[0]
            found = errors(clean, table[n:, 1:], table[n:, 0], table[:n, 1:])
            rows.append([path.suffix[1:], *found, 1000 * table[0, 0]])
    return rows


def beside_refund(design: Design, seeds: range) -> dict[str, float]:
    """Errors over those of refund's better method, and the times."""
    rows = [["fdmix", *ours(design, seed)] for seed in seeds] + theirs(design, seeds)
    means = pd.DataFrame(rows, columns=["method", *MEASURES, "ms"]).groupby("method").mean()
    ratios = means.loc["fdmix", MEASURES] / means.drop("fdmix")[MEASURES].min()
    return {**ratios, **means["ms"].add_suffix(", ms")}


def held(train: fm.FData, new: fm.FData, truth: np.ndarray) -> list[float]:
    """What 90% intervals hold of the points, and 90% bands of the whole curves."""
    found = fm.FPCA(train).predict(new)
    points, whole = (
        (lower.values <= truth) & (truth <= upper.values)
        for lower, upper in (found.interval(0.9), found.band(0.9))
    )
    return [100 * points.mean(), 100 * whole.all(1).mean()]


def simulated(design: Design, seed: int) -> list[float]:
    clean, new = draw(design._replace(curves=40), seed + 10_000)
    return held(draw(design, seed)[1], new, clean)


def real(curves: fm.FData, readings: int, seed: int) -> list[float]:
    """Smoothed real curves are the truth. Noise of a fifth of their spread is added."""
    rng = np.random.default_rng(seed)
    clean = curves[rng.permutation(len(curves))[:340]]
    noise = rng.normal(0, np.sqrt(clean.values.var(0).mean()) / 5, clean.values.shape)
    x = clean.with_values(thinned(clean.values + noise, readings / len(clean.t), rng))
    count = min(40, len(x) // 4)
    return held(x[count:], x[:count], clean.values[:count])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=100, help="the first seed")
    parser.add_argument("--refund", action="store_true", help="compare with it, and skip the bands")
    parser.add_argument("--series", type=Path, help="a folder of real series")
    given = parser.parse_args()
    seeds = range(given.first, given.first + SAMPLES)
    warnings.simplefilter("ignore", fm.DataWarning)
    if given.refund:
        table = pd.DataFrame({name: beside_refund(each, seeds) for name, each in DESIGNS.items()}).T
        print(table.round(2).to_string())
        print(f"geometric mean: {np.exp(np.log(table[MEASURES]).mean(axis=None)):.2f}")
        return
    rows = {name: [simulated(each, seed) for seed in seeds] for name, each in FOR_BANDS.items()}
    sets = {"growth": fm.datasets.growth().smooth(), "elnino": fm.datasets.elnino().smooth()}
    for path in sorted(given.series.glob("*.csv")) if given.series else []:
        sets[path.stem] = complete_days(path).smooth(1.0)
    for name, curves in sets.items():
        rows[f"{name}, 6 readings"] = [real(curves, 6, seed) for seed in seeds]
    means = {name: np.mean(each, axis=0) for name, each in rows.items()}
    print(pd.DataFrame(means, ["intervals hold", "bands hold"]).T.round(1))


if __name__ == "__main__":
    main()
