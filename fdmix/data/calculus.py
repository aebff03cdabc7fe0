"""Arithmetic, integrals, derivatives and smoothing of the curves in an `FData`."""

from __future__ import annotations

from typing import Any, Literal, Self

import numpy as np
import xarray as xr
from numpy.lib.mixins import NDArrayOperatorsMixin

from fdmix.data.container import Container
from fdmix.data.validation import as_floats, check_finite
from fdmix.display import text
from fdmix.errors import InputError, check_choice, check_positive, listing, warn
from fdmix.numerics import bandwidths, grids
from fdmix.numerics.arrays import Floats, observed_mean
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
        operands = [template._operand(x) for x in inputs]
        with np.errstate(all="ignore"):
            result = ufunc(*operands, **options)
        if result.dtype == bool:
            return template._array.copy(data=result)
        gaps = np.isnan(sum(operands))
        if (undefined := np.isnan(result) & ~gaps).any():
            raise InputError(
                f"{ufunc.__name__} is undefined at some points of "
                f"{template._names(undefined.any(1))}; clip or shift the values first."
            )
        check_finite(result, template.t, template.curves)
        return template._with(np.where(gaps, np.nan, result))

    def _operand(self, other: Any) -> Floats:
        """Something to combine with these curves, in a shape that broadcasts to theirs."""
        if isinstance(other, Calculus):
            if not grids.same_grid(self.t, other.t):
                raise InputError(
                    f"The grids differ: {text.grid(self.t, self._t_name)} against "
                    f"{text.grid(other.t, other._t_name)}. Restrict both, or evaluate y(x.t)."
                )
            other = other.values
        elif isinstance(other, xr.DataArray) and other.dims == ("curve",):
            other = other.values[:, None]
        values = as_floats(other, "An operand")
        fits = zip(values.shape[::-1], self.values.shape[::-1], strict=False)
        if values.ndim > 2 or any(size not in (1, own) for size, own in fits):
            raise InputError(
                f"The shape {values.shape} does not fit curves of shape {self.values.shape}; give "
                "a number, one curve, as many curves, or a column with one number for each."
            )
        return values

    def _names(self, rows: Any) -> str:
        """Name some of the curves in a message."""
        names = listing(map(text.label, self.curves[rows]))
        return f"curve{'s' * (int(np.sum(rows)) > 1)} {names}"

    def _require_observations(self) -> None:
        if (empty := np.isnan(self.values).all(1)).any():
            raise InputError(
                f"No point is observed in {self._names(empty)}; leave such curves out with "
                "x[~np.isnan(x.values).all(axis=1)]."
            )

    def _bridged(self) -> Floats:
        self._require_observations()
        return grids.bridge_gaps(self.t, self.values)

    def _evaluate(self, times: Floats) -> Floats:
        t, slack = self.t, grids.tolerance(self.t)
        if (outside := (times < t[0] - slack) | (times > t[-1] + slack)).any():
            raise InputError(
                f"t={times[outside][0]:g} lies outside the grid, which has "
                f"{text.grid(t, self._t_name)}; choose times within it."
            )
        values, closest = (
            grids.bridge_gaps(t, self.values, hold_ends=False),
            grids.nearest(t, times),
        )
        on_grid = np.abs(t[closest] - times) <= slack
        return np.where(on_grid, values[:, closest], grids.interpolate(t, values, times))

    def integrate(self) -> xr.DataArray:
        """Each curve's integral. Gaps are bridged by straight lines, and ends held level."""
        return self._per_curve(self._bridged() @ self.weights, "integral")

    def inner(self, y: Calculus) -> xr.DataArray:
        """The integral of each curve times its partner in `y`, or times the one curve of `y`."""
        if not isinstance(y, Calculus):
            raise InputError(f"y must be an FData, not a {type(y).__name__}; write FData(y, x.t).")
        product: Calculus = self._with(self._bridged()) * y._with(y._bridged())
        return product._per_curve(product.values @ self.weights, "inner product")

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
        return self._surface(covariance, "covariance")

    def _surface(self, values: Floats, name: str) -> xr.DataArray:
        coords = {"s": self._t_coordinate("s"), "t": self._t_coordinate("t")}
        return xr.DataArray(values, coords, dims=("s", "t"), name=name)

    def derivative(self) -> Self:
        """Slopes by second-order differences of the observed points. Smooth noisy curves first."""
        seen = ~np.isnan(self.values)
        if (lone := seen.sum(1) < 2).any():
            raise InputError(f"A slope needs two points, and {self._names(lone)} has fewer.")
        slopes = np.full(seen.shape, np.nan)
        for slope, curve, at in zip(slopes, self.values, seen, strict=True):
            slope[at] = np.gradient(curve[at], self.t[at], edge_order=2 if at.sum() > 2 else 1)
        return self._replace(values=slopes, name=f"slope of {self._name or 'the value'}")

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
        self._require_observations()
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
        return self._with(grids.bridge_gaps(t, np.where(inside, smooth, np.nan)))
