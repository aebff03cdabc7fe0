"""The model of one variable: the door between a user's curves and the `Forecaster`.

On the way in, curves are checked, put on the grid and given their holidays. On the way out, each
warning is given once, and the forecast gets the means to explain itself.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn, Self

import numpy as np
import pandas as pd

from fdmix.clustering.clusters import SubspaceClusters
from fdmix.data import calendar
from fdmix.data.alignment import observed_part, on_model_grid
from fdmix.data.calendar import Timeline
from fdmix.data.container import blanked, name_curves, on_grid_of
from fdmix.data.domains import Domain, Time, as_length
from fdmix.data.fdata import FData, check_curves, concat
from fdmix.data.fitted import from_state
from fdmix.data.support import check_inside
from fdmix.display import text
from fdmix.display.summary import Card, Summary
from fdmix.display.tables import with_times
from fdmix.errors import (
    FdmixWarning,
    FitWarning,
    InputError,
    check_choice,
    held_warnings,
    listing,
    warn,
)
from fdmix.expectation.protocols import Expectation, Term
from fdmix.expectation.term_sum import OnDataScale, TermSum
from fdmix.expectation.user_stage import UserStage
from fdmix.forecast import windows
from fdmix.forecast.new_curves import (
    Arrivals,
    History,
    check_near,
    next_curves,
    with_holidays,
    with_known,
)
from fdmix.forecast.opening import closed_times, covered_part, warn_of_closed
from fdmix.forecast.result import Forecast
from fdmix.forecast.state import ByCause, Explanation, ForecastState
from fdmix.numerics import grids
from fdmix.numerics.arrays import Floats, Mask, batches, observed_span
from fdmix.prediction import fitting, pictures, report
from fdmix.prediction.default.estimation import FEW_CURVES
from fdmix.prediction.forecaster import WATCHED, Forecaster
from fdmix.prediction.idle.wrapper import fit_with_idle, may_idle, ready_for
from fdmix.prediction.mixture import Mixture
from fdmix.prediction.options import MixtureOptions
from fdmix.prediction.state import ModelState, curves_and_clusters
from fdmix.screening import in_words

_UNFINISHED = 0.1  # of the points
_UNDATED = (
    "The labels {} do not give each curve a date of its own, so the curves count as subjects in no "
    "order, and each forecast is of one more like them. If they follow each other in time, label "
    "them by years or dates."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class OneVariable(ModelState):
    """The state of a `MixturePrediction` of an `FData`."""

    data: FData
    forecaster: Forecaster
    coming: FData | None = None  # later dates, of which only covariates are known
    #: From a file whose model cannot follow the days: what turns it into one that can.
    upgrade: Callable[[OneVariable], OneVariable] | None = None

    @classmethod
    def fit(cls, x: Any, given: SubspaceClusters | None, options: MixtureOptions) -> Self:
        options = options.checked()
        options.check_k(given)
        data, coming = History(x, None) if given else History.of(x, "MixturePrediction")
        with held_warnings() as held:
            forecaster = _fit(data, given, options)
        if len(t := forecaster.core.mixture.clusters.data.t) < len(data.t):
            # Only idle or faulty curves had the other points. All must share the model's.
            _warn_of_points_left_out(data, t)
            whole = data if coming is None else concat([data, coming])
            return cls.fit(_at_times(whole, t), given, options)
        _say_once(held)
        return cls(data=data, options=options, given=given, forecaster=forecaster, coming=coming)

    def predict(
        self, partial: Any, over: Domain | None = None, omega: Time | None = None
    ) -> Forecast:
        with held_warnings() as held:
            partial = self.placed(partial, "partial", over, are_past=True)
            check_near(self.data.curves[-3:], partial.curves)
            readings, ahead = windows.split(with_known(partial, self.coming), over, self.data)
            readings = _admitted(readings, self.options)
            state = self.forecaster.predict(readings, ahead, as_length(omega, "omega"))
            state = self._with_closed(state)
        return _handed_out(state, held, lambda: self.forecaster.parts(blanked(readings), False))

    def forecast(self, n: int, given: Any) -> Forecast:
        with held_warnings() as held:
            forecaster = self.upgraded().forecaster
            given = None if given is None else self.placed(given, "given")
            asked = next_curves(self.data, n, given, self.coming)
            if Timeline.of(self.data.curves) is None:
                warn(_UNDATED.format(listing(map(text.label, self.data.curves), 3)))
            days = _admitted(asked, self.options)
            state = replace(self._with_closed(forecaster.forecast(days)), partial=asked)
            self._warn_if_unfinished()
        return _handed_out(state, held, lambda: forecaster.parts(blanked(days), True))

    def _with_closed(self, state: ForecastState) -> ForecastState:
        closed = self._closed(state.partial)
        if closed is not None and closed[:, state.ahead].any():
            warn_of_closed(state.partial, closed)
        return replace(state, closed=closed)

    def _closed(self, x: FData) -> Mask | None:
        if not np.isnan(self.data.values).any():
            return None
        return closed_times(x, self._with_holidays)

    @cached_property
    def _with_holidays(self) -> FData:
        with held_warnings():  # the fit has given them
            return with_holidays(self.data, self.options.holidays)

    def _warn_if_unfinished(self) -> None:
        """`forecast` starts with the curve after the last, even if that is today's morning."""
        gaps = np.isnan(self.data.values)
        if (
            not gaps[:, -1].any()
            or gaps[:, -1].mean() > 0.5
            or Timeline.of(self.data.curves) is None
        ):
            return
        last = self._with_holidays[int(self.data.curves.argmax())]
        rest, closed = np.arange(len(last.t)) >= observed_span(last.values).stop, self._closed(last)
        if (rest if closed is None else rest & ~closed).mean() > _UNFINISHED:
            warn(
                f"The model's last curve, {text.label(last.curves[0])}, ends early, and the "
                "forecast starts with the next. For the rest of it, give that curve to predict."
            )

    def fitted(self) -> FData:
        with held_warnings():  # the fit has given them
            return self.data.with_values(self.forecaster.expected(self._with_holidays))

    def surprises(self, x: FData, in_a_row: bool = False) -> Floats:
        """`Forecaster.surprises`, for curves on the grid."""
        if np.isnan(x.values).all():
            return x.values
        with held_warnings():  # a fit or a forecast gives them
            return self.forecaster.surprises(with_holidays(x, self.options.holidays), in_a_row)

    def impute(self, x: Any) -> FData:
        with held_warnings():  # readings at other times are not lost, but stay as they are
            usable = observed_part(covered_part(check_curves(x), self.data), self.data)
        columns, own = grids.locate(self.data.t, usable.t), np.searchsorted(x.t, usable.t)
        if columns is None:
            raise InputError(
                f"impute needs curves on the model's grid ({text.grid(self.data.t, x.t_name)}); "
                "put them there with x(model.data.t)."
            )
        filled, gappy = x.values.copy(), np.flatnonzero(np.isnan(usable.values).any(1))
        with held_warnings() as held:
            for part in batches(len(gappy), 8 * len(self.data.t)):
                curves = usable[gappy[part]]
                whole = on_grid_of(curves, self.data, on_model_grid(curves, self.data))
                whole = with_holidays(whole, self.options.holidays)
                expected = self.forecaster.impute(whole)
                if (closed := self._closed(whole)) is not None:
                    expected = np.where(closed, np.nan, expected)
                filled[np.ix_(gappy[part], own)] = np.where(
                    np.isnan(curves.values), expected[:, columns], curves.values
                )
        _say_once(held)
        return x.with_values(filled)

    # Later curves.

    def append(self, finished: Any, revise: bool) -> OneVariable:
        finished = self.placed(finished, "finished")
        arrivals, later = Arrivals.of(History(self.data, self.coming), finished, revise), self
        if arrivals.revised is not None:
            later, rest = self.tuned_again(arrivals.data(self.data))
            with held_warnings():
                later = later if rest is None else later.extended(rest)
            self._warn_of_newly_flagged(later)
        elif arrivals.later is not None:
            later = self.extended(arrivals.later)
        if later.coming is not arrivals.coming:
            coming = arrivals.coming and _at_times(arrivals.coming, later.data.t)
            later = replace(later, coming=coming)
        later.warn_if_due(self)
        return later

    def extended(self, new: FData) -> OneVariable:
        """After curves that follow its last, and are on its grid."""
        later = self
        while len(new) > 1 and len(later.data) < 2 * FEW_CURVES:  # each moves the estimates
            later, new = later._extended_at_once(new[:1]), new[1:]
        return later._extended_at_once(new)

    def _extended_at_once(self, new: FData) -> OneVariable:
        new = _at_times(new, self.data.t)  # starting over may have left points out
        admitted, data = _admitted(new, self.options), concat([self.data, new])
        if not self._is_continued_by(data):
            return self._started_over(data)
        forecaster = self.upgraded().forecaster
        if may_idle(self.options, self.given):
            if (ready := ready_for(forecaster, data, len(self.data), self.options)) is None:
                return self._started_over(data)
            forecaster = ready
        forecaster = forecaster.append(admitted, np.arange(len(self.data), len(data)))
        appended = self.appended + len(new)
        return replace(self, data=data, forecaster=forecaster, appended=appended, upgrade=None)

    def _is_continued_by(self, data: FData) -> bool:
        """Labels such as years are not checked as dates are, and may come late or be none."""
        stage, old = self.mixture.first_stage, self.data.curves
        if stage is None or isinstance(old, pd.DatetimeIndex):
            return True
        was_dated, is_dated = (
            stage.record.timeline is not None,
            Timeline.of(data.curves) is not None,
        )
        new = data.curves[len(old) :]
        if was_dated and is_dated:
            return bool(new.is_monotonic_increasing and new[0] > old.max())
        if was_dated:
            warn(
                f"With {listing(map(text.label, new), 3)}, the labels no longer give each curve a "
                "date of its own, so their order is not used. Label new curves as the others are."
            )
        return was_dated == is_dated

    def _started_over(self, data: FData) -> OneVariable:
        with held_warnings():  # the first fit has given those about its own curves
            x, changes = self.for_update(data, {})
            later = self.fit(*curves_and_clusters(x), replace(self.options, **changes))
        _warn_of_points_left_out(data, later.data.t)
        self._warn_of_newly_flagged(later)
        return later

    def _warn_of_newly_flagged(self, later: OneVariable) -> None:
        before, after = self.forecaster.core.flagged, later.forecaster.core.flagged
        if len(flagged := after[~after.index.isin(before.index)]):
            warn(f"{in_words(flagged)} See model.flagged.")

    def reason_to_refit(self) -> str:
        if reason := super().reason_to_refit():
            return reason
        accepted = np.sum(self.forecaster.accepted >= len(self.data) - WATCHED)
        if self.appended >= WATCHED and accepted < WATCHED / 2:
            return f"the screen left out most of the last {WATCHED} curves"
        return self.forecaster.core.drift(len(self.data) - self.appended)

    def with_coming_of(self, other: Any) -> Self:
        return replace(self, coming=other.coming)

    def upgraded(self) -> OneVariable:
        return self if self.upgrade is None else self.upgrade(self)

    # What it shows of itself.

    @property
    def mixture(self) -> Mixture:
        return self.forecaster.core.mixture

    @property
    def clusters(self) -> SubspaceClusters:
        return self.mixture.clusters

    @property
    def k(self) -> int:
        return self.clusters.k

    @property
    def omega(self) -> float | None:
        return self.mixture.recipe.omega

    @property
    def transform(self) -> str | None:
        estimator = self.mixture.recipe.estimator
        return None if estimator is None else estimator.transform.name

    @property
    def terms(self) -> tuple[Term, ...]:
        estimator = self.mixture.recipe.estimator
        return () if estimator is None else estimator.terms

    @property
    def expectation(self) -> Expectation | None:
        mixture = self.upgraded().mixture
        stage, estimator = mixture.first_stage, mixture.recipe.estimator
        if isinstance(stage, TermSum) and estimator:
            return OnDataScale(stage, estimator.transform) if estimator.transform.name else stage
        return stage.built if isinstance(stage, UserStage) else None

    @property
    def flagged(self) -> pd.DataFrame:
        return with_times(self.forecaster.core.flagged.copy(), "first at", self.data.t_name)

    def variables(self) -> NoReturn:
        raise InputError(
            "The model has one variable, so there is none to choose; fit it to an FDataset for "
            "several."
        )

    def card(self) -> Card:
        return report.card(self, self.forecaster)

    def summary(self, details: bool) -> Summary:
        return report.summary(self, self.forecaster, self.coming, details)

    def plot(self, ax: Any, **options: Any) -> Any:
        kind = check_choice("kind", options["kind"], ("means", "forecasts", "surface", "terms"))
        if options["by"] is not None:
            raise InputError("by= groups the clusters' curves; give it to model.clusters.plot.")
        if kind == "terms" or options["term"]:
            return pictures.terms(self.upgraded().mixture, ax, options["term"])
        if kind == "forecasts":
            new, cutoffs, level = options["new"], options["cutoffs"], options["level"]
            return pictures.forecasts(self.predict, self.clusters, ax, new, cutoffs, level)
        if kind == "surface":
            return pictures.surface(self.mixture, ax, options["cutoff"], options["cluster"])
        return self.clusters.plot(ax)


