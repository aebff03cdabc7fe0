"""Run independent tasks through joblib, on whichever backend the user has set up."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from fdmix.display.progress import tracked
from fdmix.errors import FdmixWarning, InputError, held_warnings
from fdmix.numerics.threads import single_threaded

R = TypeVar("R")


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

    pool = joblib.Parallel(check_jobs(n_jobs), return_as="generator")
    results = pool(joblib.delayed(_run)(function, *task) for task in tasks)
    return iter(tracked(results, len(tasks), what, progress))


@single_threaded
def _run(function: Callable[..., R], *arguments: Any) -> tuple[R, list[FdmixWarning]]:
    with held_warnings() as held:
        return function(*arguments), held
