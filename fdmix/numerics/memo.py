"""A cache that is no part of its owner's state."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

R = TypeVar("R")


class Memo:
    """Remembers the latest `size` results, and is empty again when copied or pickled."""

    def __init__(self, size: int = 64) -> None:
        self.size = size
        self.results: dict[Hashable, Any] = {}

    def get(self, key: Hashable, compute: Callable[[], R]) -> R:
        try:
            return self.results[key]
        except KeyError:
            result = compute()
        # A new dict, so that a reader on another thread never sees one that is half changed.
        self.results = dict([*self.results.items(), (key, result)][-self.size :])
        return result

    def __reduce__(self) -> tuple[type[Memo], tuple[int]]:
        return Memo, (self.size,)
