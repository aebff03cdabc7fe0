import os
from functools import partial
from threading import Event, Thread

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import fdmix as fm
from fdmix import errors, parallel
from fdmix.numerics.threads import single_threaded


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_linear_algebra_runs_on_one_thread_and_is_then_released():
    single_threaded(int)()  # loads scipy's own BLAS
    with threadpool_limits(2, user_api="blas"):
        if blas_threads() != {2}:
            pytest.skip("this BLAS has only one thread")
        assert single_threaded(blas_threads)() == {1}
        assert blas_threads() == {2}


@pytest.mark.parametrize("main_first", [True, False])
def test_overlapping_threads_leave_the_limit_as_it_was(main_first):
    single_threaded(int)()
    before, first_in, second_in, first_out = blas_threads(), Event(), Event(), Event()

    def first():
        single_threaded(lambda: (first_in.set(), second_in.wait(9)))()
        first_out.set()

    def second():
        first_in.wait(9)
        single_threaded(lambda: (second_in.set(), first_out.wait(9)))()

    here, there = (first, second) if main_first else (second, first)
    (other := Thread(target=there)).start()
    here()
    other.join()
    assert blas_threads() == before


def grumble(number):
    errors.warn(f"about {number}")
    return os.getpid()


def test_workers_hand_back_their_warnings():
    found = list(parallel.run_all(grumble, [(1,), (2,)], 2, "tasks", False))
    assert os.getpid() not in [process for process, _ in found]
    assert [[str(each) for each in said] for _, said in found] == [["about 1"], ["about 2"]]


def test_a_backtest_shows_what_its_workers_said(flow):
    dead = flow.with_values(flow.values * (np.arange(len(flow)) != 5)[:, None])
    models = {"default": partial(fm.MixturePrediction, k=1), "ridge": fm.baselines.Ridge}
    with pytest.warns(fm.DataWarning, match="Model 'default'.*left out as faulty"):
        fm.backtest(models, dead[:40], test=5, cutoffs=[12], level=None, n_jobs=2)
