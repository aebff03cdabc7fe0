"""Fit a network into a folder, and run its daily round on one worker, on two and on Dask."""

from __future__ import annotations

import argparse
import shutil
import tempfile
import time
import warnings
from contextlib import ExitStack
from pathlib import Path

import joblib
import xarray as xr
from dask.distributed import Client

import fdmix as fm

LARGE = 40_000  # detectors, as on the motorways of a large state


def report(job: str, start: float, detectors: int) -> None:
    seconds = time.perf_counter() - start
    minutes = seconds / detectors * LARGE / 60
    print(f"{job}: {seconds:.1f} s, so {minutes:.1f} minutes for {LARGE:,}", flush=True)


def daily_round(folder: Path, today: dict[str, fm.FData], n_jobs: int) -> xr.DataArray:
    start = time.perf_counter()
    network = fm.load(folder).append(today, n_jobs=n_jobs)
    found = network.forecast(quantiles=[0.05, 0.5, 0.95], n_jobs=n_jobs)
    report(f"round, {folder.name}", start, len(network.models))
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("--by", default="detector")
    args = parser.parse_args()
    warnings.simplefilter("ignore", fm.FdmixWarning)
    detectors = fm.read_table(args.file, by=args.by)
    last = max(x.curves.max() for x in detectors.values())
    past = {name: x[x.curves < last] for name, x in detectors.items() if x.curves.min() < last}
    today = {name: x[-1] for name, x in detectors.items() if x.curves[-1] == last}

    with tempfile.TemporaryDirectory() as scratch:
        fitted, start = Path(scratch, "fitted"), time.perf_counter()
        network = fm.fit_network(past, n_jobs=2, folder=fitted)
        report("fit, two workers", start, len(network.models))
        print(network)
        size = sum(path.stat().st_size for path in fitted.rglob("*.*"))
        print(f"{size / len(network.models) / 1e3:.0f} kB a detector", flush=True)
        results = []
        for name, n_jobs in (("two workers", 2), ("one worker", 1), ("Dask", 2)):
            with ExitStack() as stack:
                if name == "Dask":
                    local = {"host": "127.0.0.1", "dashboard_address": None}
                    stack.enter_context(Client(n_workers=2, threads_per_worker=1, **local))
                    stack.enter_context(joblib.parallel_config(backend="dask"))
                results.append(
                    daily_round(shutil.copytree(fitted, Path(scratch, name)), today, n_jobs)
                )
        print("identical:", all(results[0].identical(each) for each in results))
