"""Progress bars for long work. By default they show on a terminal or in a notebook."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

R = TypeVar("R")

DELAY = 1.0  # seconds before a bar shows, unless it was asked for

_HIDDEN = ContextVar("hidden", default=False)


def tracked(items: Iterable[R], total: int, what: str, show: bool | None = None) -> Iterable[R]:
    if not (_watched() if show is None else show):
        return items
    return _bar(items, total=total, desc=what, delay=0 if show else DELAY)


@contextmanager
def in_steps(what: str, total: int) -> Iterator[Callable[[str], None]]:
    """Show steps of unequal length. Call what it gives with the name of each, as that begins."""
    if not _watched():
        yield lambda name: None
        return
    form, done = "{desc}: step {n} of {total} [{elapsed}]", threading.Event()
    bar = _bar(total=total, delay=DELAY, mininterval=0, miniters=0, bar_format=form)

    def begin(name: str) -> None:
        bar.set_description_str(f"{what}, {name}", refresh=False)
        bar.update()

    def tick() -> None:
        while not done.wait(DELAY):
            bar.update(0)

    (clock := threading.Thread(target=tick, daemon=True)).start()
    try:
        yield begin
    finally:
        done.set()
        clock.join()
        bar.close()


@contextmanager
def hidden() -> Iterator[None]:
    """Show no bars within one of many tasks, whose caller shows the progress of them all."""
    token = _HIDDEN.set(True)
    try:
        yield
    finally:
        _HIDDEN.reset(token)


def _watched() -> bool:
    if _HIDDEN.get():
        return False
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def _bar(*items: Any, **settings: Any) -> Any:
    if "ipykernel" in sys.modules and "ipywidgets" in sys.modules:
        from tqdm.auto import tqdm
    else:
        from tqdm import tqdm
    return tqdm(*items, leave=False, **settings)
