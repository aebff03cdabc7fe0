import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fdmix as fm
from tests import samples

MEAN = fm.FData([[10, 20], [1, 2]], [2, 3], ["a", "b"])


class Climate:
    def __init__(self, x):
        self.x = x

    def predict(self, partial, over):
        ahead = self.x.restrict(over)
        mean = fm.FData(ahead.mean().values.repeat(len(partial), 0), ahead.t, partial.curves)
        return self.forecast(mean, np.nan_to_num((ahead - ahead.mean()).values), partial)

    def forecast(self, mean, errors, partial):
        return fm.Forecast(mean, errors=errors, observed=partial)


def test_two_quantiles_of_a_normal_distribution_give_all_the_others():
    z = stats.norm.ppf(0.9)
    forecast = fm.Forecast(MEAN, quantiles={0.9: MEAN + 3 * z, 0.1: MEAN - 3 * z}, bounds=(0, None))
    for level in (0.001, 0.4, 0.99):
        right = stats.norm.ppf(level, MEAN.values, 3).clip(0)
        assert_allclose(forecast.quantile(level).values, right)
    with pytest.raises(fm.InputError, match="paths="):
        forecast.sample()


def test_paths_and_errors_are_two_forms_of_one_forecast():
    errors = np.random.default_rng(0).normal(size=(99, 2))
    paths = MEAN.values[:, None] + errors
    for forecast in (fm.Forecast(MEAN, paths=paths), fm.Forecast(MEAN, errors=errors)):
        assert_allclose(forecast.quantile(0.05).values, np.sort(paths, axis=1)[:, 4])
        assert np.isin(forecast.sample(20).values, paths).all()


def test_a_mean_alone_prints_plots_and_is_scored():
    class Point(Climate):
        def forecast(self, mean, errors, partial):
            return fm.Forecast(mean)

    forecast = fm.Forecast(MEAN[0], observed=fm.FData([5, 6], [0, 1]))
    assert list(forecast.summary().tables) == ["Membership", "Mean"]
    assert forecast.plot().lines[0].get_ydata()[:2].tolist() == [5, 6]
    with pytest.raises(fm.InputError, match="only a mean"):
        forecast.interval()
    scores = fm.backtest(Point, samples.waves()).scores()
    assert list(scores) == ["squared error", "absolute error", "bias"]


def test_a_model_of_ones_own_is_backtested_with_intervals():
    fm.testing.check_model(Climate)
    result = fm.backtest(Climate, samples.waves(900), test=600, cutoffs=0.5, level=0.8)
    assert result.scores()["coverage"].item() == pytest.approx(0.8, abs=0.05)


def test_the_check_catches_a_faulty_model():
    class Unlabelled(Climate):
        def forecast(self, mean, errors, partial):
            return fm.Forecast(fm.FData(mean.values, mean.t))

    class Bare(Climate):
        def forecast(self, mean, errors, partial):
            return mean

    class Peeks(Climate):
        def forecast(self, mean, errors, partial):
            return fm.Forecast(mean, errors=errors * len(partial))

    for model, message in ((Unlabelled, "labels"), (Bare, "fm.Forecast"), (Peeks, "the others")):
        with pytest.raises(AssertionError, match=f"{model.__name__} fails.*{message}"):
            fm.testing.check_model(model)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"paths": np.ones((2, 2))}, r"\(2, draws, 2\)"),
        ({"errors": [[0, np.nan], [1, 1]]}, "NaN"),
        ({"quantiles": {0.1: MEAN + 1, 0.9: MEAN}}, "lies above"),
        ({"quantiles": {10: MEAN, 90: MEAN}}, "between 0 and 1"),
        ({"quantiles": {0.5: MEAN}}, "two or more"),
        ({"paths": 1, "errors": 1}, "only one"),
        ({"observed": MEAN}, "only before"),
        ({"bounds": (1, 0)}, "lower one first"),
    ],
)
def test_bad_parts_are_refused(options, message):
    with pytest.raises(fm.InputError, match=message):
        fm.Forecast(MEAN, **options)
