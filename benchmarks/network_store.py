"""A store's peak memory and size for simulated detectors, and whether killed runs resume rightly.

    python benchmarks/network_store.py memory 300
    python benchmarks/network_store.py size 3
    python benchmarks/network_store.py kills 20

The number counts the detectors, the clusters of one model, or the kills.
"""

from __future__ import annotations

import argparse
import hashlib
import multiprocessing
import tempfile
import time
import warnings
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path

import numpy as np
from measuring import peak_megabytes

import fdmix as fm

FLOW = fm.datasets.traffic()
MODEL = partial(fm.MixturePrediction, k=1, shrinkage=0.7)  # untuned, to save time


class Simulated(Mapping):
    """Each detector's days are made when they are asked for, as if read from a file of its own."""

    def __init__(self, count: int, days: slice) -> None:
        self.count, self.days = count, days

    def __getitem__(self, name: int) -> fm.FData:
        noise = np.random.default_rng(name).lognormal(0, 0.05, FLOW.values.shape)
        return (FLOW * noise)[self.days]

    def __iter__(self) -> Iterator[int]:
        return iter(range(self.count))

    def __len__(self) -> int:
        return self.count


def run(count: int, folder: Path, days: int, n_jobs: int) -> None:
    """Fit, append a day, and write tomorrow's forecast."""
    warnings.simplefilter("ignore")
    past, today = Simulated(count, slice(days)), Simulated(count, slice(days, days + 1))
    network = fm.fit_network(past, model=MODEL, folder=folder, n_jobs=n_jobs)
    network = network.append(today, n_jobs=n_jobs)
    network.forecast(quantiles=[0.05, 0.95], to=folder / "next.csv", n_jobs=n_jobs)


def memory(count: int, days: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        run(count, Path(folder), days, n_jobs=2)
    print(f"{count} detectors: {peak_megabytes()} MB in the calling process", flush=True)


def size(clusters: int, days: int) -> None:
    with tempfile.TemporaryDirectory() as folder:
        model = partial(fm.MixturePrediction, k=clusters)
        fm.fit_network({"one": FLOW[:days]}, model=model, folder=folder)
        print(f"{sum(path.stat().st_size for path in Path(folder).rglob('*.*')) / 1e6:.2f} MB")


def kills(count: int, days: int) -> None:
    def outcome(seconds: float | None) -> tuple[bool, str]:
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            (child := multiprocessing.Process(target=run, args=(4, folder, days, 1))).start()
            child.join(seconds)
            killed = child.is_alive()
            child.kill()
            child.join()
            if killed:
                if any(folder.glob("detectors/[!.]*")):  # whatever a reader finds must be whole
                    dict(fm.load(folder).models)
                run(4, folder, days, 1)
            return killed, hashlib.sha256((folder / "next.csv").read_bytes()).hexdigest()

    MODEL(FLOW[:days])  # so that the slow imports are done
    start, alone = time.perf_counter(), outcome(None)[1]
    length, rng, same = time.perf_counter() - start, np.random.default_rng(0), []
    while len(same) < count:
        killed, found = outcome(rng.uniform(0, length))
        same += [found == alone] * killed
    print(f"{sum(same)} of {count} killed runs resumed to the same file")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", choices=("memory", "size", "kills"))
    parser.add_argument("count", type=int)
    parser.add_argument("--days", type=int, default=70, help="of history")
    args = parser.parse_args()
    {"memory": memory, "size": size, "kills": kills}[args.what](args.count, args.days)
