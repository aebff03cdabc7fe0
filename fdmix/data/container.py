"""What an `FData` holds, how that is read, and how curves are chosen from it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from fdmix.data import calendar
from fdmix.data.domains import Domain, points_in
from fdmix.data.validation import as_covariate
from fdmix.display import text
from fdmix.errors import InputError, listing
from fdmix.numerics.arrays import Floats, Integers, read_only

P = ParamSpec("P")
R = TypeVar("R")


class Container:
    """The parts of one `DataArray` with the dimensions (curve, t), which never change.

    They are kept unwrapped, because building a `DataArray` takes longer than a forecast does.
    `_array` puts them together, with the weights and the covariates as coordinates.
    """

    __slots__ = ("_covariates", "_curves", "_name", "_t", "_t_name", "_values", "_weights")
    _values: Floats
    _t: Floats
    _weights: Floats
    _curves: pd.Index
    _covariates: dict[str, np.ndarray]
    _name: str | None
    _t_name: str

    def _replace(self, **parts: Any) -> Self:
        new = object.__new__(type(self))
        for slot in Container.__slots__:
            setattr(new, slot, parts.get(slot[1:], getattr(self, slot)))
        return new

    def _with(self, values: Floats) -> Self:
        """Other values for the same curves on the same grid."""
        return self._replace(values=values)

    def _like(self, values: Floats, labels: Any, name: str | None = None) -> Self:
        """Other curves on the same grid."""
        curves = pd.Index(labels, name="curve")
        return self._replace(values=values, curves=curves, covariates={}, name=name or self._name)

    def _on_grid_of(self, other: Container, values: Floats) -> Self:
        """The same curves, with other values on the grid of `other`."""
        grid = {"t": other._t, "weights": other._weights, "t_name": other._t_name}
        return self._replace(values=values, name=other._name, **grid)

    @property
    def _array(self) -> xr.DataArray:
        coords = {
            "curve": self._curves,
            "t": self._t_coordinate("t"),
            "weight": ("t", self.weights),
        }
        coords |= {name: ("curve", column) for name, column in self._covariates.items()}
        return xr.DataArray(self.values, coords, dims=("curve", "t"), name=self._name)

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
        """The length of time that each point stands for in an integral."""
        return read_only(self._weights)

    @property
    def curves(self) -> pd.Index:
        """The curves' labels."""
        return self._curves.view()

    @property
    def covariates(self) -> pd.DataFrame:
        """What `assign` attached, with one row for each curve."""
        return pd.DataFrame(self._covariates, index=self.curves, copy=True)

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
        curves = self._curves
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
        covariates = {name: column[rows] for name, column in self._covariates.items()}
        return self._replace(
            values=self._values[rows], curves=self._curves[rows], covariates=covariates
        )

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
        labels = self._curves if dim == "curve" else self._t
        positions = pd.Series(np.arange(len(labels)), labels)
        try:
            found = np.atleast_1d(positions.loc[wanted])
        except (KeyError, TypeError, ValueError):
            found = np.array([])
        if len(found) == 0:
            known = listing(map(text.label, positions.index))
            raise InputError(f"Nothing has {dim}={wanted!r}; the labels are {known}.")
        return self[found] if dim == "curve" else self._points(np.unique(found))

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
            name: as_covariate(name, v(self) if callable(v) else v, self.curves)
            for name, v in covariates.items()
        }
        return self._replace(covariates=self._covariates | columns)

    def restrict(self, domain: Domain) -> Self:
        """Keep the points in `S(tau)` or `T(tau)`, with their weights.

        Examples
        --------
        >>> import fdmix as fm
        >>> fm.datasets.traffic().restrict(fm.S("12:00", omega=1)).t
        array([11.  , 11.25, 11.5 , 11.75])
        """
        return self._points(points_in(domain, self.t, self._t_name))

    def _points(self, points: slice | Integers) -> Self:
        t, weights = self._t[points], self._weights[points]
        return self._replace(values=self._values[:, points], t=t, weights=weights)

    def pipe(self, f: Callable[Concatenate[Self, P], R], *args: P.args, **kwargs: P.kwargs) -> R:
        """Call ``f(self, ...)``, so that stages read from left to right."""
        return f(self, *args, **kwargs)


class _NoSuchCurve(InputError, IndexError):
    """Bad input to fdmix, and a position out of range to Python."""
