import io
import sys
from html.parser import HTMLParser

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_hex
from numpy.testing import assert_allclose

import fdmix as fm
from fdmix.data.fitted import state_of
from tests import samples
from tests.storage import kinds

HOSTILE = "<script>$\\oops{$</script>"

PLOTS = {
    "FData": [{}, {"by": "weekday"}, {"kind": "box"}, {"kind": "box", "by": "term"}],
    "Registration": [{"kind": k, "by": "term"} for k in ("aligned", "warps", "means")],
    "FLM": [{"kind": k} for k in ("coefficients", "fit", "residuals")] + [{"term": "term"}],
    "FLM-curves": [{}, {"term": "y"}, {"kind": "fit"}, {"kind": "residuals"}],
    "FPCA": [
        {"kind": k} for k in ("eigenfunctions", "mean", "covariance", "scree", "modes", "scores")
    ],
    "SubspaceClusters": [{"kind": k} for k in ("means", "curves", "counts", "calendar")],
    "MixturePrediction": [{}, {"kind": "surface"}],
    "Forecast": [{}, {"kind": "fan", "curve": 1}],
    "Backtest": [{"kind": k} for k in ("cutoff", "lead", "kappa", "omega", "calibration")],
}


@pytest.fixture(scope="module")
def objects():
    return kinds.build() | {
        "S": fm.S(0.5),
        "T": fm.T(0.5, 1),
        "one": fm.ForwardTest(kinds.curves()[:6]),
    }


def tags(html):
    found = set()
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, _: found.add(tag)
    parser.feed(html)
    return found


def test_every_object_prints_summarises_and_plots_on_given_axes(objects):
    settings = dict(matplotlib.rcParams)
    for name, obj in objects.items():
        assert len(repr(obj).splitlines()) < 20
        assert {"div", "table"} <= tags(obj._repr_html_()) & tags(obj.summary()._repr_html_())
        for options in PLOTS.get(name, [{}]):
            figure, ax = plt.subplots()
            assert obj.plot(ax, **options) is ax
            assert ax.has_data()
            assert len(plt.get_fignums()) == 1
            figure.canvas.draw()
            plt.close(figure)
    assert dict(matplotlib.rcParams) == settings


@pytest.mark.slow
def test_users_text_stays_text():
    x = samples.groups((8, 6))
    labels = [f"_{HOSTILE}{i}\x1b[2J" for i in range(14)]
    x = fm.FData(x.values, x.t, labels, name=HOSTILE, t_name=HOSTILE)
    x = x.assign(**{HOSTILE: [HOSTILE] * 8 + ["b"] * 6})
    clusters = fm.SubspaceClusters(x, labels=HOSTILE)
    model = fm.chiou2012.FPCP_S(clusters)
    with pytest.warns(fm.FitWarning):
        network = fm.fit_network({HOSTILE: x, labels[0]: x[0]}, model=fm.baselines.Ridge)
    result = fm.backtest({HOSTILE: fm.baselines.Ridge, "b": fm.baselines.WeekdayMean}, x, test=5)
    for obj in (x[:2], clusters, model, model.predict(x[:2].restrict(fm.S(0.5))), network, result):
        assert "script" not in tags(obj._repr_html_() + obj.summary()._repr_html_())
        assert "\x1b" not in f"{obj!r}{obj.summary()}"
        obj.plot().figure.canvas.draw()  # a formula with \oops would not draw
    clusters.plot(kind="counts", by=HOSTILE).figure.canvas.draw()
    assert len(x[:2].plot().get_legend().get_texts()) == 2


def test_sparklines_fall_back_on_ascii(monkeypatch):
    x = fm.FData([[0, 1, np.nan, 3, 7]])
    assert repr(x).endswith("▁▂ ▄█")
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "ascii"))
    assert repr(x).endswith("_. ~#")


def test_a_cluster_keeps_its_colour_and_the_axis_shows_the_clock(flow, model):
    ax = model.plot()
    colours = [to_hex(line.get_color()) for line in ax.lines[1:]]
    assert "12:00" in [label.get_text() for label in ax.get_xticklabels()]
    path = model.clusters.plot(kind="membership", new=flow[70])
    assert [to_hex(line.get_color()) for line in path.lines] == colours
    forecast = model.predict(flow[75].restrict(fm.S(12)))
    (line,) = (line for line in forecast.plot().lines if line.get_label() == "forecast")
    assert to_hex(line.get_color()) == colours[forecast.membership.values.argmax()]
    assert_allclose(line.get_ydata(), forecast.mean.values[0])


