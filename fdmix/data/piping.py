"""`pipe`, which curves and models share."""

from __future__ import annotations

from collections.abc import Callable
from typing import Concatenate, ParamSpec, Self, TypeVar

P = ParamSpec("P")
R = TypeVar("R")


class Piped:
    __slots__ = ()

    def pipe(self, f: Callable[Concatenate[Self, P], R], *args: P.args, **kwargs: P.kwargs) -> R:
        """Call ``f(self, ...)``, so that stages read from left to right.

        Parameters
        ----------
        f : callable
            The next stage.
        *args, **kwargs
            Its other arguments.

        Returns
        -------
        object
            What `f` returns.

        Examples
        --------
        >>> import fdmix as fm
        >>> fm.datasets.elnino().pipe(fm.SubspaceClusters, 2).pipe(fm.MixturePrediction).k
        2
        """
        return f(self, *args, **kwargs)
