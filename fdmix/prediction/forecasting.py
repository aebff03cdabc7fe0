"""From a fitted model and new curves to a forecast."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fdmix.data.container import blanked, name_curves
from fdmix.data.domains import Domain
from fdmix.data.fdata import FData
from fdmix.data.support import Bounds, check_inside
from fdmix.errors import FitWarning, held_warnings, warn
from fdmix.forecast import joined, windows
from fdmix.forecast.calibration import Calibrated
from fdmix.forecast.distribution import Distribution, PastErrors
from fdmix.forecast.or_idle import OrIdle
from fdmix.forecast.spread import Posterior
from fdmix.forecast.state import ForecastState
from fdmix.numerics.arrays import Floats, Mask, batches, by_span, gaps_so_far, observed_span
from fdmix.prediction.held_out import HeldOutErrors
from fdmix.prediction.idle.regime import Outlook
from fdmix.prediction.options import with_holidays
from fdmix.prediction.paper.bootstrap import Bootstrap
from fdmix.prediction.state import Fit
from fdmix.screening.flags import screen_partial


def predict(
    fit: Fit, partial: FData, over: Domain | None = None, omega: float | None = None
) -> ForecastState:
    """The rest of each curve."""
    omega = min(filter(None, (omega, fit.mixture.recipe.omega)), default=None)
    with held_warnings() as notes:
        readings, ahead = windows.split(partial, over, fit.data)
        check_inside(readings, fit.options.bounds)
        cutoff = observed_span(readings.values).stop
        if fit.idle is None:
            forecast = _rest(fit, readings, ahead, omega)
        else:
            outlook = fit.idle.each(with_holidays(readings, fit.options.holidays))
            forecast = _or_idle(fit, readings, outlook, lambda own, x: _rest(own, x, ahead, omega))
    so_far = _filled_so_far(fit, forecast.partial, cutoff)
    for note in notes:
        warn(str(note), type(note))
    said = tuple(dict.fromkeys(map(str, notes)))
    return replace(forecast, notes=said, so_far=so_far)


def forecast(fit: Fit, days: FData) -> ForecastState:
    """Whole curves in a row, which follow the last that was seen."""
    if fit.idle is not None:
        outlook = fit.idle.in_a_row(with_holidays(days, fit.options.holidays))
        return _or_idle(fit, days, outlook, forecast)
    informed = informed_by(fit, days)
    return joined.in_a_row(
        days,
        predict=lambda x: predict(informed, x),
        impute=lambda x: impute(informed, x),
        propagation=getattr(informed.mixture.regression, "propagation", None),
    )


def informed_by(fit: Fit, days: FData) -> Fit:
    """It expects each of these curves in a row from the readings of those before it."""
    fit = fit.upgraded()
    mixture = fit.mixture.changed(lambda part: part.in_a_row(_screened(fit, days)[0]))
    return replace(fit, mixture=mixture)


def surprises(fit: Fit, x: FData) -> Floats:
    """The readings less what was expected of an active curve. Idle and faulty ones are gaps."""
    if np.isnan(x.values).all():
        return x.values
    with held_warnings():  # a fit or a forecast gives them
        clean, faulty = _screened(fit, x)
        if fit.idle is not None:
            faulty = faulty | (fit.idle.each(with_holidays(x, fit.options.holidays)).chances > 0.5)
        return np.where(faulty[:, None], np.nan, clean.values - _expected_if_active(fit, clean))


def impute(fit: Fit, curves: FData) -> Floats:
    if fit.idle is None:
        return fit.mixture.impute(_screened(fit, curves)[0])
    chances = fit.idle.each(with_holidays(curves, fit.options.holidays)).chances[:, None]
    expected = chances * fit.idle.mean
    if (rows := chances[:, 0] < 1).any():
        expected[rows] += (1 - chances[rows]) * impute(replace(fit, idle=None), curves[rows])
    return expected


def fitted(fit: Fit) -> Floats:
    """Each of the model's curves, from none of its own readings."""
    x = blanked(with_holidays(fit.data, fit.options.holidays))
    active = _expected_if_active(fit, x)
    if fit.idle is None:
        return active
    chances = fit.idle.each(x).chances[:, None]
    return (1 - chances) * active + chances * fit.idle.mean


def _expected_if_active(fit: Fit, x: FData) -> Floats:
    x, size = blanked(x), len(x.t)
    parts = batches(len(x), 8 * size)
    return np.vstack([fit.mixture.predict(x[rows], slice(0, size)).mean for rows in parts])


def _rest(fit: Fit, readings: FData, ahead: slice, omega: float | None) -> ForecastState:
    """The rest of each curve, if it is active."""
    readings, strange = _screened(fit, readings)
    forecast = _by_window(fit, readings, ahead, omega)
    unusual = forecast.unusual | strange
    _warn_of_unusual(readings, unusual)
    return replace(forecast, unusual=unusual)


