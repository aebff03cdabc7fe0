"""Statistics of the curves in an `FData`: at each point, and of each curve."""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from typing import Any, Literal, Self, TypeVar, cast

import numpy as np
import pandas as pd
import xarray as xr

from fdmix.data.calculus import Calculus, require_observations
from fdmix.data.container import Container, expansion_of, like, with_expansion
from fdmix.data.labelling import name_curves, per_curve, size_of
from fdmix.errors import InputError, check_choice, check_count, check_positive, check_range, warn
from fdmix.numerics import depth, grids
from fdmix.numerics.arrays import column_quantiles, observed_mean

Method = TypeVar("Method", bound=Callable[..., Any])

BOX_FACTOR = 1.5
_DEPTHS = {"band": depth.band, "fraiman-muniz": depth.fraiman_muniz}


def _also_for_numpy(method: Method) -> Method:
    """``np.std(x)`` calls the method of that name with `out`, and means the plain array's."""

    @functools.wraps(method)
    def either(self: Container, *arguments: Any, **options: Any) -> Any:
        if "out" in options:
            return getattr(self.values, method.__name__)(**options)
        return method(self, *arguments, **options)

    return cast(Method, either)


class Described(Calculus):
    """A pointwise statistic takes the curves that observe each point, and is NaN if none does."""

    __slots__ = ()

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
        divisor = (~np.isnan(self.values)).sum(0) - ddof
        squares = np.nansum((self.values - observed_mean(self.values)) ** 2, axis=0)
        variance = squares / np.where(divisor > 0, divisor, np.nan)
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
        levels = [check_range("q", each, most=1) for each in np.ravel(np.array(q, dtype=object))]
        if not levels:
            raise InputError("q is empty; give at least one level, such as 0.9.")
        return like(self, column_quantiles(self.values, np.array(levels)), levels)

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
        counted = ~np.isnan(self.values) & (self.weights > 0)
        at = np.where(counted, self.values, -np.inf).argmax(1)
        found = np.column_stack([self.t[at], self.values[np.arange(len(self)), at]])
        found[~counted.any(1)] = np.nan
        return pd.DataFrame(found, self.curves, ["time", "height"])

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
        measure, among = _DEPTHS[check_choice("method", method, _DEPTHS)], None
        require_observations(self)
        if reference is not None:
            columns = (
                grids.locate(reference.t, self.t) if isinstance(reference, Container) else None
            )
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

    def outliers(self, *, factor: float = BOX_FACTOR) -> pd.DataFrame:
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
        in_size = box_of(self, check_positive("factor", factor)).outliers
        in_shape = depth.odd_shapes(self.values, self.weights, factor)
        return pd.DataFrame({"in_size": in_size, "in_shape": in_shape}, self.curves)


def box_of(x: Container, factor: float = BOX_FACTOR) -> depth.Box:
    require_observations(x)
    seen = (~np.isnan(x.values)).sum(0) * (x.weights > 0)
    if seen[seen >= 2 * depth.LEAST_CENTRAL].sum() <= seen.sum() / 2:
        raise InputError(
            f"Outliers and boxplots need at least {2 * depth.LEAST_CENTRAL} curves at most points; "
            "give more curves, or complete sparse ones with fm.FPCA(x).fitted()."
        )
    return depth.box(x.values, x.weights, factor)
