import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from fdmix.numerics.smoothing import LineSmoother, SurfaceSmoother
from tests import literal, samples

UNEVEN = np.array([0, 0.07, 0.2, 0.26, 0.4, 0.55, 0.6, 0.78, 0.9, 1])


@pytest.mark.parametrize(("kernel", "h"), [("gaussian", 0.15), ("epanechnikov", 0.4)])
@pytest.mark.parametrize("gaps", [0, 0.4])
def test_smoothers_are_weighted_least_squares(kernel, h, gaps):
    y = samples.blanked(samples.waves(15, UNEVEN), gaps).values
    seen, filled = 1.0 - np.isnan(y), np.nan_to_num(y)
    line = LineSmoother(UNEVEN, seen.sum(0), h, kernel)(filled.sum(0))
    assert_allclose(line, literal.mean(UNEVEN, y, h, kernel), rtol=1e-9)

    off = 1 - np.eye(len(UNEVEN))
    plane = SurfaceSmoother(UNEVEN, seen.T @ seen * off, h, kernel)(filled.T @ filled * off)
    assert_allclose(plane, literal.surface(UNEVEN, y, h, kernel), rtol=1e-7, atol=1e-8)


@given(st.floats(1e-9, 50), st.sampled_from(["gaussian", "epanechnikov"]), st.integers(0, 99))
def test_any_bandwidth_reproduces_a_line_and_a_plane(h, kernel, seed):
    counts = np.random.default_rng(seed).integers(0, 3, len(UNEVEN)) + 0.0
    counts[[0, 4, -1]] = 1
    line = 3 - 2 * UNEVEN
    assert_allclose(LineSmoother(UNEVEN, counts, h, kernel)(counts * line), line, atol=1e-3)
    pairs, plane = np.outer(counts, counts) * (1 - np.eye(len(UNEVEN))), np.add.outer(line, line)
    assert_allclose(SurfaceSmoother(UNEVEN, pairs, h, kernel)(pairs * plane), plane, atol=1e-3)
