"""`FData`: a set of curves on one grid.

Its methods hold the documentation and the checks of their arguments. The work is done by the
functions of `container`, `calculus`, `smoothers`, `statistics`, `periods`, `groups` and `report`.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Concatenate, Literal, ParamSpec, Self, TypeVar, cast

import numpy as np
import pandas as pd
import xarray as xr
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import ArrayLike

from fdmix.data import (
    calculus,
    calendar,
    groups,
    periods,
    report,
    smoothers,
    statistics,
    validation,
)
from fdmix.data.calculus import require_observations
from fdmix.data.container import (
    Clock,
    Parts,
    as_array,
    as_functional_covariate,
    at_points,
    clock_of,
    closed_points,
    column_of,
    expansion_of,
    like,
    name_curves,
    on_grid_of,
    per_curve,
    per_pair,
    replaced,
    sampled,
    size_of,
    with_clock,
    with_expansion,
)
from fdmix.data.domains import Domain, are_dates, points_in
from fdmix.data.groups import Groups
from fdmix.data.joining import join
from fdmix.data.validation import as_covariate
from fdmix.data.variables import ByVariable, across, choose_one
from fdmix.data.zones import name_of_zone
from fdmix.display import text
from fdmix.display.summary import Card, Printable, Summary
from fdmix.errors import (
    InputError,
    NoSuchKey,
    check_choice,
    check_count,
    check_positive,
    check_range,
    listing,
    optional,
    warn,
    what_is,
)
from fdmix.numerics import grids
from fdmix.numerics.arrays import Floats, column_quantiles, never_observed, observed_mean, read_only
from fdmix.numerics.threads import single_threaded

if TYPE_CHECKING:
    from matplotlib.axes import Axes

P = ParamSpec("P")
R = TypeVar("R")

Curves = TypeVar("Curves")  # an `FData` or an `FDataset`
Method = TypeVar("Method", bound=Callable[..., Any])


class Piped:
    """Gives curves and models their method `pipe`."""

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


def _also_for_numpy(method: Method) -> Method:
    """``np.std(x)`` calls the method of that name with `out`, and means the plain array's."""

    @functools.wraps(method)
    def either(self: FData, *arguments: Any, **options: Any) -> Any:
        if "out" in options:
            return getattr(self.values, method.__name__)(**options)
        return method(self, *arguments, **options)

    return cast(Method, either)


