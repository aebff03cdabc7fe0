import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.fft import dct, idct

from fdmix.forecast.joined import Departures, Propagation
from fdmix.numerics.frequencies import octaves_of


@pytest.mark.parametrize(("curves", "features", "size"), [(4, 5, 12), (30, 3, 7), (9, 1, 40)])
def test_departures_are_those_of_the_filter_with_its_whole_state(curves, features, size):
    rng, octaves = np.random.default_rng(curves), octaves_of(size)
    transitions, design = rng.random((2, curves, features))
    gains, carry = rng.random((curves, octaves[-1] + 1, features)) / 3, np.eye(size) / 4
    unseen = np.zeros((curves, size), dtype=bool)
    form = Propagation(
        transitions, design, gains, carry, np.eye(size), np.empty((0, size)), unseen[:, 0], unseen
    )
    departures, state, innovation = Departures(form, 1), np.zeros((features, size)), np.zeros(size)
    for i, own in enumerate(rng.normal(size=(curves, size))):
        state *= transitions[i, :, None]
        innovation = own + innovation @ carry
        expected = idct(design[i] @ state, norm="ortho") + innovation
        state += gains[i, octaves].T * dct(innovation, norm="ortho")
        assert_allclose(departures.after(own[None])[0], expected, atol=1e-10)
