"""`Discriminant`: which known class a whole or partial curve belongs to."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from fdmix.classification.rules import DiscriminantOptions, Rules
from fdmix.data.alignment import on_model_grid, training_curves
from fdmix.data.container import column_of, per_curve, size_of, t_coordinate
from fdmix.data.fdata import FData, check_curves
from fdmix.data.fitted import Fitted
from fdmix.display import clusters, text
from fdmix.display.summary import Card, Summary
from fdmix.errors import InputError, check_choice, check_seed, listing
from fdmix.numerics.arrays import empty_rows, spread_out
from fdmix.numerics.discrimination import FOLDS, Rule
from fdmix.numerics.threads import single_threaded

_MOST_CLASSES = 100
_CUTOFFS = 40  # in a plot


class Discriminant(Fitted[Rules]):
    """Tell known classes apart by their curves, whole or in part.

    It is regularised discriminant analysis of the curves' leading components. Cross-validation
    chooses how many, whether each class needs its own covariance, and how sure the
    probabilities may be. A partial curve gets a rule that was tuned on the same part of the
    training curves. The classes' prior probabilities are their shares of those.

    Parameters
    ----------
    x : FData
        Dense, gappy or sparse curves.
    labels : str or array_like
        The name of a covariate, or each curve's class. A class needs two curves.
    seed : int
        Draws the folds.

    Examples
    --------
    >>> import fdmix as fm
    >>> height = fm.datasets.growth()
    >>> rule = fm.Discriminant(height[1:], "sex")
    >>> rule.predict(height[0].restrict(fm.S(15))).item()
    'boy'
    """

    @single_threaded
    def __init__(self, x: FData, labels: str | ArrayLike, *, seed: int | None = 0) -> None:
        column = column_of(check_curves(x), labels)[~empty_rows(x.values)]
        options = DiscriminantOptions(
            labels if isinstance(labels, str) else column, check_seed(seed)
        )
        self._state = state = Rules(training_curves(x, "Discriminant", 4), options)
        sizes = np.bincount(state.classes)
        if not 2 <= len(sizes) <= _MOST_CLASSES or sizes.min() < 2:
            raise InputError(
                f"labels has {len(sizes)} class{'es' * (len(sizes) > 1)}, and "
                f"{state.levels[sizes.argmin()]!r} holds {text.count(sizes.min(), 'curve')}; give "
                f"from 2 to {_MOST_CLASSES} classes of at least 2. For a number, use FLM."
            )
        _ = self._whole

    def update(self, x: Any = None, **options: Any) -> Discriminant:
        """Fit again, with other data or options.

        Parameters
        ----------
        x : FData, optional
            Other curves. Labels that were given as an array are matched to them by name.
        **options
            `labels` or `seed`. Whatever is not named stays as it was given.

        Returns
        -------
        Discriminant
        """
        labels = self._state.options.labels
        if x is not None and not isinstance(labels, str):
            options = {"labels": pd.Series(labels, self.data.curves)} | options
        return super().update(x, **options)

    @property
    def classes(self) -> pd.Index:
        """Their names."""
        return self._state.levels.copy()

    @property
    def accuracy(self) -> float:
        """The share of the fitted curves that cross-validation puts in their own class."""
        return self._accuracy(len(self.data.t))

    @property
    def _whole(self) -> Rule:
        return self._state.up_to(len(self.data.t))

    @single_threaded
    def _accuracy(self, stop: int) -> float:
        return float(np.mean(self._state.held_out(stop) == self._state.classes))

    @single_threaded
    def membership(self, new: FData) -> xr.DataArray:
        """The probability of each class.

        Parameters
        ----------
        new : FData
            Whole or partial curves.

        Returns
        -------
        xarray.DataArray
            Over (curve, class).

        Examples
        --------
        >>> import fdmix as fm
        >>> height = fm.datasets.growth()
        >>> fm.Discriminant(height, "sex").membership(height[:3].restrict(fm.S(10))).shape
        (3, 2)
        """
        chances = self._state.chances(on_model_grid(new, self.data))
        return per_curve(new, chances, "probability", **{"class": self._state.levels})

    @single_threaded
    def predict(self, new: FData) -> xr.DataArray:
        """The likeliest class.

        Parameters
        ----------
        new : FData
            Whole or partial curves.

        Returns
        -------
        xarray.DataArray
            Over (curve).
        """
        likeliest = self._state.chances(on_model_grid(new, self.data)).argmax(1)
        return per_curve(new, self._state.levels.to_numpy()[likeliest], "class")

    @property
    def _facts(self) -> dict[str, str]:
        state = self._state
        sizes = np.bincount(state.classes)
        return {
            "classes": listing(
                f"{text.label(k)} ({n})" for k, n in zip(state.levels, sizes, strict=True)
            ),
            "accuracy": f"{self.accuracy:.1%} in {FOLDS}-fold cross-validation; "
            f"{sizes.max() / sizes.sum():.1%} by guessing the largest class",
        }

    def _card(self) -> Card:
        return Card(f"Discriminant: {size_of(self.data)}", self._facts)

    def summary(self) -> Summary:
        """The cross-validated accuracy and confusion table, and the rule that was chosen.

        Returns
        -------
        Summary
        """
        rule, levels = self._whole, self._state.levels
        counts = np.zeros((len(levels), len(levels)), dtype=int)
        np.add.at(counts, (rule.classes, self._state.held_out(len(self.data.t))), 1)
        table = pd.DataFrame(counts, levels.rename("true"), levels.rename("predicted"))
        kind = "quadratic" if rule.own else "linear"
        facts = {"data": size_of(self.data), **self._facts}
        facts["rule"] = f"{kind}, on {text.count(len(rule.axes), 'component')}"
        facts["ridge"] = f"{rule.ridge:g} of the total variance"
        notes = ["Each fold is classed by a rule that was tuned and fitted without it."]
        if np.isnan(self.data.values).any():
            notes.append("Gaps are filled from an FPCA of all classes, in new curves as in these.")
        return Summary("Discriminant analysis", facts, {"Confusion": table}, notes)

    @single_threaded
    def plot(self, ax: Any = None, *, kind: Literal["accuracy", "means"] = "accuracy") -> Any:
        """Draw how early the class becomes clear, or the curves under their classes' means.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        kind : {"accuracy", "means"}
            The first is the cross-validated accuracy from the curve up to each time.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import fdmix as fm
        >>> ax = fm.Discriminant(fm.datasets.growth(), "sex").plot()
        """
        state, x = self._state, self.data
        if check_choice("kind", kind, ("accuracy", "means")) == "means":
            return x.plot(ax, by=state.options.labels)
        stops = spread_out(1, len(x.t), _CUTOFFS)
        found = [self._accuracy(int(stop)) for stop in stops]
        path = xr.DataArray(found, {"t": t_coordinate(x, "t", x.t[stops - 1])}, "t")
        return clusters.accuracy(ax, path, np.bincount(state.classes).max() / len(x))
