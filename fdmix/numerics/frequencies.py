"""Curves as sums of cosines, in which the slow and the fast can be treated apart."""

from __future__ import annotations

import functools

import numpy as np

from fdmix.numerics.arrays import Floats, Integers, read_only

_MOST_BY_MATRIX = (
    128  # points, up to which a product with the basis is faster than a call of the FFT
)


def to_cosines(values: Floats) -> Floats:
    if (size := values.shape[-1]) <= _MOST_BY_MATRIX:
        return values @ cosine_basis(size, size).T
    from scipy.fft import dct

    return dct(values, norm="ortho")


def from_cosines(coefficients: Floats) -> Floats:
    if (size := coefficients.shape[-1]) <= _MOST_BY_MATRIX:
        return coefficients @ cosine_basis(size, size)
    from scipy.fft import idct

    return idct(coefficients, norm="ortho")


@functools.lru_cache(16)
def cosine_basis(count: int, size: int) -> Floats:
    waves = slow_cosines(count, size)
    return read_only(waves / np.linalg.norm(waves, axis=1, keepdims=True))


def slow_cosines(count: int, size: int) -> Floats:
    """A constant, half a wave, a whole one and so on, each of height 1."""
    return np.cos(np.pi * np.arange(count)[:, None] * (np.arange(size) + 0.5) / size)


@functools.lru_cache(16)
def octaves_of(size: int) -> Integers:
    """The octave of each frequency. The constant has its own, and the sixth has all the rest."""
    octaves = np.minimum(np.log2(np.arange(size) + 1).astype(int), 5)
    too_narrow = size > 2 and np.sum(octaves == octaves[-1]) < 2.0 ** octaves[-1] / 4
    return read_only(np.minimum(octaves, octaves[-1] - too_narrow))


def blur(values: Floats, width: float) -> Floats:
    """A Gaussian blur of the last axis, mirrored at the ends; `width` is a share of its length."""
    if (size := values.shape[-1]) <= _MOST_BY_MATRIX:
        return values @ _blurring(size, width)
    return from_cosines(to_cosines(values) * _damping(size, width))


def _damping(size: int, width: float) -> Floats:
    return np.exp(-0.5 * (np.pi * width * np.arange(size)) ** 2)


@functools.lru_cache(32)
def _blurring(size: int, width: float) -> Floats:
    return read_only(cosine_basis(size, size).T * _damping(size, width) @ cosine_basis(size, size))


def scaled_by_octave(values: Floats, factors: Floats) -> Floats:
    """The curves, with the cosines of each octave multiplied by its factor."""
    return from_cosines(to_cosines(values) * factors[octaves_of(values.shape[-1])])
