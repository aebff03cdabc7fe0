"""What each term adds to the expected curves."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fdmix.numerics.arrays import Floats
from fdmix.numerics.frequencies import from_cosines
from fdmix.prediction.default.estimation import warm_up
from fdmix.prediction.default.expectation import Expectation
from fdmix.prediction.default.features import term_name

MOST_SHOWN = 730  # curves in a summary or a plot


class Contributions(NamedTuple):
    """Over (curve, term, point), in the unit of the values, for the curves that were seen."""

    whole: Floats
    #: The part that the curves before did not foretell, which is lost if a covariate is absent.
    news: Floats


def contributions(expectation: Expectation, latest: int) -> Contributions:
    """For the `latest` curves, each from the curves before it."""
    layout, size = expectation.tracker.layout, len(expectation.centre)
    terms, first = np.arange(len(layout.basis.terms)), max(len(expectation.past) - latest, 0)
    by_curve = 1.0 * (layout.basis.curve_owners == terms[:, None])
    by_point = (layout.regressor_owners == terms[:, None])[..., None]
    carries = np.array([hasattr(term, "carry") for term in layout.basis.terms], dtype=float)
    whole, news = [], []
    for row, (tracker, features, outset) in enumerate(expectation.replay()):
        if row < first:
            continue
        decay = layout.dynamics.decay(expectation.positions[row] - tracker.position)
        kept, means = features.by_curve[0] * decay, tracker.means[:, 0]
        foretold = unforetold = np.zeros((len(terms), size))
        if tracker.slow is not None:
            # The filter has taken in the drivers' past effect, which is theirs and not the level's.
            means = means - tracker.effect(tracker.regressor_means)
            unforetold = tracker.effect(by_point * outset.design)
            foretold = tracker.effect(by_point * np.tensordot(kept, tracker.regressor_means, 1))
        own = (by_curve * kept) @ means + unforetold
        carried = np.outer(carries / max(carries.sum(), 1), outset.carried)
        whole.append(from_cosines(own + foretold) + carried)
        news.append(from_cosines(own))
    return Contributions(expectation.unit * np.array(whole), expectation.unit * np.array(news))


def named_contributions(expectation: Expectation) -> dict[str, Floats]:
    """Over (curve, point) for the latest curves, by name. Terms that share a name are added."""
    count, found = len(expectation.past), dict[str, Floats]()
    skipped = 0 if expectation.timeline is None else warm_up(count)
    whole = contributions(expectation, min(count - skipped, MOST_SHOWN)).whole
    for j, term in enumerate(expectation.tracker.layout.basis.terms):
        found[term_name(term)] = found.get(term_name(term), 0) + whole[:, j]
    return found
