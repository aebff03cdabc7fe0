"""Visits between the points of a model's grid: each is one reading, at nearly its own time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fdmix as fm
from fdmix.data.fitted import state_of

pytestmark = pytest.mark.filterwarnings("ignore::fdmix.FdmixWarning")

MONTHS, NOISE = np.arange(21.0), 1.0
VISITS, READINGS = np.array([1.0, 4, 5, 10]), np.array([[13.0, 15, 18, 25]])


def mean(t):
    return 10 + t


def loadings(t):
    return np.array([2 + 0 * t, (t - 5) / 2])


def cohort(seed=0, share=0.3):
    rng = np.random.default_rng(seed)
    scores = rng.normal(size=(200, 2))
    values = mean(MONTHS) + scores @ loadings(MONTHS) + rng.normal(0, NOISE, (200, 21))
    seen = rng.random(values.shape) < share
    seen[np.arange(200), np.arange(200) % 21] = True
    x = fm.FData(np.where(seen, values, np.nan), MONTHS)
    return x, scores[:, 1] + rng.normal(0, 0.5, 200)


def limits(forecast):
    return np.hstack([each.values for each in (forecast.mean, *forecast.interval(0.9))])


def default(x, _):
    model = fm.MixturePrediction(x, 1, transform=None, shrinkage=0.1)
    return lambda new: limits(model.predict(new, fm.T(12)))


def paper(x, _):
    model = fm.chiou2012.FMP_S(x, k=2)
    return lambda new: model.predict(new, fm.T(12)).mean.values


def of_two(fit):
    def build(x, _):
        model = fit(fm.FDataset({"a": x[:60], "b": cohort(1)[0][:60]}))
        return lambda new: (
            model.predict(fm.FDataset({"a": new, "b": new}), fm.T(12)).mean["a"].values
        )

    return build


def discriminant(x, y):
    model = fm.Discriminant(x, y > 0)
    return lambda new: 10 * model.membership(new).values


def regression(x, y):
    model = fm.FLM("y ~ x", {"x": x, "y": y})
    return lambda new: 5 * np.asarray(model.predict({"x": new}))


MODELS = {
    "default": (default, 0.3),
    "default of dense curves": (default, 1),
    "paper": (paper, 0.3),
    "linked": (of_two(lambda x: fm.MixturePrediction(x, 1, transform=None, shrinkage=0.7)), 0.3),
    "stacked": (of_two(lambda x: fm.chiou2012.FMP_S(x, k=2)), 0.3),
    "discriminant": (discriminant, 0.3),
    "discriminant of dense curves": (discriminant, 1),
    "regression": (regression, 0.3),
}


@pytest.fixture(scope="module", params=MODELS)
def answer(request):
    build, share = MODELS[request.param]
    return build(*cohort(share=share))


@pytest.fixture(scope="module")
def model():
    return fm.MixturePrediction(cohort()[0], 1, transform=None, shrinkage=0.1)


@pytest.mark.parametrize("shift", [-0.01, 0.01, 0.3])
def test_results_are_continuous_in_the_times(answer, shift):
    for own in (slice(None), slice(3, None)):  # and for a lone visit
        on, off = (answer(fm.FData(READINGS[:, own], VISITS[own] + s)) for s in (0, shift))
        assert_allclose(off, on, atol=5 * abs(shift))


def test_a_result_does_not_depend_on_its_batch(answer):
    times = [1, 2.4, 4, 7.7, 9.1, 10]
    values = np.full((3, 6), np.nan)
    values[0, [0, 2, 5]], values[1, [1, 3]], values[2, 4] = [12, 13, 22], [10, 21], 16
    together = answer(fm.FData(values, times))
    for row, own in zip(together, values, strict=True):
        seen = ~np.isnan(own)
        assert_allclose(row, answer(fm.FData([own[seen]], np.compress(seen, times)))[0], rtol=1e-8)


def test_a_visit_where_training_had_none_leaves_the_others_alone():
    x, y = cohort()
    values = np.where(MONTHS == 8, np.nan, x.values)
    answer = regression(x.with_values(values), y)
    new = values[:5].copy()
    before = answer(fm.FData(new, MONTHS))
    new[-1, 8] = 40
    after = answer(fm.FData(new, MONTHS))
    assert_allclose(after[:-1], before[:-1], rtol=1e-10)
    assert abs(after[-1] - before[-1]) > 1


@pytest.mark.parametrize("times", [[3.3], [1.4, 6.6, 9.45], [7.1, 7.3], [0.1, 0.2, 11.6, 11.9]])
def test_the_forecast_is_near_the_best_from_the_true_times(model, times):
    times, rng = np.array(times), np.random.default_rng(1)
    own = loadings(times)
    values = rng.normal(size=(100, 2)) @ own + rng.normal(0, NOISE, (100, len(times)))
    gain = np.linalg.solve(own.T @ own + NOISE**2 * np.eye(len(times)), own.T @ loadings(MONTHS))
    best = (mean(MONTHS) + values @ gain)[:, 12:]
    left = np.sum(loadings(MONTHS) * (loadings(MONTHS) - own @ gain), axis=0)[12:]
    found = model.predict(fm.FData(mean(times) + values, times), fm.T(12)).mean.values
    assert np.mean((found - best) ** 2) < 0.5 * left.mean()


def test_each_visit_is_one_reading_before_the_points_ahead(model):
    def points(times, over=None):
        with pytest.warns(fm.DataWarning, match="nearest free point"):
            forecast = model.predict(fm.FData([mean(np.array(times))], times), over)
        return MONTHS[~np.isnan(state_of(forecast).partial.values[0])]

    assert_array_equal(points([1.2, 4.4, 9.8]), [1, 4, 10])
    assert_array_equal(points([7.1, 7.3]), [6, 7])
    assert_array_equal(points([0.1, 0.3]), [0, 1])
    assert_array_equal(points([11.99], fm.T(12)), [11])
    assert_array_equal(points([-0.2]), [0])
    assert_array_equal(points([19.8]), [19])
    assert_array_equal(points([0.1, 0.2, 0.9], fm.T(1)), [0])  # where there is no room, a mean
    with pytest.raises(fm.InputError, match="its own future"):
        model.predict(fm.FData([[13.0, 22]], [3.3, 12.01]), fm.T(12))


def test_appended_and_given_visits_are_not_interpolated(model):
    new = fm.FData(READINGS, VISITS + 0.2)
    assert np.isfinite(model.append(new).data.values[-1]).sum() == 4
    assert np.isfinite(state_of(model.forecast(1, given=new)).partial.values).sum() == 4


def test_carrying_keeps_a_reading_within_the_bounds():
    x = cohort()[0]
    model = fm.MixturePrediction(
        x.with_values(np.maximum(x.values - 12, 0)), 1, bounds=(0, None), shrinkage=0.7
    )
    assert np.nanmin(state_of(model.predict(fm.FData([[0.0, 9]], [3.4, 9.4]))).partial.values) == 0


def test_a_dense_curve_is_interpolated(model):
    times = np.arange(0, 10.1, 0.4)
    with pytest.warns(fm.DataWarning, match="interpolated"):
        forecast = model.predict(fm.FData([mean(times)], times))
    assert_allclose(state_of(forecast).partial.values[0, :11], mean(MONTHS[:11]))
