"""Sums over detectors, whose errors have a known correlation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm, poisson

import fdmix as fm
from fdmix.cli import main
from tests.network.test_store import MODEL
from tests.prediction.test_days import SHAPE, days, noise

LEVELS = [0.05, 0.95]


def city(count, shared, n=70):
    """Each detector's error has the variance 9, of which this share is common to all."""
    common = np.sqrt(abs(shared)) * noise(n, 999)
    signs = np.sign(shared) ** np.arange(count) if shared else np.zeros(count)
    return {
        f"d{i}": days(SHAPE + sign * common + np.sqrt(1 - abs(shared)) * noise(n, i))
        for i, sign in enumerate(signs)
    }


@pytest.mark.slow
@pytest.mark.parametrize("build", [MODEL, fm.baselines.WeekdayMean])
@pytest.mark.parametrize(("count", "shared"), [(12, 0), (12, 0.3), (4, 0.9), (2, -0.8)])
def test_a_sums_interval_allows_for_errors_that_move_together(build, count, shared):
    detectors = city(count, shared)
    network, sums = fm.fit_network(detectors, model=build), {"all": list(detectors)}
    width = 2 * norm.ppf(0.95) * 3 * np.sqrt(count + count * (count - 1) * shared)
    lower, upper = network.forecast(quantiles=LEVELS, sums=sums).sel(detector="all")
    assert float((upper - lower).mean()) == pytest.approx(width, rel=0.17)
    lower, upper = network.forecast(quantiles=LEVELS, sums=sums, total=True).sel(detector="all")
    assert (upper - lower).item() == pytest.approx(width * np.sqrt(24), rel=0.35)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fdmix.FdmixWarning")
def test_a_sum_of_rare_counts_has_a_wide_enough_interval():
    detectors = {i: days(np.random.default_rng(i).poisson(0.1, (60, 24))) for i in range(30)}
    network = fm.fit_network(detectors, model=MODEL)
    lower, upper = network.forecast(quantiles=LEVELS, sums={"all": range(30)}).sel(detector="all")
    assert (lower >= 0).all()
    assert np.mean(poisson.cdf(upper, 3) - poisson.cdf(np.ceil(lower) - 1, 3)) > 0.85


def test_the_morning_removes_what_the_detectors_share():
    level = np.random.default_rng(0).normal(0, 10, (71, 1))
    detectors = {i: days(SHAPE + level + noise(71, i)) for i in range(9)}
    network = fm.fit_network({name: x[:70] for name, x in detectors.items()}, model=MODEL)
    seen = {name: x[70].restrict(fm.S(18)) for name, x in detectors.items()}
    lower, upper = network.predict(seen, quantiles=LEVELS, sums={"all": range(9)}).sel(
        detector="all"
    )
    assert float((upper - lower).mean()) == pytest.approx(2 * 1.645 * 3 * 3, rel=0.3)


@pytest.fixture(scope="module")
def network():
    detectors = city(3, 0.5, 100) | {"none": days(np.full((3, 24), np.nan))}
    with pytest.warns(fm.FitWarning, match="none"):
        return fm.fit_network(detectors | {"d2": detectors["d2"][:30]}, model=MODEL)


def test_means_add_up_and_a_sum_of_one_is_that_one(network, tmp_path):
    sums = {"=both": ["d0", "d1"], "one": ["d1"]}
    with pytest.warns(fm.FitWarning, match="d2"):
        found = network.forecast(2, quantiles=LEVELS, sums=sums)
    with pytest.warns(fm.FitWarning, match="d2"):
        network.forecast(2, quantiles=LEVELS, sums=sums, to=tmp_path / "x.csv")
    assert_allclose(found.sel(detector="one"), found.sel(detector="d1"))
    table = pd.read_csv(tmp_path / "x.csv").set_index("detector")
    assert_allclose(
        table.loc["'=both", "mean"], table.loc["d0", "mean"].values + table.loc["d1", "mean"].values
    )
    assert_allclose(table.loc["'=both", "q0.95"], found.sel(detector="=both")[1].values.ravel())


