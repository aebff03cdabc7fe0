"""What an `FData` holds, how that is read, and how curves are chosen from it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from fdmix.data import calendar, validation, zones
from fdmix.data.domains import Domain, points_in
from fdmix.data.expansion import Expansion
from fdmix.data.piping import Piped
from fdmix.data.validation import as_covariate
from fdmix.display import text
from fdmix.errors import InputError, listing, warn
from fdmix.numerics import grids
from fdmix.numerics.arrays import Floats, Integers, Mask, never_observed, read_only

C = TypeVar("C", bound="Container")


class Clock(NamedTuple):
    """What it takes, beside the labels and the grid, to give the points their stamps again."""

    zone: str | None = None
    months: int = 0  # in a curve, if the curves are calendar months and so differ in length

    def as_attrs(self) -> dict[str, Any]:
        return {name: value for name, value in self._asdict().items() if value}

    @classmethod
    def from_attrs(cls, attrs: Mapping[Any, Any]) -> Clock:
        return cls(attrs.get("zone"), int(attrs.get("months", 0)))


class Container(Piped):
    """The parts of one `DataArray` with the dimensions (curve, t), which never change.

    They are kept unwrapped, because building a `DataArray` takes longer than a forecast does.
    `as_array` puts them together, with the weights and the covariates as coordinates.
    """

    __slots__ = (
        "_clock",
        "_covariates",
        "_curves",
        "_expansion",
        "_functions",
        "_name",
        "_t",
        "_t_name",
        "_values",
        "_weights",
    )
    _values: Floats
    _t: Floats
    _weights: Floats
    _curves: pd.Index
    _covariates: dict[str, np.ndarray]
    _functions: dict[str, Any]  # the covariates that are curves, each on a grid of its own
    _expansion: Expansion | None  # of smoothed curves
    _name: str | None
    _t_name: str
    _clock: Clock

    def _replace(self, **parts: Any) -> Self:
        new = object.__new__(type(self))
        if "values" in parts:
            parts.setdefault("expansion", None)
        new._values, new._t, new._weights = self._values, self._t, self._weights
        new._curves, new._covariates, new._functions = (
            self._curves,
            self._covariates,
            self._functions,
        )
        new._name, new._t_name = self._name, self._t_name
        new._expansion, new._clock = self._expansion, self._clock
        for name, part in parts.items():
            setattr(new, "_" + name, part)
        return new

    def with_values(self, values: ArrayLike) -> Self:
        """The same curves, grid and covariates, with other values.

        Parameters
        ----------
        values : array_like
            Of the shape of `values`, with NaN where nothing is observed. It is copied.

        Returns
        -------
        FData

        Examples
        --------
        >>> import fdmix as fm
        >>> x = fm.FData([[1, 5, 2]], curves=["a"])
        >>> x.with_values(x.values.cumsum(axis=1)).values
        array([[1., 6., 8.]])
        """
        table = validation.as_values(values)
        if table.shape != self._values.shape:
            raise InputError(
                f"values has the shape {table.shape}, and the curves {self._values.shape}; give "
                "one row for each curve and one column for each point."
            )
        validation.check_finite(table, self._t, self._curves)
        return self._replace(values=table)

    @property
    def values(self) -> Floats:
        """One row for each curve, read-only. NaN is a point that was not observed."""
        return read_only(self._values)

    @property
    def t(self) -> Floats:
        """The grid, in rising order."""
        return read_only(self._t)

    @property
    def weights(self) -> Floats:
        """The length of time that each point stands for in an integral; 0 for a closed hour."""
        return read_only(self._weights)

    @property
    def curves(self) -> pd.Index:
        """The curves' labels."""
        return self._curves.view()

    @property
    def covariates(self) -> pd.DataFrame:
        """What `assign` attached, with one row for each curve. `covariate` gives curves too."""
        table = pd.DataFrame(self._covariates, index=self.curves, copy=True)
        return _Covariates.beside(table, self._functions) if self._functions else table

    @property
    def name(self) -> str | None:
        """What the values are, if that was given."""
        return self._name

    @property
    def t_name(self) -> str:
        """What the times are."""
        return self._t_name

    def covariate(self, name: str) -> Any:
        """One covariate. Curves with dates for labels also have "weekday".

        Parameters
        ----------
        name : str
            As it was given to `assign`.

        Returns
        -------
        xarray.DataArray or FData
            Its value for each curve, or its curves.

        Examples
        --------
        >>> import fdmix as fm
        >>> int(fm.datasets.traffic().covariate("holiday").sum())
        5
        """
        if name in self._functions:
            return self._functions[name]
        column = self._covariates[name] if name in self._covariates else column_of(self, str(name))
        return xr.DataArray(column.copy(), {"curve": self.curves}, "curve", name=name)

    def to_xarray(self) -> xr.DataArray:
        """A copy as a `DataArray`, with the weights and the covariates as coordinates.

        Returns
        -------
        xarray.DataArray

        Examples
        --------
        >>> import fdmix as fm
        >>> fm.datasets.elnino().to_xarray().dims
        ('curve', 't')
        """
        return as_array(self).copy(deep=True)

    def to_frame(self) -> pd.DataFrame:
        """A long table with the columns `curve`, `t`, `value` and the covariates.

        Returns
        -------
        pandas.DataFrame

        Examples
        --------
        >>> import fdmix as fm
        >>> list(fm.datasets.traffic().to_frame())
        ['curve', 't', 'value', 'holiday']
        """
        n, m = self.values.shape
        columns = {
            "curve": self.curves.repeat(m),
            "t": np.tile(self.t, n),
            "value": self.values.ravel(),
        }
        columns |= {name: column.repeat(m) for name, column in self._covariates.items()}
        columns |= {name: sampled(y, self.t).ravel() for name, y in self._functions.items()}
        return pd.DataFrame(columns)

    def __len__(self) -> int:
        return len(self._values)

    def __iter__(self) -> Iterator[Self]:
        return (self[i] for i in range(len(self)))

    def __getitem__(self, key: Any) -> Self:
        """Choose curves by position, slice or mask."""
        try:
            if isinstance(key, tuple | str | Domain):
                raise IndexError("one position, slice, mask or list of positions is needed")
            rows = np.arange(len(self))[key if isinstance(key, slice) else np.asarray(key)]
        except IndexError as error:
            raise _NoSuchCurve(
                f"Cannot choose {key!r:.60} from {text.count(len(self), 'curve')}: {error}. "
                "Use sel for labels and restrict for times."
            ) from None
        if rows.size == 0:
            raise InputError(f"The selection holds none of the {len(self)} curves; widen it.")
        rows = rows.ravel()
        if len(rows) == len(self) and np.array_equal(rows, np.arange(len(self))):
            return self
        covariates = {name: column[rows] for name, column in self._covariates.items()}
        return self._replace(
            values=self._values[rows],
            curves=self._curves[rows],
            covariates=covariates,
            functions={name: y[rows] for name, y in self._functions.items()},
            expansion=self._expansion and self._expansion[rows],
        )

    def sel(self, **labels: Any) -> Self:
        """Choose by the labels of `curve` or `t`, by `weekday`, or by any covariate.

        Parameters
        ----------
        **labels
            For each name: one label, a list or a slice. Part of a date, such as "2024-02", chooses
            all its curves.

        Returns
        -------
        FData

        Examples
        --------
        >>> import fdmix as fm
        >>> flow = fm.datasets.traffic()
        >>> len(flow.sel(curve="2024-02", weekday=["Sat", "Sun"]))
        8
        """
        chosen = self
        for name, wanted in labels.items():
            if name in ("curve", "t"):
                chosen = chosen._by_label(name, wanted)
                continue
            column = pd.Index(column_of(chosen, name))
            mask = column.isin(np.atleast_1d(np.array(wanted, dtype=object)))
            if not mask.any():
                levels = listing(map(repr, calendar.in_order(column)), 12)
                raise InputError(f"No curve has {name}={wanted!r}; choose from {levels}.")
            chosen = chosen[mask]
        return chosen

    def _by_label(self, dim: str, wanted: Any) -> Self:
        labels = self._curves if dim == "curve" else self._t
        positions = pd.Series(np.arange(len(labels)), labels)
        try:
            found = np.atleast_1d(positions.loc[wanted])
        except (KeyError, TypeError, ValueError):
            found = np.array([])
        if len(found) == 0:
            known = listing(map(text.label, positions.index))
            raise InputError(f"Nothing has {dim}={wanted!r}; the labels are {known}.")
        return self[found] if dim == "curve" else at_points(self, np.unique(found))

    def assign(self, **covariates: Any) -> Self:
        """Attach covariates, which then travel with the curves.

        Each is one value for all curves, a value for each, a series or dict matched by label, or
        a function of the curves that returns one of those. Numbers may have NaN.

        An `FData`, such as each day's temperature, is matched by label and put on the grid. A
        covariate is known in advance, so `restrict` leaves it whole.

        Parameters
        ----------
        **covariates
            By name.

        Returns
        -------
        FData

        Examples
        --------
        >>> import fdmix as fm
        >>> flow = fm.datasets.traffic()
        >>> list(flow.assign(winter=flow.curves.month < 3).covariates)
        ['holiday', 'winter']
        """
        columns, functions = dict(self._covariates), dict(self._functions)
        for name, given in covariates.items():
            if callable(given) and not isinstance(given, Container):
                given = given(self)
            if isinstance(given, Container):
                functions[name] = _as_function(name, given, self)
                columns.pop(name, None)
            else:
                columns[name] = as_covariate(name, given, self.curves)
                functions.pop(name, None)
        return self._replace(covariates=columns, functions=functions)

    def restrict(self, domain: Domain) -> Self:
        """Keep the points in `S(tau)` or `T(tau)`, with their weights.

        Parameters
        ----------
        domain : S or T
            The past or the future of a cut-off.

        Returns
        -------
        FData

        Examples
        --------
        >>> import fdmix as fm
        >>> fm.datasets.traffic().restrict(fm.S("12:00", omega=1)).t
        array([11.  , 11.25, 11.5 , 11.75])
        """
        return at_points(self, points_in(domain, self.t, self._t_name))


