"""Opening hours, timetables, clocks and alarms, each together with the rest of the model."""

import holidays
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fdmix as fm
from fdmix import S
from fdmix.numerics.gaps import complete

pytestmark = pytest.mark.filterwarnings("ignore::fdmix.FdmixWarning")


def hours(size):
    return np.arange(size) * 24 / size


def usual(dates, size):
    t = hours(size)
    working = 30 + 90 * np.exp(-(((t - 9) / 2) ** 2)) + 60 * np.exp(-(((t - 18) / 2) ** 2))
    return np.where(
        (dates.day_of_week < 5)[:, None], working, 30 + 40 * np.exp(-((t - 14) ** 2) / 20)
    )


def curves(values, dates):
    return fm.FData(values, hours(values.shape[1]), dates, weights="step", t_name="time of day")


def shop(n, size, start="2023-05-01"):
    dates = pd.date_range(start, periods=n)
    return dates, usual(dates, size) * np.random.default_rng(n).normal(1, 0.03, (n, size))


def rmse(a, b):
    return np.sqrt(np.nanmean((a - b) ** 2))


@pytest.mark.parametrize(("size", "shut"), [(12, [9]), (48, range(0, 45, 7)), (24, [3, 4, 20, 44])])
def test_the_zeros_of_shut_days_add_no_night(size, shut, tmp_path):
    dates, y = shop(47, size)
    is_open = (hours(size) >= 6) & (hours(size) < 21)
    y[:, ~is_open], y[list(shut)] = np.nan, 0
    x = curves(y, dates)
    with pytest.warns(fm.DataWarning, match="Only shut days"):
        model = fm.MixturePrediction(x[:43])
    fm.save(model.append(x[43:46]), tmp_path / "model.nc")
    found = fm.load(tmp_path / "model.nc").predict(x[46].restrict(S(12))).mean
    assert_array_equal(found.t, x.t[is_open & (x.t >= 12)])
    assert rmse(found.values, x[46](found.t).values) < 6


@pytest.mark.parametrize(("size", "stray"), [(24, 23), (96, 2), (48, 25)])
def test_a_reading_outside_the_opening_hours_is_named_and_left_out(size, stray):
    dates, y = shop(32, size)
    t = hours(size)
    x = curves(np.where((t >= 7) & (t < 19) & ((t < 12) | (t >= 14)), y, np.nan), dates)
    model, late = fm.MixturePrediction(x[:30], 1), x[30:].values.copy()
    late[1, stray] = 50
    with pytest.warns(fm.DataWarning, match="2023-06-01 at .* left out"):
        later = model.append(x[30:].with_values(late))
    assert_array_equal(later.forecast().mean.values, model.append(x[30:]).forecast().mean.values)


@pytest.mark.parametrize(("n", "size", "weekday", "ends"), [(28, 24, 2, 12), (90, 48, 6, 16)])
def test_a_day_that_always_ends_early_has_no_evening(n, size, weekday, ends, tmp_path):
    dates, y = shop(n + 7, size)
    y[np.ix_(dates.day_of_week == weekday, hours(size) >= ends)] = np.nan
    x = curves(y, dates)
    model = fm.MixturePrediction(x[:n])
    with pytest.warns(fm.DataWarning, match="totals leave them out"):
        fm.save(model.forecast(7), tmp_path / "week.nc")
    week = fm.load(tmp_path / "week.nc")
    for found in (week.mean, *week.interval(), week.exceeds(50), model.impute(x[n:])):
        assert_array_equal(np.isnan(found.values), np.isnan(y[n:]))
    assert_allclose(week.total()["mean"], np.nansum(y[n:], 1), rtol=0.04)
    assert np.isfinite(fm.backtest(fm.MixturePrediction, x, test=7, progress=False).scores()).all(
        axis=None
    )
    short = int(np.flatnonzero(dates[n:].day_of_week == weekday)[0])
    open_after_all = curves(usual(dates, size), dates)[n + short].restrict(S(ends + 2))
    assert np.isfinite(model.predict(open_after_all).mean.values).all()


def test_a_flag_can_have_hours_of_its_own():
    dates, y = shop(75, 24)
    half_day = np.arange(75) % 9 == 0
    y[half_day, 14:] = np.nan
    x = curves(y, dates).assign(half_day=half_day)
    found = fm.MixturePrediction(x[:70]).forecast(5, given=x[70:] * np.nan).mean.values
    assert_array_equal(np.isnan(found), np.isnan(y[70:]))