def test_a_member_that_is_far_behind_is_forecast_and_named(network):
    with pytest.warns(fm.FitWarning, match="sum all includes a forecast of d2, which is dead"):
        found = network.forecast(sums={"all": ["d0", "d1", "d2"]})
    assert_allclose(found.sel(detector="all")[0], 3 * SHAPE, rtol=0.02)


def test_a_member_that_is_not_given_is_forecast_and_named(network):
    seen = {"d0": city(1, 0.5, 102)["d0"][100:].restrict(fm.S(12))}
    with pytest.warns(fm.FitWarning, match="no reading of d1"):
        found = network.predict(seen, sums={"both": ["d0", "d1"]})
    assert_allclose(found.sel(detector="both"), [2 * SHAPE[12:]] * 2, rtol=0.02)


def test_a_sum_with_a_member_that_has_no_model_is_unknown(network):
    with pytest.warns(fm.FitWarning) as caught:
        found = network.forecast(sums={"all": ["d0", "none"]})
    assert any("want of a forecast of none" in str(each.message) for each in caught)
    assert found.sel(detector="all").isnull().all()


@pytest.mark.parametrize(
    ("sums", "message"),
    [
        ({"all": ["d0", "d9"]}, "'d9'"),
        ({"d0": ["d1"]}, "name of a detector"),
        ({"all": ["d0", "d0"]}, "'d0' twice"),
        ({"all": []}, "no detector"),
        (["d0"], "must map"),
    ],
)
def test_a_wrong_sum_is_refused(network, sums, message):
    with pytest.raises(fm.InputError, match=message):
        network.forecast(sums=sums)


def test_the_daily_command_reads_the_sums_from_a_table(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    series = {
        name: x.to_series()
        for name, x in zip(["007", "Süd"], city(2, 0.5, 30).values(), strict=True)
    }
    pd.concat(series, names=["id"]).rename("value").to_csv("in.csv")
    line = [
        "daily",
        "kept",
        "in.csv",
        "--by",
        "id",
        "--k",
        "1",
        "--sums",
        "sums.csv",
        "-o",
        "out.csv",
        "--totals",
        "totals.csv",
    ]
    (tmp_path / "sums.csv").write_text("Detector;Sum\r\n007;ring\r\n Süd ;ring\r\n", "utf-8-sig")
    assert main(line) == 0
    for file in ("out.csv", "totals.csv"):
        means = pd.read_csv(file, dtype={"detector": str}).groupby("detector")["mean"].sum()
        assert means["ring"] == pytest.approx(means["007"] + means["Süd"])
    (tmp_path / "sums.csv").write_text("sum,detector\nring,7\n")
    assert main(line) == 1
    assert "'7'" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize(("count", "size", "lead"), [(4, 12, 10), (8, 6, 5)])
def test_what_members_share_adds_up_from_day_to_day(count, size, lead):
    n, noise, widths = 130, 3, []
    for seed in range(6):
        rng, dates = np.random.default_rng(seed), pd.date_range("2022-03-01", periods=n)
        level = 200 + rng.normal(size=n).cumsum()
        members = {
            f"meter {j}": fm.FData(level[:, None] + rng.normal(0, noise, (n, size)), curves=dates)
            for j in range(count)
        }
        network = fm.fit_network(members, model=lambda x: fm.MixturePrediction(x, 1))
        found = network.forecast(lead, quantiles=[0.05, 0.95], sums={"all": list(members)})
        limits = found.sel(detector="all").values[:, [0, -1]]
        spread = np.sqrt(count**2 * np.array([[1], [lead]]) + count * noise**2)
        widths.append(np.mean((limits[1] - limits[0]) / (2 * 1.645 * spread), axis=1))
    assert_allclose(np.mean(widths, 0), 1, atol=0.2)
