"""Arithmetic, integrals, derivatives and smoothing of the curves in an `FData`."""

from __future__ import annotations

from typing import Any, Literal, Self

import numpy as np
import xarray as xr
from numpy.lib.mixins import NDArrayOperatorsMixin

from fdmix.data.container import Container, as_array, closed_points
from fdmix.data.labelling import name_curves, per_curve, per_pair
from fdmix.data.validation import as_floats, check_finite
from fdmix.display import text
from fdmix.errors import InputError, check_choice, check_positive, listing, warn
from fdmix.numerics import bandwidths, grids
from fdmix.numerics.arrays import Floats, Mask, observed_mean
from fdmix.numerics.smoothing import KERNELS
from fdmix.numerics.threads import single_threaded

MOST_SMOOTHED_POINTS = 20_000


class Calculus(Container, NDArrayOperatorsMixin):
    """Every operator goes through `__array_ufunc__`, and acts point by point."""

    __slots__ = ()
    __pandas_priority__ = 5000

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.array(self.values, dtype=dtype, copy=copy)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        # `x += 1` asks to write into x; it gets a new object, as it would for a number.
        target = options.pop("out", (self,))[0]
        if method != "__call__" or ufunc.signature or ufunc.nout > 1 or target is not self:
            raise InputError(
                f"Only pointwise functions act on curves; use {ufunc.__name__} on .values."
            )
        template = max((x for x in inputs if isinstance(x, Calculus)), key=len)
        operands = [_operand(template, x) for x in inputs]
        with np.errstate(all="ignore"):
            result = ufunc(*operands, **options)
        if result.dtype == bool:
            return as_array(template).copy(data=result)
        gaps = np.isnan(sum(operands))
        if (undefined := np.isnan(result) & ~gaps).any():
            raise InputError(
                f"{ufunc.__name__} is undefined at some points of "
                f"{name_curves(template, undefined.any(1))}; clip or shift the values first."
            )
        check_finite(result, template.t, template.curves)
        return template.with_values(np.where(gaps, np.nan, result))

    def integrate(self) -> xr.DataArray:
        """Each curve's integral. Gaps are bridged by straight lines, and ends held level.

        Points that no curve ever has, such as closed hours, count for nothing.
        """
        return per_curve(self, bridged(self) @ (self.weights * _open(self)), "integral")

    def total(self) -> xr.DataArray:
        """Each curve's sum over its points, such as a day's vehicles. Gaps are bridged by lines.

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
        counted = _open(self)
        if (gappy := np.isnan(self.values[:, counted]).any(1)).any():
            require_observations(self)
            warn(f"The gaps in {name_curves(self, gappy)} were bridged by straight lines.")
        return per_curve(self, bridged(self)[:, counted].sum(1), "total")

    def inner(self, y: Calculus) -> xr.DataArray:
        """The integral of each curve times its partner in `y`, or times the one curve of `y`."""
        if not isinstance(y, Calculus):
            raise InputError(f"y must be an FData, not a {type(y).__name__}; write FData(y, x.t).")
        product: Calculus = self.with_values(bridged(self)) * y.with_values(bridged(y))
        return per_curve(product, product.values @ (self.weights * _open(self)), "inner product")

    def norm(self) -> xr.DataArray:
        """The square root of each curve's inner product with itself."""
        return (self.inner(self) ** 0.5).rename("norm")

    def cov(self) -> xr.DataArray:
        """The sample covariance over (s, t), each pair of points from the curves that have both."""
        if len(self) < 2:
            raise InputError("A covariance needs at least two curves, and there is one.")
        seen = 1.0 - np.isnan(self.values)
        centred = np.nan_to_num(self.values - observed_mean(self.values))
        pairs, sums = seen.T @ seen, centred.T @ seen
        if (pairs < 2).any():
            warn(
                "Some pairs of points are observed together in fewer than two curves, and their "
                "covariance is NaN. FPCA(x).covariance estimates it by smoothing."
            )
        pairs[pairs < 2] = np.nan
        covariance = (centred.T @ centred - sums * sums.T / pairs) / (pairs - 1)
        return per_pair(self, covariance, "covariance")

    def derivative(self) -> Self:
        """Slopes by second-order differences of the observed points. Smooth noisy curves first."""
        seen = ~np.isnan(self.values)
        if (lone := seen.sum(1) < 2).any():
            raise InputError(f"A slope needs two points, and {name_curves(self, lone)} has fewer.")
        slopes = np.full(seen.shape, np.nan)
        for slope, curve, at in zip(slopes, self.values, seen, strict=True):
            slope[at] = np.gradient(curve[at], self.t[at], edge_order=2 if at.sum() > 2 else 1)
        return self._replace(values=slopes, name=f"slope of {self.name or 'the value'}")

    @single_threaded
    def smooth(
        self,
        bandwidth: float | Literal["cv"] = "cv",
        *,
        kernel: Literal["gaussian", "epanechnikov"] = "gaussian",
    ) -> Self:
        """Smooth each curve on its own by local linear regression.

        Gaps are filled, and a curve is held level beyond its first and last observation. By
        default the bandwidth is the one, for all curves, that best predicts each point from
        the others.
        """
        check_choice("kernel", kernel, KERNELS)
        require_observations(self)
        t, seen = self.t, ~np.isnan(self.values)
        if len(t) > MOST_SMOOTHED_POINTS:
            raise InputError(
                f"The grid has {len(t):,} points, and smoothing takes at most "
                f"{MOST_SMOOTHED_POINTS:,}; aggregate to a longer step first."
            )
        if isinstance(bandwidth, str):
            check_choice("bandwidth", bandwidth, ["cv"])
            bandwidth = bandwidths.by_points(t, self.values, kernel)
        smooth = bandwidths.smooth_rows(
            t, self.values, check_positive("bandwidth", bandwidth), kernel
        )
        inside = np.maximum.accumulate(seen, 1) & np.maximum.accumulate(seen[:, ::-1], 1)[:, ::-1]
        filled = grids.bridge_gaps(t, np.where(inside, smooth, np.nan))
        return self.with_values(np.where(closed_points(self), np.nan, filled))


