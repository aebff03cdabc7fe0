"""What a practitioner would use instead, as forecasting models."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from fdmix.data import calendar
from fdmix.data.container import at_points, blanked, columns_of, size_of
from fdmix.data.domains import Domain
from fdmix.data.fdata import FData, check_curves, concat
from fdmix.data.fitted import Fitted, from_state, state_of
from fdmix.data.support import Bounds
from fdmix.display.summary import Card, Summary
from fdmix.forecast import windows
from fdmix.forecast.joined import as_batch, in_a_row
from fdmix.forecast.new_curves import Arrivals, History, next_curves, with_known
from fdmix.forecast.result import Forecast
from fdmix.forecast.state import ByCause, Explanation, ForecastState, in_two
from fdmix.numerics.arrays import TINY, Floats, by_span, observed_mean, observed_span
from fdmix.numerics.grids import bridge_gaps
from fdmix.numerics.threads import single_threaded

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class NoOptions:
    """The options of a baseline, which has none."""

    pass


@dataclass(frozen=True, eq=False)
class Training:
    """The state of a baseline: the curves that it has seen."""

    data: FData
    coming: FData | None = None  # as in `History`
    options: NoOptions = NoOptions()


class Baseline(Fitted[Training]):
    """A simple forecasting model, whose intervals come from its leave-one-out errors."""

    def __init__(self, x: FData) -> None:
        self._state = Training(*History.of(x, type(self).__name__, least=3))

    @abstractmethod
    def _predict(self, new: FData, ahead: slice) -> tuple[Floats, Floats]:
        """The new curves' means, and the training curves' leave-one-out errors, for all or each."""

    @single_threaded
    def predict(self, partial: FData, over: Domain | None = None) -> Forecast:
        """Predict the rest of one curve or many, as `MixturePrediction.predict` does.

        Parameters
        ----------
        partial : FData
            The curves so far.
        over : T, optional
            What to predict; by default, all that follows.

        Returns
        -------
        Forecast

        Examples
        --------
        >>> import fdmix as fm
        >>> flow = fm.datasets.traffic()
        >>> fm.baselines.Ridge(flow[:70]).predict(flow[70].restrict(fm.S(23))).mean.t
        array([23.  , 23.25, 23.5 , 23.75])
        """
        partial = with_known(check_curves(partial, "partial"), self._state.coming)
        seen, ahead = windows.split(partial, over, self.data)
        groups = by_span(seen.values)
        each = [self._in_one_window(seen[rows], ahead) for rows in groups]
        return self._explained(as_batch(seen, groups, each))

    def _explained(self, state: ForecastState) -> Forecast:
        def parts() -> ByCause:
            before = self.predict(blanked(state.partial)).mean.values
            return in_two(self._filled(self.data.values).mean(0), before)

        return from_state(Forecast, replace(state, explanation=Explanation(parts)))

    def _in_one_window(self, seen: FData, ahead: slice) -> ForecastState:
        means, errors = self._predict(seen, ahead)
        mean = at_points(seen, ahead).with_values(means)
        forecast = (
            Forecast(mean, paths=means[:, None] + errors)
            if errors.ndim == 3
            else Forecast(mean, errors=errors)
        )
        # On the whole grid, so that a total knows whether all the rest was predicted.
        return replace(
            state_of(forecast), partial=seen, ahead=ahead, bounds=Bounds.of(self.data.values)
        )

    def forecast(self, n: int = 1, given: FData | None = None) -> Forecast:
        """Forecast the next curves, each on its own, as `MixturePrediction.forecast` does.

        Parameters
        ----------
        n : int
            How many.
        given : FData, optional
            What is known of any of them.

        Returns
        -------
        Forecast

        Examples
        --------
        >>> import fdmix as fm
        >>> len(fm.baselines.WeekdayMean(fm.datasets.traffic()).forecast(7).mean)
        7
        """
        days = next_curves(self.data, n, given, self._state.coming)
        state = in_a_row(
            days,
            lambda x: replace(state_of(self.predict(x)), explanation=None),
            lambda x: self._filled(x.values),
        )
        return self._explained(state)

    def append(self, finished: FData, *, revise: bool = False) -> Self:
        """A new model that has also seen these later curves.

        Parameters
        ----------
        finished : FData
            Dated ones must follow the model's last.
        revise : bool
            As in `MixturePrediction.append`.

        Returns
        -------
        A model of the same kind.

        Examples
        --------
        >>> import fdmix as fm
        >>> flow = fm.datasets.traffic()
        >>> len(fm.baselines.Ridge(flow[:70]).append(flow[70]).data)
        71
        """
        arrivals = Arrivals.of(History(self.data, self._state.coming), finished, revise)
        if not (arrivals.later or arrivals.revised) and arrivals.coming is self._state.coming:
            return self
        return from_state(type(self), Training(arrivals.data(self.data), arrivals.coming))

    def update(self, x: Any = None, **options: Any) -> Self:
        """Fit again, to other curves.

        Parameters
        ----------
        x : FData, optional
            By default, its own.
        **options
            A baseline has none.

        Returns
        -------
        A model of the same kind.
        """
        own = [self.data, *filter(None, [self._state.coming])]
        return super().update(concat(own) if x is None else x, **options)

    def _weekdays(self, x: FData) -> Floats:
        """An indicator for each weekday; all 0 unless both `x` and the training curves are days."""
        if not calendar.are_days(self.data.curves) or "weekday" not in columns_of(x):
            return np.zeros((len(x), 7))
        return 1.0 * (columns_of(x)["weekday"][:, None] == np.array(calendar.WEEKDAYS))

    def _filled(self, values: Floats) -> Floats:
        """Gaps get the mean curve, plus the curve's departure from it on either side."""
        t = self.data.t
        mean = bridge_gaps(t, observed_mean(self.data.values)[None])
        return mean + np.nan_to_num(bridge_gaps(t, values - mean))

    @property
    def _profiles(self) -> FData:
        dated = calendar.are_days(self.data.curves)
        return self.data.groupby("weekday").mean() if dated else self.data.mean()

    def _card(self) -> Card:
        profiles = self._profiles
        return Card(
            f"{type(self).__name__}: {size_of(self.data)}", {}, profiles.curves, profiles.values
        )

    def summary(self) -> Summary:
        """The data, and whether their weekdays are used.

        Returns
        -------
        Summary
        """
        weekdays = (
            "used" if calendar.are_days(self.data.curves) else "none: the curves are not days"
        )
        return Summary(type(self).__name__, {"data": size_of(self.data), "weekdays": weekdays})

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the mean curve of each weekday.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return self._profiles.plot(ax)


