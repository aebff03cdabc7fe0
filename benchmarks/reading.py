"""The time and memory of `read_table`, on simulated readings of every minute."""

from __future__ import annotations

import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import spent

import fdmix as fm


def write(file: Path, years: int) -> None:
    stamps = pd.date_range("2010-01-01", periods=years * 365 * 1440, freq="min", name="timestamp")
    pd.Series(np.random.default_rng(0).poisson(40, len(stamps)), stamps, name="value").to_csv(file)


def read(file: Path) -> dict[str, float]:
    start = time.process_time()
    fm.read_table(file)
    return spent(start)


if __name__ == "__main__":
    pool = ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1)
    with pool, tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "minutes.csv")
        for years in (1, 10):
            pool.submit(write, file, years).result()
            size = file.stat().st_size / 2**20
            print(f"{years} years, {size:.0f} MiB:", pool.submit(read, file).result())