def _operand(x: Calculus, other: Any) -> Floats:
    """Something to combine with the curves `x`, in a shape that broadcasts to theirs."""
    if isinstance(other, Calculus):
        if not grids.same_grid(x.t, other.t):
            raise InputError(
                f"The grids differ: {text.grid(x.t, x.t_name)} against "
                f"{text.grid(other.t, other.t_name)}. Restrict both, or evaluate y(x.t)."
            )
        other = other.values
    elif isinstance(other, xr.DataArray) and other.dims == ("curve",):
        other = other.values[:, None]
    values = as_floats(other, "An operand")
    fits = zip(values.shape[::-1], x.values.shape[::-1], strict=False)
    if values.ndim > 2 or any(size not in (1, own) for size, own in fits):
        raise InputError(
            f"The shape {values.shape} does not fit curves of shape {x.values.shape}; give "
            "a number, one curve, as many curves, or a column with one number for each."
        )
    return values


def _open(x: Container) -> Mask:
    closed = closed_points(x)
    if (unsaid := closed & (x.weights > 0)).any():
        times = listing(text.time(t, x.t_name) for t in x.t[unsaid])
        warn(f"No curve is observed at {times}, so those points count for nothing.")
    return ~closed


def require_observations(x: Container) -> None:
    if (empty := np.isnan(x.values).all(1)).any():
        raise InputError(
            f"No point is observed in {name_curves(x, empty)}; leave such curves out with "
            "x[~np.isnan(x.values).all(axis=1)]."
        )


def bridged(x: Container) -> Floats:
    require_observations(x)
    return grids.bridge_gaps(x.t, x.values)


def evaluate(x: Container, times: Floats) -> Floats:
    """Linear interpolation, across gaps too, but never beyond a curve's ends."""
    t, slack = x.t, grids.tolerance(x.t)
    if (outside := (times < t[0] - slack) | (times > t[-1] + slack)).any():
        raise InputError(
            f"t={times[outside][0]:g} lies outside the grid, which has "
            f"{text.grid(t, x.t_name)}; choose times within it."
        )
    values = grids.bridge_gaps(t, x.values, hold_ends=False)
    closest = grids.nearest(t, times)
    on_grid = np.abs(t[closest] - times) <= slack
    return np.where(on_grid, values[:, closest], grids.interpolate(t, values, times))
