"""What `FData.groupby` returns."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, Generic, TypeVar

import numpy as np

from fdmix.data.container import Container, like
from fdmix.display import text
from fdmix.errors import InputError, listing
from fdmix.numerics.arrays import observed_mean

C = TypeVar("C", bound=Container)


class Groups(Generic[C]):
    """Curves split into groups."""

    def __init__(self, groups: dict[Any, C]) -> None:
        self._groups = groups

    def __iter__(self) -> Iterator[tuple[Any, C]]:
        return iter(self.items())

    def __len__(self) -> int:
        return len(self._groups)

    def __getitem__(self, level: Any) -> C:
        if level not in self._groups:
            raise InputError(f"There is no group {level!r}; choose from {listing(self._groups)}.")
        return self._groups[level]

    def __repr__(self) -> str:
        return f"<Groups: {listing((f'{text.label(k)} ({len(x)})' for k, x in self), 12)}>"

    def keys(self) -> list[Any]:
        return list(self._groups)

    def items(self) -> list[tuple[Any, C]]:
        return list(self._groups.items())

    def mean(self) -> C:
        """The mean curve of each group."""
        means = np.array([observed_mean(x.values) for _, x in self])
        return like(self.items()[0][1], means, self.keys())
