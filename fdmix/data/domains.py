"""Times as users write them, and the past `S` and the future `T` of a cut-off.

A grid holds numbers. Its name says how to read them: hours since midnight, since Monday or since
New Year, or days since 1970.
"""

from __future__ import annotations

import datetime
import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fdmix.display import text
from fdmix.display.axes import canvas, colour
from fdmix.display.summary import Card, Printable, Summary
from fdmix.errors import InputError, is_number
from fdmix.numerics.arrays import Floats
from fdmix.numerics.grids import tolerance

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Time = float | str | datetime.time | datetime.date | np.datetime64

_CLOCK = re.compile(r"(\d+):([0-5]\d)(?::([0-5]\d))?")
_IN_WEEK = re.compile(rf"({'|'.join(text.WEEKDAYS)})[a-z]*(?: (\S+))?", re.IGNORECASE)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d)?)?")


class ClockTime(float):
    """A time of day, in hours since midnight. In a day from 04:00, 02:00 comes after 23:00."""


class Date(float):
    """A date, in days since 1970."""


def as_time(value: Any, name: str) -> float:
    """A number stays as it is; a clock time becomes hours, and a date days."""
    if is_written(value):
        return value
    if isinstance(value, datetime.time):
        value = f"{value:%H:%M:%S}"
    if isinstance(value, str) and (found := _CLOCK.fullmatch(value)):
        return ClockTime(sum(int(part or 0) / 60**i for i, part in enumerate(found.groups())))
    if isinstance(value, str) and (found := _IN_WEEK.fullmatch(value)):
        return 24 * text.WEEKDAYS.index(found[1].title()) + as_time(found[2] or 0, name)
    if is_date(value):
        try:
            return Date(days_of([value])[0])
        except ValueError:
            raise InputError(f"{name}={value!r} is no day of the calendar; mend it.") from None
    if not is_number(value):
        raise InputError(
            f"{name}={value!r} is not a time; give a number in the grid's unit, "
            'a clock time such as "12:30", or a date such as "2024-03-31".'
        )
    return float(value)


def is_written(value: Any) -> bool:
    """Whether it is a number that remembers how it was written."""
    return isinstance(value, ClockTime | Date)


def is_date(value: Any) -> bool:
    if isinstance(value, str):
        return bool(_ISO_DATE.fullmatch(value))
    return isinstance(value, datetime.date | np.datetime64) and not pd.isna(value)


def are_dates(t: Any) -> bool:
    return t is not None and np.size(t) > 0 and is_date(np.ravel(t)[0])


def days_of(dates: Any) -> Floats:
    """The days since 1970, by the local clock."""
    stamps = pd.DatetimeIndex(dates).tz_localize(None)
    return (stamps.as_unit("us").values - np.datetime64(0, "D")) / np.timedelta64(1, "D")


def on_axis(time: float, t: Floats, axis_name: str) -> float:
    """The number that stands for a time on this grid."""
    if isinstance(time, ClockTime) and axis_name == text.TIME_OF_DAY:
        end = 2 * t[-1] - t[-min(len(t), 2)]
        return time + 24 if time < t[0] and time + 24 <= end and t[-1] >= 24 else float(time)
    if not isinstance(time, Date) or axis_name == text.DATE:
        return float(time)
    if axis_name != text.TIME_OF_YEAR:
        raise InputError(
            f"{text.time(time, text.DATE)} is a date, and the grid has {text.grid(t, axis_name)}; "
            "give a time in its unit, or choose curves by date with sel."
        )
    date = text.date_of(time)
    if text.are_months(t):  # which are all taken to be equally long
        return (date.month - 1 + (date.day - 1) / date.days_in_month) * text.MONTH_HOURS
    return (date.replace(year=text.LEAP_YEAR.year) - text.LEAP_YEAR) / pd.Timedelta(hours=1)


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
    """The start and the end of a domain. `tau` is its cut-off as it falls on some grid."""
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
