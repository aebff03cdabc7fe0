"""Time and memory, as the benchmarks measure them."""

from __future__ import annotations

import resource
import time
import timeit
from collections.abc import Callable

import numpy as np


def milliseconds(job: Callable[[], object]) -> float:
    """The median of the runs that fill about two seconds, after a first that warms up."""
    runs = int(np.clip(2 / timeit.timeit(job, number=1), 3, 200))
    return 1000 * float(np.median(timeit.repeat(job, number=1, repeat=runs)))


def peak_megabytes() -> int:
    """Of this process."""
    return round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3)


def spent(start: float) -> dict[str, float]:
    """The processor time since `start`, by `time.process_time`, and the peak memory."""
    return {"seconds": round(time.process_time() - start, 1), "peak MB": peak_megabytes()}
