"""`Registration`: curves lined up in time, and the warps that do it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fdmix.data.alignment import on_model_grid, training_curves
from fdmix.data.container import as_array, like, on_grid_of, size_of
from fdmix.data.fdata import FData, check_curves
from fdmix.data.fitted import Fitted
from fdmix.display import curves as plots
from fdmix.display import text
from fdmix.display.summary import Card, Summary
from fdmix.errors import InputError, check_choice, check_positive
from fdmix.numerics import grids
from fdmix.numerics.threads import single_threaded
from fdmix.registration.alignment import Alignment, RegistrationOptions

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_METHODS = {"elastic": "elastic (Fisher-Rao)", "shift": "shifts"}


class Registration(Fitted[Alignment]):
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
        self._state = Alignment.fit(x, options)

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
