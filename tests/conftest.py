import os
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest
from hypothesis import settings

import fdmix as fm

matplotlib.use("Agg")
settings.register_profile("fdmix", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("fdmix")


@pytest.fixture(scope="session")
def shared():
    folder = Path(os.environ.get("FDMIX_SHARED", Path(__file__).parents[2] / "shared"))
    if not (folder / "reference").is_dir():
        pytest.skip("needs the real data and reference results: set FDMIX_SHARED")
    return folder


@pytest.fixture(scope="session")
def flow():
    return fm.datasets.traffic()


@pytest.fixture(scope="session")
def clusters(flow):
    return fm.SubspaceClusters(flow[:70])


@pytest.fixture(scope="session")
def model(flow):
    return fm.MixturePrediction(flow[:70])


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")
