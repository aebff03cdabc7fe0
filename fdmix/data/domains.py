"""The past and the future of a cut-off."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from fdmix.data.times import ClockTime, Date, Time, as_time, on_axis
from fdmix.display import text
from fdmix.display.axes import canvas
from fdmix.display.cards import Card, Printable
from fdmix.display.palette import colour
from fdmix.display.summary import Summary
from fdmix.errors import InputError
from fdmix.numerics.arrays import Floats
from fdmix.numerics.grids import tolerance

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def as_length(value: object, name: str) -> float | None:
    length = None if value is None else as_time(value, name)
    if isinstance(length, Date):
        raise InputError(f"{name}={value!r} is a date; give a length, which is in days there.")
    if length is not None and length <= 0:
        raise InputError(f"{name}={value!r} must be positive, or None for no limit.")
    return length and float(length)


class Domain(Printable):
    """A stretch of time that includes its start but not its end."""

    tau: float

    def _card(self) -> Card:
        start, end = limits_of(self)
        low, high = (f"{start:g} <= " if start > -np.inf else ""), f" < {end:g}" * (end < np.inf)
        return Card(repr(self), {"times": f"{low}t{high}"})

    def __repr__(self) -> str:
        name, length = list(vars(self).items())[1]
        extra = "" if length is None else f", {name}={length:g}"
        tau = f"{self.tau:g}"
        if isinstance(self.tau, Date):
            tau = repr(text.time(self.tau, text.DATE))
        elif isinstance(self.tau, ClockTime) and self.tau <= 24:
            tau = repr(text.clock(self.tau))
        return f"{type(self).__name__}({tau}{extra})"

    def summary(self) -> Summary:
        """The times that the domain holds.

        Returns
        -------
        Summary
        """
        return Summary(repr(self), self._card().facts)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Shade the domain, usually on a plot of curves.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import fdmix as fm
        >>> ax = fm.S("12:00", omega=4).plot(fm.datasets.traffic().plot())
        """
        new, ax = ax is None, canvas(ax)
        if new:
            reach = (
                max((abs(x - self.tau) for x in limits_of(self) if np.isfinite(x)), default=0) or 1
            )
            ax.set(xlim=(self.tau - 2 * reach, self.tau + 2 * reach), yticks=[], title=repr(self))
        view = ax.get_xlim()
        ax.axvspan(*np.clip(limits_of(self), *view), color=colour(0), alpha=0.12, linewidth=0)
        ax.set_xlim(view)
        return ax


@dataclass(frozen=True, init=False, repr=False)
class S(Domain):
    """The past of a cut-off: ``tau - omega <= t < tau``.

    Parameters
    ----------
    tau : float or str
        The cut-off, in the grid's unit, as a clock time, or as a date where the grid has dates.
    omega : float or str, optional
        How far back to reach; by default, to the start of the grid.

    Examples
    --------
    >>> from fdmix import S
    >>> S("12:30", omega=2)
    S('12:30', omega=2)
    """

    tau: float
    omega: float | None

    def __init__(self, tau: Time, omega: Time | None = None) -> None:
        vars(self).update(tau=as_time(tau, "tau"), omega=as_length(omega, "omega"))


@dataclass(frozen=True, init=False, repr=False)
class T(Domain):
    """The future of a cut-off: ``tau <= t < tau + kappa``.

    Parameters
    ----------
    tau : float or str
        The cut-off, in the grid's unit, as a clock time, or as a date where the grid has dates.
    kappa : float or str, optional
        How far ahead to reach; by default, to the end of the grid.

    Examples
    --------
    >>> from fdmix import T
    >>> T("12:00", kappa=4)
    T('12:00', kappa=4)
    """

    tau: float
    kappa: float | None

    def __init__(self, tau: Time, kappa: Time | None = None) -> None:
        vars(self).update(tau=as_time(tau, "tau"), kappa=as_length(kappa, "kappa"))


def limits_of(domain: Domain, tau: float | None = None) -> tuple[float, float]:
    """Its start and its end. `tau` is its cut-off as it falls on some grid."""
    tau = domain.tau if tau is None else tau
    if isinstance(domain, S):
        return tau - (domain.omega or np.inf), tau
    assert isinstance(domain, T)
    return tau, tau + (domain.kappa or np.inf)


def points_in(domain: object, t: Floats, axis_name: str) -> slice:
    """The points of a grid that lie inside, of which there must be one."""
    if not isinstance(domain, Domain):
        raise InputError(f'{domain!r:.60} is not a domain; write S("12:00") or T("12:00").')
    limits = limits_of(domain, on_axis(domain.tau, t, axis_name))
    first, stop = np.searchsorted(t, np.array(limits) - tolerance(t))
    if first == stop:
        raise InputError(
            f"{domain!r} holds no point of the grid, which has {text.grid(t, axis_name)}; "
            "choose a cut-off inside the grid, and a length of at least its step."
        )
    return slice(int(first), int(stop))
