"""Everyday situations, in simulated curves whose truth is known."""

import warnings

import holidays
import numpy as np
import pandas as pd
import pytest

import fdmix as fm

pytestmark = pytest.mark.filterwarnings("ignore::fdmix.FdmixWarning")

T = np.arange(0, 24, 0.75)
NOISE = 12
MIDDAY = np.exp(-(((T - 13) / 3) ** 2))
WORKING = 300 + 500 * MIDDAY + 200 * np.exp(-(((T - 19) / 1.5) ** 2))
OFF = 280 + 150 * np.exp(-(((T - 11) / 4) ** 2))


def days(n, first="2021-03-03"):
    return pd.date_range(first, periods=n)


def usual(dates, weekend=(5, 6)):
    return np.where(dates.day_of_week.isin(weekend)[:, None], OFF, WORKING)


def curves(values, dates, noise=NOISE, seed=0):
    return fm.FData(np.random.default_rng(seed).normal(values, noise), T, dates)


def weather(n, seed=0):
    steps = np.random.default_rng(seed).normal(0, 5, n + 2)
    return 12 + np.convolve(steps, [0.7, 0.5, 0.3], "valid")[:, None] + 5 * MIDDAY


def ahead(x, n, **options):
    return fm.MixturePrediction(x[:-n], 1, **options).forecast(n, given=x[-n:] * np.nan)


def error(forecast, truth):
    """In units of the noise."""
    return np.sqrt(np.mean((forecast.mean.values - truth[-len(forecast.mean) :]) ** 2)) / NOISE


@pytest.mark.parametrize(("n", "factor"), [(500, 1.5), (800, 0.4)])
def test_a_flag_from_long_ago_still_acts(n, factor):
    dates, fair = days(n), (np.arange(n) - n) % 330 >= 324
    truth = usual(dates) * np.where(fair, factor, 1)[:, None]
    assert error(ahead(curves(truth, dates).assign(fair=fair), 6), truth) < 2.5


@pytest.mark.parametrize(("tiers", "new"), [([1.0, 2.5], 2.8), ([40, 55, 70, 85], 32)])
def test_a_number_with_few_values_is_extrapolated_calmly(tiers, new):
    rng, dates = np.random.default_rng(0), days(100)
    fee = np.r_[rng.choice(tiers, 99) * rng.normal(1, 3e-4, 99), new]
    truth = usual(dates) * (1.3 - 0.4 * fee / max(tiers))[:, None]
    forecast = ahead(curves(truth, dates).assign(fee=fee), 1, covariates=["fee"])
    assert forecast.mean.values.mean() == pytest.approx(truth[-1].mean(), rel=0.06)


def test_naming_a_category_keeps_the_weekday():
    dates, team = days(90), np.random.default_rng(0).choice(["red", "blue"], 90)
    truth = usual(dates) + 60 * (team == "red")[:, None]
    assert error(ahead(curves(truth, dates).assign(team=team), 7, covariates="team"), truth) < 1


@pytest.mark.parametrize("weekdays", [(5, 6), (0, 1, 2, 3, 4), (2,)])
def test_a_flag_may_act_only_on_some_weekdays(weekdays):
    dates, offer = days(252), np.arange(252) // 7 % 3 == 2
    truth = usual(dates) + 200 * MIDDAY * (offer & dates.day_of_week.isin(weekdays))[:, None]
    assert error(ahead(curves(truth, dates).assign(offer=offer), 7), truth) < 1


@pytest.mark.parametrize("later", [True, "strike", 250.0])
def test_a_value_that_first_comes_in_appended_days_asks_for_a_new_fit(later):
    dates, before = days(64), {True: False, "strike": "none", 250.0: 0.0}[later]
    x = curves(usual(dates), dates).assign(event=[before] * 62 + [later] * 2)
    model = fm.MixturePrediction(x[:60], 1, covariates=["event"]).append(x[60:62])
    assert not model.needs_refit
    with pytest.warns(fm.FitWarning, match="tuned without .*event"):
        model = model.append(x[62:])
    assert model.needs_refit
    assert not model.update().needs_refit


