import os
import subprocess
import sys
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import joblib
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import fdmix as fm
from fdmix import S
from tests import samples

pytestmark = pytest.mark.filterwarnings("ignore:.* detectors? (could not|raised)")

MODEL = partial(fm.MixturePrediction, k=2)


def roads():
    return {f"../road {i}": samples.groups((12, 10), seed=i) for i in range(5)}


def forecasts(network):
    return network.predict(
        {name: x[:2].restrict(S(0.5)) for name, x in roads().items()}, quantiles=[0.1, 0.5]
    )


@pytest.fixture(scope="module")
def serial():
    return fm.fit_network(roads(), model=MODEL)


def test_each_detector_gets_its_own_model_and_a_common_cutoff(serial):
    name, x = "../road 3", roads()["../road 3"]
    found = serial.predict({name: x[0].restrict(S(0.3)), "../road 0": x[0].restrict(S(0.5))})
    alone = MODEL(x).predict(x[0].restrict(S(0.3)), over=fm.T(0.5))
    assert found.dims == ("detector", "curve", "t")
    assert_array_equal(found.sel(detector=name), alone.mean.values)


def test_a_failure_stops_no_other():
    x = samples.waves(20)

    def fussy(curves):
        return 1 / 0 if len(curves) == 7 else fm.chiou2012.FP(curves)

    with pytest.warns(fm.FitWarning, match="2 detectors could not be fitted"):
        network = fm.fit_network({"empty": x * np.nan, "good": x, "odd": x[:7]}, model=fussy)
    assert list(network.models) == ["good"]
    assert "at least 2 curves" in network.failures["empty"]
    assert network.table.loc["odd", "failure"].startswith("ZeroDivisionError")
    with pytest.warns(fm.FitWarning, match="odd: It has no model"):
        assert len(network.predict(dict.fromkeys(["good", "odd"], x[0].restrict(S(0.5))))) == 1


def test_two_workers_give_the_serial_result(serial):
    xr.testing.assert_identical(
        forecasts(fm.fit_network(roads(), model=MODEL, n_jobs=2)), forecasts(serial)
    )


@pytest.mark.slow
def test_a_dask_cluster_gives_the_serial_result(serial):
    from dask.distributed import Client

    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with Client(n_workers=2, processes=True, **local), joblib.parallel_config(backend="dask"):
        network = fm.fit_network(roads(), model=MODEL, n_jobs=-1)
        workers = fm.fit_network(roads(), model=lambda _: os.getpid(), n_jobs=-1)
    assert os.getpid() not in workers.models.values()
    xr.testing.assert_identical(forecasts(network), forecasts(serial))


@pytest.mark.slow
def test_a_killed_run_resumes(serial, tmp_path):
    script = """
import itertools, os, sys, fdmix as fm
from fdmix.prediction import fitting
from tests.network.test_network import MODEL, roads
real, calls = fitting.fit, itertools.count()
fitting.fit = lambda *args: os._exit(9) if next(calls) == 3 else real(*args)
fm.fit_network(roads(), model=MODEL, folder=sys.argv[1])
"""
    assert (
        subprocess.run(
            [sys.executable, "-c", script, tmp_path], cwd=Path(__file__).parents[2]
        ).returncode
        == 9
    )
    damaged, *kept = sorted((tmp_path / "models").iterdir())
    damaged.write_bytes(damaged.read_bytes()[:500])
    before = [path.stat().st_ino for path in kept]
    resumed = fm.fit_network(roads(), model=MODEL, folder=tmp_path)
    assert [path.stat().st_ino for path in kept] == before
    assert (len(kept), len(os.listdir(tmp_path / "models"))) == (2, 5)
    xr.testing.assert_identical(forecasts(resumed), forecasts(serial))


def test_a_kept_model_is_not_used_for_other_curves_or_options(tmp_path):
    x = samples.groups()

    def fitted(curves, k):
        model = lambda train: fm.chiou2012.FMP_S(train, k)  # noqa: E731
        return fm.fit_network({"a": curves}, model=model, folder=tmp_path).models["a"]

    assert [fitted(x, 1).k, fitted(x, 2).k, len(fitted(x[1:], 2).data), fitted(x, 1).k] == [
        1,
        2,
        49,
        1,
    ]


def deadly(x):
    if len(x) == 21:
        os._exit(9)
    return fm.chiou2012.FP(x)


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["loky", "multiprocessing", "dask"])
def test_a_worker_that_dies_costs_one_detector(backend):
    import dask
    from dask.distributed import Client

    detectors = {n: samples.waves(n) for n in range(18, 26)}
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with ExitStack() as stack:
        if backend == "dask":
            stack.enter_context(dask.config.set({"distributed.scheduler.allowed-failures": 0}))
            stack.enter_context(Client(n_workers=2, silence_logs=60, **local))
        stack.enter_context(joblib.parallel_config(backend=backend))
        network = fm.fit_network(detectors, model=deadly, n_jobs=2)
    assert (list(network.failures), len(network.models)) == ([21], 7)
    assert "died" in network.failures[21]
