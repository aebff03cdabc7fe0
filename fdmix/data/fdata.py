"""`FData`: a set of curves on one grid."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from fdmix.data import calendar, long, periods, validation
from fdmix.data.calculus import Calculus, evaluate
from fdmix.data.container import as_array, column_of, like, on_grid_of
from fdmix.data.groups import Groups
from fdmix.data.labelling import name_curves, per_curve, size_of
from fdmix.data.times import are_dates
from fdmix.display import curves as plots
from fdmix.display import text
from fdmix.display.cards import Card, Printable
from fdmix.display.summary import Summary
from fdmix.errors import InputError, listing, optional, warn
from fdmix.numerics.arrays import never_observed, observed_mean

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class FData(Calculus, Printable):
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
        self._functions = {}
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
        reading, such as closed hours, get the weight 0, and models leave them out.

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
        return cls(
            cut.values,
            cut.hours,
            cut.starts,
            weights=np.where(never_observed(cut.values), 0, cut.step_hours),
            name=None if series.name is None else str(series.name),
            t_name=cut.axis_name,
        )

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
        """Build from a `DataArray` with the dimensions `curve` and `t`, as `to_xarray` gives."""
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
        """Build from a scikit-fda `FDataGrid` of one argument and one value."""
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
        """A scikit-fda `FDataGrid`, which has no place for the weights and the covariates."""
        return optional("skfda", extra="skfda", purpose="to_skfda", package="scikit-fda").FDataGrid(
            self.values.copy(),
            self.t.copy(),
            sample_names=list(self.curves),
            argument_names=[self.t_name],
            coordinate_names=[self.name],
        )

    def __call__(self, t: Any) -> Any:
        """Evaluate by linear interpolation, across gaps too, but never beyond a curve's ends.

        One time gives a `DataArray` over the curves, and several give an `FData` on that grid.
        """
        times = validation.as_times(t, "t", (self.t, self.t_name))
        values = evaluate(self, times)
        if np.ndim(t) == 0:
            return per_curve(self, values[:, 0], "value")
        grid = FData(values, times, t_name=self.t_name, name=self.name)
        return on_grid_of(self, grid, grid.values)

    def mean(self) -> FData:
        """The pointwise mean of the curves that observe each point."""
        return like(self, observed_mean(self.values)[None], ["mean"])

    def groupby(self, by: str | ArrayLike) -> Groups[FData]:
        """Split by "weekday", by a covariate's name, or by one value for each curve.

        The result gives (level, curves) pairs when iterated, and has ``[level]``, ``keys()``,
        ``items()`` and ``mean()``.

        Examples
        --------
        >>> import fdmix as fm
        >>> list(fm.datasets.traffic().groupby("weekday").mean().curves)
        ['Mon', 'Tue', 'Wed', 'Thu', 'Fri', 'Sat', 'Sun']
        """
        column = pd.Index(column_of(self, by))
        return Groups({level: self[column == level] for level in calendar.in_order(column)})

    def project(self, subspace: Any) -> FData:
        """Each curve's projection on the mean and the components of an `FPCA`, on its own grid.

        On part of the subspace's domain, the components are those of that block of the
        covariance. On another grid they are interpolated. Gaps are filled.
        """
        return projection(subspace, self)

    def _card(self) -> Card:
        gaps = np.isnan(self.values).mean()
        facts = {
            "values": str(self.name or ""),
            "missing": f"{gaps:.1%}" if gaps else "",
            "covariates": listing([*self._covariates, *self._functions]),
        }
        shown = {name: text.shorten(fact, 70) for name, fact in facts.items() if fact}
        return Card(f"FData: {size_of(self)}", shown, self.curves, self.values)

    def summary(self) -> Summary:
        """The size, the gaps and the spread of the values, and the levels of the covariates."""
        missing = np.isnan(self.values)
        per_curve = (~missing).sum(1)
        facts = {
            "labels": f"{text.label(self.curves[0])} to {text.label(self.curves[-1])}",
            "observed": f"{per_curve.sum():,} of {missing.size:,} values, "
            f"{per_curve.min()} to {per_curve.max()} a curve",
        }
        for name, column in self._covariates.items():
            counts = pd.Series(column).value_counts()
            facts[name] = listing(f"{text.label(level)} ({n})" for level, n in counts.items())
            if column.dtype.kind == "f" and len(counts) > 6:
                facts[name] = _range_in_words("numbers", column)
        facts |= {name: _range_in_words("curves", y.values) for name, y in self._functions.items()}
        values = pd.Series(self.values[~missing], name=self.name or "value")
        notes = []
        if (per_curve == 0).any():
            notes.append(f"No point is observed in {name_curves(self, per_curve == 0)}.")
        if missing.all(0).any():
            times = listing(text.time(t, self.t_name) for t in self.t[missing.all(0)])
            notes.append(f"No curve is observed at {times}.")
        table = values.describe().drop("count").to_frame().T
        return Summary(f"Functional data: {size_of(self)}", facts, {"Values": table}, notes)

    def plot(self, ax: Axes | None = None, *, by: str | ArrayLike | None = None) -> Axes:
        """Draw a few curves by name, or many under their mean (the paper's Figure 1).

        `by` colours them by "weekday", a covariate, or one value for each curve.
        """
        if by is not None:
            groups = self.groupby(by)
            return plots.groups(ax, [as_array(x) for _, x in groups], groups.keys())
        if len(self) <= plots.MOST_NAMED:
            return plots.lines(ax, as_array(self), self.curves)
        return plots.bundle(ax, as_array(self))


@functools.singledispatch
def projection(subspace: Any, x: FData) -> FData:
    """What `FData.project` does. `FPCA`, which lies higher in the layout, registers itself."""
    raise InputError(
        f"Cannot project on a {type(subspace).__name__}; pass an FPCA, "
        "such as fm.FPCA(train) or clusters.subspaces[0]."
    )


def check_curves(x: object, name: str = "x") -> FData:
    if not isinstance(x, FData):
        raise InputError(
            f"{name} must be an FData, not a {type(x).__name__}; "
            "build one with FData(values, t) or FData.from_series(series)."
        )
    return x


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


def _range_in_words(what: str, values: np.ndarray) -> str:
    seen = values[~np.isnan(values)]
    if len(seen) == 0:
        return f"{what}, all missing"
    gaps = f", {1 - seen.size / values.size:.1%} missing" if seen.size < values.size else ""
    return f"{what} from {text.number(seen.min())} to {text.number(seen.max())}{gaps}"