class WeekdayMean(Baseline):
    """Predict the mean of the training days with the same weekday, whatever today has shown.

    For undated curves, or a weekday that never occurred, it is the mean of all.

    Parameters
    ----------
    x : FData
        The training curves.

    Examples
    --------
    >>> import fdmix as fm
    >>> tomorrow = fm.baselines.WeekdayMean(fm.datasets.traffic()).forecast()
    """

    def _predict(self, new: FData, ahead: slice) -> tuple[Floats, Floats]:
        y, days = self._filled(self.data.values)[:, ahead], self._weekdays(self.data)
        sums, counts = days.T @ y, days.sum(0)[:, None]

        def mean(total: Floats, count: Floats, otherwise: Floats) -> Floats:
            return np.where(count > 0, total / np.maximum(count, 1), otherwise)

        left_out = mean(days @ sums - y, days @ counts - 1, (y.sum(0) - y) / (len(y) - 1))
        today = self._weekdays(new)
        return mean(today @ sums, today @ counts, y.mean(0)), y - left_out


class Ridge(Baseline):
    """Ridge regression of the points ahead on the points so far and the weekday.

    At each cut-off the penalty is the best of 19 by exact leave-one-out cross-validation.

    Parameters
    ----------
    x : FData
        The training curves.

    Examples
    --------
    >>> import fdmix as fm
    >>> result = fm.backtest(fm.baselines.Ridge, fm.datasets.traffic(), cutoffs=12)
    """

    def _predict(self, new: FData, ahead: slice) -> tuple[Floats, Floats]:
        window, train = observed_span(new.values), self._filled(self.data.values)
        # A weekday counts for half the typical distance between two observed parts.
        weight = np.sqrt(train[:, window].var(0).sum()) / 2 or 1.0
        inputs = np.c_[train[:, window], weight * self._weekdays(self.data)]
        today = np.c_[self._filled(new.values)[:, window], weight * self._weekdays(new)]
        centre, level = inputs.mean(0), train[:, ahead].mean(0)
        inputs, targets = inputs - centre, train[:, ahead] - level

        strengths, axes = np.linalg.eigh(inputs.T @ inputs)
        rotated = inputs @ axes
        moments = rotated.T @ targets

        def fit(penalty: float) -> tuple[Floats, Floats]:
            slopes = moments / (strengths + penalty)[:, None]
            leverage = rotated**2 @ (1 / (strengths + penalty)) + 1 / len(inputs)
            return slopes, (targets - rotated @ slopes) / (1 - leverage)[:, None]

        penalties = (strengths[-1] + TINY**0.5) * np.geomspace(1e-5, 10, 19)
        slopes, errors = min(map(fit, penalties), key=lambda each: np.sum(each[1] ** 2))
        return level + (today - centre) @ axes @ slopes, errors
