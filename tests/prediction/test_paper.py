import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fdmix as fm
from fdmix import S, T
from fdmix.numerics.smoothing import candidate_bandwidths
from tests import literal, samples


def literal_components(fpca, windows):
    """The eigenvalues and eigenfunctions of each window, matched to those before."""
    covariance, weights, found = fpca.covariance.values, fpca.data.weights, []
    for window in windows:
        values, functions = literal.eigen(covariance[window, window], weights[window])
        whole = np.zeros((len(functions[:2]), len(weights)))
        whole[:, window] = functions[:2]
        values = values[:2]
        if found and len(values) == len(found[-1][0]):
            between = weights[:, None] * covariance * weights
            values, whole = literal.matched(found[-1][1], whole, between, values)
        found.append((values, whole))
    return found


@pytest.mark.filterwarnings("ignore:.*reaches past the end")
@pytest.mark.parametrize(("back", "reach"), [(99, 99), (5, 4)])
def test_linear_regression_is_the_literal_one(back, reach):
    """Equations 3.5 and 3.6, with the smoothing over tau and its cross-validation."""
    x = samples.waves(40, np.arange(15) / 14, (4, 2, 1, 0.5), noise=0.01)
    clusters = fm.SubspaceClusters(x, 1, n_components=2, bandwidth=0.06)
    fpca, cutoffs, taus = clusters.subspaces[0], range(1, 15), x.t[1:]
    pasts = literal_components(fpca, [slice(max(c - back, 0), c) for c in cutoffs])
    futures = literal_components(fpca, [slice(c, c + reach) for c in cutoffs])
    centred = (x.values - fpca.mean.values) * x.weights

    raw, divisors = np.full((2, 2, 14), np.nan), np.zeros((2, 1, 14))
    for i, ((values, past), (_, future)) in enumerate(zip(pasts, futures, strict=True)):
        for j, k in np.ndindex(len(past), len(future)):
            spread = np.var(centred @ past[j], ddof=1)
            divisors[j, 0, i] = max(values[j], spread)
            raw[j, k, i] = literal.slope(centred @ past[j], centred @ future[k], divisors[j, 0, i])

    def smooth(h, i, without=None):
        use = ~np.isnan(raw) & (np.arange(14) != without)
        offsets = (taus - taus[i])[:, None]
        fits = [literal.intercept(offsets[use[jk]], raw[jk][use[jk]], h) for jk in np.ndindex(2, 2)]
        return np.reshape(fits, (2, 2))

    def loss(h):
        return sum(
            np.nansum(divisors[..., i] * (raw[..., i] - smooth(h, i, i)) ** 2) for i in range(14)
        )

    slopes = smooth(min(candidate_bandwidths(taus, "gaussian"), key=loss), 6)
    new = samples.waves(3, x.t, (4, 2, 1, 0.5), seed=1)
    scores = ((new.values - fpca.mean.values) * x.weights) @ pasts[6][1].T
    expected = (fpca.mean.values + scores @ slopes @ futures[6][1])[:, 7 : 7 + reach]
    model = fm.chiou2012.FMP_S(clusters)
    forecast = model.predict(new.restrict(S(0.5, back / 14)), over=T(0.5, reach / 14))
    assert_allclose(forecast.mean.values, expected, atol=1e-6)


def test_component_prediction_is_the_literal_one(flow, clusters):
    """Equation 5.2."""
    forecast = fm.chiou2012.FPCP_S(clusters).predict(flow[70].restrict(S(12)))
    y = np.where(flow.t < 12, flow.values[70], np.nan)
    for c, s in enumerate(clusters.subspaces):
        mean, functions = s.mean.values[0], s.eigenfunctions.values
        scores = literal.expected_scores(
            y, mean, s.eigenvalues.values, functions, s.covariance.values, s.noise_variance
        )
        assert_allclose(forecast.by_cluster[0, c], (mean + scores @ functions)[48:], rtol=1e-4)


def test_soft_and_hard_mixtures(flow, clusters):
    """Equation 3.7."""
    partial = flow[70:].restrict(S(10))
    soft, hard = (m(clusters).predict(partial) for m in (fm.chiou2012.FMP_S, fm.chiou2012.FMP_H))
    chances = clusters.membership(partial)
    assert_allclose(soft.mean.values, (chances * soft.by_cluster).sum("cluster"))
    assert_allclose(hard.mean.values, soft.by_cluster.isel(cluster=chances.argmax("cluster")))