@pytest.mark.parametrize("side", [-1, 1])
def test_a_covariate_beyond_its_range_follows_its_line_with_a_wider_interval(side):
    dates, heat = days(130), weather(130)
    heat[-1] += side * ((side * heat[:-1]).max() + 10 - (side * heat[-1]).max())
    truth = usual(dates) - 9 * heat + 300
    x = curves(truth, dates).assign(air=fm.FData(heat, T, dates))
    model, mild = (
        fm.MixturePrediction(x[:-1], 1),
        x[-1].assign(air=fm.FData(heat[-2:-1], T, dates[-1:])),
    )
    with pytest.warns(fm.FdmixWarning, match="air .* extrapolated"):
        forecast = model.forecast(1, given=x[-1] * np.nan)
    with warnings.catch_warnings(action="error"):
        ordinary = model.forecast(1, given=mild * np.nan)
    widths = [np.ptp([e.values for e in f.interval(0.9)], axis=0) for f in (forecast, ordinary)]
    assert error(forecast, truth) < 2
    assert widths[0].mean() > 1.3 * widths[1].mean()
    assert model.summary().facts["extrapolates beyond"].startswith("air ")


@pytest.mark.parametrize("gap", [T < 15, (T > 7) & (T < 20)])
def test_a_long_gap_in_a_covariate_widens_the_interval(gap):
    dates = days(170)
    heat = weather(170) + 6 * np.random.default_rng(5).normal(size=(170, 1)) * MIDDAY**2
    x = curves(usual(dates) + 10 * heat, dates).assign(air=fm.FData(heat, T, dates))
    later = x[130:].assign(air=fm.FData(np.where(gap, np.nan, heat[130:]), T, dates[130:]))
    with pytest.warns(fm.FdmixWarning, match="air .* not known at"):
        lower, upper = fm.MixturePrediction(x[:130], 1).predict(later * np.nan).interval(0.9)
    inside = (lower.values <= later.values) & (later.values <= upper.values)
    assert inside[:, MIDDAY > 0.6].mean() > 0.78


def test_a_covariate_that_is_known_only_lately_is_used_in_full():
    dates, heat = days(260), weather(260)
    known = np.where(np.arange(260)[:, None] < 190, np.nan, heat)
    x = curves(usual(dates) + 15 * heat, dates).assign(air=fm.FData(known, T, dates))
    lower, upper = ahead(x, 3).interval(0.9)
    assert np.mean(upper.values - lower.values) < 1.5 * 2 * 1.645 * NOISE
    summary = fm.MixturePrediction(x, 1).summary()
    assert "absent from 190 curves" in summary.facts["extrapolates beyond"]


def test_the_whole_day_of_a_covariate_acts_on_its_morning():
    dates, rng = days(160), np.random.default_rng(0)
    rain = rng.gamma(2, 2, (160, 1)) * (T > 12) + rng.gamma(2, 2, (160, 1)) * (T <= 12)
    truth = usual(dates) - 20 * rain.mean(1, keepdims=True)
    x = curves(truth, dates).assign(rain=fm.FData(rain, T, dates))
    pointwise = [fm.terms.Effect(), fm.terms.LinearSpline("rain", whole_curve=False)]
    assert error(ahead(x, 14), truth) < 0.6 < error(ahead(x, 14, terms=pointwise), truth)


def test_a_level_that_was_seldom_seen_is_named_and_warns_on_its_day():
    dates, match = days(62), np.isin(np.arange(62), [20, 41, 61])
    x = curves(usual(dates) + 100 * match[:, None], dates).assign(match=match)
    model = fm.MixturePrediction(x[:60], 1)
    assert model.summary().facts["seldom seen"] == "match = True (2 curves)"
    with warnings.catch_warnings(action="error"):
        model.forecast(1, given=x[60] * np.nan)
    with pytest.warns(fm.FdmixWarning, match="match = True on only 2 curves"):
        model.forecast(2, given=x[60:] * np.nan)


