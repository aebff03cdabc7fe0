"""What every fitted model shares.

A public object is a thin wrapper around its state: an internal object with plain names, which the
rest of the package reaches through `state_of`. So the public names stay few, and nothing needs
another module's private members.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any, Generic, Protocol, Self, TypeVar

from fdmix.data.fdata import FData, Piped
from fdmix.display.summary import Printable
from fdmix.errors import InputError, check_choice

State = TypeVar("State")


class Public(Printable, Generic[State]):
    """A public object, all of whose contents are in one state."""

    _state: State


F = TypeVar("F", bound=Public[Any])


def state_of(public: Public[State]) -> State:
    return public._state


def from_state(cls: type[F], state: Any) -> F:
    """The public object for a state that is known already. Nothing is fitted."""
    public = object.__new__(cls)
    public._state = state
    return public


class Call(Protocol):
    """The state of a fitted model remembers its call: the curves, and a dataclass of options."""

    @property
    def data(self) -> FData: ...

    @property
    def options(self) -> Any: ...


Called = TypeVar("Called", bound=Call)


class Fitted(Public[Called], Piped):
    """The result of calling a model on data. It remembers the call, and never changes."""

    @property
    def data(self) -> FData:
        """The curves that were fitted."""
        return self._state.data

    def update(self, x: Any = None, **options: Any) -> Self:
        """Fit again, with other data or options.

        Parameters
        ----------
        x : FData, optional
            Other curves.
        **options
            Any of the model's own. Whatever is not named stays as it was given.

        Returns
        -------
        model
            A new one of the same kind.

        Examples
        --------
        >>> import fdmix as fm
        >>> fm.FPCA(fm.datasets.elnino()).update(n_components=4).n_components
        4
        """
        for name in options:
            check_choice("option", name, list(inspect.signature(type(self)).parameters)[1:])
        model: Callable[..., Self] = type(self)
        return model(self.data if x is None else x, **(vars(self._state.options) | options))


def as_builder(model: Any) -> Callable[[FData], Any]:
    """A function of training curves. A fitted model stands for its own options."""
    if not (isinstance(model, Fitted) or callable(model)):
        raise InputError(
            f"{model!r:.60} is no model; give a function of the training curves, such as "
            "fm.MixturePrediction or fm.chiou2012.FMP_S."
        )
    return model.update if isinstance(model, Fitted) else model