@pytest.mark.parametrize("method", ["FP", "FPCP"])
@pytest.mark.parametrize("gaps", [0, 0.4])
def test_a_process_of_low_rank_is_predicted_almost_exactly(method, gaps):
    model = getattr(fm.chiou2012, method)(samples.blanked(samples.waves(400, noise=0.01), gaps))
    new = samples.waves(50, noise=0.01, seed=1)
    errors = model.predict(new.restrict(S(0.7))).mean - new.restrict(T(0.7))
    assert np.mean(errors.values**2) < 0.05 * new.restrict(T(0.7)).values.var(0).mean()


def test_bootstrap_intervals_cover_and_keep_the_spread_between_clusters():
    train, new = samples.groups((60, 40)), samples.groups((120, 80), seed=1)
    model = fm.chiou2012.FMP_S(train, 2)
    lower, upper = model.predict(new.restrict(S(0.5))).interval()
    truth = new.restrict(T(0.5))
    assert 0.92 < ((lower <= truth) & (truth <= upper)).mean() < 0.995
    levels = model.predict(new[0].restrict(S(0.5)) * np.nan).sample(2000).integrate()
    assert np.mean(levels > 8) == pytest.approx(0.4, abs=0.05)


def test_omega_hides_the_older_past(flow):
    model, today = fm.chiou2012.FP(flow[:70], omega=2), flow[70].restrict(S(12))
    whole = fm.chiou2012.FP(flow[:70]).predict(today.restrict(S(12, omega=2)))
    assert_array_equal(model.predict(today).mean.values, whole.mean.values)


def test_cross_validation_finds_that_a_random_walk_needs_only_its_last_point():
    walks = fm.FData(np.random.default_rng(0).standard_normal((300, 24)).cumsum(1))
    model = fm.chiou2012.FP(walks, omega="cv")
    assert model.omega <= 2


def test_omega_limits_the_regression_and_not_the_classifier(flow):
    whole = fm.chiou2012.FMP_S(flow[:70])
    short, seen = whole.update(omega=2), flow[70:].restrict(fm.S(12))
    found, window = short.predict(seen), whole.predict(seen.restrict(fm.S(12, omega=2)))
    assert_allclose(found.membership, whole.predict(seen).membership)
    assert_allclose(found.by_cluster, window.by_cluster)
    assert not np.allclose(found.membership, window.membership, atol=0.05)
    scored = fm.backtest(lambda _: whole, flow, cutoffs=[12], omega=2, level=None).scores()
    squares = (found.mean - flow[70:].restrict(fm.T(12))).values ** 2
    assert scored["squared error"].item() == pytest.approx(squares.mean())


def test_fpcp_can_condition_on_only_the_kept_components():
    x = samples.waves(80, variances=(9, 3, 0.3, 0.2))
    model = fm.chiou2012.FPCP(x, components="kept")
    pca = model.clusters.subspaces[0]
    basis, mean = pca.eigenfunctions.values, pca.mean.values[0]
    covariance = basis.T * np.asarray(pca.eigenvalues) @ basis
    past = covariance[:10, :10] + pca.noise_variance * np.eye(10)
    literal = mean[10:] + (x.values - mean)[:, :10] @ np.linalg.solve(past, covariance[:10, 10:])
    seen = x.restrict(fm.S(0.5))
    assert_allclose(model.predict(seen).mean.values, literal, atol=1e-6)
    assert not np.allclose(fm.chiou2012.FPCP(x).predict(seen).mean.values, literal, atol=0.1)


@pytest.mark.slow
def test_intervals_at_more_cutoffs_keep_no_more_memory():
    import tracemalloc

    x = samples.waves(60, np.linspace(0, 1, 120))
    model, kept = fm.chiou2012.FP(x), []
    model.predict(x[0].restrict(fm.S(0.2))).interval()
    tracemalloc.start()
    for cutoff in (0.3, 0.4, 0.5):
        model.predict(x[0].restrict(fm.S(cutoff))).interval()
        kept.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert kept[-1] - kept[0] < 1e6