def public(dates, place):
    known = holidays.country_holidays(*place.split("-"), years=dates.year.unique())
    return np.array([known.get(day, "") for day in dates])


@pytest.mark.slow
def test_a_bridge_day_before_a_holiday():
    dates = pd.date_range("2015-01-01", "2018-04-30")  # a Monday, before the first of May
    off = public(dates.append(days(1, "2018-05-01")), "FR") != ""
    off, tomorrow, yesterday = off[:-1], off[1:], np.r_[False, off[:-2]]
    bridge = ~off & ((tomorrow & (dates.day_of_week == 0)) | (yesterday & (dates.day_of_week == 4)))
    truth = np.where(off[:, None], OFF, np.where(bridge[:, None], 0.7 * WORKING, usual(dates)))
    assert error(ahead(curves(truth, dates), 1, holidays="FR"), truth) < 2


@pytest.mark.slow
def test_each_holiday_and_its_eve_have_an_effect_of_their_own():
    dates = pd.date_range("2016-01-01", "2019-07-04")
    names = public(dates, "US")
    truth = np.where((names != "")[:, None], OFF, usual(dates))
    truth[(dates.month == 7) & (dates.day == 4)] += 300 * (T > 18)
    truth[(dates.month == 7) & (dates.day == 3)] += 200 * MIDDAY
    assert error(ahead(curves(truth, dates), 2, holidays="US"), truth) < 2.5


@pytest.mark.slow
def test_a_calendar_without_any_effect_costs_nothing():
    dates = pd.date_range("2020-01-01", "2022-01-05")
    x = curves(truth := usual(dates), dates)
    used, unused = (1 + error(ahead(x, 21, holidays=h), truth) ** 2 for h in ("GB-ENG", None))
    assert used < 1.01 * unused  # even over Christmas
    assert "day of month" not in fm.MixturePrediction(x, 1).summary().facts["terms"]


@pytest.mark.parametrize("last", ["2022-08-31", "2022-06-15"])
def test_a_day_of_the_month_is_found_unasked(last):
    dates = pd.date_range(end=last, periods=480)
    special = dates.is_month_end if dates[-1].is_month_end else dates.day == 15
    truth = usual(dates) + 250 * MIDDAY * special[:, None]
    assert error(ahead(curves(truth, dates), 1), truth) < 1.5


@pytest.mark.parametrize(("n", "weekend"), [(9, (4, 5)), (11, (6,)), (15, (5, 6))])
def test_a_short_history_knows_its_weekend(n, weekend):
    dates = days(n + 7)
    truth = usual(dates, weekend)
    assert error(ahead(curves(truth, dates), 7), truth) < 2


@pytest.mark.parametrize(("length", "factor"), [(21, 0.5), (60, 1.6)])
def test_the_level_is_back_at_once_after_flagged_works(length, factor):
    dates, number = days(100 + length + 7), np.arange(100 + length + 7)
    works = (number >= 100) & (number < 100 + length)
    truth = usual(dates) * np.where(works, factor, 1)[:, None]
    assert error(ahead(curves(truth, dates).assign(works=works), 7), truth) < 1.2


def test_weekends_may_take_a_step_of_their_own():
    dates = days(190)
    slack = (np.arange(190) > 140) & (dates.day_of_week > 4)
    truth = usual(dates) * np.where(slack, 0.5, 1)[:, None]
    assert error(ahead(curves(truth, dates), 7), truth) < 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_season_must_recur(seed):
    dates, rng = days(800), np.random.default_rng(seed)
    wandering = rng.normal(0, 10, (800, 1)).cumsum(0)
    season = 150 * np.cos(2 * np.pi * dates.day_of_year.to_numpy()[:, None] / 365)
    for level, wanted in ((wandering, False), (season + wandering / 4, True)):
        x = curves(1000 + usual(dates) + level, dates)
        terms = fm.MixturePrediction(x, 1, shrinkage=0.7, transform=None).terms
        assert any(isinstance(term, fm.terms.Season) for term in terms) == wanted
