import io
import sys
import threading

import pytest

import fdmix as fm
from fdmix.display import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


def shown(job, monkeypatch, stream=Terminal, delay=1e-3):
    monkeypatch.setattr(progress, "DELAY", delay)
    monkeypatch.setattr(sys, "stderr", stream())
    job()
    return sys.stderr.getvalue()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fit", "words"),
    [
        (fm.MixturePrediction, "fitting, the calibration: step 6 of 7"),
        (fm.Registration, "registering, the warps: step 3 of 3"),
        (lambda x: fm.MixturePrediction(fm.FDataset({"a": x, "b": x + 1}), 1), "variables, b"),
    ],
)
def test_a_long_fit_names_its_steps_on_a_terminal_alone(fit, words, flow, monkeypatch):
    assert words in shown(lambda: fit(flow[:14]), monkeypatch)
    assert shown(lambda: fit(flow[:14]), monkeypatch, io.StringIO) == ""
    assert shown(lambda: fit(flow[:14]), monkeypatch, delay=600) == ""


def test_fits_among_many_are_silent(flow, monkeypatch):
    assert shown(lambda: fm.fit_network({"a": flow[:14]}, progress=False), monkeypatch) == ""


def test_an_error_leaves_no_clock_running(monkeypatch):
    def fail():
        with pytest.raises(KeyError), progress.in_steps("work", 2):
            raise KeyError

    shown(fail, monkeypatch)
    assert not [thread for thread in threading.enumerate() if "tick" in thread.name]