def _fit(data: FData, given: SubspaceClusters | None, options: MixtureOptions) -> Forecaster:
    x = _admitted(data, options)
    if options.holidays is not None and (dates := calendar.days_of(x.curves)) is not None:
        calendar.warn_of_regions(dates, options.holidays)
    return fit_with_idle(x, options) if may_idle(options, given) else fitting.fit(x, given, options)


def _at_times(x: FData, t: Floats) -> FData:
    return x if len(t) == len(x.t) else x.sel(t=t)


def _warn_of_points_left_out(x: FData, kept: Floats) -> None:
    if len(kept) < len(x.t):
        times = listing(text.time(each, x.t_name) for each in np.setdiff1d(x.t, kept))
        warn(f"Only shut days or faults have readings at {times}, which are left out.")


def _admitted(x: FData, options: MixtureOptions) -> FData:
    """Inside the bounds, and with the holidays."""
    check_inside(x, options.bounds)
    return with_holidays(x, options.holidays)


def _handed_out(
    state: ForecastState, held: list[FdmixWarning], parts: Callable[[], ByCause]
) -> Forecast:
    if state.unusual.any():
        names = name_curves(state.partial, state.unusual)
        advice = "check the readings, and trust the forecast less."
        held.append(
            FitWarning(f"No pattern that the model knows resembles {names} so far: {advice}")
        )
    return from_state(
        Forecast, replace(state, notes=_say_once(held), explanation=Explanation(parts))
    )


def _say_once(held: list[FdmixWarning]) -> tuple[str, ...]:
    """Give these warnings, and return their words. Several steps may notice the same thing."""
    categories = {str(each): type(each) for each in held}
    for message, category in categories.items():
        warn(message, category)
    return tuple(categories)
