"""`Registration`: curves lined up in time, and the warps that do it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fdmix.data import smoothers
from fdmix.data.alignment import on_model_grid, training_curves
from fdmix.data.container import (
    Expansion,
    as_array,
    expansion_of,
    like,
    name_curves,
    on_grid_of,
    size_of,
)
from fdmix.data.fdata import FData, check_curves
from fdmix.data.fitted import Fitted
from fdmix.display import curves as plots
from fdmix.display import text
from fdmix.display.progress import in_steps
from fdmix.display.summary import Card, Summary
from fdmix.errors import FitWarning, InputError, check_choice, check_positive, held_warnings, warn
from fdmix.numerics import grids, warping
from fdmix.numerics.arrays import Floats, observed_mean
from fdmix.numerics.bases import LEAST_FOR_AKAIKE, SPLINE_DEGREE
from fdmix.numerics.threads import single_threaded

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LEAST_POINTS = 8  # of a curve

_WORKING_POINTS = (
    201,
    601,
)  # the fewest and the most, of the even grid on which curves are matched
_LONG_GAP = 1 / 20  # of the domain: smoothing bridges shorter ones well enough
_FLAT = 1e-9  # of a curve's size: it varies only by rounding

_METHODS = {"elastic": "elastic (Fisher-Rao)", "shift": "shifts"}


@dataclass(frozen=True)
class RegistrationOptions:
    """The arguments of `Registration`, as they were given."""

    method: str
    template: FData | None
    penalty: float
    periodic: bool


@dataclass(frozen=True, eq=False)
class TimeWarps:
    """The state of a `Registration`: the curves' warps, and the target to warp others to.

    `target` and `centring` lie on the working grid, along which time runs from 0 to 1.
    """

    data: FData
    options: RegistrationOptions
    length: float  # of the domain, or of its period
    target: Floats  # what the curves are matched with: a curve for shifts, and otherwise its slope
    centring: Floats  # the target's time at each of the template's
    warps: Floats
    few: int = LEAST_FOR_AKAIKE  # for the smoother, so that new curves are matched as these were

    @classmethod
    def fit(cls, x: FData, options: RegistrationOptions) -> TimeWarps:
        length = x.t[-1] - x.t[0]
        if options.periodic:
            length = smoothers.period_of(x)
        t = np.linspace(0, 1, np.clip(2 * len(x.t) - 1, *_WORKING_POINTS))
        new = cls(x, options, float(length), t, t, x.t)
        with in_steps("registering", 3) as begin:
            begin("the smoothing")
            curves = new._prepared(x)
            begin("the template")
            new = replace(new, target=new._target(curves))
            begin("the warps")
            found = new._matched(curves, x)
        if options.template is None:
            centring = 2 * t - found.mean(0) if new.by_shifts else warping.centring(found)
            new = replace(new, centring=centring)
        return replace(new, warps=new._on_grid(found))

    @property
    def by_shifts(self) -> bool:
        return self.options.method == "shift"

    def warps_of(self, x: FData) -> Floats:
        """The warps of other curves, which lie on the model's grid."""
        return self._on_grid(self._matched(self._prepared(x), x))

    def warped(self, x: FData, warps: Floats) -> Floats:
        """Each curve at its own times. A time that is nearest to a gap is a gap."""
        t, known = x.t, expansion_of(x)
        values, seen = grids.bridge_gaps(t, x.values), ~np.isnan(x.values)
        at = self._inside(warps)
        if self.options.periodic and t[0] + self.length > t[-1] + grids.tolerance(t):
            t = np.r_[t, t[0] + self.length]
            values, seen = np.c_[values, values[:, 0]], np.c_[seen, seen[:, 0]]
        if known is None or known.basis is None or self.options.periodic:
            found = [np.interp(times, t, row) for times, row in zip(at, values, strict=True)]
        else:
            found = [known[np.array([i])].at(times)[0] for i, times in enumerate(at)]
        return np.where(np.take_along_axis(seen, grids.nearest(t, at), 1), found, np.nan)

    @cached_property
    def aligned(self) -> FData:
        return self.data.with_values(self.warped(self.data, self.warps))

    @property
    def template(self) -> FData:
        given = self.options.template
        mean = observed_mean(self.aligned.values)[None] if given is None else given.values
        return like(self.data, mean, ["template"])

    @cached_property
    def variances(self) -> tuple[float, float]:
        """The integrated variances of the aligned curves, and of their mean under each warp."""
        t, weights = self.data.t, self.data.weights
        mean = grids.bridge_gaps(t, observed_mean(self.aligned.values)[None])[0]
        if self.options.periodic:
            timed = np.array([np.interp(t, w, mean, period=self.length) for w in self.warps])
        else:
            timed = np.array([np.interp(t, warp, mean) for warp in self.warps])
        amplitude = observed_mean((self.aligned.values - mean) ** 2)
        return float(np.nan_to_num(amplitude) @ weights), float(timed.var(0) @ weights)

    def _inside(self, times: Floats) -> Floats:
        start = self.data.t[0]
        if self.options.periodic:
            return start + (times - start) % self.length
        return times.clip(start, self.data.t[-1])

    def _target(self, curves: tuple[Floats, ...]) -> Floats:
        options = self.options
        if options.template is not None:
            return self._prepared(options.template)[0][0]
        if self.by_shifts:
            return warping.common_curve(curves[0], curves[-1], options.periodic)
        return warping.common_slope(warping.ScaledSlopes(*curves), options.penalty)

    def _prepared(self, x: FData) -> tuple[Floats, ...]:
        """The smoothed curves or their slopes, and what is observed, on the working grid."""
        if (few := (~np.isnan(x.values)).sum(1) < LEAST_POINTS).any():
            raise InputError(
                f"Registration needs {LEAST_POINTS} points of a curve to see its features, and "
                f"{name_curves(x, few)} has fewer; leave it out, or use fm.FPCA(x).fitted()."
            )
        t = x.t[0] + self.length * np.linspace(0, 1, len(self.centring))
        smooth = _smoothed(x, self.options.periodic, self.length, self.few)
        size = np.nanmax(np.abs(x.values), axis=1)
        varies = (np.nanmax(x.values, axis=1) - np.nanmin(x.values, axis=1) > _FLAT * size)[:, None]
        observed = _observed(x, t, self.length)
        if self.by_shifts:
            return varies * smooth.at(t), observed
        slopes, bends = (replace(smooth, derivative=smooth.derivative + d).at(t) for d in (1, 2))
        return warping.ScaledSlopes.of(varies * slopes, varies * bends * self.length, observed)

    def _matched(self, curves: tuple[Floats, ...], x: FData) -> Floats:
        if not self.by_shifts:
            return warping.warps(warping.ScaledSlopes(*curves), self.target, self.options.penalty)
        lags = warping.lags(curves[0], curves[1], self.target, self.options.periodic)
        if not self.options.periodic and (far := np.abs(lags) > 0.99 * warping.LONGEST_SHIFT).any():
            warn(
                f"The shift of {name_curves(x, far)} stopped at its limit, a third of the domain. "
                "If the curves wrap around, use periodic=True.",
                FitWarning,
            )
        return np.linspace(0, 1, len(self.target)) + lags[:, None]

    def _on_grid(self, warps: Floats) -> Floats:
        """The warps from the template's time instead of the target's, on the curves' own grid."""
        t = self.data.t
        if self.by_shifts:
            return t + self.length * (warps[:, :1] + self.centring[0])
        at = warping.sampled(self.centring[None], (t[None] - t[0]) / self.length)
        found = t[0] + self.length * warping.sampled(warps, at)
        found[:, [0, -1]] = t[[0, -1]]
        return found


