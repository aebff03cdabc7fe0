"""Terms that follow the latest curves. Half-lives are counted in curves."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from fdmix.data.fdata import FData
from fdmix.expectation.terms.dates import on_days
from fdmix.numerics.arrays import Floats, softmax
from fdmix.numerics.frequencies import slow_cosines


@dataclass(frozen=True)
class Level:
    """The level: a curve that wanders slowly, and so follows growth and the seasons.

    Parameters
    ----------
    half_life : float
        How long a change in it lasts.

    Examples
    --------
    >>> import fdmix as fm
    >>> terms = [fm.terms.Effect(), fm.terms.Level(half_life=30)]
    >>> model = fm.MixturePrediction(fm.datasets.traffic()[:28], 1, terms=terms)
    """

    half_life: float = 100.0
    name: ClassVar[str] = "level"

    def features(self, x: FData, past: FData) -> Floats:
        """A constant.

        Parameters
        ----------
        x, past : FData
            As in `Term.features`.

        Returns
        -------
        numpy.ndarray
        """
        return np.ones((len(x), 1))


@dataclass(frozen=True)
class Yesterday:
    """What lasts from one curve to the next: a departure of some days, and last night's error.

    Parameters
    ----------
    half_life : float
        How long such a departure lasts.
    ends : tuple of float
        The last curve's error is averaged over ends of these lengths, as shares of the domain.
    fades : tuple of float
        Each average fades along the next curve over these lengths.

    Examples
    --------
    >>> import fdmix as fm
    >>> terms = [fm.terms.Effect(), fm.terms.Yesterday(half_life=1)]
    >>> model = fm.MixturePrediction(fm.datasets.traffic()[:28], 1, terms=terms)
    """

    half_life: float = 2.0
    ends: tuple[float, ...] = (0.01, 0.05, 0.15, 0.35)
    fades: tuple[float, ...] = (0.08, 0.25, 0.7, 5.0)
    name: ClassVar[str] = "yesterday"

    def features(self, x: FData, past: FData) -> Floats:
        """A constant.

        Parameters
        ----------
        x, past : FData
            As in `Term.features`.

        Returns
        -------
        numpy.ndarray
        """
        return np.ones((len(x), 1))

    def carry(self, errors: Floats) -> Floats:
        """The error's ends, fading; and the error and its mean, tilted along the curve.

        Parameters
        ----------
        errors : numpy.ndarray
            Those of the last curve, for each curve.

        Returns
        -------
        numpy.ndarray
            Regressors over (curve, feature, point).
        """
        ends, fades, tilts = _carry_shapes(self.ends, self.fades, errors.shape[1])
        from_ends = ((errors @ ends.T)[:, :, None, None] * fades).reshape(
            len(errors), -1, tilts.shape[1]
        )
        whole = [errors[:, None] * tilts, errors.mean(1)[:, None, None] * tilts]
        return np.concatenate([from_ends, *whole], axis=1)


@functools.lru_cache(8)
def _carry_shapes(
    ends: tuple[float, ...], fades: tuple[float, ...], size: int
) -> tuple[Floats, ...]:
    places = (np.arange(size) + 0.5) / size
    weights = softmax((places - 1) / np.array(ends)[:, None])
    return weights, np.exp(-places / np.array(fades)[:, None]), slow_cosines(3, size)


@dataclass(frozen=True)
class Steps:
    """A lasting step, such as a closed lane: the level starts afresh once it is clear.

    Parameters
    ----------
    restart_after : int
        So many curves in a row must be far from their expected curves, in the same direction. Two
        are enough to undo the last step.
    weekend : tuple of str
        Days, such as ("Sat", "Sun"), that may also take a step of their own.

    Examples
    --------
    >>> import fdmix as fm
    >>> terms = [fm.terms.Effect(), fm.terms.Steps(restart_after=3)]
    >>> model = fm.MixturePrediction(fm.datasets.traffic()[:28], 1, terms=terms)
    """

    restart_after: int = 5
    weekend: tuple[str, ...] = ()
    name: ClassVar[str] = "steps"

    def features(self, x: FData, past: FData) -> Floats:
        """A constant, and an indicator for any weekend.

        Parameters
        ----------
        x, past : FData
            As in `Term.features`.

        Returns
        -------
        numpy.ndarray
        """
        own = [on_days(x, self.weekend) == 1] if self.weekend else []
        return np.array([np.ones(len(x)), *own]).T