def _or_idle(
    fit: Fit, x: FData, outlook: Outlook, if_active: Callable[[Fit, FData], ForecastState]
) -> ForecastState:
    """Mix idle curves into the mixture's forecast, which sees no reading of those that seem so."""
    idle, mixture_only = fit.idle, replace(fit, idle=None)
    assert idle is not None
    resting = outlook.chances > 0.5
    if resting.any():
        with held_warnings():  # such as that no active curve was a Sunday
            hidden = x.with_values(np.where(resting[:, None], np.nan, x.values))
            active = if_active(mixture_only, hidden)
        active = replace(active, notes=_warn_of_active(mixture_only, x, ~resting, active.unusual))
    else:
        active = if_active(mixture_only, x)
    readings = np.where(resting[:, None], x.values, active.partial.values)
    curve, chances = idle.mean[active.ahead], outlook.chances[:, None, None]
    by_cluster = (1 - chances) * active.by_cluster + chances * curve
    known = readings[:, None, active.ahead]
    idle_curves = PastErrors(curve[None], idle.errors[:, active.ahead])
    lowest = Bounds.of(idle.data.values[idle.rows], fit.options.bounds).lower
    return replace(
        active,
        partial=active.partial.with_values(readings),
        by_cluster=np.where(np.isnan(known), by_cluster, known),
        distribution=OrIdle(active.distribution, idle_curves, *outlook),
        bounds=active.bounds._replace(lower=min(active.bounds.lower, lowest)),
    )


def _warn_of_active(fit: Fit, x: FData, rows: Mask, unusual: Mask) -> tuple[str, ...]:
    """Give the warnings that a forecast of only these rows would, and return their words."""
    with held_warnings() as notes:
        if rows.any():
            fit.mixture.membership(_screened(fit, x[rows])[0])
        _warn_of_unusual(x, unusual)
    for note in notes:
        warn(str(note), type(note))
    return tuple(dict.fromkeys(map(str, notes)))


def _screened(fit: Fit, new: FData) -> tuple[FData, Mask]:
    return screen_partial(with_holidays(new, fit.options.holidays), fit.limits)


def _by_window(fit: Fit, readings: FData, ahead: slice, omega: float | None) -> ForecastState:
    """Curves go together if the parts see the same window of them."""
    pointwise = all(getattr(part, "pointwise", False) for part in fit.mixture.parts)
    groups = by_span(readings.values, ends_only=pointwise)
    each = [
        _in_one_window(fit, readings[rows] if len(groups) > 1 else readings, ahead, omega)
        for rows in groups
    ]
    return joined.as_batch(readings, groups, each)


def _in_one_window(fit: Fit, readings: FData, ahead: slice, omega: float | None) -> ForecastState:
    cutoff, unusual = observed_span(readings.values).stop, np.zeros(len(readings), dtype=bool)
    seen = windows.within(readings, cutoff, omega)
    membership, by_cluster, spread = posterior = fit.mixture.predict(seen, ahead, readings)
    if fit.table is not None and spread is not None and spread.misfit is not None:
        unusual = fit.table.unusual(spread.misfit, cutoff)
    return ForecastState(
        readings,
        ahead,
        membership,
        by_cluster,
        _distribution(fit, seen, ahead, posterior),
        fit.mixture.bounds,
        unusual,
        tick=fit.counts.tick if fit.counts else 0.0,
    )


def _distribution(fit: Fit, seen: FData, ahead: slice, posterior: Posterior) -> Distribution:
    membership, _, spread = posterior
    if fit.table is not None and spread is not None:
        gaps = gaps_so_far(seen.values)
        return Calibrated(
            fit.table, spread, membership, gaps, ahead, fit.counts, fit.mixture.recipe.transform
        )
    kind = Bootstrap if fit.options.intervals in (None, "bootstrap") else HeldOutErrors
    return kind(fit.mixture, seen, ahead, membership)


def _warn_of_unusual(readings: FData, unusual: Mask) -> None:
    if unusual.any():
        warn(
            f"No pattern that the model knows resembles {name_curves(readings, unusual)} "
            "so far: check the readings, and trust the forecast less.",
            FitWarning,
        )


def _filled_so_far(fit: Fit, readings: FData, cutoff: int) -> Floats:
    so_far = readings.values[:, :cutoff]
    if not np.isnan(so_far).any():
        return so_far
    with held_warnings():  # the forecast has given them
        filled = fit.mixture.impute(readings) if fit.idle is None else impute(fit, readings)
    return np.where(np.isnan(so_far), filled[:, :cutoff], so_far)
