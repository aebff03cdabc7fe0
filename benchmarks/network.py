"""Fit every detector of a file with one worker and with two, and compare."""

from __future__ import annotations

import argparse
import tempfile
import time
import warnings
from pathlib import Path

import fdmix as fm

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("--by", default="detector")
    args = parser.parse_args()
    warnings.simplefilter("ignore", fm.FdmixWarning)
    detectors = fm.read_table(args.file, by=args.by)
    mornings = {name: x[-1].restrict(fm.S(12)) for name, x in detectors.items()}

    forecasts = []
    for n_jobs in (1, 2):
        start = time.perf_counter()
        network = fm.fit_network(detectors, n_jobs=n_jobs)
        fitted = time.perf_counter()
        forecasts.append(network.predict(mornings))
        predicted = time.perf_counter() - fitted
        print(f"{n_jobs} workers: fit {fitted - start:.0f} s, predict {predicted:.1f} s")
    print(f"identical: {forecasts[0].identical(forecasts[1])}", network.summary(), sep="\n")

    with tempfile.TemporaryDirectory() as folder:
        path, start = Path(folder, "network.nc"), time.perf_counter()
        fm.save(network, path)
        fm.load(path)
        seconds = time.perf_counter() - start
        print(f"saved and loaded {path.stat().st_size / 1e6:.0f} MB in {seconds:.0f} s")
