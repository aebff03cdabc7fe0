"""A network's folder loses no data, whoever writes to it; and its table tells of dead detectors."""

import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fdmix as fm
from fdmix.network import store
from tests.network.test_store import MODEL, ROADS, part
from tests.prediction.test_days import HOURS

HOLDER = """
import sys, filelock
with filelock.FileLock(sys.argv[1]):
    print("held", flush=True)
    sys.stdin.read()
"""
WRITER = """
import sys, fdmix as fm
network, day = fm.load(sys.argv[1]), fm.load(sys.argv[2])
print("opened", flush=True)
sys.stdin.read()
network.append({"a": day}, revise=True)
"""


def started(program, *arguments):
    line = [sys.executable, "-c", program, *map(str, arguments)]
    process = subprocess.Popen(line, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    assert process.stdout.readline()
    return process


@pytest.fixture
def folder(tmp_path):
    fm.fit_network(part(slice(40), "ac"), model=MODEL, folder=tmp_path / "kept")
    return tmp_path / "kept"


@pytest.mark.slow
def test_two_processes_that_write_at_once_both_keep_their_days(folder, tmp_path):
    for day in (40, 41):
        fm.save(ROADS["a"][day], tmp_path / f"{day}.nc")
    first, second = (started(WRITER, folder, tmp_path / f"{day}.nc") for day in (40, 41))
    with first, second:
        first.stdin.close()
        second.stdin.close()
    assert first.returncode == second.returncode == 0
    assert_array_equal(fm.load(folder).models["a"].data.values, ROADS["a"].values[:42])


def test_a_second_writer_is_told_and_a_killed_one_leaves_no_lock(folder, monkeypatch):
    monkeypatch.setattr("fdmix.storage.atomic.PATIENCE", 0.2)
    network = fm.load(folder)
    with started(HOLDER, folder / ".lock") as holder:
        for write in (
            partial(network.append, part([40], "a")),
            partial(fm.save, network, folder),
            partial(fm.fit_network, part(slice(30), "a"), model=MODEL, folder=folder),
        ):
            with pytest.raises(fm.InputError, match="Another run"):
                write()
        assert network.forecast().sizes["detector"] == 2
        holder.kill()
    assert network.append(part([40], "a")).table["curves"].tolist() == [41, 40]


def test_a_network_that_was_opened_earlier_goes_on_from_the_folder(folder):
    stale = fm.load(folder)
    later = fm.load(folder)
    for day in (40, 41, 42):
        later = later.append(part([day], "a"))
    assert stale.append(part([43], "ac")).table["curves"].tolist() == [44, 41]
    with pytest.warns(fm.DataWarning, match="kept the folder's own"):
        fm.save(stale, folder)
    assert fm.load(folder).table["curves"].tolist() == [44, 41]


def test_a_network_is_revised(folder):
    fm.load(folder).append({"a": ROADS["a"][40:43] + 5})
    fm.load(folder).append({"a": ROADS["a"][40:43]}, revise=True)
    right = MODEL(ROADS["a"][:40]).append(ROADS["a"][40:43])
    assert_allclose(
        fm.load(folder).models["a"].forecast().mean.values, right.forecast().mean.values
    )


@pytest.mark.filterwarnings("ignore::fdmix.FdmixWarning")
@pytest.mark.parametrize("hour", [3, 11, 19])
@pytest.mark.parametrize("reading", [0, np.nan, 37.0])
def test_a_detector_that_died_during_the_day_shows_that_evening(folder, hour, reading):
    day = ROADS["c"][40]
    died = day.with_values(np.where(hour > HOURS, day.values, reading))
    fm.load(folder).append({"a": ROADS["a"][40], "c": died})
    assert fm.load(folder).table["dead"].to_dict() == {"a": False, "c": True}


def test_half_a_day_from_every_detector_is_no_death(folder):
    halves = {name: x.restrict(fm.S(12)) for name, x in part([40], "ac").items()}
    assert not fm.load(folder).append(halves).table["dead"].any()


@pytest.mark.parametrize("used", [lambda x: x.to_xarray(), fm.FPCA, repr])
def test_resuming_with_the_same_objects_fits_nothing(tmp_path, monkeypatch, used):
    roads = {name: x.assign(heat=x) * 1.0 for name, x in part(slice(30)).items()}
    fm.fit_network(roads, model=fm.baselines.Ridge, folder=tmp_path)
    used(roads["a"])
    monkeypatch.setattr(store.Store, "put_model", None)
    assert len(fm.fit_network(roads, model=fm.baselines.Ridge, folder=tmp_path).models) == 3
