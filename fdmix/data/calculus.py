"""Arithmetic, integrals, derivatives and smoothing of the curves in an `FData`."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.lib.mixins import NDArrayOperatorsMixin

from fdmix.data import expansion, smoothers, stamps
from fdmix.data.container import Container, as_array, closed_points, expansion_of, with_expansion
from fdmix.data.labelling import name_curves, per_curve, per_pair
from fdmix.data.validation import as_floats, check_finite
from fdmix.data.variables import ByVariable
from fdmix.display import text
from fdmix.errors import InputError, check_count, held_warnings, listing, warn, what_is
from fdmix.numerics import differences, grids
from fdmix.numerics.arrays import Floats, Mask, observed_mean
from fdmix.numerics.threads import single_threaded

MOST_DERIVATIVES = 4


class Calculus(Container, NDArrayOperatorsMixin):
    """Every operator goes through `__array_ufunc__`, and acts point by point."""

    __slots__ = ()
    __pandas_priority__ = 5000

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.array(self.values, dtype=dtype, copy=copy)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(x, ByVariable) for x in inputs):
            return NotImplemented  # the dataset does it, for each of its variables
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
        found = template.with_values(np.where(gaps, np.nan, result))
        if expansion_of(template) is None:
            return found
        steady = [each if each.shape[-1:] in ((), (1,)) else None for each in operands]
        terms = [
            expansion_of(x) if isinstance(x, Calculus) else numbers
            for x, numbers in zip(inputs, steady, strict=True)
        ]
        return with_expansion(found, expansion.after(ufunc, terms))

    def integrate(self) -> xr.DataArray:
        """Each curve's integral. Gaps are bridged by straight lines, and ends held level.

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
        values = bridged(self) * stamps.occurrences(self).lengths
        return per_curve(self, values @ (self.weights * _open(self)), "integral")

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
        counts = stamps.occurrences(self).counts * _open(self)
        if (gappy := (np.isnan(self.values) & (counts > 0)).any(1)).any():
            require_observations(self)
            warn(f"The gaps in {name_curves(self, gappy)} were bridged by straight lines.")
        return per_curve(self, (bridged(self) * counts).sum(1), "total")

    def inner(self, y: Calculus) -> xr.DataArray:
        """The integral of each curve times its partner in `y`, or times the one curve of `y`.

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
        if not isinstance(y, Calculus):
            raise InputError(f"y must be an FData, not {what_is(y)}; write FData(y, x.t).")
        with held_warnings():  # partners are by position, whatever their labels
            product: Calculus = self.with_values(bridged(self)) * y.with_values(bridged(y))
        return per_curve(product, product.values @ (self.weights * _open(self)), "inner product")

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
        check_count("order", order, most=MOST_DERIVATIVES)
        name = _derivative_name(self.name, order)
        if (known := expansion_of(self)) is None or known.basis is None:
            return self._replace(values=_differences(self, order), name=name)
        known = replace(known, derivative=known.derivative + order)
        if known.derivative > MOST_DERIVATIVES:
            raise InputError(
                f"That would be derivative {known.derivative} of the smoothed curves, which have "
                f"{MOST_DERIVATIVES}; smooth a lower one again."
            )
        values = np.where(np.isnan(self.values), np.nan, known.at(self.t))
        return self._replace(values=values, name=name, expansion=known)

    @single_threaded
    def smooth(
        self,
        bandwidth: float | Literal["cv"] = "cv",
        *,
        kernel: Literal["gaussian", "epanechnikov"] = "gaussian",
        basis: Literal["spline", "fourier"] | None = None,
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
        its likelihood. Evaluation on any grid and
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
        basis : {"spline", "fourier"}, optional
            B-splines of degree 5, or sines and cosines for periodic curves.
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
        if monotone and basis != "spline":
            raise InputError('Only a spline can be made monotone; give basis="spline".')
        if basis is None:
            if not (df is None and n_basis is None and period is None):
                raise InputError('df, n_basis and period belong to a basis; add basis="spline".')
            values, found = smoothers.by_kernel(self, bandwidth, kernel)
        elif (bandwidth, kernel) != ("cv", "gaussian"):
            raise InputError("A basis has no bandwidth or kernel; set its smoothness with df.")
        else:
            found = smoothers.by_basis(self, basis, df, n_basis, period, bool(monotone))
            values = found.at(self.t)
        return self._replace(values=np.where(closed_points(self), np.nan, values), expansion=found)

    @property
    def smoothing(self) -> pd.DataFrame:
        """What `smooth` chose, with a row for each curve; no columns if it was not smoothed.

        A local fit has its `bandwidth`. A basis has `df`, the `penalty`, and the `noise`: the
        standard deviation about the fit.
        """
        known = expansion_of(self)
        return pd.DataFrame(dict(known.choices) if known else {}, self.curves, copy=True)


def _differences(x: Container, order: int) -> Floats:
    seen, slopes = ~np.isnan(x.values), x.values.copy()
    if (lone := seen.sum(1) <= order).any():
        needed = "A slope needs two" if order == 1 else f"Derivative {order} needs {order + 1}"
        raise InputError(f"{needed} points, and {name_curves(x, lone)} has fewer.")
    if seen.all():
        return differences.derivative(x.t, x.values, order)
    for slope, at in zip(slopes, seen, strict=True):
        slope[at] = differences.derivative(x.t[at], slope[at], order)
    return slopes


def _derivative_name(name: str | None, order: int) -> str:
    words, name = (
        ("slope", "second derivative", "third derivative", "fourth derivative"),
        name or "the value",
    )
    if name.startswith("slope of ") and order < MOST_DERIVATIVES:
        name, order = name.removeprefix("slope of "), order + 1
    return f"{words[order - 1]} of {name}"


def _operand(x: Calculus, other: Any) -> Floats:
    """Something to combine with the curves `x`, in a shape that broadcasts to theirs."""
    if isinstance(other, Calculus):
        if not grids.same_grid(x.t, other.t):
            raise InputError(
                f"The grids differ: {text.grid(x.t, x.t_name)} against "
                f"{text.grid(other.t, other.t_name)}. Restrict both, or evaluate y(x.t)."
            )
        _warn_of_other_labels(x, other.curves)
        other = other.values
    elif isinstance(other, xr.DataArray) and other.dims == ("curve",):
        _warn_of_other_labels(x, other.indexes.get("curve", x.curves))
        other = other.values[:, None]
    values = as_floats(other, "An operand")
    fits = zip(values.shape[::-1], x.values.shape[::-1], strict=False)
    if values.ndim > 2 or any(size not in (1, own) for size, own in fits):
        raise InputError(
            f"The shape {values.shape} does not fit curves of shape {x.values.shape}; give "
            "a number, one curve, as many curves, or a column with one number for each."
        )
    return values


def _warn_of_other_labels(x: Container, labels: pd.Index) -> None:
    """Curves are paired by position. That surprises if the labels are dates, or only reordered."""
    own = x.curves
    if len(labels) != len(own) or labels.equals(own):
        return
    dated = isinstance(own, pd.DatetimeIndex) and isinstance(labels, pd.DatetimeIndex)
    if dated or (own.dtype == labels.dtype and own.dtype.kind == "O" and own.isin(labels).all()):
        first = np.argmax(own != labels)
        warn(
            f"The curves were paired by position, so {text.label(own[first])} met "
            f"{text.label(labels[first])}. To do that on purpose, use the second's .values; to "
            "pair them by label, choose the same ones with sel(curve=...)."
        )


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
    """From the basis, or else by straight lines: across gaps, but not beyond a curve's ends."""
    t, slack = x.t, grids.tolerance(x.t)
    if (outside := (times < t[0] - slack) | (times > t[-1] + slack)).any():
        raise InputError(
            f"t={times[outside][0]:g} lies outside the grid, which has "
            f"{text.grid(t, x.t_name)}; choose times within it."
        )
    if (known := expansion_of(x)) is not None and known.basis is not None:
        return known.at(times)
    values = grids.bridge_gaps(t, x.values, hold_ends=False)
    closest = grids.nearest(t, times)
    on_grid = np.abs(t[closest] - times) <= slack
    return np.where(on_grid, values[:, closest], grids.interpolate(t, values, times))
