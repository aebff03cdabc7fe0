"""fdmix beside results from elsewhere: R's fdapace, and the sexes of the growth curves.

    python benchmarks/agreement.py
    python benchmarks/agreement.py CURVES FUNCTIONS SCORES --bandwidth 0.5 0.75 --eigenvalues A B

The three files are CSV with a header. CURVES has a row for each curve, or three columns: curve,
time and value. The others are from fdapace's FPCA, with a Gaussian kernel, those bandwidths and
the curves' own grid: FUNCTIONS has the time, the mean and three eigenfunctions, and SCORES has
three columns. A and B are its first two eigenvalues.
"""

from __future__ import annotations

import argparse

import numpy as np
import pandas as pd

import fdmix as fm


def growth() -> None:
    x = fm.datasets.growth()
    options = {"n_components": 1, "bandwidth": None, "assign": "distance", "leave_one_out": True}
    table = fm.SubspaceClusters(x, 2, **options).crosstab("sex")
    print(table, f"{table.max(axis=1).sum()} of {len(x)} are with their own sex", sep="\n")


def fdapace(files: list[str], bandwidth: list[float], eigenvalues: list[float]) -> None:
    table, functions, scores = map(pd.read_csv, files)
    if table.shape[1] == 3:
        x = fm.FData.from_long(table, *table.columns)
    else:
        x = fm.FData(table.iloc[:, 1:].to_numpy(), table.columns[1:].astype(float))
    fpca = fm.FPCA(x, n_components=3, bandwidth=tuple(bandwidth))
    _, mean, *eigenfunctions = functions.to_numpy().T
    ours = [*fpca.eigenfunctions.values, *fpca.scores.values.T]
    pairs = zip(ours, [*eigenfunctions, *scores.to_numpy().T], strict=True)
    print(f"mean: within {np.abs(fpca.mean.values - mean).max() / mean.max():.0e} of its size")
    print(f"eigenvalues: within {np.abs(fpca.eigenvalues.values[:2] / eigenvalues - 1).max():.2%}")
    print(f"least correlation: {min(abs(np.corrcoef(*pair)[0, 1]) for pair in pairs):.4f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("files", nargs="*")
    parser.add_argument("--bandwidth", nargs=2, type=float)
    parser.add_argument("--eigenvalues", nargs=2, type=float)
    args = parser.parse_args()
    if args.files:
        fdapace(args.files, args.bandwidth, args.eigenvalues)
    else:
        growth()
