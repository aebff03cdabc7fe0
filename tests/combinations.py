"""Random combinations of the documented features, and what must be true of every one.

`test_combinations.py` runs a few cases, and `benchmarks/combinations.py` many.
"""

import pickle
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose, assert_array_equal

import fdmix as fm

LATER, AHEAD = 8, 3  # curves that are appended, and those that are forecast after them

#: What is drawn. A choice that stands twice is twice as likely, and the first is the plain one.
FEATURES = {
    "n": [40, 7, 12, 16, 25, 40, 70],
    "points": [24, 24, 6, 12, 48],
    "values": ["positive", "counts", "rare", "amounts", "negative", "solar", "skewed"],
    "gaps": [None, None, "scattered", "blocks", "days", "hours", "open hours", "short days"],
    "idle": [None, None, None, "sundays", "random", "closure", "closes", "reopens"],
    "fault": [None, None, None, "spike", "stuck", "step", "stray"],
    "calendar": ["daily", "daily", "daily", "daily", "working", "undated", "years"],
    "zone": [None, None, "Europe/Berlin", "Australia/Lord_Howe"],
    "flag": [False, False, True],
    "number": [False, False, True],
    "curve": [None, None, "whole", "gappy", "late", "never moved"],
    "holidays": [None, None, "DE"],
    "transform": ["cv", "cv", "cv", None, "log", "sqrt", "asinh"],
    "bounds": [False, False, False, True],
    "k": ["cv", "cv", 1, 2],
    "several": [None] * 5 + ["whole", "patchy"],
}


