"""Split what a model expects of some curves, before their readings, into its causes.

The terms add up on the model's scale. The step from there to the data's scale is shared among them
in proportion, so their order does not matter. Each is then taken against its mean over the model's
own curves, which leaves the mean of those as the usual curve.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fdmix.data.container import blanked
from fdmix.data.fdata import FData
from fdmix.forecast.explanation import OTHER, READINGS, USUAL, Explanation, Parts, in_two
from fdmix.forecast.state import ForecastState
from fdmix.numerics.arrays import Floats, observed_mean
from fdmix.numerics.grids import bridge_gaps
from fdmix.numerics.transforms import Transform
from fdmix.prediction.options import with_holidays
from fdmix.prediction.state import Fit

IDLE = "idle days"

Run = Callable[[Fit, FData], ForecastState]


def explained(fit: Fit, forecast: ForecastState, run: Run) -> ForecastState:
    """With the means to explain it when asked. `run` is what made the forecast."""
    explanation = Explanation(lambda: _parts(fit, blanked(forecast.partial), run))
    return replace(forecast, explanation=explanation)


def _parts(fit: Fit, x: FData, run: Run) -> Parts:
    active = run(replace(fit, idle=None), x).mean
    parts = _of_active(fit, with_holidays(x, fit.options.holidays), active)
    return parts if fit.idle is None else parts | {IDLE: run(fit, x).mean - active}


def _of_active(fit: Fit, x: FData, mean: Floats) -> Parts:
    stage, transform = fit.mixture.first_stage, fit.mixture.recipe.transform
    if stage is None:
        train = fit.mixture.clusters.data
        return in_two(bridge_gaps(train.t, observed_mean(train.values)[None]), mean)
    causes, centre = stage.causes(x), stage.filled.mean(0)
    slopes = _secants(transform, centre, transform(mean))
    past_slopes = _secants(transform, centre, stage.filled)
    parts = {USUAL: np.broadcast_to(transform.inverse(stage.filled).mean(0), mean.shape)}
    rest = causes.rest or OTHER
    for name, effect in causes.effects.items():
        usual = np.mean(past_slopes * causes.past_effects.get(name, 0), axis=0)
        taken = name in (USUAL, READINGS, IDLE, rest)
        parts[f"{name} (term)" if taken else name] = slopes * effect - usual
    return parts | {rest: mean - sum(parts.values())}


def _secants(transform: Transform, start: Floats, ends: Floats) -> Floats:
    """The slope of the way back to the data's scale, between two values on the model's."""
    origin, step = transform.inverse(start), ends - start
    tangent = np.broadcast_to(1 / transform.slope(origin), step.shape)
    far = np.abs(step) > 1e-9 * (np.abs(start) + np.abs(ends))
    return np.divide(transform.inverse(ends) - origin, step, out=tangent.copy(), where=far)
