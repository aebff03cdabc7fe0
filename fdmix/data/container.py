"""The labelled array inside an `FData`: how it is read, and how curves are chosen from it."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from fdmix.data import calendar
from fdmix.data.domains import Domain, points_in
from fdmix.data.validation import as_covariate, check_finite
from fdmix.display import text
from fdmix.errors import InputError, listing
from fdmix.numerics.arrays import Floats, read_only

P = ParamSpec("P")
R = TypeVar("R")


class Container:
    """Holds one `DataArray` with the dimensions (curve, t), and never changes it.

    The quadrature weights are a coordinate along `t` and the covariates are coordinates along
    `curve`, so xarray carries both through every selection.
    """

    __slots__ = ("_array",)
    _array: xr.DataArray

    @classmethod
    def _wrap(cls, array: xr.DataArray) -> Self:
        new = cls.__new__(cls)
        new._array = array
        return new

    def _with(self, values: Floats) -> Self:
        """Other values for the same curves on the same grid."""
        return self._wrap(self._array.copy(deep=False, data=values))

    def _checked(self, values: Floats) -> Self:
        check_finite(values, self.t, self.curves)
        return self._with(values)

    @property
    def values(self) -> Floats:
        """One row for each curve, read-only. NaN is a point that was not observed."""
        return read_only(self._array.variable.values)

    @property
    def t(self) -> Floats:
        """The grid, in rising order."""
        return read_only(self._coordinates["t"].values)

    @property
    def weights(self) -> Floats:
        """The length of time that each point stands for in an integral."""
        return read_only(self._coordinates["weight"].values)

    @property
    def curves(self) -> pd.Index:
        """The curves' labels."""
        return self._coordinates["curve"].to_index()

    @property
    def covariates(self) -> pd.DataFrame:
        """What `assign` attached, with one row for each curve."""
        return pd.DataFrame(self._covariates, index=self.curves, copy=True)

    @property
    def _coordinates(self) -> Mapping[Any, xr.Variable]:
        return self._array.coords.variables

    @property
    def _covariates(self) -> dict[str, np.ndarray]:
        return {
            name: variable.values
            for name, variable in self._coordinates.items()
            if variable.dims == ("curve",) and name != "curve"
        }

    @property
    def _t_name(self) -> str:
        return str(self._coordinates["t"].attrs["long_name"])

    @property
    def _floor(self) -> float:
        """0 if no value is negative, and then no forecast should be; else no bound."""
        return -np.inf if (self.values < 0).any() else 0.0

    @property
    def _size(self) -> str:
        return f"{text.count(len(self), 'curve')}, {text.grid(self.t, self._t_name)}"

    def _t_coordinate(self, dim: str, times: Floats | None = None) -> xr.Variable:
        """The grid, or other times, as a dimension of a result."""
        return xr.Variable(dim, self.t if times is None else times, {"long_name": self._t_name})

    def _per_curve(self, values: np.ndarray, name: str, **others: Any) -> xr.DataArray:
        """Label a result whose first dimension is these curves."""
        coords = {"curve": self.curves, **others}
        return xr.DataArray(np.array(values), coords, dims=list(coords), name=name)

    def _column(self, by: Any) -> np.ndarray:
        """One value for each curve: a covariate or "weekday" by name, or the values themselves."""
        if not isinstance(by, str):
            return as_covariate(getattr(by, "name", None) or "the grouping", by, self.curves)
        known = self._factors
        if by not in known:
            raise InputError(
                f"The curves have no covariate {by!r}, only {listing(map(repr, known)) or 'none'}; "
                "attach it with assign. Curves with dates for labels also have 'weekday'."
            )
        return known[by]

    @property
    def _factors(self) -> dict[str, np.ndarray]:
        """The covariates, and the weekday of dated curves."""
        curves = self.curves
        dated = isinstance(curves, pd.DatetimeIndex)
        return ({"weekday": calendar.weekdays(curves)} if dated else {}) | self._covariates

    def to_xarray(self) -> xr.DataArray:
        """A copy as a `DataArray`, with the weights and the covariates as coordinates."""
        return self._array.copy(deep=True)

    def to_frame(self) -> pd.DataFrame:
        """A long table with the columns `curve`, `t`, `value` and the covariates."""
        n, m = self.values.shape
        columns = {
            "curve": self.curves.repeat(m),
            "t": np.tile(self.t, n),
            "value": self.values.ravel(),
        }
        return pd.DataFrame(columns | {k: v.repeat(m) for k, v in self._covariates.items()})

    def __len__(self) -> int:
        return self._array.shape[0]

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
        return self._wrap(self._array.isel(curve=rows.ravel()))

    def sel(self, **labels: Any) -> Self:
        """Choose by the labels of `curve` or `t`, by `weekday`, or by any covariate.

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
            column = pd.Index(chosen._column(name))
            mask = column.isin(np.atleast_1d(np.array(wanted, dtype=object)))
            if not mask.any():
                levels = listing(map(repr, calendar.in_order(column)), 12)
                raise InputError(f"No curve has {name}={wanted!r}; choose from {levels}.")
            chosen = chosen[mask]
        return chosen

    def _by_label(self, dim: str, wanted: Any) -> Self:
        positions = pd.Series(np.arange(self._array.sizes[dim]), self._coordinates[dim].to_index())
        try:
            found = np.atleast_1d(positions.loc[wanted])
        except (KeyError, TypeError, ValueError):
            found = np.array([])
        if len(found) == 0:
            known = listing(map(text.label, positions.index))
            raise InputError(f"Nothing has {dim}={wanted!r}; the labels are {known}.")
        return self._wrap(self._array.isel({dim: np.unique(found) if dim == "t" else found}))

    def assign(self, **covariates: Any) -> Self:
        """Attach covariates, which then travel with the curves.

        Each is one value for all curves, a value for each, a series or dict matched by label, or
        a function of the curves that returns one of those.

        Examples
        --------
        >>> import fdmix as fm
        >>> flow = fm.datasets.traffic()
        >>> list(flow.assign(winter=flow.curves.month < 3).covariates)
        ['holiday', 'winter']
        """
        columns = {
            name: ("curve", as_covariate(name, v(self) if callable(v) else v, self.curves))
            for name, v in covariates.items()
        }
        return self._wrap(self._array.assign_coords(columns))

    def restrict(self, domain: Domain) -> Self:
        """Keep the points in `S(tau)` or `T(tau)`, with their weights.

        Examples
        --------
        >>> import fdmix as fm
        >>> fm.datasets.traffic().restrict(fm.S("12:00", omega=1)).t
        array([11.  , 11.25, 11.5 , 11.75])
        """
        return self._points(points_in(domain, self.t, self._t_name))

    def _points(self, points: slice) -> Self:
        return self._wrap(self._array.isel(t=points))

    def pipe(self, f: Callable[Concatenate[Self, P], R], *args: P.args, **kwargs: P.kwargs) -> R:
        """Call ``f(self, ...)``, so that stages read from left to right."""
        return f(self, *args, **kwargs)


class _NoSuchCurve(InputError, IndexError):
    """Bad input to fdmix, and a position out of range to Python."""