@pytest.mark.parametrize("seed", range(3))
def test_gaps_by_accident_close_nothing(seed):
    dates, y = shop(23, 24)
    y[np.random.default_rng(seed).random(y.shape) < 0.3] = np.nan
    assert np.isfinite(fm.MixturePrediction(curves(y, dates), 1).forecast(7).mean.values).all()


@pytest.mark.parametrize(("size", "jitter", "weekends"), [(24, 0, 1), (48, 1e-3, 1), (12, 0, 0)])
def test_a_timetable_that_moves_for_the_first_time_widens_the_forecast(size, jitter, weekends):
    dates, y = shop(52, size)
    start, t = np.where(np.arange(52) < 50, 6, 10)[:, None], hours(size)
    buses = 4 + 8.0 * ((t >= start) & (t < start + 9))
    buses *= np.where(dates.day_of_week < 5, 1, weekends)[:, None]
    buses += np.random.default_rng(0).normal(0, jitter, y.shape)
    x = curves(y, dates).assign(buses=curves(buses, dates))
    model = fm.MixturePrediction(x[:49])
    same = model.predict(x[49] * np.nan)
    with pytest.warns(fm.DataWarning, match="the buses is like none"):
        moved = model.predict(x[50] * np.nan)
    assert rmse(moved.mean.values, y[50]) < 12
    widths = [np.max(f.interval()[1].values - f.interval()[0].values) for f in (same, moved)]
    assert 1.3 * widths[0] < widths[1] < 500


def test_the_interval_grows_without_a_step_beyond_a_covariates_range():
    dates, y = shop(81, 12)
    heat = np.random.default_rng(0).uniform(0, 10, (81, 1)) + 0 * y
    model = fm.MixturePrediction(
        curves(y + 20 * heat, dates).assign(heat=curves(heat, dates))[:80], 1, transform=None
    )
    widths = []
    for value in heat[:80].max() + np.linspace(0, 2, 21):
        day = curves(y[80:] * np.nan, dates[80:]).assign(
            heat=curves(value + 0 * y[80:], dates[80:])
        )
        lower, upper = model.predict(day).interval()
        widths.append(np.mean(upper.values - lower.values))
    assert widths[-1] > 2 * widths[0]
    assert np.diff(widths).max() < 0.1 * np.ptp(widths)


def by_the_sun(sun, start, end, zone, step):
    stamps = pd.date_range(start, end, freq=step, tz=zone, inclusive="left")
    clock = stamps.tz_convert("UTC") + stamps[0].utcoffset() if sun else stamps
    clear = 100 * np.maximum(0, np.cos((clock.hour + clock.minute / 60 - 12.5) / 12 * np.pi) - 0.2)
    noise = np.random.default_rng(0).normal(1, 0.03, len(stamps))
    return fm.FData.from_series(pd.Series(clear * noise, stamps))


@pytest.mark.parametrize("sun", [True, False])
@pytest.mark.parametrize(
    ("zone", "step", "change"),
    [("America/Chicago", "h", "2024-03-10"), ("Europe/Rome", "30min", "2023-10-29")],
)
def test_the_first_day_after_the_clocks_change_shows_what_a_series_keeps(sun, zone, step, change):
    day = pd.Timestamp(change)
    x = by_the_sun(sun, day - pd.Timedelta(days=60), day + pd.Timedelta(days=5), zone, step)
    model = fm.MixturePrediction(x[:60])
    with pytest.warns(fm.DataWarning, match="change of the clocks"):
        lower, upper = (limit.values for limit in model.forecast(5).interval(0.9))
    bright = x.values[60:] > 5
    assert np.mean(((lower <= x.values[60:]) & (x.values[60:] <= upper))[bright]) > 0.75
    assert rmse(model.append(x[60]).forecast(4).mean.values, x.values[61:]) < 4


@pytest.mark.parametrize("sun", [True, False])
def test_one_change_of_the_clocks_foretells_the_next(sun):
    x = by_the_sun(sun, "2024-02-01", "2024-11-01", "Europe/Madrid", "h")
    assert rmse(fm.MixturePrediction(x[:-6]).forecast(6).mean.values, x.values[-6:]) < 3


