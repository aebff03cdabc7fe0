"""How far the curves of an `FData` lie apart, and how well their mean is known."""

from __future__ import annotations

from typing import Any, Literal, Self

import numpy as np
import xarray as xr

from fdmix.data.calculus import evaluate, require_observations
from fdmix.data.container import Container, closed_points, like
from fdmix.data.describing import Described
from fdmix.data.labelling import size_of
from fdmix.data.periods import MOST_CELLS
from fdmix.data.variables import ByVariable, choose_one
from fdmix.display import text
from fdmix.errors import InputError, check_choice, check_count, check_seed, check_share, what_is
from fdmix.numerics import distances, grids
from fdmix.numerics.arrays import Floats, empty_rows
from fdmix.numerics.mean_band import LEAST_CURVES, Band, mean_band
from fdmix.numerics.threads import single_threaded

_ELASTIC_POINTS = (41, 101)  # the fewest and the most, on which curves are warped
_MOST_ELASTIC = 1_000_000  # pairs
_MOST_SMOOTHED = 4000  # points


class Compared(Described):
    __slots__ = ()

    def mean_band(self, level: float = 0.95, *, seed: int | None = 0) -> tuple[Self, Self]:
        """Limits that hold the whole of the true mean curve with probability `level`.

        The curves must be independent, and their gaps must not depend on their values. Where they
        are sparse, the mean is smoothed a little. ``plot(kind="mean")`` draws the band.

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
        _, lower, upper = band_of(self, level, seed)
        return like(self, lower[None], ["lower"]), like(self, upper[None], ["upper"])

    @single_threaded
    def distance(
        self,
        other: Any = None,
        metric: Literal["l2", "l1", "sup", "elastic"] = "l2",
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
        metric : {"l2", "l1", "sup", "elastic"}
            The root of the integrated squared difference; the integrated absolute difference; or
            the largest. "elastic" compares shapes, whatever their timing and level: it is the least
            l2 distance between the square roots of the slopes, over all warps. It joins the points
            by straight lines, also across gaps, so smooth noisy curves first.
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
        check_choice("metric", metric, ("l2", "l1", "sup", "elastic"))
        pair = [self] if other is None else [self, _checked(other, self)]
        most = _MOST_ELASTIC if metric == "elastic" else MOST_CELLS
        if (count := len(self) * len(pair[-1])) > most:
            raise InputError(
                f"{count:,} pairs of curves are more than the limit of {most:,}; take some rows at "
                "a time, as in x[:100].distance(x)."
            )
        for x in pair:
            require_observations(x)
        if check_count("derivative", derivative, least=0):
            pair = [x.derivative(derivative) for x in pair]
        a, b = [*map(_on_even_grid if metric == "elastic" else np.asarray, pair), None][:2]
        assert a is not None
        weights = self.weights * ~closed_points(self)
        if metric == "elastic":
            found = distances.elastic(a, b)
        elif metric == "l2":
            found = distances.l2(a, b, weights)
        else:
            found = distances.pointwise(a, b, weights, largest=metric == "sup")
        if any(np.isnan(x.values.sum()) for x in pair) and np.isnan(found).any():
            i, j = np.argwhere(np.isnan(found))[0]
            raise InputError(
                f"The curves {text.label(self.curves[i])} and {text.label(pair[-1].curves[j])} "
                "share no point; complete sparse curves first, with fm.FPCA(x).fitted()."
            )
        coords = {"curve": self.curves, "other": pair[-1].curves.rename("other")}
        return xr.DataArray(found, coords, list(coords), "distance")


@single_threaded
def band_of(x: Container, level: float, seed: int | None = 0) -> Band:
    """It is NaN at closed points, and before the first reading and after the last."""
    values, seen = x.values[~empty_rows(x.values)], np.count_nonzero(~np.isnan(x.values), 0) > 0
    if len(values) < LEAST_CURVES:
        raise InputError(
            f"A band needs {LEAST_CURVES} curves with observations, and there are {len(values)}; "
            "give more."
        )
    used = (
        ~closed_points(x)
        & np.logical_or.accumulate(seen)
        & np.logical_or.accumulate(seen[::-1])[::-1]
    )
    if used.sum() > _MOST_SMOOTHED and np.isnan(values[:, used]).mean() > 0.1:
        raise InputError(
            f"A band for gappy curves takes at most {_MOST_SMOOTHED:,} points; use a longer step."
        )
    rng, found = np.random.default_rng(check_seed(seed)), np.full((3, len(x.t)), np.nan)
    found[:, used] = mean_band(x.t[used], values[:, used], check_share("level", level), rng)
    return Band(*found)


def _checked(other: Any, x: Container) -> Any:
    if isinstance(other, ByVariable):
        raise choose_one(other, "other")
    if not isinstance(other, Container):
        raise InputError(
            f"other must be an FData, not {what_is(other)}; name a metric with metric=."
        )
    if not grids.same_grid(x.t, other.t):
        raise InputError(
            f"The grids differ ({size_of(x)}; {size_of(other)}); restrict both, or evaluate "
            f"other(x.t)."
        )
    return other


def _on_even_grid(x: Container) -> Floats:
    """Each cell of a coarse grid is cut into equal parts, so that its corners stay."""
    cells, (least, most) = max(len(x.t) - 1, 1), _ELASTIC_POINTS
    t = np.linspace(x.t[0], x.t[-1], min(cells * -(-(least - 1) // cells) + 1, most))
    return grids.bridge_gaps(t, evaluate(x, t)) if len(x.t) > 1 else x.values.repeat(2, axis=1)
