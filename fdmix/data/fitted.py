"""What every fitted model shares."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

from fdmix.data.fdata import FData
from fdmix.display.cards import Printable
from fdmix.errors import InputError, check_choice

P = ParamSpec("P")
R = TypeVar("R")


class Fitted(Printable):
    """The result of calling a model on data. It remembers the call, and never changes."""

    _data: FData
    _options: dict[str, Any]

    @property
    def data(self) -> FData:
        """The curves that were fitted."""
        return self._data

    def update(self, x: Any = None, **options: Any) -> Self:
        """Fit again, with other data or options. Whatever is not named stays as it was given."""
        for name in options:
            check_choice("option", name, list(inspect.signature(type(self)).parameters)[1:])
        model: Callable[..., Self] = type(self)
        return model(self._data if x is None else x, **(self._kept_options(options) | options))

    def _kept_options(self, changes: dict[str, Any]) -> dict[str, Any]:
        """The options of the call, as far as they still apply after `changes`."""
        return self._options

    def pipe(self, f: Callable[Concatenate[Self, P], R], *args: P.args, **kwargs: P.kwargs) -> R:
        """Call ``f(self, ...)``, so that stages read from left to right."""
        return f(self, *args, **kwargs)


def as_builder(model: Any) -> Callable[[FData], Any]:
    """A function of training curves. A fitted model stands for its own options."""
    if not (isinstance(model, Fitted) or callable(model)):
        raise InputError(
            f"{model!r:.60} is no model; give a function of the training curves, such as "
            "fm.MixturePrediction or fm.chiou2012.FMP_S."
        )
    return model.update if isinstance(model, Fitted) else model