@pytest.mark.parametrize(
    ("place", "end", "years"), [("US", "2024-07-07", 2), ("DE", "2024-05-05", 1)]
)
def test_weekly_curves_have_a_holiday_on_its_own_day(place, end, years):
    dates = pd.date_range(end=end, periods=7 * 52 * years)
    free = np.array([day in holidays.country_holidays(place) for day in dates])
    y = np.where(free[:, None], usual(dates[-1:], 24), usual(dates, 24))
    noisy = curves(y * np.random.default_rng(0).normal(1, 0.03, y.shape), dates)
    x = fm.read_table(noisy.to_series(), period="1W")
    week = fm.MixturePrediction(x[:-1], holidays=place).forecast(1).mean.values.reshape(7, 24)
    assert free[-7:].sum() == 1
    assert np.abs(week - y[-7:]).max() < 25


@pytest.mark.parametrize(("size", "since", "until"), [(96, 9, 10.5), (24, 14, 19)])
def test_readings_that_are_still_set_aside_make_a_day_unusual(size, since, until):
    dates, y = shop(51, size)
    model, t = fm.MixturePrediction(curves(y[:50], dates[:50])), hours(size)
    shut = curves(y[50:] * ((t < since) | (t >= until)), dates[50:])
    forecast = model.predict(shut.restrict(S(until)))
    assert forecast.unusual.all()
    assert forecast.to_frame()["unusual"].all()
    assert not model.predict(shut.restrict(S(until + 3))).unusual.any()


def test_a_last_day_that_ends_early_is_named():
    dates, y = shop(30, 12)
    y[-1, 7:] = np.nan
    with pytest.warns(fm.DataWarning, match="2023-05-30, ends early"):
        fm.MixturePrediction(curves(y, dates)).forecast(2)


@pytest.mark.parametrize("transform", ["log", "sqrt", "asinh"])
def test_the_first_fitted_curves_are_of_the_datas_size(transform):
    dates, y = shop(60, 12)
    y *= np.random.default_rng(0).lognormal(0, 0.4, (60, 1))
    fitted = fm.MixturePrediction(curves(y, dates), transform=transform).fitted().values
    assert fitted[:7].mean(1).max() < 2 * y.mean()


@pytest.mark.parametrize(("n", "size", "k"), [(150, 8, 1), (300, 16, "cv")])
def test_the_mean_of_skewed_days_is_their_mean(n, size, k):
    dates, y = shop(n, size)
    y *= np.random.default_rng(1).lognormal(0, 0.9, (n, 1))
    fitted = fm.MixturePrediction(curves(y, dates), k, transform=None).fitted().values
    assert fitted[7:].mean() == pytest.approx(y[7:].mean(), rel=0.1)


@pytest.mark.parametrize(("n", "known"), [(400, 35), (900, 60)])
def test_a_covariate_of_only_the_last_weeks_is_used(n, known):
    dates, y = shop(n + 3, 12)
    wind = np.random.default_rng(0).normal(0, 5, (n + 3, 1)) + 0 * y
    y, wind[: n - known] = y + 200 + 6 * wind, np.nan
    x = curves(y, dates).assign(wind=curves(wind, dates))
    days = fm.MixturePrediction(x[:n]).forecast(3, given=x[n:] * np.nan)
    lower, upper = days.interval(0.9)
    assert rmse(days.mean.values, y[n:]) < 6
    assert np.mean(upper.values - lower.values) < 25  # 100 without it