def _smoothed(x: FData, periodic: bool, period: float, few: int) -> Expansion:
    """The curves in a basis. Those that the user has smoothed are matched as they are."""
    known = expansion_of(x)
    if known is None or known.basis is None or periodic or known.derivative > SPLINE_DEGREE - 3:
        with held_warnings():
            return smoothers.by_basis(
                x,
                "fourier" if periodic else "spline",
                None,
                None,
                period if periodic else None,
                few=few,
            )
    return known


def _observed(x: FData, t: Floats, length: float) -> Floats:
    """0 at the times `t` that lie in a long gap."""
    observed = np.ones((len(x), len(t)))
    for row in np.flatnonzero(np.isnan(x.values).any(1)):
        times = x.t[~np.isnan(x.values[row])]
        distance = np.abs(times[grids.nearest(times, t)] - t)
        observed[row] = distance <= max(_LONG_GAP * length, np.diff(x.t).max()) / 2
    return observed


class Registration(Fitted[TimeWarps]):
    r"""Line up the features of curves that differ in their timing.

    The aligned curve is :math:`x_i(\gamma_i(t))`: the warp :math:`\gamma_i` gives the curve's own
    time for each time of the template. So a curve that is late has a warp above the diagonal. The
    warps are centred on the identity, which leaves each feature near its average time.

    Curves are smoothed to be matched, unless they have a basis already. Neither their level nor
    their scale matters.

    Parameters
    ----------
    x : FData
        Dense or gappy curves, with at least 8 points each.
    method : {"elastic", "shift"}
        Elastic warps are smooth and rising, and keep both ends in place. They match peaks with
        peaks by the metric of Fisher and Rao. A shift maximises the correlation with the template,
        and reaches up to a third of the domain; beyond its ends a curve is held level.
    template : FData, optional
        One curve to align the others to. The warps' mean is then free.
    penalty : float
        On the roughness of elastic warps. Raise it tenfold or more if they follow noise.
    periodic : bool
        Shifted curves wrap around, as days do.

    Examples
    --------
    >>> import numpy as np
    >>> import fdmix as fm
    >>> t = np.linspace(0, 10, 101)
    >>> x = fm.FData([np.exp(-((t - peak) ** 2)) for peak in (4, 4.5, 6.5)], t)
    >>> lined_up = fm.Registration(x)
    >>> lined_up.aligned.peak()["time"].tolist(), lined_up.warps(5).values.round(1)
    ([5.0, 5.0, 5.0], array([4. , 4.5, 6.5]))
    """

    @single_threaded
    def __init__(
        self,
        x: FData,
        method: Literal["elastic", "shift"] = "elastic",
        *,
        template: FData | None = None,
        penalty: float = 1.0,
        periodic: bool = False,
    ) -> None:
        x = training_curves(x, "Registration", least=2 if template is None else 1)
        check_choice("method", method, _METHODS)
        if periodic and method != "shift":
            raise InputError(
                'Elastic warps keep the ends in place; for periodic=True, use method="shift".'
            )
        if template is not None:
            if len(check_curves(template, "template")) != 1:
                raise InputError(f"template holds {len(template)} curves; give one, such as x[0].")
            template = _on_grid(template, x, "template")
        options = RegistrationOptions(
            method, template, check_positive("penalty", penalty), bool(periodic)
        )
        self._state = TimeWarps.fit(x, options)

    @property
    def aligned(self) -> FData:
        """The curves at the template's times, with their labels, covariates and gaps."""
        return self._state.aligned

    @property
    def warps(self) -> FData:
        """Each curve's own time, at each time of the template. A shift is ``warps - t``."""
        return _as_warps(self.data, self._state.warps)

    @property
    def template(self) -> FData:
        """The mean of the aligned curves, or the template that was given."""
        return self._state.template

    @property
    def shares(self) -> pd.Series:
        """The shares of the variation in "amplitude" and in "phase", which add up to 1.

        The first is the integrated variance of the aligned curves. The second is what their mean
        would have if it took each curve's timing.
        """
        variances = np.array(self._state.variances)
        shares = variances / variances.sum() if variances.any() else [1.0, 0.0]
        return pd.Series(shares, ["amplitude", "phase"], name="share")

    @single_threaded
    def transform(self, new: FData) -> FData:
        """Align other curves to the same template, each on its own.

        Parameters
        ----------
        new : FData
            Any part of the domain that they lack counts as a gap.

        Returns
        -------
        FData
            On the model's grid.

        Examples
        --------
        >>> import fdmix as fm
        >>> flow = fm.datasets.traffic().sel(weekday="Mon")
        >>> len(fm.Registration(flow[:9], method="shift").transform(flow[9:]))
        3
        """
        new = _on_grid(new, self.data, "new")
        return new.with_values(self._state.warped(new, self._state.warps_of(new)))

    @single_threaded
    def warps_of(self, new: FData) -> FData:
        """The warps with which `transform` aligns other curves.

        Parameters
        ----------
        new : FData
            As in `transform`.

        Returns
        -------
        FData

        Examples
        --------
        >>> import fdmix as fm
        >>> flow = fm.datasets.traffic().sel(weekday="Mon")
        >>> delay = fm.Registration(flow[:9]).warps_of(flow[9]) - flow.t
        """
        new = _on_grid(new, self.data, "new")
        return _as_warps(new, self._state.warps_of(new))

    def _card(self) -> Card:
        facts = {"method": _METHODS[self._state.options.method], "variation": self._shares_in_words}
        return Card(
            f"Registration: {size_of(self.data)}", facts, ["template"], self.template.values
        )

    @property
    def _shares_in_words(self) -> str:
        return ", ".join(f"{share:.0%} in {name}" for name, share in self.shares.items())

    def summary(self) -> Summary:
        """The shares of the variation, and how far the curves were moved.

        Returns
        -------
        Summary
        """
        x, options = self.data, self._state.options
        detail = f"penalty {options.penalty:g}" if options.method == "elastic" else "not periodic"
        if options.periodic:
            detail = f"with a period of {text.number(self._state.length)}"
        facts = {
            "data": size_of(x),
            "method": f"{_METHODS[options.method]}, {detail}",
            "template": "the mean of the aligned curves" if options.template is None else "given",
            "variation": self._shares_in_words,
        }
        delays = self._state.warps - x.t
        moves = {"mean delay": np.average(delays, axis=1, weights=x.weights)}
        if options.method == "elastic":
            moves["largest move"] = np.abs(delays).max(1)
        spread = pd.DataFrame(moves).quantile([0, 0.25, 0.5, 0.75, 1]).T
        table = spread.set_axis(["min", "25%", "median", "75%", "max"], axis=1)
        return Summary("Registration", facts, {f"Timing, in {text.unit(x.t_name)}": table})

    def plot(
        self,
        ax: Axes | None = None,
        *,
        kind: Literal["aligned", "warps", "means"] = "aligned",
        by: str | ArrayLike | None = None,
    ) -> Axes:
        """Draw one view of the registration.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        kind : {"aligned", "warps", "means"}
            The aligned curves, their warps, or the mean before and after.
        by : str or array_like, optional
            Colour the curves or the warps, as in `FData.plot`.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import fdmix as fm
        >>> ax = fm.Registration(fm.datasets.traffic()[:21]).plot(kind="warps", by="weekday")
        """
        check_choice("kind", kind, ("aligned", "warps", "means"))
        if kind == "aligned":
            return self.aligned.plot(ax, by=by)
        if kind == "warps":
            return plots.around_the_diagonal(
                self.warps.plot(plots.square_canvas(ax), by=by), as_array(self.data)
            )
        means = np.vstack([self.data.mean().values, self.aligned.mean().values])
        return like(self.data, means, ["mean before", "mean after"]).plot(ax)


def _on_grid(new: Any, train: FData, name: str) -> FData:
    if grids.same_grid(check_curves(new, name).t, train.t):
        return new
    return on_grid_of(new, train, on_model_grid(new, train, name))


def _as_warps(x: FData, warps: np.ndarray) -> FData:
    return on_grid_of(x, like(x, warps, x.curves, f"own {x.t_name}"), warps)