def from_parts(cls: type[C], **parts: Any) -> C:
    """Curves from parts that were checked before they were saved."""
    x, parts = object.__new__(cls), {"functions": {}, "expansion": None, "clock": Clock()} | parts
    for slot in Container.__slots__:
        setattr(x, slot, parts[slot[1:]])
    return x


def like(x: C, values: Floats, labels: Any, name: str | None = None) -> C:
    """Other curves on the grid of `x`."""
    curves = pd.Index(labels, name="curve")
    return x._replace(
        values=values, curves=curves, covariates={}, functions={}, name=name or x.name
    )


def on_grid_of(x: C, other: Container, values: Floats) -> C:
    """The curves of `x`, with other values on the grid of `other`."""
    grid = {"t": other._t, "weights": other._weights, "t_name": other.t_name}
    return x._replace(values=values, name=other.name, clock=common_clock([other, x]), **grid)


def renamed(x: C, name: str) -> C:
    return x._replace(name=name)


def blanked(x: C) -> C:
    """The labels and covariates of the curves, without their readings."""
    return x._replace(values=np.full(x._values.shape, np.nan))


def at_points(x: C, points: slice | Integers) -> C:
    """Part of the grid, by position."""
    grid = {"t": x.t[points], "weights": x.weights[points]}
    return x._replace(values=x.values[:, points], expansion=x._expansion, **grid)


