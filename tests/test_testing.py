import numpy as np
import pytest

import fdmix as fm
from tests import samples


class Means:
    def __init__(self, clusters):
        self.means = np.vstack([s.mean.values for s in clusters.subspaces])

    def predict(self, partial, ahead):
        return self.means[None, :, ahead] + self.shift(partial.values)[:, None, None]

    def shift(self, values):
        return np.zeros(len(values))


class NoGaps(Means):
    def shift(self, values):
        return values[:, 0]


class Peeks(Means):
    def shift(self, values):
        return np.full(len(values), np.nansum(values))


class Drifts(Means):
    def shift(self, values):
        self.means = self.means + 1
        return super().shift(values)


class Flat(Means):
    def predict(self, partial, ahead):
        return self.means[:, ahead]


@pytest.mark.slow
@pytest.mark.parametrize("part", [Means, "flr", "fpcp", "shrinkage"])
def test_sound_regressions_pass_and_get_intervals(part):
    x = samples.groups()
    fm.testing.check_regression(part, x)
    result = fm.backtest(
        lambda train: fm.MixturePrediction(train, 2, regression=part), x[::-1], cutoffs=0.5
    )
    assert result.scores()["coverage"].item() > 0.6


@pytest.mark.parametrize(
    ("part", "message"),
    [
        (NoGaps, "returned NaN"),
        (Peeks, "depends on the others"),
        (Drifts, "changed it"),
        (Flat, "shape"),
    ],
)
def test_each_kind_of_fault_is_caught(part, message):
    with pytest.raises(AssertionError, match=f"{part.__name__} fails.*{message}"):
        fm.testing.check_regression(part, samples.groups())


@pytest.mark.slow
def test_classifiers():
    class Counts:
        def __init__(self, clusters):
            self.counts = np.bincount(clusters.labels)

        def membership(self, partial):
            return np.tile(self.counts, (len(partial), 1))

    fm.testing.check_classifier("logit")
    fm.testing.check_classifier("bayes")
    with pytest.raises(AssertionError, match="not probabilities"):
        fm.testing.check_classifier(Counts)