class FData(NDArrayOperatorsMixin, Piped, Printable):
    """Curves on a common grid: dense, gappy or sparse. It never changes.

    Parameters
    ----------
    values : array_like
        One row for each curve, or a single curve. NaN means not observed. A data frame or a
        `DataArray` supplies its own labels where `t` and `curves` are not given.
    t : array_like, optional
        The grid, even or not; by default 0, 1, 2 ... Dates become days since 1970, on an axis
        called "date".
    curves : array_like, optional
        A label for each curve. Models use the weekday of labels that are dates.
    weights : {"trapezoid", "step"} or array_like
        The length of time that each point stands for in every integral: "trapezoid" for a
        sampled function, "step" for counts in the interval that each time opens.
    name, t_name : str, optional
        What the values and the times are, with their units, for plots. An axis called
        "time of day" shows its hours as clock times.

    Examples
    --------
    >>> import numpy as np
    >>> import fdmix as fm
    >>> t = np.linspace(0, np.pi, 200)
    >>> x = fm.FData([np.sin(t), t], t=t, curves=["sine", "line"])
    >>> (2 * x).integrate().values.round(3)
    array([4.  , 9.87])
    """

    __pandas_priority__ = 5000
    _parts: Parts

    def __init__(
        self,
        values: ArrayLike,
        t: ArrayLike | None = None,
        curves: ArrayLike | None = None,
        *,
        weights: Literal["trapezoid", "step"] | ArrayLike = "trapezoid",
        name: str | None = None,
        t_name: str | None = None,
    ) -> None:
        t, curves = _own_labels(values, t, curves)
        own = clock_of(values) if isinstance(values, FData) else Clock()
        clock = own._replace(zone=_zone_of(curves) or _zone_of(t) or own.zone)
        table = validation.as_values(values)
        grid = validation.as_grid(t, table.shape[1])
        labels = validation.as_labels(curves, len(table))
        validation.check_finite(table, grid, labels)
        order = np.argsort(grid)
        if (np.diff(order) < 0).any():
            warn("t was not in rising order, so the columns were sorted by it.")
            grid, table = grid[order], table[:, order]
        if t_name is None:
            whole_day = 0 <= grid[0] <= 1 and 23 <= grid[-1] <= 24 and calendar.are_days(labels)
            t_name = text.DATE if are_dates(t) else text.TIME_OF_DAY if whole_day else "t"
        weights = validation.as_weights(weights, grid, order)
        name = None if name is None else str(name)
        self._parts = Parts(table, grid, weights, labels, name, str(t_name), clock=clock)

    # Other ways in, and ways out

    @classmethod
    def from_series(
        cls,
        series: pd.Series,
        period: str = "1D",
        step: str | None = None,
        *,
        aggregate: Literal["mean", "sum"] = "mean",
        origin: str | float | None = None,
    ) -> FData:
        """Cut a timestamped series into one curve for each period, by the local clock.

        `t` is in hours from the start of the period, which labels the curve. A reading belongs
        to the interval that holds its stamp. The hour that spring skips is a gap, repeated
        stamps are averaged, and periods with no reading are left out. Times that never have a
        reading, such as closed hours, get the weight 0, and models leave them out. The curves
        remember the stamps' zone, for `to_series`, totals and forecasts.

        Parameters
        ----------
        series : pandas.Series
            Readings with a `DatetimeIndex`, in any order.
        period : str
            Such as "12h", "1D", "1W" (from Monday), "1M" or "1Y". Years line up by calendar day,
            so 29 February is a gap in most.
        step : str, optional
            The interval between points; by default, the commonest between readings.
        aggregate : {"mean", "sum"}
            How readings combine in a longer `step`. A sum that lacks a reading is a gap, and the
            readings' own step may change. Events at any times are summed too: between the first
            and the last, an interval without one is 0.
        origin : str, optional
            The time of day at which a period starts. With "04:00", a day keeps its date and its
            hours run from 4 to 28, so that "02:00" is near its end. By default it is midnight, or
            00:30 if hourly stamps are at half past, and so on.

        Returns
        -------
        FData

        Examples
        --------
        >>> import pandas as pd
        >>> import fdmix as fm
        >>> counts = pd.Series(1.0, pd.date_range("2024-05-01", periods=72, freq="h"))
        >>> fm.FData.from_series(counts, step="6h", aggregate="sum").values[0]
        array([6., 6., 6., 6.])
        """
        if not isinstance(series, pd.Series) or not isinstance(series.index, pd.DatetimeIndex):
            raise InputError(
                "from_series needs a pandas Series whose index is a DatetimeIndex; make one with "
                'frame.set_index(pd.to_datetime(frame["timestamp"]))["value"].'
            )
        return cut_series(cls, series, period, step, aggregate, origin)

    def to_series(self) -> pd.Series:
        """The readings in order of time: the inverse of `from_series`.

        Each has the stamp of its interval's start, in the zone that the stamps came in. The hour
        that autumn repeats comes twice. Gaps are NaN, but none comes before the first reading,
        after the last, in closed hours or between curves.

        Returns
        -------
        pandas.Series

        Examples
        --------
        >>> import pandas as pd
        >>> import fdmix as fm
        >>> hours = pd.date_range("2024-10-26", periods=49, freq="h", tz="Europe/Rome")
        >>> len(fm.FData.from_series(pd.Series(1.0, hours))[-1].to_series())
        25
        """
        return periods.to_series(self)

    @classmethod
    def from_long(
        cls,
        frame: pd.DataFrame,
        curve: str = "curve",
        t: str = "t",
        value: str = "value",
        *,
        step: float | None = None,
    ) -> FData:
        """Build from a table with one row for each observation, in any order.

        Curves are sorted by label, and repeated times are averaged. Times that share no grid
        are binned to 51 points, or to multiples of `step` whenever that is given.

        Parameters
        ----------
        frame : pandas.DataFrame
            The observations.
        curve, t, value : str
            The columns of each one's curve, time and value.
        step : float, optional
            The distance between the points of the grid.

        Returns
        -------
        FData

        Examples
        --------
        >>> import pandas as pd
        >>> import fdmix as fm
        >>> visits = pd.DataFrame({"child": ["b", "a", "a"], "age": [2, 3, 2], "cm": [85, 96, 88]})
        >>> fm.FData.from_long(visits, curve="child", t="age", value="cm").values
        array([[88., 96.],
               [85., nan]])
        """
        values, grid, labels = validation.from_long(frame, curve, t, value, step)
        axis = text.DATE if are_dates(frame[t].to_numpy()) else None if t == "t" else str(t)
        return cls(values, grid, labels, name=str(value), t_name=axis)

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
        columns |= {name: column.repeat(m) for name, column in self._parts.covariates.items()}
        columns |= {name: sampled(y, self.t).ravel() for name, y in self._parts.functions.items()}
        return pd.DataFrame(columns)

    @classmethod
    def from_xarray(cls, array: xr.DataArray) -> FData:
        """Build from a `DataArray` with the dimensions `curve` and `t`, as `to_xarray` gives.

        Parameters
        ----------
        array : xarray.DataArray
            The curves.

        Returns
        -------
        FData

        Examples
        --------
        >>> import fdmix as fm
        >>> array = fm.datasets.elnino().to_xarray()
        >>> len(fm.FData.from_xarray(array - array.mean("curve")))
        61
        """
        if not isinstance(array, xr.DataArray) or set(array.dims) - {"curve"} != {"t"}:
            raise InputError(
                "from_xarray needs a DataArray with the dimensions ('curve', 't'), not "
                f"{getattr(array, 'dims', type(array).__name__)}; use its rename method."
            )
        if "curve" not in array.dims:
            array = array.expand_dims("curve")
        x = cls(
            array.transpose("curve", "t"),
            weights=array["weight"].values if "weight" in array.coords else "trapezoid",
            name=None if array.name is None else str(array.name),
            t_name=array["t"].attrs.get("long_name"),
        )
        x = with_clock(x, Clock.from_attrs(clock_of(x).as_attrs() | array.attrs))
        others = {str(k): v for k, v in array.coords.items() if k not in ("curve", "t", "weight")}
        if dropped := [name for name, v in others.items() if v.dims == ("t",)]:
            warn(f"Only `weight` can lie along t alone, so {listing(dropped)} was left out.")

        def covariate(v: xr.DataArray) -> Any:
            return (
                cls(v.transpose("curve", "t").values, v["t"], x.curves) if v.ndim == 2 else v.values
            )

        return x.assign(**{name: covariate(v) for name, v in others.items() if name not in dropped})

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

    @classmethod
    def from_skfda(cls, grid: Any) -> FData:
        """Build from a scikit-fda `FDataGrid` of one argument and one value.

        Parameters
        ----------
        grid : skfda.FDataGrid
            The curves.

        Returns
        -------
        FData
        """
        if (
            getattr(grid, "dim_domain", 0) != 1
            or getattr(grid, "dim_codomain", 0) != 1
            or not hasattr(grid, "data_matrix")
        ):
            raise InputError(
                "from_skfda needs an FDataGrid of one argument and one value; "
                "convert with its to_grid() or coordinates[0]."
            )
        names = None if None in grid.sample_names else list(grid.sample_names)
        labels = {"name": grid.coordinate_names[0], "t_name": grid.argument_names[0]}
        return cls(grid.data_matrix[..., 0], grid.grid_points[0], names, **labels)

    def to_skfda(self) -> Any:
        """A scikit-fda `FDataGrid`, which has no place for the weights and the covariates.

        Returns
        -------
        skfda.FDataGrid
        """
        return optional("skfda", extra="skfda", purpose="to_skfda", package="scikit-fda").FDataGrid(
            self.values.copy(),
            self.t.copy(),
            sample_names=list(self.curves),
            argument_names=[self.t_name],
            coordinate_names=[self.name],
        )

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.array(self.values, dtype=dtype, copy=copy)

    # What it holds

    @property
    def values(self) -> Floats:
        """One row for each curve, read-only. NaN is a point that was not observed."""
        return read_only(self._parts.values)

    @property
    def t(self) -> Floats:
        """The grid, in rising order."""
        return read_only(self._parts.t)

    @property
    def weights(self) -> Floats:
        """The length of time that each point stands for in an integral; 0 for a closed hour."""
        return read_only(self._parts.weights)

    @property
    def curves(self) -> pd.Index:
        """The curves' labels."""
        return self._parts.curves.view()

    @property
    def covariates(self) -> pd.DataFrame:
        """What `assign` attached, with one row for each curve. `covariate` gives curves too."""
        table = pd.DataFrame(self._parts.covariates, index=self.curves, copy=True)
        return _Covariates.beside(table, self._parts.functions) if self._parts.functions else table

    @property
    def name(self) -> str | None:
        """What the values are, if that was given."""
        return self._parts.name

    @property
    def t_name(self) -> str:
        """What the times are."""
        return self._parts.t_name

    @property
    def smoothing(self) -> pd.DataFrame:
        """What `smooth` chose, with a row for each curve; no columns if it was not smoothed.

        A local fit has its `bandwidth`. A basis has `df`, the `penalty`, and the `noise`: the
        standard deviation about the fit. If errors were found to follow each other, there is their
        `correlation` too.
        """
        known = expansion_of(self)
        return pd.DataFrame(dict(known.choices) if known else {}, self.curves, copy=True)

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
        if name in self._parts.functions:
            return self._parts.functions[name]
        columns = self._parts.covariates
        column = columns[name] if name in columns else column_of(self, str(name))
        return xr.DataArray(column.copy(), {"curve": self.curves}, "curve", name=name)

    def __len__(self) -> int:
        return len(self._parts.values)

    # Some of the curves or points, and other values or covariates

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
        covariates = {name: column[rows] for name, column in self._parts.covariates.items()}
        return replaced(
            self,
            values=self._parts.values[rows],
            curves=self._parts.curves[rows],
            covariates=covariates,
            functions={name: y[rows] for name, y in self._parts.functions.items()},
            expansion=self._parts.expansion and self._parts.expansion[rows],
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
        labels = self._parts.curves if dim == "curve" else self._parts.t
        positions = pd.Series(np.arange(len(labels)), labels)
        try:
            found = np.atleast_1d(positions.loc[wanted])
        except (KeyError, TypeError, ValueError):
            found = np.array([])
        if len(found) == 0:
            known = listing(map(text.label, positions.index))
            raise InputError(f"Nothing has {dim}={wanted!r}; the labels are {known}.")
        return self[found] if dim == "curve" else at_points(self, np.unique(found))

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
        return at_points(self, points_in(domain, self.t, self.t_name))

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
        if table.shape != self.values.shape:
            raise InputError(
                f"values has the shape {table.shape}, and the curves {self.values.shape}; give "
                "one row for each curve and one column for each point."
            )
        validation.check_finite(table, self.t, self.curves)
        return replaced(self, values=table)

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
        columns, functions = dict(self._parts.covariates), dict(self._parts.functions)
        for name, given in covariates.items():
            if callable(given) and not isinstance(given, FData):
                given = given(self)
            if isinstance(given, FData):
                functions[name] = as_functional_covariate(name, given, self)
                columns.pop(name, None)
            else:
                columns[name] = as_covariate(name, given, self.curves)
                functions.pop(name, None)
        return replaced(self, covariates=columns, functions=functions)

    def groupby(self, by: str | ArrayLike) -> Groups[FData]:
        """Split by "weekday", by a covariate's name, or by one value for each curve.

        Parameters
        ----------
        by : str or array_like
            A series or a dict is matched by label.

        Returns
        -------
        Groups
            It gives (level, curves) pairs when iterated, and has ``[level]``, `Groups.map` and the
            pointwise statistics.

        Examples
        --------
        >>> import fdmix as fm
        >>> list(fm.datasets.traffic().groupby("weekday").mean().curves)
        ['Mon', 'Tue', 'Wed', 'Thu', 'Fri', 'Sat', 'Sun']
        """
        return Groups(self, column_of(self, by), by if isinstance(by, str) else "group")

    def map(self, f: Callable[[FData], Any]) -> Any:
        """Call a function on each curve, and put the results together.

        Parameters
        ----------
        f : callable
            It gets an `FData` of one curve.

        Returns
        -------
        FData, xarray.DataArray, pandas.DataFrame or dict
            Curves if `f` gives curves, or a value for each point; an array over (curve) if it gives
            numbers; a table if it gives dicts or tables; and otherwise a dict by label.

        Examples
        --------
        >>> import fdmix as fm
        >>> x = fm.FData([[1, 2, 4], [5, 5, 10]])
        >>> x.map(lambda curve: curve / curve.values.max()).values
        array([[0.25, 0.5 , 1.  ],
               [0.5 , 0.5 , 1.  ]])
        """
        return groups.gathered(f, list(self), self.curves)

    # Calculus

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        """Every operator comes here."""
        if any(isinstance(x, ByVariable) for x in inputs):
            return NotImplemented  # the dataset does it, for each of its variables
        # `x += 1` asks to write into x; it gets a new object, as it would for a number.
        target = options.pop("out", (self,))[0]
        if method != "__call__" or ufunc.signature or ufunc.nout > 1 or target is not self:
            raise InputError(
                f"Only pointwise functions act on curves; use {ufunc.__name__} on .values."
            )
        return calculus.pointwise(ufunc, inputs, options)

    def __call__(self, t: Any) -> Any:
        """Evaluate the curves at any times within the grid.

        It is exact for curves that were smoothed with a basis. Others are joined by straight lines,
        across gaps too, but never beyond a curve's ends.

        Parameters
        ----------
        t : time or array_like
            Numbers, clock times or dates.

        Returns
        -------
        xarray.DataArray or FData
            Over (curve) for one time, and curves on that grid for several.

        Examples
        --------
        >>> import fdmix as fm
        >>> fm.FData([[0, 10]])(0.25).values
        array([2.5])
        """
        times = validation.as_times(t, "t", (self.t, self.t_name))
        values = calculus.evaluate(self, times)
        if np.ndim(t) == 0:
            return per_curve(self, values[:, 0], "value")
        grid = FData(values, times, t_name=self.t_name, name=self.name)
        known = expansion_of(self)
        return with_expansion(on_grid_of(self, grid, grid.values), known)

    def integrate(self) -> xr.DataArray:
        """Each curve's integral. Gaps are bridged by lines and ends held level, with a warning.

        Points that no curve ever has, such as closed hours, count for nothing. For curves with a
        time zone, the day of a clock change has its real length.

        Returns
        -------
        xarray.DataArray
            Over (curve).

        Examples
        --------
        >>> import fdmix as fm
        >>> fm.FData([0, 1, 2], t=[0, 1, 2]).integrate().values
        array([2.])
        """
        return per_curve(self, calculus.integrals(self), "integral")

    def total(self) -> xr.DataArray:
        """Each curve's sum over its points, such as a day's vehicles. Gaps are bridged by lines.

        For curves with a time zone, the hour that autumn repeats counts twice, and the one that
        spring skips does not count.

        Returns
        -------
        xarray.DataArray
            Over (curve). Unlike `integrate`, it does not weight the points by their lengths.

        Examples
        --------
        >>> import fdmix as fm
        >>> fm.FData([[1, 2, 3], [4, 5, 6]]).total().values
        array([ 6., 15.])
        """
        return per_curve(self, calculus.totals(self), "total")

    def inner(self, y: FData) -> xr.DataArray:
        """The integral of each curve times its partner in `y`, or times the one curve of `y`.

        Gaps are bridged as in `integrate`.

        Parameters
        ----------
        y : FData
            As many curves, or one, on the same grid.

        Returns
        -------
        xarray.DataArray
            Over (curve).

        Examples
        --------
        >>> import fdmix as fm
        >>> fm.FData([[1, 1], [2, 2]], t=[0, 1]).inner(fm.FData([3, 3], t=[0, 1])).values
        array([3., 6.])
        """
        if not isinstance(y, FData):
            raise InputError(f"y must be an FData, not {what_is(y)}; write FData(y, x.t).")
        return calculus.inner_products(self, y)

    def norm(self) -> xr.DataArray:
        """The square root of each curve's inner product with itself.

        Returns
        -------
        xarray.DataArray
            Over (curve).

        Examples
        --------
        >>> import fdmix as fm
        >>> fm.FData([3, 3], t=[0, 4]).norm().values
        array([6.])
        """
        return (self.inner(self) ** 0.5).rename("norm")

    def derivative(self, order: int = 1) -> Self:
        """Slopes, or a higher derivative.

        They are exact for curves that were smoothed with a basis. For any others they are
        differences of the nearest observed points, which magnify noise.

        Parameters
        ----------
        order : int
            1 for the velocity, 2 for the acceleration, and at most 4.

        Returns
        -------
        FData

        Examples
        --------
        >>> import fdmix as fm
        >>> fm.FData([[0, 1, 4, 9]]).derivative().values
        array([[0., 2., 4., 6.]])
        """
        check_count("order", order, most=calculus.MOST_DERIVATIVES)
        return calculus.derivative(self, order)

    @single_threaded
    def smooth(
        self,
        bandwidth: float | Literal["cv"] = "cv",
        *,
        kernel: Literal["gaussian", "epanechnikov"] = "gaussian",
        basis: Literal["spline", "fourier"] | FData | None = None,
        df: float | None = None,
        n_basis: int | None = None,
        period: float | None = None,
        monotone: bool = False,
    ) -> Self:
        r"""Smooth each curve on its own, and fill its gaps.

        With a `basis`, the curve :math:`f` minimises

        .. math:: \sum_j (y_j - f(t_j))^2 + \lambda \int f'''(t)^2 \, dt,

        with :math:`f''` in the penalty if it has fewer than ten points. Each curve's
        :math:`\lambda` comes from its own corrected Akaike criterion, or for so few points from
        its likelihood. On 150 points or more, the criterion allows for errors that plainly follow
        each other, as the weather's do from day to day. Evaluation on any grid and
        `derivative` are then exact, also for subsets, means, sums and multiples.

        Without one, it is a local linear fit. Either way, a curve that is not periodic levels off
        beyond its first and last observation.

        Parameters
        ----------
        bandwidth : float or "cv"
            Of the local fit. By default the one, for all curves, that best predicts each point
            from the others.
        kernel : {"gaussian", "epanechnikov"}
            Of the local fit.
        basis : {"spline", "fourier"} or FData, optional
            B-splines of degree 5, or sines and cosines for periodic curves. Functions of your own
            are fitted by least squares, with no penalty. The result is then exact between the
            points only if they were smoothed with a basis themselves.
        df : float, optional
            Set the penalty by its degrees of freedom: fewer are smoother.
        n_basis : int, optional
            The most functions in the basis, up to 2,000. By default a third of the points, but
            from 101 to 301.
        period : float, optional
            Of a Fourier basis. By default the grid's length, with one more step if the weights are
            steps or if that fits better.
        monotone : bool
            Make a spline that never falls. For one that never rises, smooth ``-x``.

        Returns
        -------
        FData
            Printing it, or its `smoothing`, shows what was chosen.

        Examples
        --------
        >>> import numpy as np
        >>> import fdmix as fm
        >>> t = np.linspace(0, 3, 60)
        >>> noisy = fm.FData(np.sin(t) + np.random.default_rng(0).normal(0, 0.002, 60), t)
        >>> noisy.smooth(basis="spline").derivative(2)(np.pi / 2).values.round(1)
        array([-1.])
        """
        require_observations(self)
        if len(self.t) > smoothers.MOST_POINTS:
            raise InputError(
                f"The grid has {len(self.t):,} points, and smoothing takes at most "
                f"{smoothers.MOST_POINTS:,}; aggregate to a longer step first."
            )
        if monotone and not (isinstance(basis, str) and basis == "spline"):
            raise InputError('Only a spline can be made monotone; give basis="spline".')
        if basis is None:
            if not (df is None and n_basis is None and period is None):
                raise InputError('df, n_basis and period belong to a basis; add basis="spline".')
            values, found = smoothers.by_kernel(self, bandwidth, kernel)
        elif isinstance(basis, FData):
            if (bandwidth, kernel, df, n_basis, period) != ("cv", "gaussian", None, None, None):
                raise InputError(
                    "Functions of your own are fitted by least squares, with no bandwidth, kernel, "
                    "df, n_basis or period; leave those out. Fewer functions smooth more."
                )
            values, found = smoothers.by_functions(self, basis)
        elif (bandwidth, kernel) != ("cv", "gaussian"):
            raise InputError("A basis has no bandwidth or kernel; set its smoothness with df.")
        else:
            found = smoothers.by_basis(
                self, basis, df, n_basis, period, bool(monotone), serial=True
            )
            values = found.at(self.t)
        return replaced(self, values=np.where(closed_points(self), np.nan, values), expansion=found)

    def project(self, subspace: Any) -> FData:
        """Each curve's projection on the mean and the components of an `FPCA`, on its own grid.

        On part of the subspace's domain, the components are those of that block of the
        covariance. On another grid they are interpolated. Gaps are filled.

        Parameters
        ----------
        subspace : FPCA
            What to project on.

        Returns
        -------
        FData

        Examples
        --------
        >>> import fdmix as fm
        >>> sea = fm.datasets.elnino()
        >>> sea[-1].project(fm.FPCA(sea[:-1])).values.shape
        (1, 12)
        """
        return projection(subspace, self)

    # Statistics. Those at a point take the curves that observe it, and are NaN if none does.

    @_also_for_numpy
    def mean(self) -> Self:
        """The pointwise mean of the curves that observe each point.

        Returns
        -------
        FData
            One curve.

        Examples
        --------
        >>> import fdmix as fm
        >>> fm.FData([[1, 2], [3, None]]).mean().values
        array([[2., 2.]])
        """
        known = expansion_of(self)
        mean = like(self, observed_mean(self.values)[None], ["mean"])
        return with_expansion(mean, known and known.mean())

    @_also_for_numpy
    def var(self, *, ddof: int = 1) -> Self:
        """The pointwise variance of the curves that observe each point.

        Parameters
        ----------
        ddof : int
            The divisor is their number less this. Where it is not positive, the result is NaN.

        Returns
        -------
        FData
            One curve.

        Examples
        --------
        >>> import fdmix as fm
        >>> fm.FData([[1, 2], [3, None]]).var().values
        array([[ 2., nan]])
        """
        if len(self) <= check_count("ddof", ddof, least=0):
            raise InputError(f"A variance needs at least {ddof + 1} curves, not {len(self)}.")
        variance = statistics.variance(self.values, ddof)
        return like(self, variance[None], ["var"], f"variance of {self.name or 'the value'}")

    @_also_for_numpy
    def std(self, *, ddof: int = 1) -> Self:
        """The pointwise standard deviation.

        Parameters
        ----------
        ddof : int
            As in `var`.

        Returns
        -------
        FData
            One curve.

        Examples
        --------
        >>> import fdmix as fm
        >>> fm.FData([[1, 0], [3, 0], [5, 0]]).std().values
        array([[2., 0.]])
        """
        return like(self, np.sqrt(self.var(ddof=ddof).values), ["std"])

    def cov(self) -> xr.DataArray:
        """The sample covariance over (s, t), each pair of points from the curves that have both.

        Returns
        -------
        xarray.DataArray

        Examples
        --------
        >>> import fdmix as fm
        >>> fm.FData([[1, 2], [3, 6]]).cov().values
        array([[2., 4.],
               [4., 8.]])
        """
        if len(self) < 2:
            raise InputError("A covariance needs at least two curves, and there is one.")
        return per_pair(self, statistics.covariance(self.values), "covariance")

    def quantile(self, q: float | Sequence[float]) -> Self:
        """Pointwise quantiles, interpolated as NumPy and R do by default.

        Parameters
        ----------
        q : float or sequence of float
            From 0 to 1.

        Returns
        -------
        FData
            A curve for each level, which is its label.

        Examples
        --------
        >>> import fdmix as fm
        >>> fm.FData([[0, 10], [4, 30]]).quantile([0.25, 0.75]).values
        array([[ 1., 15.],
               [ 3., 25.]])
        """
        shares = [check_range("q", each, most=1) for each in np.ravel(np.array(q, dtype=object))]
        if not shares:
            raise InputError("q is empty; give at least one level, such as 0.9.")
        return like(self, column_quantiles(self.values, np.array(shares)), shares)

    def median(self) -> Self:
        """The pointwise median. For the most central of the curves themselves, see `depth`.

        Returns
        -------
        FData
            One curve.

        Examples
        --------
        >>> import fdmix as fm
        >>> fm.FData([[1, 9], [2, 7], [6, 8]]).median().values
        array([[2., 8.]])
        """
        return like(self, self.quantile(0.5).values, ["median"])

    @_also_for_numpy
    def min(self) -> Self:
        """The lowest value at each point.

        Returns
        -------
        FData
            One curve.

        Examples
        --------
        >>> import fdmix as fm
        >>> fm.FData([[1, 9], [2, 7]]).min().values
        array([[1., 7.]])
        """
        return like(self, np.fmin.reduce(self.values)[None], ["min"])

    @_also_for_numpy
    def max(self) -> Self:
        """The highest value at each point. For each curve's highest, see `peak`.

        Returns
        -------
        FData
            One curve.

        Examples
        --------
        >>> import fdmix as fm
        >>> fm.FData([[1, 9], [2, 7]]).max().values
        array([[2., 9.]])
        """
        return like(self, np.fmax.reduce(self.values)[None], ["max"])

    def peak(self) -> pd.DataFrame:
        """Each curve's highest observed point: the first of equals, and none of weight 0.

        For a time between the points, smooth the curves and evaluate them on a finer grid.

        Returns
        -------
        pandas.DataFrame
            With `time`, in the grid's unit, and `height`. Both are NaN for an empty curve.

        Examples
        --------
        >>> import fdmix as fm
        >>> fm.FData([[1, 5, 2]], t=[8, 9, 10]).peak()
               time  height
        curve
        0       9.0     5.0
        """
        return statistics.peaks(self)

    def depth(
        self, *, method: Literal["band", "fraiman-muniz"] = "band", reference: Any = None
    ) -> xr.DataArray:
        """How central each curve is: the deepest is the median curve.

        It is an average over the curve's observed points, by their weights and by the number of
        curves that have them. The time grows as n log n.

        Parameters
        ----------
        method : {"band", "fraiman-muniz"}
            The modified band depth is the share of pairs of curves that enclose it: at most about
            0.5, or more with ties. Fraiman and Muniz's runs from 0.5 to 1.
        reference : FData, optional
            Measure it among these curves, on the same grid, instead of among its own set.

        Returns
        -------
        xarray.DataArray
            Over (curve).

        Examples
        --------
        >>> import fdmix as fm
        >>> fm.FData([[1, 1], [2, 2], [3, 3]]).depth().values.round(2)
        array([0.67, 1.  , 0.67])
        """
        measure, among = statistics.DEPTHS[check_choice("method", method, statistics.DEPTHS)], None
        require_observations(self)
        if reference is not None:
            columns = grids.locate(reference.t, self.t) if isinstance(reference, FData) else None
            if columns is None:
                raise InputError(
                    f"reference must be an FData that has all the points of the {size_of(self)}; "
                    "evaluate it with reference(x.t)."
                )
            among = reference.values[:, columns]
        if len(self if among is None else among) < 2:
            raise InputError("Depth needs at least two curves to compare with; give reference=.")
        found = measure(self.values, self.weights, among)
        if (alone := np.isnan(found)).any():
            warn(
                f"No other curve shares a point with {name_curves(self, alone)}: the depth is NaN."
            )
        return per_curve(self, found, "depth")

    def outliers(self, *, factor: float = statistics.BOX_FACTOR) -> pd.DataFrame:
        """Which curves lie apart from the others.

        An outlier in size passes the fences of the functional boxplot at some point. One in shape
        may stay among the others, but its place among them varies far more than is usual, or far
        faster. Both assume one population, so look within clusters or groups if there are several.

        Parameters
        ----------
        factor : float
            How far the fences lie beyond the deeper half of the curves, in units of its width.
            A larger one marks fewer curves of both kinds.

        Returns
        -------
        pandas.DataFrame
            True or false for each curve, in the columns `in_size` and `in_shape`.

        Examples
        --------
        >>> import numpy as np
        >>> import fdmix as fm
        >>> values = np.random.default_rng(0).normal(size=(40, 30))
        >>> values[7] += 12
        >>> fm.FData(values).outliers().query("in_size or in_shape")
               in_size  in_shape
        curve
        7         True     False
        """
        in_size, in_shape = statistics.outliers(self, check_positive("factor", factor))
        return pd.DataFrame({"in_size": in_size, "in_shape": in_shape}, self.curves)

    def mean_band(self, level: float = 0.95, *, seed: int | None = 0) -> tuple[Self, Self]:
        """Limits that hold the whole of the true mean curve with probability `level`.

        The curves must be independent, and their gaps must not depend on their values. Where fewer
        than half are seen, the mean is smoothed, and the band allows for the bias of that. It is
        longer on the side to which the readings are skewed. A warning names any stretch in which
        they do not show how much curves vary. ``plot(kind="mean")`` draws the band.

        Parameters
        ----------
        level : float
            Between 0 and 1.
        seed : int
            Draws the bootstrap.

        Returns
        -------
        lower, upper : FData

        Examples
        --------
        >>> import fdmix as fm
        >>> lower, upper = fm.datasets.growth().sel(sex="boy").mean_band()
        >>> int(lower(18).item()), int(upper(18).item())
        (177, 183)
        """
        _, lower, upper = statistics.band_of(self, level, seed)
        return like(self, lower[None], ["lower"]), like(self, upper[None], ["upper"])

    @single_threaded
    def distance(
        self,
        other: Any = None,
        metric: Literal["l2", "l1", "sup", "elastic"] | Callable[[FData, FData], Any] = "l2",
        *,
        derivative: int = 0,
    ) -> xr.DataArray:
        """The distance from each curve to each other.

        It suits SciPy's ``linkage(squareform(x.distance()))``, and scikit-learn's estimators with
        ``metric="precomputed"``. Curves with gaps are compared at the points that both have, and an
        integral is scaled up to the whole domain.

        Parameters
        ----------
        other : FData, optional
            Other curves, on the same grid. By default, these.
        metric : {"l2", "l1", "sup", "elastic"} or callable
            The root of the integrated squared difference; the integrated absolute difference; or
            the largest. "elastic" compares shapes, whatever their timing and level: it is the least
            l2 distance between the square roots of the slopes, over all warps. It joins the points
            by straight lines, also across gaps, so smooth noisy curves first. A function is given
            each pair, in both orders, as two `FData` of one curve with their gaps, and returns a
            number.
        derivative : int
            Compare this derivative of the curves.

        Returns
        -------
        xarray.DataArray
            Over (curve, other).

        Examples
        --------
        >>> import fdmix as fm
        >>> fm.FData([[0, 0], [3, 3]], t=[0, 4]).distance().values
        array([[0., 6.],
               [6., 0.]])
        """
        if not callable(metric):
            check_choice("metric", metric, ("l2", "l1", "sup", "elastic"))
        pair = [self] if other is None else [self, _comparable(other, self)]
        most = validation.MOST_CELLS if metric in ("l2", "l1", "sup") else statistics.MOST_SLOW
        if (count := len(self) * len(pair[-1])) > most:
            raise InputError(
                f"{count:,} pairs of curves are more than the limit of {most:,}; take some rows at "
                "a time, as in x[:100].distance(x)."
            )
        for x in pair:
            require_observations(x)
        if check_count("derivative", derivative, least=0):
            pair = [x.derivative(derivative) for x in pair]
        return statistics.distances_between(pair, metric)

    # Printing and plotting

    def _card(self) -> Card:
        return report.card(self)

    def summary(self) -> Summary:
        """The size, the gaps and the spread of the values, and the levels of the covariates.

        Returns
        -------
        Summary
        """
        return report.summary(self)

    def plot(
        self,
        ax: Axes | None = None,
        *,
        by: str | ArrayLike | None = None,
        kind: Literal["curves", "box", "mean"] = "curves",
        level: float = 0.95,
        **style: Any,
    ) -> Axes:
        """Draw up to twelve curves by name, or more under their mean.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        by : str or array_like, optional
            Colour them by "weekday", a covariate, or one value for each curve. Numbers with more
            than twelve values get a colour scale.
        kind : {"curves", "box", "mean"}
            The functional boxplot shows the deepest curve, the envelope of the deeper half, that
            of all but the outliers in size, and the `outliers` of both kinds. "mean" shows it with
            its `mean_band`, for each group.
        level : float
            Of that band.
        **style
            Such as `color`, `alpha` and `linewidth`, for the curves.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import fdmix as fm
        >>> flow = fm.datasets.traffic()
        >>> ax = flow.plot(by=flow.curves.month, alpha=0.3)
        """
        if check_choice("kind", kind, ("curves", "box", "mean")) == "mean":
            return report.plot_means(ax, self, by, level, style)
        if kind == "box":
            return report.plot_boxes(ax, self, by, style)
        return report.plot_curves(ax, self, by, style)


def concat(several: Iterable[Curves]) -> Curves:
    """Join sets of curves on one grid, in the order given.

    Parameters
    ----------
    several : iterable of FData, or of FDataset
        With the same grid and the same categorical covariates. Numbers or curves that only some
        have become gaps in the others. Either all have dates for labels, or none.

    Returns
    -------
    FData or FDataset
        With the weights and the names of the first.

    Examples
    --------
    >>> import fdmix as fm
    >>> flow = fm.datasets.traffic()
    >>> len(fm.concat([flow[:7], flow[-7:]]))
    14
    """
    if isinstance(several, Mapping) or not np.iterable(several) or not (parts := list(several)):
        raise InputError("concat needs a list of at least one FData, as in concat([x, y]).")
    return across(
        parts, lambda own: join([check_curves(x, f"Item {i}") for i, x in enumerate(own)])
    )


@functools.singledispatch
def projection(subspace: Any, x: Any) -> Any:
    """What `FData.project` does. `FPCA`, which lies higher in the layout, registers itself."""
    raise InputError(
        f"Cannot project on a {type(subspace).__name__}; pass an FPCA, "
        "such as fm.FPCA(train) or clusters.subspaces[0]."
    )


def check_curves(x: object, name: str = "x") -> FData:
    if isinstance(x, ByVariable) and hasattr(x, "curves"):
        raise choose_one(x, name)
    if not isinstance(x, FData):
        raise InputError(
            f"{name} must be an FData, not {what_is(x)}; "
            "build one with FData(values, t) or FData.from_series(series)."
        )
    return x


def cut_series(
    kind: type[FData],
    series: pd.Series,
    period: str,
    step: str | None,
    aggregate: str,
    origin: str | float | None,
    events: bool = False,
) -> FData:
    """As `from_series`. The reader may know that the readings are `events`, however few."""
    readings = validation.as_floats(series, "The series")
    if np.isinf(readings).any():
        stamp = series.index[np.argmax(np.isinf(readings))]
        raise InputError(f"The reading at {stamp} is infinite; write NaN if it is missing.")
    cut = periods.cut(series.index, readings, period, step, aggregate, origin, events)
    x = kind(
        cut.values,
        cut.hours,
        cut.starts,
        weights=np.where(never_observed(cut.values), 0, cut.step_hours),
        name=None if series.name is None else str(series.name),
        t_name=cut.axis_name,
    )
    x = with_clock(x, Clock(_zone_of(series.index), cut.months))
    return x.with_values(periods.per_occurrence(x)) if cut.of_events else x


def _zone_of(times: Any) -> str | None:
    """The time zone of stamps in an index, a series or a list."""
    first = times[0] if isinstance(times, list | tuple) and times else None
    tz = getattr(getattr(times, "dtype", None), "tz", None) or getattr(first, "tzinfo", None)
    return tz and name_of_zone(tz)


def _own_labels(values: Any, t: Any, curves: Any) -> tuple[Any, Any]:
    """The labels that a labelled table brings, where no others are given."""
    if isinstance(values, FData):
        values = as_array(values)
    if isinstance(values, xr.DataArray) and values.ndim in (1, 2):
        values = values.to_pandas()
    if isinstance(values, pd.Series):
        return values.index if t is None else t, curves
    if isinstance(values, pd.DataFrame):
        return values.columns if t is None else t, values.index if curves is None else curves
    return t, curves


def _comparable(other: Any, x: FData) -> FData:
    if isinstance(other, ByVariable):
        raise choose_one(other, "other")
    if not isinstance(other, FData):
        raise InputError(
            f"other must be an FData, not {what_is(other)}; name a metric with metric=."
        )
    if not grids.same_grid(x.t, other.t):
        raise InputError(
            f"The grids differ ({size_of(x)}; {size_of(other)}); restrict both, or evaluate "
            f"other(x.t)."
        )
    return other


class _Covariates(pd.DataFrame):
    """A table of covariates that says where to find those that are curves.

    What is made from it is a plain table.
    """

    @classmethod
    def beside(cls, table: pd.DataFrame, curves: Iterable[str]) -> _Covariates:
        own = cls(table)
        own.attrs["curves"] = list(curves)
        return own

    def __getitem__(self, key: Any) -> Any:
        for name in key if isinstance(key, list) else [key]:
            if isinstance(name, str) and name in self.attrs.get("curves", ()) and name not in self:
                raise NoSuchKey(
                    f"{name!r} is a curve for each curve, and covariates holds only single values; "
                    f"use x.covariate({name!r})."
                )
        return super().__getitem__(key)


class _NoSuchCurve(InputError, IndexError):
    """Bad input to fdmix, and a position out of range to Python."""
