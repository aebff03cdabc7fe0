"""`fdmix daily`, left alone with what can go wrong in a night."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fdmix as fm
from fdmix.cli import main
from fdmix.data.fitted import state_of

START, FIRST, POINTS = pd.Timestamp("2023-05-01"), 21, 12
SHAPE = 100 + 60 * np.sin(np.arange(POINTS) / 4)
NAMES = ["a", "b", "c"]


def day(i):
    return START + pd.Timedelta(days=i)


def readings(first, last=None, names=NAMES):
    """The same day of a detector is always the same."""
    parts = [
        pd.DataFrame(
            {
                "site": name,
                "time": pd.date_range(day(i), periods=POINTS, freq="2h"),
                "flow": np.random.default_rng([i, *str(name).encode()]).normal(SHAPE, 3).round(1),
            }
        )
        for name in names
        for i in range(first, last or first + 1)
    ]
    return pd.concat(parts, ignore_index=True)


def moved(table, days):
    return table.assign(time=table["time"] + pd.Timedelta(days=days))


class Job:
    def __init__(self, folder, capsys, *flags):
        folder.mkdir(exist_ok=True)
        self.folder, self.capsys, self.flags = folder, capsys, flags or ("--method", "weekday")

    def __call__(self, table, *flags):
        """What it says on standard error."""
        table.to_csv(self.folder / "in.csv", index=False)
        kept, given, out = (str(self.folder / name) for name in ("kept", "in.csv", "out.csv"))
        status = main(["daily", kept, given, "--by", "site", "-o", out, *self.flags, *flags])
        said = self.capsys.readouterr().err
        assert status == 0, said
        return said

    @property
    def output(self):
        return pd.read_csv(self.folder / "out.csv", parse_dates=["curve", "time"])

    @property
    def days(self):
        return sorted(set(self.output["curve"]))

    @property
    def curves(self):
        return fm.load(self.folder / "kept").table["curves"].to_dict()


@pytest.fixture
def job(tmp_path, capsys):
    found = Job(tmp_path, capsys)
    found(readings(0, FIRST))
    return found


def test_a_quiet_night_says_nothing(tmp_path, capsys):
    job = Job(tmp_path, capsys, "--k", "1")
    assert job(readings(0, FIRST)) == job(readings(FIRST)) == job(readings(FIRST)) == ""
    assert job.days == [day(FIRST + 1)]


def test_a_new_detectors_days_wait_until_it_can_be_fitted(job):
    for i in range(FIRST, FIRST + 3):
        job(readings(i, names=[*NAMES, "new"]))
    assert job.curves["new"] == 3
    assert "new" in set(job.output["detector"])


@pytest.mark.parametrize("lacking", [1, 6, 11])
def test_a_short_day_waits_until_it_is_completed_or_passed(job, lacking):
    whole = readings(FIRST)
    early = whole["time"] < day(FIRST) + pd.Timedelta(hours=2 * (POINTS - lacking))
    job(whole[early])
    assert job.days == [day(FIRST), day(FIRST + 1)][: 1 + (lacking == 1)]
    job(pd.concat([whole[~early & (whole["site"] == "a")], readings(FIRST + 1)]))
    models = fm.load(job.folder / "kept").models
    assert_allclose(models["a"].data.values[FIRST], whole["flow"][:POINTS])
    assert np.isnan(models["b"].data.values[FIRST]).sum() == lacking
    assert not list((job.folder / "kept" / "waiting").iterdir())


@pytest.mark.parametrize("flags", [[], ["--revise"]])
def test_an_old_file_leaves_the_days_to_come_in_the_output(job, flags):
    said = job(readings(3).assign(flow=lambda table: table["flow"] + 1), *flags)
    assert job.days == [day(FIRST)]
    assert ("--revise" in said) != bool(flags)


@pytest.mark.parametrize(("ahead", "rows"), [(2, 1), (7, 1), (1, POINTS), (365, POINTS)])
def test_one_detectors_wrong_date_is_named_and_moves_nothing(job, ahead, rows):
    said = job(pd.concat([readings(FIRST), moved(readings(FIRST, names="c")[:rows], ahead)]))
    assert job.days == [day(FIRST + 1)]
    assert job.curves == dict.fromkeys(NAMES, FIRST + 1)
    assert not job.output["dead"].any()
    assert (str(day(FIRST + ahead).date()) in said) == (ahead > 1)


def test_a_file_of_the_wrong_year_is_held_back_but_an_outage_ends(job):
    assert "held back" in job(moved(readings(FIRST), 365))
    assert job.days == [day(FIRST)]
    job(readings(FIRST))
    job(readings(FIRST + 40))
    job(readings(FIRST + 41))
    assert job.days == [day(FIRST + 42)]
    assert job.curves == dict.fromkeys(NAMES, FIRST + 3)


@pytest.mark.filterwarnings("ignore::fdmix.FdmixWarning")
@pytest.mark.parametrize(("names", "flags"), [("b", []), ("abc", ["--revise"])])
def test_a_stored_day_far_ahead_goes_out_again(job, names, flags):
    wrong = fm.read_table(moved(readings(FIRST, names=names), 400), by="site")
    network = fm.load(job.folder / "kept").append(wrong, revise=True)
    assert not network.table["dead"][["a", "c"]].any()
    assert "far ahead" in job(readings(FIRST), *flags)
    job(readings(FIRST + 1))
    assert job.days == [day(FIRST + 2)]
    assert job.curves == dict.fromkeys(NAMES, FIRST + 2)


def test_detectors_that_outlive_most_others_are_believed():
    x = fm.read_table(pd.concat([readings(0, 15, "ab"), readings(0, 50, "c")]), by="site")
    network = fm.fit_network(x, model=fm.baselines.WeekdayMean)
    assert network.table["dead"].tolist() == [True, True, False]


def test_a_damaged_model_is_fitted_again_from_the_one_before(job):
    job(readings(FIRST))
    record = state_of(fm.load(job.folder / "kept")).entries["b"].record
    (job.folder / "kept" / "models" / record.file).write_bytes(b"")
    assert "damaged" in job(readings(FIRST + 1))
    assert job.curves == {"a": FIRST + 2, "b": FIRST + 1, "c": FIRST + 2}


@pytest.mark.parametrize(("old", "new"), [('"position": 1', '"position": "x"'), ("{", "[")])
def test_a_bad_record_stops_only_its_detector(job, old, new):
    (path,) = (job.folder / "kept" / "detectors").glob("b-*")
    path.write_text(path.read_text().replace(old, new))
    assert "damaged records" in job(readings(FIRST))
    assert set(job.output["detector"]) == {"a", "c"}


def test_a_member_that_is_not_installed_stops_only_its_sum(job):
    (sums := job.folder / "sums.csv").write_text("sum,detector\nx,a\nx,b\ny,a\ny,later\n")
    assert "later" in job(readings(FIRST), "--sums", str(sums))
    means = job.output.groupby("detector")["mean"].mean()
    assert means["x"] == pytest.approx(means["a"] + means["b"])
    assert np.isnan(means["y"])


def test_a_member_on_another_grid_stops_only_its_sum():
    x = fm.read_table(readings(0, 9), by="site")
    network = fm.fit_network(x | {"c": x["c"](np.arange(22.0))}, model=fm.baselines.WeekdayMean)
    with pytest.warns(fm.FitWarning) as said:
        found = network.forecast(total=True, sums={"x": ["a", "b"], "y": ["a", "c"]})
    assert "one grid" in str(said[0].message)
    assert found.isnull().values.ravel().tolist() == [False] * 4 + [True]


def test_a_sum_says_that_it_counts_a_loop_as_zero():
    x = fm.read_table(readings(0, 40, "ab"), by="site")
    x["a"] = x["a"] * (np.arange(40) < 35)[:, None]
    with pytest.warns(fm.FdmixWarning) as said:  # noqa: PT031
        network = fm.fit_network({name: own[:35] for name, own in x.items()})
        network = network.append({name: own[35:] for name, own in x.items()})
        table = network.forecast(sums={"all": ["a", "b"]}, frame=True)
    assert any("counts a as idle" in str(each.message) for each in said)
    assert table.groupby("detector")["dead"].all().to_dict() == {"a": True, "all": True, "b": False}


@pytest.mark.parametrize(
    ("seed", "flags"),
    [(0, ()), pytest.param(1, (), marks=pytest.mark.slow),
     pytest.param(2, ("--k", "1"), marks=pytest.mark.slow)],
)  # fmt: skip
def test_many_nights_with_accidents_end_as_the_clean_ones_do(tmp_path, capsys, seed, flags):
    rng = np.random.default_rng(seed)
    clean, unlucky = (Job(tmp_path / name, capsys, *flags) for name in ("clean", "unlucky"))
    clean(readings(0, FIRST)), unlucky(readings(0, FIRST))
    accidents = ["twice", "short", "stray", "wrong year", "late", "corrected", "in parts", "old"]
    for i, accident in enumerate(rng.permutation(accidents), FIRST):
        table, one = readings(i), rng.choice(NAMES)
        clean(table)
        own, cut = (
            table["site"] == one,
            table["time"] < day(i) + pd.Timedelta(hours=rng.integers(1, 23)),
        )
        runs = {
            "twice": [(table,), (table,)],
            "short": [(table[cut],), (table[~cut],)],
            "stray": [(pd.concat([table, moved(table[own][3:4], rng.integers(12, 300))]),)],
            "wrong year": [(moved(table, 365),), (table,)],
            "late": [(table[~own],), (table[own],)],
            "corrected": [(table.assign(flow=table["flow"] + 2 * own),), (table, "--revise")],
            "in parts": [(table[own],), (table[~own],)],
            "old": [(table,), (readings(i - 5),)],
        }
        for run in runs[accident]:
            unlucky(*run)
            assert unlucky.days[0] in (day(i), day(i + 1))
        assert unlucky.days == clean.days == [day(i + 1)]
    assert unlucky.curves == clean.curves
    assert_allclose(unlucky.output["mean"], clean.output["mean"], rtol=0.005 if flags else 1e-9)


# Writing


@pytest.fixture
def full_disk(monkeypatch):
    def fail(_):
        raise OSError(errno.ENOSPC, "full")

    return lambda: monkeypatch.setattr(os, "fsync", fail)


def test_a_full_disk_leaves_a_folders_models_and_the_output_whole(job, full_disk):
    before = {path: path.read_bytes() for path in job.folder.rglob("*") if path.is_file()}
    full_disk()
    with pytest.raises(OSError, match="No space left.*as it was"):
        fm.fit_network(
            fm.read_table(readings(0, 9), by="site"),
            model=fm.baselines.WeekdayMean,
            folder=job.folder / "kept",
        )
    assert {path: path.read_bytes() for path in job.folder.rglob("*") if path.is_file()} == before


@pytest.mark.parametrize("flags", ["-o a.csv", "-o a.xlsx", "-o a.parquet", "--plot a.png"])
def test_a_full_disk_leaves_tables_and_plots_whole(tmp_path, monkeypatch, capsys, full_disk, flags):
    monkeypatch.chdir(tmp_path)
    readings(0, 9, "a").drop(columns="site").to_csv("in.csv", index=False)
    (old := Path(flags.split()[1])).write_text("old")
    full_disk()
    assert main(["forecast", "in.csv", "--method", "weekday", *flags.split()]) == 1
    assert "No space left" in capsys.readouterr().err
    assert old.read_text() == "old"
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_write_that_fails_halfway_is_an_error_and_no_crash(tmp_path):
    script = (
        "import resource, fdmix as fm\n"
        "x = fm.datasets.traffic(); fm.save(x[:1], 'x.nc')\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))\n"
        "fm.save(x, 'x.nc')"
    )
    run = subprocess.run([sys.executable, "-B", "-c", script], cwd=tmp_path, capture_output=True)
    assert (run.returncode, b"so it is as it was" in run.stderr) == (1, True)
    assert len(fm.load(tmp_path / "x.nc")) == 1


@pytest.fixture
def single(tmp_path, monkeypatch):
    """Runs the command on a table of one detector, beside a saved model."""
    monkeypatch.chdir(tmp_path)
    x = fm.read_table(readings(0, FIRST, "a").drop(columns="site"))
    fm.save(fm.baselines.WeekdayMean(x), "m.nc")

    def run(table, words):
        table.drop(columns="site").to_csv("in.csv", index=False)
        return main(words.split())

    return run


def test_an_append_waits_for_the_files_other_writer(single, monkeypatch, capsys):
    import filelock

    monkeypatch.setattr("fdmix.storage.atomic.PATIENCE", 0.1)
    with filelock.FileLock(".m.nc.lock"):
        assert single(readings(FIRST, names="a"), "append m.nc in.csv") == 1
    assert "Another run" in capsys.readouterr().err
    assert single(readings(FIRST, names="a"), "append m.nc in.csv") == 0


def test_a_single_model_takes_a_day_far_ahead_only_to_revise_and_gives_it_up_again(single):
    right = readings(FIRST, names="a")
    assert single(moved(right, 365), "append m.nc in.csv") == 1
    assert single(moved(right, 365), "append m.nc in.csv --revise") == 0
    assert single(right, "append m.nc in.csv --revise") == 0
    assert fm.load("m.nc").data.curves[-2:].tolist() == [day(FIRST - 1), day(FIRST)]


# Tables in and out


def test_a_days_first_reading_is_read_with_the_models_step(single):
    assert single(readings(FIRST, names="a")[:1], "forecast in.csv --model m.nc -o out.csv") == 0
    assert len(pd.read_csv("out.csv")) == POINTS - 1


@pytest.mark.parametrize("by", [[], ["--by", "site"]])
@pytest.mark.parametrize(("at", "ahead"), [(20, 4), (20, 10), (6, 50)])
def test_the_hours_ahead_run_past_midnight(tmp_path, by, at, ahead):
    table = readings(0, 10, "a")
    table[table["time"] < day(9) + pd.Timedelta(hours=at)].to_csv(tmp_path / "in.csv", index=False)
    flags = ["--ahead", str(ahead), "--method", "weekday", "-o", str(tmp_path / "out.csv"), *by]
    assert main(["forecast", str(tmp_path / "in.csv"), "--value", "flow", *flags]) == 0
    found = pd.read_csv(tmp_path / "out.csv", parse_dates=["time"])
    hours = at + np.arange(0, ahead, 2)
    assert found["time"].tolist() == list(day(9) + pd.to_timedelta(hours, "h"))
    assert_allclose(found["mean"], SHAPE[hours // 2 % POINTS], atol=12)


@pytest.fixture(scope="module")
def autumn():
    stamps = pd.date_range("2024-10-01", "2024-10-26 23:00", freq="h", tz="Europe/Berlin")
    tables = [pd.DataFrame({"id": i, "ds": stamps, "y": i * (1.0 + stamps.hour)}) for i in (7, 30)]
    return pd.concat(tables, ignore_index=True)


@pytest.mark.parametrize("ending", [None, "csv", "parquet"])
def test_a_networks_table_has_real_hours_and_takes_whole_numbers_for_names(
    autumn, tmp_path, ending
):
    network = fm.fit_network(fm.read_table(autumn, by="id"), model=fm.baselines.WeekdayMean)
    assert network.models[7].data.values[0, 0] == 7
    asked = {"quantiles": [0.9], "sums": {"both": [7, 30]}}
    if ending is None:
        found = network.forecast(2, frame=True, **asked)
        assert list(found) == ["detector", "time", "mean", "q0.9", "unusual", "dead"]
        assert str(found["time"].dt.tz) == "Europe/Berlin"
    else:
        network.forecast(2, to=tmp_path / f"out.{ending}", **asked)
        found = getattr(pd, f"read_{ending}")(tmp_path / f"out.{ending}")
    both, hours = (
        found[found["detector"] == "both"],
        pd.date_range("2024-10-27", periods=49, freq="h", tz="Europe/Berlin"),
    )
    assert pd.to_datetime(both["time"], utc=True).tolist() == hours.tolist()
    assert_allclose(both["mean"], 37 * (1 + hours.hour))
    totals = network.forecast(2, total=True, frame=True)
    assert totals["time"].tolist() == 2 * [hours[0], hours[25]]
    assert_allclose(totals["mean"][:2], [7 * 303, 7 * 300])


def test_curves_without_stamps_keep_their_labels_in_the_table():
    x = fm.FData(np.random.default_rng(0).normal(size=(9, 4)))
    found = fm.fit_network({1: x}, model=fm.baselines.WeekdayMean).forecast(frame=True)
    assert list(found) == ["detector", "curve", "t", "mean", "unusual", "dead"]


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_other_libraries_tables_are_read_as_pandas_ones(autumn, library):
    module = pytest.importorskip(library)
    frame = autumn.assign(y=autumn["y"].mask(autumn.index == 5))
    found = fm.read_table(getattr(module, "Table", module).from_pandas(frame), by="id")
    for name, x in fm.read_table(frame, by="id").items():
        pd.testing.assert_series_equal(found[name].to_series(), x.to_series())
