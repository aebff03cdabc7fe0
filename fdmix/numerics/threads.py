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
    """Holds BLAS to one thread while a call of ours is at work.

    The limit may be global to the process, and only the thread that set it can lift it:
    threadpoolctl ignores any other. So the first caller in sets the limit, and lifts it on its own
    way out, even if another thread is still at work.
    """

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.owner: int | None = None
        self.depth = 0  # of the owner's calls
        self.before: list[tuple[Any, int]] = []  # each library that was limited, with its threads

    @functools.cached_property
    def libraries(self) -> list[Any]:
        import scipy.linalg  # noqa: F401  (brings its own BLAS, which must be loaded to be found)
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController().select(user_api="blas").lib_controllers

    def enter(self) -> bool:
        """Whether this thread holds the limit, and so must `leave`."""
        with self.lock:
            if self.owner is None:
                self.before = [(each, n) for each in self.libraries if (n := each.num_threads) != 1]
                for library, _ in self.before:
                    library.set_num_threads(1)
                self.owner = threading.get_ident()
            holds = self.owner == threading.get_ident()
            self.depth += holds
            return holds

    def leave(self) -> None:
        with self.lock:
            self.depth -= 1
            if self.depth == 0:
                for library, threads in self.before:
                    library.set_num_threads(threads)
                self.owner = None


_ONE_THREAD = _OneThread()


def single_threaded(function: Callable[P, R]) -> Callable[P, R]:
    @functools.wraps(function)
    def limited(*args: P.args, **kwargs: P.kwargs) -> R:
        holds = _ONE_THREAD.enter()
        try:
            return function(*args, **kwargs)
        finally:
            if holds:
                _ONE_THREAD.leave()

    return limited