class Simulation:
    """The curves and the options that one choice of each feature gives."""

    def __init__(self, seed, number):
        self.rng = rng = np.random.default_rng([seed, number])
        self.chosen = {name: each[rng.integers(len(each))] for name, each in FEATURES.items()}
        self.n, size = self.chosen["n"], self.chosen["points"]
        self.day, self.t = np.arange(self.n + LATER + AHEAD), np.arange(size) * 24 / size
        end = rng.choice(["2024-04-01", "2024-10-28", "2024-10-07", "2024-12-27"])
        freq = "B" if self.chosen["calendar"] == "working" else "D"
        self.dates = pd.date_range(end=end, periods=len(self.day), freq=freq)
        self.last_weekday = self.dates.day_of_week == self.dates.day_of_week.max()

    def __str__(self):
        return " ".join(f"{k}={v}" for k, v in self.chosen.items() if v != FEATURES[k][0])

    def case(self):
        effects, covariates = self._covariates()
        y = self._with_gaps(self._with_faults(self._values(effects)))
        x = self._curves(y).assign(**covariates)
        if several := self.chosen["several"]:
            other = 100 + np.nan_to_num(np.roll(y, -1, 1)) + self.rng.normal(0, 1, y.shape)
            if several == "patchy":
                other[(self.rng.random(len(y)) < 0.25) & (self.day < len(y) - AHEAD - 1)] = np.nan
            x = fm.FDataset({"a": x, "b": x.with_values(other)})
        return Case(x, self.n, self._options(y))

    def _covariates(self):
        """The log of the factor by which they change the curves, and the covariates."""
        rng, chosen, shape = self.rng, self.chosen, (len(self.day), len(self.t))
        effects, found = np.zeros(shape), {}
        if chosen["flag"]:
            found["flag"] = rng.random(shape[0]) < 0.25
            effects += 0.3 * found["flag"][:, None]
        if chosen["number"]:
            found["price"] = rng.normal(5, 1, shape[0])
            effects += 0.1 * (found["price"][:, None] - 5)
        if chosen["curve"] == "never moved":
            start = np.where(self.day < shape[0] - AHEAD, 8, 12)[:, None]
            found["tariff"] = self._curves(0.1 + 0.2 * ((self.t >= start) & (self.t < start + 8)))
        elif chosen["curve"]:
            heat = rng.normal(15, 4, (shape[0], 1)) + 4 * np.sin(self.t / 4)
            heat += rng.normal(0, 0.5, shape)
            effects += 0.02 * (heat - 15)
            heat[rng.random(shape) < 0.15 * (chosen["curve"] == "gappy")] = np.nan
            heat[: self.n * 2 // 3 * (chosen["curve"] == "late")] = np.nan
            found["heat"] = self._curves(heat)
        return effects, found

    def _values(self, effects):
        rng, height = self.rng, np.where(self.dates.day_of_week < 5, 80, 35)[:, None]
        y = 20 + height * np.exp(-(((self.t - 13) / 4) ** 2))
        y *= np.exp(effects + rng.normal(0, 0.08, (len(y), 1)) + rng.normal(0, 0.05, y.shape))
        kinds = {
            "positive": y,
            "counts": rng.poisson(y / 8),
            "rare": rng.poisson(y / 150),
            "amounts": y * (rng.random(y.shape) < 0.3),
            "negative": y - 40,
            "solar": y * (abs(self.t - 12) < 7),
            "skewed": y * rng.lognormal(0, 0.6, y.shape),
        }
        return kinds[self.chosen["values"]].astype(float)

    def _with_faults(self, y):
        day, n, fault = self.day, self.n, self.chosen["fault"]
        idle = {
            None: day < 0,
            "sundays": self.last_weekday,
            "random": self.rng.random(len(day)) < 0.25,
            "closure": abs(day - n // 2) < n // 5,
            "closes": day >= n + 3,
            "reopens": (day > 0.6 * n) & (day < n + 4),
        }
        y[idle[self.chosen["idle"]]] = 0
        row = self.rng.integers(len(day) - AHEAD)
        if fault == "spike":
            y[row, len(self.t) // 3] += 30 * y.max()
        elif fault == "stuck":
            y[row] = y.max()
        elif fault == "step":
            y[row:] *= 2
        return y

    def _with_gaps(self, y):
        rng, t, column = self.rng, self.t, (len(y), 1)
        kinds = {
            "scattered": rng.random(y.shape) < 0.1,
            "blocks": (rng.random(column) < 0.3) & (abs(t - rng.uniform(0, 24, column)) < 5),
            "hours": np.tile(t < 4, column),
            "open hours": (t < 4) & y.any(1)[:, None],
            "short days": (t >= 16) & self.last_weekday[:, None],
        }
        gaps = kinds.get(self.chosen["gaps"], np.zeros(y.shape, dtype=bool))
        if self.chosen["fault"] == "stray":
            gaps[rng.integers(len(y)), 0] = False
        return np.where(gaps, np.nan, y)

    def _curves(self, values):
        lost = 7 * (self.day < len(self.day) // 3) * (self.chosen["gaps"] == "days")
        dates = (self.dates - pd.to_timedelta(lost, "D")).tz_localize(self.chosen["zone"])
        labels = {"undated": None, "years": 1930 + self.day - lost}
        labels = labels.get(self.chosen["calendar"], dates)
        return fm.FData(values, self.t, labels, weights="step", t_name="time of day")

    def _options(self, y):
        chosen = self.chosen
        options = {"k": chosen["k"], "transform": chosen["transform"]}
        if chosen["values"] == "negative" and chosen["transform"] in ("log", "sqrt"):
            options["transform"] = "asinh"
        if chosen["number"]:
            options["covariates"] = ["price"]
        if chosen["calendar"] in ("daily", "working"):
            options["holidays"] = chosen["holidays"]
        if chosen["bounds"] and not chosen["several"]:
            options["bounds"] = (min(np.nanmin(y), 0), np.nanmax(y) + 1)
        return options


@dataclass
class Case:
    """A model is fitted to the first `n` curves, takes `LATER` more, and forecasts the rest."""

    x: fm.FData | fm.FDataset
    n: int
    options: dict

    @cached_property
    def model(self):
        return fm.MixturePrediction(self.x[: self.n], **self.options)

    @cached_property
    def whole(self):
        return self.model.append(self.later)

    @property
    def later(self):
        return self.x[self.n : self.n + LATER]

    @property
    def future(self):
        return self.x[self.n + LATER :]

    @property
    def first_morning(self):
        """The future, of which only the first half of the first curve is seen."""
        t = each(self.x)[0].t
        return self.future * np.where((np.arange(AHEAD) == 0)[:, None] & (t < 12), 1, np.nan)

    def answers(self, model, unit=1):
        at_noon = model.predict(self.future[0].restrict(fm.S(12)) * unit)
        return np.r_[numbers(at_noon), numbers(model.forecast(AHEAD, self.future * np.nan))] / unit

    def one_by_one(self, halfway=lambda model: model):
        model = self.model
        for i, curve in enumerate(self.later):
            model = (halfway(model) if i == LATER // 2 else model).append(curve)
        return model


def each(thing):
    return [one for _, one in thing.items()] if hasattr(thing, "items") else [thing]


def numbers(forecast):
    curves = [x for one in each(forecast) for x in (one.mean, *one.interval(0.8))]
    return np.concatenate([x.values.ravel() for x in curves])


def assert_near(a, b, share=1e-9):
    assert_allclose(a, b, rtol=0, atol=share * (np.nanmax(np.abs(b)) + 1e-12))


def stored(thing, folder):
    fm.save(thing, folder / "saved.nc")
    return fm.load(folder / "saved.nc")


def assert_sound(forecast, case):
    for one, x in zip(each(forecast), each(case.x), strict=True):
        size, is_open = np.nanmax(abs(x.values)) + 1e-9, ~np.isnan(one.mean.values)
        assert is_open.all() or np.isnan(x.values).any(), "a gap in the forecast"
        if not is_open.any():
            continue
        mean = one.mean.values[is_open]
        quantiles = one.quantile([0.01, 0.1, 0.5, 0.9, 0.99]).values[:, is_open]
        paths = one.sample(400).values.reshape(len(one), 400, -1).swapaxes(0, 1)[:, is_open]
        total, peak = one.total(0.9), one.peak(0.9)
        for found in (quantiles, paths, total, peak):
            assert np.isfinite(np.asarray(found, float)).all(), "not finite"
        assert (np.diff(quantiles, axis=0) >= -1e-9 * size).all(), "quantiles cross"
        assert abs(mean).max() < 5 * size, "a wild mean"
        assert abs(quantiles[1:4]).max() < 30 * size, "wild limits"
        assert min(mean.min(), paths.min()) >= 0 or np.nanmin(x.values) < 0, "negative"
        assert max(mean.max(), paths.max()) <= case.options.get("bounds", (0, np.inf))[1]
        assert_allclose(one.explain().sum("term").values[is_open], mean, atol=1e-8 * size)
        off = abs(paths.mean(0) - mean).mean() / (paths.std(0).mean() + 0.01 * size)
        assert off < 0.5, "paths are off the mean"
        for limits in (total, peak):
            assert (limits["lower"] <= limits["upper"]).all(), "limits cross"
        at_one_point = np.nan_to_num(one.exceeds(size / 3).values).max(1)
        assert (one.exceeds(size / 3, anywhere=True).values >= at_one_point - 1e-9).all()
    assert repr(forecast)
    assert str(forecast.summary())
    assert len(forecast.to_frame(stamps=isinstance(case.x.curves, pd.DatetimeIndex)))


# What must be true. Each takes a case and a folder for files.


def first_days_are_sound(case, _):
    assert_sound(case.model.forecast(AHEAD, case.later[:AHEAD] * np.nan), case)


def the_afternoon_is_sound(case, _):
    assert_sound(case.whole.predict(case.future[0].restrict(fm.S(12))), case)


def days_after_a_morning_are_sound(case, _):
    assert_sound(case.whole.forecast(AHEAD, case.first_morning), case)


def days_without_covariates_are_sound(case, _):
    assert_sound(case.whole.forecast(2), case)


def fitted_curves_are_of_the_datas_size(case, _):
    assert str(case.whole.summary(details=True))
    for found in (case.whole.fitted(), case.whole.impute(case.later)):
        for own, x in zip(each(found), each(case.x), strict=True):
            assert np.nanmax(abs(own.values)) <= 5 * np.nanmax(abs(x.values)) + 1e-9


def pickling_changes_nothing(case, _):
    again = pickle.loads(pickle.dumps(case.model)).append(case.later)
    assert_near(case.answers(again), case.answers(case.whole))


def saving_changes_nothing(case, folder):
    saved_halfway = case.one_by_one(lambda model: stored(model, folder))
    assert_near(case.answers(stored(saved_halfway, folder)), case.answers(case.one_by_one()))


def a_saved_forecast_is_the_same(case, folder):
    days = case.whole.forecast(AHEAD, case.first_morning)
    loaded = stored(days, folder)
    assert_near(numbers(loaded), numbers(days))
    for own, other in zip(each(loaded.sample(20)), each(days.sample(20)), strict=True):
        assert_near(own.values, other.values)


def a_batch_is_like_its_curves_in_turn(case, _):
    """Not exactly, since a long history's estimates are renewed at other times."""
    found = [
        model.forecast(AHEAD, case.future * np.nan) for model in (case.one_by_one(), case.whole)
    ]
    for own, other in zip(*map(each, found), strict=True):
        assert_near(own.mean.values, other.mean.values, 0.1)


def a_revision_undoes_a_wrong_day(case, _):
    wrong = case.later * np.where(np.arange(LATER) == 2, 0.7, 1)[:, None]
    revised = case.model.append(wrong).append(case.later[2], revise=True)
    assert_near(case.answers(revised), case.answers(case.whole), 1e-6)


def the_unit_does_not_matter(case, _):
    values = each(case.x)[0].values
    if np.nanmax(abs(values - values.round())) == 0:
        return  # counts are whole only in their own unit
    options = dict(case.options)
    if "bounds" in options:
        options["bounds"] = tuple(1000 * bound for bound in options["bounds"])
    model = fm.MixturePrediction(case.x[: case.n] * 1000, **options).append(case.later * 1000)
    assert_near(case.answers(model, 1000), case.answers(case.whole), 1e-3)


def a_later_curve_is_not_seen(case, _):
    two = case.later[:2].restrict(fm.S(12))
    found = [case.model.predict(two * np.array([[1], [factor]])) for factor in (1, 0.5)]
    for own, other in zip(*map(each, found), strict=True):
        assert_near(own.mean.values[0], other.mean.values[0])


def the_curves_stay_as_they_were(case, _):
    before = [x.values.copy() for x in each(case.x)]
    case.answers(fm.MixturePrediction(case.x[: case.n], **case.options).append(case.later))
    for x, values in zip(each(case.x), before, strict=True):
        assert_array_equal(x.values, values)


PROPERTIES = (
    first_days_are_sound,
    the_afternoon_is_sound,
    days_after_a_morning_are_sound,
    days_without_covariates_are_sound,
    fitted_curves_are_of_the_datas_size,
    pickling_changes_nothing,
    saving_changes_nothing,
    a_saved_forecast_is_the_same,
    a_batch_is_like_its_curves_in_turn,
    a_revision_undoes_a_wrong_day,
    the_unit_does_not_matter,
    a_later_curve_is_not_seen,
    the_curves_stay_as_they_were,
)
