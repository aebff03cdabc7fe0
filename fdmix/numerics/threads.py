"""Run linear algebra on one thread.

Our matrices are small, and waking a pool of BLAS threads costs more than they save. One thread
also makes every result the same to the last bit, on any number of cores or workers.
"""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")


class _OneThread:
    """The limit is global to the process: the first caller in sets it, the last out lifts it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.callers = 0
        self.limit: Any = None

    @functools.cached_property
    def controller(self) -> Any:
        import scipy.linalg  # noqa: F401  (brings its own BLAS, which must be loaded to be found)
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController().select(user_api="blas")

    def __enter__(self) -> None:
        with self.lock:
            if self.callers == 0:
                self.limit = self.controller.limit(limits=1)
            self.callers += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.callers -= 1
            if self.callers == 0:
                self.limit.restore_original_limits()


_ONE_THREAD = _OneThread()


def single_threaded(function: Callable[P, R]) -> Callable[P, R]:
    @functools.wraps(function)
    def limited(*args: P.args, **kwargs: P.kwargs) -> R:
        with _ONE_THREAD:
            return function(*args, **kwargs)

    return limited
