"""`aggregate="sum"` of events, and of readings whose step changes, against pandas' resampling."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fdmix as fm


def events(count, days, unit, start="2024-02-01", tz=None, amounts=True):
    rng = np.random.default_rng(count)
    ticks = rng.integers(0, pd.Timedelta(days=days) // pd.Timedelta(1, unit), count)
    stamps = pd.Timestamp(start, tz=tz) + pd.to_timedelta(ticks, unit)
    return pd.Series(rng.integers(1, 50, count) if amounts else 1, stamps)


@pytest.mark.parametrize(
    ("count", "days", "unit"), [(12, 9, "s"), (900, 3, "min"), (20_000, 2, "min"), (700, 5, "h")]
)
@pytest.mark.parametrize("amounts", [True, False])
@pytest.mark.parametrize("step", ["1h", "3h"])
def test_events_are_summed_and_an_interval_without_one_is_zero(count, days, unit, amounts, step):
    log = events(count, days, unit, amounts=amounts)
    with pytest.warns(fm.DataWarning, match="counts as 0"):
        found = fm.FData.from_series(log, step=step, aggregate="sum").to_series()
    wanted = log.resample(step).sum()
    assert list(found.index) == list(wanted.index)
    assert_allclose(found, wanted)


@pytest.mark.parametrize("start", ["2024-03-30", "2024-10-26"])
@pytest.mark.filterwarnings("ignore:.*counts as 0")
def test_events_keep_their_total_through_a_change_of_the_clocks(start):
    log = events(2000, 3, "s", start, "Europe/Oslo")
    for x in (
        fm.FData.from_series(log, step="30min", aggregate="sum"),
        fm.read_table(log.rename("n"), step="30min", aggregate="sum"),
    ):
        assert x.to_series().sum() == pytest.approx(log.sum())


def test_events_need_a_step():
    with pytest.raises(fm.InputError, match="step="):
        fm.FData.from_series(events(300, 2, "s"), aggregate="sum")


@pytest.mark.parametrize(("step", "lost"), [("15min", 0.7), ("1min", 0.3)])
def test_readings_with_many_gaps_are_no_events(step, lost):
    counts = pd.Series(1.0, pd.date_range("2024-02-01", "2024-03-01", freq=step, inclusive="left"))
    kept, parts = counts.sample(frac=1 - lost, random_state=0), 2 * pd.Timedelta(step)
    with pytest.warns(fm.DataWarning, match="lacked some"):
        x = fm.FData.from_series(kept, step=f"{parts.seconds}s", aggregate="sum")
    assert np.unique(x.values[~np.isnan(x.values)]).tolist() == [2]


@pytest.mark.parametrize("unit", ["s", "min", "h"])
def test_a_detector_with_few_events_is_summed_like_the_rest(unit):
    log = events(600, 6, unit).sort_index().rename("n").rename_axis("at").reset_index()
    log["till"] = "busy"
    for name, rows in {"once": [7], "twice": [30, 410], "thrice": [90, 200, 555]}.items():
        log.loc[rows, "till"] = name
    with pytest.warns(fm.DataWarning, match="counts as 0") as said:
        found = fm.read_table(log, by="till", step="2h", aggregate="sum")
    assert len(said) == 1
    for name, own in log.groupby("till"):
        assert_allclose(found[name].to_series(), own.resample("2h", on="at")["n"].sum())


@pytest.mark.parametrize(
    ("step", "lost"),
    [("1h", [range(101, 121, 2)]), ("10min", [range(k, k + 340, 2) for k in range(1, 1500, 345)])],
    ids=["for some hours", "for days, with slips"],
)
@pytest.mark.parametrize("stamps", ["start", "end"])
def test_readings_that_are_lost_in_turn_are_no_longer_step(step, lost, stamps):
    whole = pd.Series(3.0, pd.date_range("2024-02-01", periods=4320, freq=step), name="n")
    kept = whole.drop(whole.index[np.concatenate(lost)])
    written = kept.shift(int(stamps == "end"), step)
    assert list(fm.read_table(written, stamps=stamps).to_series().dropna().index) == list(
        kept.index
    )
    with pytest.warns(fm.DataWarning, match="lacked some"):
        x = fm.read_table(written, stamps=stamps, step=2 * pd.Timedelta(step), aggregate="sum")
    assert np.nanmin(x.values) == 6


def changing(steps, ends=False):
    """The use in each five minutes, and what a meter gave that had each step for some hours."""
    fine = pd.date_range("2024-02-01", periods=12 * sum(n for _, n in steps), freq="5min")
    use, parts, first = pd.Series(np.random.default_rng(0).integers(5, 9, len(fine)), fine), [], 0
    for step, hours in steps:
        own = use[first : (first := first + 12 * hours)].resample(step).sum()
        parts.append(own.shift(freq=step) if ends else own)
    return use, pd.concat(parts).rename("kWh")


@pytest.mark.parametrize(
    "steps",
    [
        [("1h", 200), ("15min", 16)],
        [("5min", 30), ("30min", 42)],
        [("30min", 49), ("1h", 28), ("10min", 25)],
    ],
)
@pytest.mark.parametrize("ends", [False, True])
@pytest.mark.parametrize("step", ["1h", "6h"])
def test_a_step_may_change(steps, ends, step):
    use, meter = changing(steps, ends)
    with pytest.warns(fm.DataWarning, match="step changes"):
        x = fm.read_table(meter, step=step, aggregate="sum", stamps="end" if ends else "start")
    assert_allclose(x.to_series(), use.resample(step).sum())


def test_sums_across_a_change_need_no_step_and_are_doubted_for_rates():
    use, meter = changing([("1h", 240), ("15min", 24)])
    with pytest.warns(fm.DataWarning, match="its own interval.$"):
        x = fm.FData.from_series(meter, aggregate="sum")
    assert_allclose(x.to_series(), use.resample("1h").sum())
    with pytest.warns(fm.DataWarning, match="wrong if they are rates"):
        fm.FData.from_series(0 * meter + 20, aggregate="sum")


def test_means_across_a_change_are_doubted_only_for_amounts():
    meter = changing([("1h", 48), ("15min", 48)])[1]
    with pytest.warns(fm.DataWarning, match='aggregate="sum" and a step= of 1 hour'):
        fm.FData.from_series(meter, step="1h")
    fm.FData.from_series(0 * meter + 20, step="1h")


def test_a_reading_is_never_summed_into_a_shorter_interval():
    use, meter = changing([("1h", 24), ("15min", 48)])
    with pytest.warns(fm.DataWarning, match="step changes|cannot be summed"):
        x = fm.FData.from_series(meter, step="30min", aggregate="sum")
    assert_allclose(x.to_series(), use.resample("30min").sum()[48:])
