"""Run independent tasks through joblib, on whichever backend the user has set up."""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from typing import Any, TypeVar

from fdmix.display.progress import hidden, tracked
from fdmix.errors import FdmixWarning, InputError, held_warnings
from fdmix.numerics.threads import single_threaded

K = TypeVar("K")
R = TypeVar("R")

_BATCH = 24  # tasks for each worker


def check_jobs(n_jobs: Any) -> int | None:
    if n_jobs is not None and (not isinstance(n_jobs, numbers.Integral) or n_jobs == 0):
        raise InputError(f"n_jobs={n_jobs!r} must be a number of workers, or -1 for every core.")
    return None if n_jobs is None else int(n_jobs)


def run_all(
    function: Callable[..., R],
    tasks: Sequence[tuple[Any, ...]],
    n_jobs: int | None,
    what: str,
    progress: bool | None,
) -> Iterator[tuple[R, list[FdmixWarning]]]:
    """Each task's result and warnings, in order. A worker's warnings would otherwise be lost."""
    import joblib

    pool = _pool(check_jobs(n_jobs), "generator")
    results = pool(joblib.delayed(_run)(function, *task) for task in tasks)
    return iter(tracked(results, len(tasks), what, progress))


def run_each(
    function: Callable[..., R], tasks: Iterable[tuple[K, tuple[Any, ...]]], n_jobs: int | None
) -> Iterator[tuple[K, tuple[R, list[FdmixWarning]] | None]]:
    """Each task's key with its result and warnings, or with None if it killed its worker.

    They come as they finish, and only a few tasks are held at a time.
    """
    import joblib

    workers, waiting = joblib.effective_n_jobs(check_jobs(n_jobs)), iter(tasks)
    size = 1 if workers == 1 else _BATCH * workers
    while batch := dict(enumerate(itertools.islice(waiting, size))):
        suspects = 0  # so many are run alone, to find which one a worker died of
        while batch:
            chosen = dict(itertools.islice(batch.items(), 1 if suspects else None))
            jobs = [partial(_numbered, i, function, task) for i, (_, task) in chosen.items()]
            try:
                for i, result in _finished(jobs, n_jobs):
                    yield batch.pop(i)[0], result
                suspects = max(suspects - 1, 0)
            except BrokenProcessPool:
                suspects = 0 if len(chosen) == 1 else 3 * workers
                if len(chosen) == 1:
                    yield batch.pop(*chosen)[0], None


def _finished(jobs: Sequence[Callable[[], R]], n_jobs: int | None) -> Iterator[R]:
    import joblib

    if (client := getattr(joblib.parallel.get_active_backend()[0], "client", None)) is None:
        yield from _pool(n_jobs, "generator_unordered")(joblib.delayed(job)() for job in jobs)
        return
    # joblib's back end for Dask waits for ever on a task whose workers have died.
    from distributed import KilledWorker, as_completed

    died = False
    for future in as_completed([client.submit(job, pure=False) for job in jobs]):
        try:
            yield future.result()
        except KilledWorker:
            died = True
    if died:
        raise BrokenProcessPool


def _pool(n_jobs: int | None, return_as: str) -> Any:
    """The multiprocessing back end can neither stream results nor see a worker die. Loky can."""
    import joblib

    backend = joblib.parallel.get_active_backend()[0]
    if isinstance(backend, joblib.parallel.BACKENDS.get("multiprocessing", ())):
        return joblib.Parallel(joblib.effective_n_jobs(n_jobs), "loky", return_as=return_as)
    streams = getattr(backend, "supports_return_generator", False)
    return joblib.Parallel(n_jobs, return_as=return_as if streams else "list")


def _numbered(i: int, function: Callable[..., R], task: tuple[Any, ...]) -> tuple[int, Any]:
    return i, _run(function, *task)


@single_threaded
def _run(function: Callable[..., R], *arguments: Any) -> tuple[R, list[FdmixWarning]]:
    with held_warnings() as held, hidden():
        return function(*arguments), held
