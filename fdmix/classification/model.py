"""`Discriminant`: which known class a whole or partial curve belongs to."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from fdmix.data import calendar
from fdmix.data.alignment import on_model_grid, training_curves
from fdmix.data.container import column_of, per_curve, size_of, t_coordinate
from fdmix.data.fdata import FData, check_curves
from fdmix.data.fitted import Fitted
from fdmix.display import clusters, text
from fdmix.display.summary import Card, Summary
from fdmix.errors import InputError, check_choice, check_seed, held_warnings, listing
from fdmix.fpca.carrying import visits_on_grid
from fdmix.fpca.components import gap_filler
from fdmix.numerics.arrays import (
    Floats,
    Integers,
    Mask,
    by_pattern,
    empty_rows,
    first_to_last,
    keep_only,
    spread_out,
)
from fdmix.numerics.discrimination import FOLDS, GaussianRule, cross_validated, stratified_folds
from fdmix.numerics.memo import Memo
from fdmix.numerics.subspace import Subspace
from fdmix.numerics.threads import single_threaded

_MOST_CLASSES = 100
_CUTOFFS = 40  # in a plot


@dataclass(frozen=True, eq=False)
class DiscriminantOptions:
    """The arguments of `Discriminant`, as they were given."""

    labels: Any  # a covariate's name, or a value for each curve
    seed: int | None


@dataclass(frozen=True, eq=False)
class DiscriminantRules:
    """The state of a `Discriminant`: a rule for each part of the domain that a new curve has."""

    data: FData
    options: DiscriminantOptions
    memo: Memo = field(default_factory=Memo, init=False)

    @cached_property
    def _column(self) -> pd.Index:
        return pd.Index(column_of(self.data, self.options.labels))

    @cached_property
    def levels(self) -> pd.Index:
        return pd.Index(calendar.in_order(self._column), name="class")

    @cached_property
    def classes(self) -> Integers:
        return self.levels.get_indexer(self._column)

    @cached_property
    def _folds(self) -> Integers:
        return stratified_folds(self.classes, np.random.default_rng(self.options.seed))

    @cached_property
    def _subspace(self) -> Subspace | None:
        """The subspace of all classes together, so that filling a gap gives no label away."""
        if not np.isnan(self.data.values).any():
            return None
        with held_warnings():
            return gap_filler(self.data).subspace

    def rule(self, used: Mask) -> GaussianRule:
        """The rule that is fitted and tuned on just these points of the training curves."""

        def fit() -> GaussianRule:
            return GaussianRule.fit(
                self._prepared(self.data.values, used), self.classes, self._folds
            )

        return self.memo.get(used.tobytes(), fit)

    def up_to(self, stop: int) -> GaussianRule:
        return self.rule(np.arange(len(self.data.t)) < stop)

    def held_out(self, stop: int) -> Integers:
        """The training curves' classes in cross-validation, from their first points."""

        def find() -> Integers:
            values = self._prepared(self.data.values, np.arange(len(self.data.t)) < stop)
            return cross_validated(values, self.classes, self._folds)

        return self.memo.get(stop, find)

    def chances(self, new: FData) -> Floats:
        """Each class's probability. Inner gaps are filled if the training curves had any."""
        new = visits_on_grid(check_curves(new, "new"), self.data, self.memo)
        values = on_model_grid(new, self.data)
        seen = ~np.isnan(values)
        if self._subspace is not None:
            seen = first_to_last(seen)
        found = np.tile(np.bincount(self.classes) / len(self.classes), (len(values), 1))
        for rows in by_pattern(seen):
            if (used := seen[rows[0]]).any():
                found[rows] = self.rule(used).chances(self._prepared(values[rows], used))
        return found

    def _prepared(self, values: Floats, used: Mask) -> Floats:
        """The `used` points without gaps, scaled so that dot products are integrals."""
        if self._subspace is not None:
            values = self._subspace.complete(keep_only(values, used))
        return values[:, used] * np.sqrt(self.data.weights[used])


class Discriminant(Fitted[DiscriminantRules]):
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
        self._state = state = DiscriminantRules(training_curves(x, "Discriminant", 4), options)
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
    def _whole(self) -> GaussianRule:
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
            Whole or partial curves, or visits at any times.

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
        chances = self._state.chances(new)
        return per_curve(new, chances, "probability", **{"class": self._state.levels})

    @single_threaded
    def predict(self, new: FData) -> xr.DataArray:
        """The likeliest class.

        Parameters
        ----------
        new : FData
            Whole or partial curves, or visits at any times.

        Returns
        -------
        xarray.DataArray
            Over (curve).
        """
        likeliest = self._state.chances(new).argmax(1)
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
