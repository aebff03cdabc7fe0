"""`FData`: a set of curves on one grid."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, Literal, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from fdmix.data import calendar, groups, long, periods, pictures, report, stamps, validation
from fdmix.data.calculus import Calculus, evaluate
from fdmix.data.comparing import Compared
from fdmix.data.container import (
    Clock,
    as_array,
    clock_of,
    column_of,
    expansion_of,
    on_grid_of,
    with_clock,
    with_expansion,
)
from fdmix.data.groups import Groups
from fdmix.data.joining import join
from fdmix.data.labelling import per_curve
from fdmix.data.times import are_dates
from fdmix.data.variables import ByVariable, across, choose_one
from fdmix.data.zones import name_of_zone
from fdmix.display import text
from fdmix.display.cards import Card, Printable
from fdmix.display.summary import Summary
from fdmix.errors import InputError, check_choice, listing, optional, warn, what_is
from fdmix.numerics.arrays import never_observed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Curves = TypeVar("Curves")  # an `FData` or an `FDataset`


class FData(Compared, Printable):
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

    __slots__ = ()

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
        self._clock = own._replace(zone=_zone_of(curves) or _zone_of(t) or own.zone)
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
        self._values, self._t, self._curves = table, grid, labels
        self._weights, self._covariates = validation.as_weights(weights, grid, order), {}
        self._functions, self._expansion = {}, None
        self._name, self._t_name = None if name is None else str(name), str(t_name)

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
            How readings combine in a longer `step`. A sum that lacks a reading is a gap.
        origin : str, optional
            The time of day at which a period starts. With "04:00", a day keeps its date and its
            hours run from 4 to 28, so that "02:00" is near its end.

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
        readings = validation.as_floats(series, "The series")
        if np.isinf(readings).any():
            stamp = series.index[np.argmax(np.isinf(readings))]
            raise InputError(f"The reading at {stamp} is infinite; write NaN if it is missing.")
        cut = periods.cut(series.index, readings, period, step, aggregate, origin)
        x = cls(
            cut.values,
            cut.hours,
            cut.starts,
            weights=np.where(never_observed(cut.values), 0, cut.step_hours),
            name=None if series.name is None else str(series.name),
            t_name=cut.axis_name,
        )
        return with_clock(x, Clock(_zone_of(series.index), cut.months))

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
        return stamps.to_series(self)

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
        values, grid, labels = long.spread(frame, curve, t, value, step)
        axis = text.DATE if are_dates(frame[t].to_numpy()) else None if t == "t" else str(t)
        return cls(values, grid, labels, name=str(value), t_name=axis)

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
        values = evaluate(self, times)
        if np.ndim(t) == 0:
            return per_curve(self, values[:, 0], "value")
        grid = FData(values, times, t_name=self.t_name, name=self.name)
        known = expansion_of(self)
        return with_expansion(on_grid_of(self, grid, grid.values), known)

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
            return pictures.means(ax, self, by, level, style)
        if kind == "box":
            return pictures.boxes(ax, self, by, style)
        return pictures.curves(ax, self, by, style)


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


def _zone_of(times: Any) -> str | None:
    """That of stamps in an index, a series or a list."""
    first = times[0] if isinstance(times, list | tuple) and times else None
    tz = getattr(getattr(times, "dtype", None), "tz", None) or getattr(first, "tzinfo", None)
    return tz and name_of_zone(tz)


def _own_labels(values: Any, t: Any, curves: Any) -> tuple[Any, Any]:
    """The labels that a labelled table brings, where no others are given."""
    if isinstance(values, Calculus):
        values = as_array(values)
    if isinstance(values, xr.DataArray) and values.ndim in (1, 2):
        values = values.to_pandas()
    if isinstance(values, pd.Series):
        return values.index if t is None else t, curves
    if isinstance(values, pd.DataFrame):
        return values.columns if t is None else t, values.index if curves is None else curves
    return t, curves
