"""Split what a model expects of some curves, before their readings, into its causes.

The terms add up on the model's scale. The step from there to the data's scale is shared among them
in proportion, so their order does not matter. Each is then taken against its mean over the model's
own curves, which leaves the mean of those as the usual curve.
"""

from __future__ import annotations

import numpy as np

from fdmix.data.fdata import FData
from fdmix.forecast.state import OTHER, READINGS, USUAL, ByCause, in_two
from fdmix.numerics.arrays import Floats, observed_mean
from fdmix.numerics.grids import bridge_gaps
from fdmix.numerics.transforms import Transform
from fdmix.prediction.mixture import Mixture


def parts_of(mixture: Mixture, x: FData, mean: Floats) -> ByCause:
    """They add up to the `mean` that it expects of these curves."""
    stage, transform = mixture.first_stage, mixture.recipe.transform
    if stage is None:
        train = mixture.clusters.data
        return in_two(bridge_gaps(train.t, observed_mean(train.values)[None]), mean)
    causes, past = stage.attribution.causes(x), stage.record.filled
    centre = past.mean(0)
    slopes = _secants(transform, centre, transform(mean))
    past_slopes = _secants(transform, centre, past)
    parts = {USUAL: np.broadcast_to(transform.inverse(past).mean(0), mean.shape)}
    rest = causes.rest or OTHER
    for name, effect in causes.effects.items():
        usual = np.mean(past_slopes * causes.past_effects.get(name, 0), axis=0)
        taken = name in (USUAL, READINGS, rest)
        parts[f"{name} (term)" if taken else name] = slopes * effect - usual
    return parts | {rest: mean - sum(parts.values())}


def _secants(transform: Transform, start: Floats, ends: Floats) -> Floats:
    """The slope of the way back to the data's scale, between two values on the model's."""
    origin, step = transform.inverse(start), ends - start
    tangent = np.broadcast_to(1 / transform.slope(origin), step.shape)
    far = np.abs(step) > 1e-9 * (np.abs(start) + np.abs(ends))
    return np.divide(transform.inverse(ends) - origin, step, out=tangent.copy(), where=far)
