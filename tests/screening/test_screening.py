import numpy as np
import pytest
from numpy.testing import assert_allclose

import fdmix as fm
from fdmix import S, T


@pytest.fixture(scope="module")
def broken(flow):
    values = flow[:70].values.copy()
    values[20:29] = 0
    values[3, 40], values[50, 10], values[51, 50] = 88_886, -61_879, 400
    values[60, 36:60] = 0
    return flow[:70].with_values(values)


def test_faults_are_named_and_do_no_harm(flow, model, broken):
    with pytest.warns(fm.DataWarning, match=r"9 curves left out as faulty: 2024-01-28 \(stuck\)"):
        robust = fm.MixturePrediction(broken)
    assert robust.flagged.index.equals(flow.curves[[3, *range(20, 29), 50, 51, 60]])
    assert robust.flagged["readings"].tolist() == [1, *[96] * 9, 1, 1, 24]
    assert "2024-01-11" in str(robust.summary())
    today, truth = flow[70:].restrict(S(13)), flow[70:].restrict(T(13))
    clean, dirty = ((m.predict(today).mean - truth).norm().mean() for m in (model, robust))
    assert dirty < 1.1 * clean
    assert robust.predict(today).quantile(1e-6).values.min() == 0


@pytest.mark.filterwarnings("ignore::fdmix.FdmixWarning")
def test_given_clusters_lose_a_cluster_of_zeros_but_the_paper_keeps_it(flow):
    x = flow[:70] * (np.arange(70) % 10 > 0)[:, None]
    clusters = fm.SubspaceClusters(x, 4)
    assert min(s.mean.values.max() for s in fm.MixturePrediction(clusters).clusters.subspaces) > 50
    assert fm.chiou2012.FMP_S(clusters).clusters is clusters


def test_a_road_that_closes_every_sunday_is_no_fault(flow):
    x = flow * (flow.curves.day_of_week != 6)[:, None]
    model = fm.MixturePrediction(x[:70])
    assert model.flagged.empty
    assert model.predict(x[76].restrict(S(6))).mean.values.max() < 5


def test_small_counts_are_no_fault():
    counts = np.random.default_rng(0).poisson(0.7, (80, 24)) * (np.arange(24) > 5)
    assert fm.MixturePrediction(fm.FData(counts), 1).flagged.empty


def test_a_wild_reading_today_is_a_gap(flow, model):
    today = flow[70].restrict(S(12))
    wild, gap = (today + np.where(today.t == 11, value, 0) for value in (5000, np.nan))
    with pytest.warns(fm.DataWarning, match="wild"):
        forecast = model.predict(wild)
    assert_allclose(forecast.mean.values, model.predict(gap).mean.values)


@pytest.mark.parametrize(
    "change", [lambda x: 2.5 * x, lambda x: 0 * x, lambda x: x + 30 * np.sin(3 * x.t)]
)
def test_a_day_like_no_other_is_announced_and_widens(flow, model, change):
    today, model = flow[70].restrict(S(12)), model.update(k=3, transform=None)
    with pytest.warns(fm.FitWarning, match="2024-03-18"):
        strange = model.predict(change(today))
    usual = model.predict(today)
    assert (strange.unusual.item(), usual.unusual.item()) == (True, False)
    assert "no known pattern" in repr(strange)
    widths = [np.mean((f.interval()[1] - f.interval()[0]).values) for f in (strange, usual)]
    assert widths[0] > 1.5 * widths[1]


def test_the_screens_constants_are_fields(flow, broken):
    lenient = fm.Screen(spike_distance=5, stuck_run=30)
    with pytest.warns(fm.DataWarning):
        flagged = fm.MixturePrediction(broken, 1, screen=lenient).flagged
    assert flagged.index.equals(flow.curves[[3, *range(20, 29), 50]])