def test_plots_of_several_panels(flow, model):
    assert model.plot(kind="forecasts", new=flow[70:72]).shape == (2, 3)
    assert model.clusters.plot(plt.subplots(3, 3)[1], kind="subspaces").shape == (3, 3)
    with pytest.raises(fm.InputError, match="3 x 3"):
        model.clusters.plot(plt.gca(), kind="subspaces")


def test_the_surface_is_the_regression_function(flow):
    model = fm.chiou2012.FP(flow)
    beta = (
        state_of(model)
        .mixture.engine.regression.regressions[0]
        .surface(slice(0, 40), slice(40, 96))
    )
    assert_allclose(
        model.plot(kind="surface", cutoff=10).collections[0].get_array(), beta.T, atol=1e-6
    )


def test_thousands_of_curves_are_one_artist():
    ax = samples.waves(5000).plot()
    assert (len(ax.collections), len(ax.lines)) == (1, 1)


def legend_of(ax):
    return [entry.get_text().strip() for entry in ax.get_legend().get_texts()]


def test_two_groups_are_named_by_what_tells_them_apart(flow):
    test = fm.TwoGroupTest(flow.sel(weekday="Tue"), flow.sel(weekday=["Sat", "Sun"]), n_boot=10)
    assert legend_of(test.plot()) == ["Tue", "Sat, Sun"]
    assert legend_of(test.plot(names=("work", "rest"))) == ["work", "rest"]
    halves = fm.TwoGroupTest(flow[:14], flow[14:28], n_boot=10)
    assert legend_of(halves.plot())[0] == "first group (14 curves)"


def test_a_backtests_plot_spells_out_its_lengths(flow):
    models = [fm.baselines.Ridge, fm.baselines.WeekdayMean]
    result = fm.backtest(models, flow, cutoffs=12, kappa=[1, None], level=None)
    ax = result.plot(kind="kappa")
    assert "whole past" in ax.get_title()
    assert ax.get_xlabel() == "length ahead, κ (hours)"


def test_no_legend_lies_on_a_subspace(clusters):
    axes = clusters.plot(kind="subspaces")
    axes[0, 0].figure.canvas.draw()
    for ax in axes[:, ::2].flat:
        assert ax.get_legend().get_window_extent().y0 >= ax.get_window_extent().y1


@pytest.mark.slow
def test_every_object_of_several_variables_prints_and_has_a_panel_for_each():
    for name, obj in kinds.joint().items():
        assert len(repr(obj).splitlines()) < 20
        assert {"div", "table"} <= tags(obj._repr_html_()) & tags(obj.summary()._repr_html_())
        assert name == "ForwardTest-joint" or [ax.has_data() for ax in obj.plot()] == [True, True]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The labels .* no order")
def test_a_variables_name_stays_text():
    x = fm.FDataset({HOSTILE: samples.waves(20), "\x1b[2J": samples.waves(20, seed=1)})
    model = fm.MixturePrediction(x, 1)
    for obj in (x, fm.FPCA(x), model, model.forecast(), fm.backtest(model, x, cutoffs=0.5)):
        assert "script" not in tags(obj._repr_html_() + obj.summary()._repr_html_())
        assert "\x1b" not in f"{obj!r}{obj.summary()}"
        obj.plot()[0].figure.canvas.draw()


@pytest.mark.parametrize("own_axes", [False, True])
def test_eigenfunctions_differ_in_colour_and_lie_clear_of_their_legend(own_axes):
    fpca = fm.FPCA(fm.datasets.traffic(), n_components=4)
    ax = fpca.plot(plt.subplots(figsize=(4, 3))[1] if own_axes else None, kind="eigenfunctions")
    ax.figure.canvas.draw()
    lines, key = ax.get_legend_handles_labels()[0], ax.get_legend().get_window_extent()
    assert len({line.get_color() for line in lines}) == 4
    assert not any(key.count_contains(ax.transData.transform(z.get_xydata())) for z in lines)