@pytest.mark.parametrize(
    ("n", "size", "transform"), [(40, 24, "asinh"), (75, 8, "asinh"), (50, 12, None)]
)
def test_slopes_across_midnight_are_not_learnt_from_shut_days_alone(n, size, transform):
    dates, y = shop(n, size)
    y -= 45  # a net flow, whose zeros are not its floor and so are not idle
    y[:, :2] = np.nan
    y[n // 2 : n - 4] = 0
    days = fm.MixturePrediction(curves(y, dates), 1, transform=transform).forecast(4)
    lower, upper = days.interval(0.8)
    assert np.max(upper.values - lower.values) < 4 * np.ptp(y[:, 2:])


@pytest.mark.parametrize(("n", "size"), [(8, 12), (12, 24)])
def test_an_append_that_finds_the_opening_hours_goes_on_with_them(n, size):
    dates, y = shop(n + 12, size, start="2023-05-07")
    y[:, : size // 4] = np.nan
    y[dates.day_of_week == 6] = 0
    x = curves(y, dates)
    model = fm.MixturePrediction(x[:n], 1, screen=False).append(x[n:])
    assert len(model.data) == len(x)
    week, is_open = model.forecast(7).mean, np.arange(size) >= size // 4
    truth = usual(week.curves, size)[:, is_open] * (week.curves.day_of_week != 6)[:, None]
    assert rmse(week.values[:, -is_open.sum() :], truth) < 0.3 * truth.mean()


def test_what_would_run_on_is_refused():
    dates, y = shop(31, 6)
    x = curves(y, dates[:30].append(pd.DatetimeIndex(["2923-05-31"])))
    model = fm.MixturePrediction(x[:30])
    for call in (fm.MixturePrediction, model.append, model.predict):
        with pytest.raises(fm.InputError, match="between 2023-05-30 and 2923-05-31"):
            call(x if call is fm.MixturePrediction else x[30].restrict(S(12)))
    with pytest.raises(fm.InputError, match="at most 400 curves"):
        model.forecast(600).total()


@pytest.mark.parametrize("seed", range(4))
def test_the_weekend_of_a_few_days_does_not_depend_on_the_unit(seed):
    """With days missing, a run and its complement differ equally."""
    dates = pd.to_datetime(["2024-01-03", "2024-01-05", "2024-01-06", "2024-01-07"])
    values = np.random.default_rng(seed).normal(100, 1, (4, 12)) + np.c_[[30, 30, 0, 0]]
    for unit in (1, 3, 0.1, 1000):
        assert fm.terms.Weekend().prepared(fm.FData(unit * values, curves=dates)).days == (
            "Sat",
            "Sun",
        )


def test_a_point_that_only_days_without_events_have_is_forecast():
    counts = np.random.default_rng(0).poisson(0.25, (60, 8)).astype(float)
    counts[counts.any(1), 0] = np.nan
    x = fm.FData(counts, curves=pd.date_range("2024-01-01", periods=60))
    assert np.isfinite(fm.MixturePrediction(x, 1, screen=False).forecast(7).mean.values).all()


@pytest.mark.filterwarnings("ignore::fdmix.FdmixWarning")
@pytest.mark.parametrize("dates", [None, pd.date_range("2024-01-01", periods=14)])
def test_a_short_history_takes_a_batch_as_it_takes_each_curve(dates):
    x = fm.FData(np.random.default_rng(0).gamma(4, size=(14, 9)), curves=dates)
    model = in_turn = fm.MixturePrediction(x[:8], 2)
    for curve in x[8:]:
        in_turn = in_turn.append(curve)
    assert_allclose(model.append(x[8:]).forecast().mean.values, in_turn.forecast().mean.values)


@pytest.mark.parametrize(("size", "opens"), [(12, 3), (24, 8)])
def test_one_variable_may_have_a_shut_day_of_zeros_at_all_hours(size, opens):
    values = np.random.default_rng(0).normal(50, 2, (2, 40, size)) + 20 * np.sin(np.arange(size))
    values[0, :, :opens], values[0, 17] = np.nan, 0
    shop, street = (fm.FData(v, curves=pd.date_range("2024-01-01", periods=40)) for v in values)
    with pytest.warns(fm.DataWarning):
        model = fm.MixturePrediction(fm.FDataset({"shop": shop, "street": street}), 1)
    assert_allclose(model.forecast().mean["shop"].values[0], values[0, 0, opens:], atol=8)


@pytest.mark.parametrize(("count", "size"), [(5, 48), (7, 96), (9, 40)])
def test_gaps_in_a_few_curves_with_dark_nights_are_filled_with_the_datas_size(count, size):
    t = np.linspace(-1, 1, size)
    shape = np.exp(-6 * t**2) * (abs(t) < 0.6)
    target = np.outer(shape, shape) * np.exp(-abs(t - t[:, None])) + 1e-9 * np.eye(size)
    for rng in map(np.random.default_rng, range(10)):
        values = shape * (rng.normal(size=(count, 1)) + rng.normal(0, 0.3, (count, size)))
        values[rng.random(values.shape) < 0.1] = np.nan
        found = complete(values, np.ones(count), target, 1e-4)
        assert np.abs(found.filled).max() < 2 * np.nanmax(np.abs(values))
