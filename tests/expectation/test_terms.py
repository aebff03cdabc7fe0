import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fdmix as fm

NEEDED = {
    "LinearSpline": ["air"],
    "Driver": ["air"],
    "Slope": ["air"],
    "Interaction": ["open"],
    "Holidays": ["US"],
}


class Price:
    def features(self, x, past):
        return x.covariate("price").values


class DayBefore:
    lag = pd.Timedelta(days=1)

    def features(self, x, past):
        return past.to_xarray().reindex(curve=x.curves - self.lag).values[:, None]


def noise(n, seed=0):
    values = np.random.default_rng(seed).normal(size=(n, 12))
    return fm.FData(values, curves=pd.date_range("2024-01-01", periods=n))


def from_nothing(model, x):
    return model.predict(x * np.nan).mean.values


def test_an_effect_has_an_indicator_for_each_level_that_it_knows():
    x = noise(4).assign(term=["on", "off", "on", "strike"])
    effect = fm.terms.Effect("term").prepared(x[:3])
    assert effect.features(x, x).tolist() == [[0, 1], [1, 0], [0, 1], [0, 0]]
    assert np.isnan(effect.features(noise(2), x)).all()


def test_the_weekday_effect_finds_a_known_one():
    x = noise(147)
    truth = 4 * (x.curves.day_of_week == 2)[:, None] * np.sin(x.t / 4)
    model = fm.MixturePrediction((x + truth)[:140], 1, terms=[fm.terms.Effect()])
    assert np.abs(from_nothing(model, x[140:]) - truth[140:]).max() < 0.7
    assert (
        np.ptp(from_nothing(model.update(terms=[], transform=None), x[140:]), axis=0).max() < 1e-9
    )


def test_a_term_of_ones_own_gets_a_coefficient_that_varies_along_the_curve():
    price = np.random.default_rng(1).normal(20, 2, 210)
    truth = price[:, None] * np.arange(12) / 6
    x = (noise(210) + truth).assign(price=price)
    model = fm.MixturePrediction(x[:200], 1, covariates=(), terms=[Price()])
    assert np.sqrt(np.mean((from_nothing(model, x[200:]) - truth[200:]) ** 2)) < 0.25
    assert model.summary().facts["terms"] == "Price"


def test_a_term_can_be_a_lag():
    values = noise(300).values.copy()
    for day in range(1, 300):
        values[day] -= 0.7 * values[day - 1]
    x = noise(300).with_values(values)
    model = fm.MixturePrediction(x[:299], 1, terms=[DayBefore()])
    assert_allclose(from_nothing(model, x[299])[0], -0.7 * values[298], atol=0.35)


@pytest.mark.slow
@pytest.mark.parametrize(
    "term", [*(getattr(fm.terms, n)(*NEEDED.get(n, ())) for n in fm.terms.__all__), DayBefore()]
)
def test_sound_terms_pass_the_check(term):
    fm.testing.check_term(term, noise(30).assign(air=noise(30, 1), open=np.arange(30) % 3 == 0))


def test_the_check_catches_a_term_that_sees_the_future_or_its_batch():
    class SameDay(DayBefore):
        lag = pd.Timedelta(days=0)

    class Position:
        def features(self, x, past):
            return np.arange(len(x))

    class Sideways:
        def features(self, x, past):
            return np.ones((2, len(x)))

    for term, message in ((SameDay, "future"), (Position, "others"), (Sideways, "shape")):
        with pytest.raises(AssertionError, match=f"{term.__name__} fails.*{message}"):
            fm.testing.check_term(term(), noise(30))


def test_what_is_no_term_is_refused(tmp_path):
    x = noise(30)
    for terms, message in (([Price], r"write Price\(\)"), ([1], "features"), (Price(), "list")):
        with pytest.raises(fm.InputError, match=message):
            fm.MixturePrediction(x, terms=terms)
    with pytest.raises(fm.InputError, match="act only on"):
        fm.chiou2012.FP(x, terms=[])
    with pytest.raises(fm.InputError, match="DayBefore is not one of fdmix's own"):
        fm.save(fm.MixturePrediction(x, terms=[DayBefore()]), tmp_path / "x.nc")