def expansion_of(x: Container) -> Expansion | None:
    return x._expansion


def with_expansion(x: C, expansion: Expansion | None) -> C:
    """Its values must be those of `x`, wherever `x` has any."""
    return x._replace(expansion=expansion)


def clock_of(x: Container) -> Clock:
    return x._clock


def with_clock(x: C, clock: Clock) -> C:
    return x._replace(clock=clock)


def common_clock(parts: Sequence[Container]) -> Clock:
    clocks = {part._clock for part in parts}
    if len(clocks) == 1:
        return clocks.pop()
    zone = zones.common_zone([(part._curves, part._clock.zone) for part in parts])
    return Clock(zone, max(clock.months for clock in clocks))


def closed_points(x: Container) -> Mask:
    """Those that stand for no time, or that plainly are never observed."""
    return (x.weights == 0) | never_observed(x.values)


def attached(x: Container) -> Mapping[str, np.ndarray]:
    """The covariates, without the cost of a data frame."""
    return x._covariates


def attached_curves(x: Container) -> Mapping[str, Any]:
    """The covariates that are curves."""
    return x._functions


def with_covariates(x: C, columns: Mapping[str, np.ndarray], functions: Mapping[str, Any]) -> C:
    """The same curves with these covariates, which have been checked, in place of their own."""
    return x._replace(covariates=dict(columns), functions=dict(functions))


def sampled(y: Container, t: Floats) -> Floats:
    """A covariate on another grid. Its ends hold for one step, and beyond that it is NaN."""
    if (columns := grids.locate(y.t, t)) is not None:
        return y.values[:, columns]
    step, slack = grids.step_weights(y.t), grids.tolerance(y.t)
    near = (t > y.t[0] - step[0] + slack) & (t < y.t[-1] + step[-1] - slack)
    closest = grids.nearest(y.t, t)
    on_grid = np.abs(y.t[closest] - t) <= slack
    values = np.where(on_grid, y.values[:, closest], grids.interpolate(y.t, y.values, t))
    return np.where(near, values, np.nan)


