"""A progress bar for long work."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from typing import TypeVar

R = TypeVar("R")


def tracked(items: Iterable[R], total: int, what: str, show: bool | None) -> Iterable[R]:
    """By default the bar shows on a terminal or in a notebook, once a second has passed."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    if not (watched if show is None else show):
        return items
    if "ipykernel" in sys.modules and "ipywidgets" in sys.modules:
        from tqdm.auto import tqdm
    else:
        from tqdm import tqdm
    return tqdm(items, total=total, desc=what, leave=False, delay=0 if show else 1)
