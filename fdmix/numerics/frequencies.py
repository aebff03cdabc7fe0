"""Curves as sums of cosines, in which the slow and the fast can be treated apart."""

from __future__ import annotations

import numpy as np

from fdmix.numerics.arrays import Floats


def to_cosines(values: Floats) -> Floats:
    from scipy.fft import dct

    return dct(values, norm="ortho")


def from_cosines(coefficients: Floats) -> Floats:
    from scipy.fft import idct

    return idct(coefficients, norm="ortho")


def octave_means(values: Floats) -> Floats:
    """Replace each frequency's value by the mean of its octave: the first 2, the next 4 ..."""
    size = values.shape[-1]
    edges = np.array([2**j - 2 for j in range(1, (size + 1).bit_length())] + [size])
    widths = edges[1:] - edges[:-1]
    return np.repeat(np.add.reduceat(values, edges[:-1], axis=-1) / widths, widths, axis=-1)


def blur(values: Floats, width: float) -> Floats:
    """A Gaussian blur of the last axis, mirrored at the ends; `width` is a share of its length."""
    damping = np.exp(-0.5 * (np.pi * width * np.arange(values.shape[-1])) ** 2)
    return from_cosines(to_cosines(values) * damping)