def _as_function(name: str, y: C, x: Container) -> C:
    """`y` for the curves of `x` and on its grid, with any of its own points that lie beyond."""
    validation.check_covariate_name(name)
    rows = np.arange(len(x))
    if not y.curves.equals(x.curves):
        rows = y.curves.get_indexer(x.curves) if y.curves.is_unique else np.full(len(x), -1)
    if (absent := rows < 0).all():
        raise InputError(
            f"{name} must have one curve for each label, such as {text.label(x.curves[0])}, and "
            f"has {listing(map(text.label, y.curves), 3)}; label it as the curves are, each once."
        )
    if absent.any():
        warn(f"{name} has no curve for {listing(map(text.label, x.curves[absent]))}: it is a gap.")
    step, slack = grids.step_weights(x.t), grids.tolerance(x.t)
    before, after = y.t <= x.t[0] - step[0] + slack, y.t >= x.t[-1] + step[-1] - slack
    if len(x.t) == 1:
        before, after = y.t < x.t[0] - slack, y.t > x.t[0] + slack
    t = np.r_[y.t[before], x.t, y.t[after]]
    weights = np.r_[y.weights[before], x.weights, y.weights[after]]
    values = np.where(absent[:, None], np.nan, sampled(y, t)[rows])
    return like(y, values, x.curves, y.name or name)._replace(
        t=t, weights=weights, t_name=x.t_name, clock=x._clock
    )


def weekday_numbers_of(x: Container) -> Integers | None:
    """Monday is 0. Curves without dates for labels have none."""
    dated = isinstance(x._curves, pd.DatetimeIndex)
    return calendar.weekday_numbers(x._curves) if dated else None


def columns_of(x: Container) -> dict[str, np.ndarray]:
    """The covariates, and the weekday of dated curves."""
    dated = isinstance(x._curves, pd.DatetimeIndex)
    return {**({"weekday": calendar.weekdays(x._curves)} if dated else {}), **attached(x)}


def column_of(x: Container, by: Any) -> np.ndarray:
    """One value for each curve: a covariate or "weekday" by name, or the values themselves."""
    if not isinstance(by, str):
        return _complete("The grouping", as_covariate("The grouping", by, x.curves), x)
    known = columns_of(x)
    if by in attached_curves(x):
        raise InputError(f"The covariate {by!r} is curves, and one value for each is needed here.")
    if by not in known:
        names = listing(map(repr, [*known, *attached_curves(x)]))
        if by == "weekday":
            remedy = "label them by date to give them one"
        else:
            remedy = "attach it with assign"
        only = f", only {names}" if names else ""
        raise InputError(f"The curves have no covariate {by!r}{only}; {remedy}.")
    return _complete(by, known[by], x)


def _complete(name: str, column: np.ndarray, x: Container) -> np.ndarray:
    if column.dtype.kind == "f" and (gaps := np.isnan(column)).any():
        label = text.label(x.curves[gaps.argmax()])
        raise InputError(f"{name} is missing for curve {label}; give it a value, or leave it out.")
    return column


def t_coordinate(x: Container, dim: str, times: Floats | None = None) -> xr.Variable:
    """The grid, or other times, as a dimension of a result."""
    return xr.Variable(dim, x.t if times is None else times, {"long_name": x.t_name})


def as_array(x: Container) -> xr.DataArray:
    """The curves as a `DataArray` that shares their values."""
    coords = {"curve": x.curves, "t": t_coordinate(x, "t"), "weight": ("t", x.weights)}
    coords |= {name: ("curve", column) for name, column in attached(x).items()}
    coords |= {name: (("curve", "t"), sampled(y, x.t)) for name, y in attached_curves(x).items()}
    return xr.DataArray(x.values, coords, ("curve", "t"), x.name, x._clock.as_attrs())


class _Covariates(pd.DataFrame):
    """It says where the covariates are that it cannot hold. What is made from it is plain."""

    @classmethod
    def beside(cls, table: pd.DataFrame, curves: Iterable[str]) -> _Covariates:
        own = cls(table)
        own.attrs["curves"] = list(curves)
        return own

    def __getitem__(self, key: Any) -> Any:
        for name in key if isinstance(key, list) else [key]:
            if isinstance(name, str) and name in self.attrs.get("curves", ()) and name not in self:
                raise _NoSuchColumn(
                    f"{name!r} is a curve for each curve, and covariates holds only single values; "
                    f"use x.covariate({name!r})."
                )
        return super().__getitem__(key)


class _NoSuchColumn(InputError, KeyError):
    """Bad input to fdmix, and a missing key to Python."""

    def __str__(self) -> str:
        return str(self.args[0])  # a KeyError would put it in quotes


class _NoSuchCurve(InputError, IndexError):
    """Bad input to fdmix, and a position out of range to Python."""
