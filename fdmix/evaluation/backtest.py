"""`backtest`: score models on curves that come after their training data."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from fdmix.data.container import at_points, closed_points
from fdmix.data.domains import S, T, Time, as_length, points_in
from fdmix.data.fdata import FData, check_curves
from fdmix.data.fdataset import FDataset, check_variables, variables_of
from fdmix.data.fitted import as_builder, from_state
from fdmix.data.validation import as_times
from fdmix.data.variables import each_of
from fdmix.display import text
from fdmix.errors import InputError, check_count, check_share, listing, name_of, warn
from fdmix.evaluation.assembly import assemble
from fdmix.evaluation.result import JointBacktest
from fdmix.evaluation.trial import MadeElsewhere, Trial, has_past
from fdmix.forecast.new_curves import MOST_CURVES
from fdmix.forecast.windows import usual_cutoffs
from fdmix.numerics.arrays import Floats
from fdmix.numerics.grids import same_grid
from fdmix.parallel import run_all

Lengths = Time | Sequence[Time | None] | None
Splits = Sequence[Any]  # for each block, its training curves and its test curves


def backtest(
    models: Any,
    x: FData | FDataset,
    *,
    test: int | FData | FDataset | None = None,
    blocks: int | Literal["all"] = 1,
    history: int | None = None,
    cutoffs: Time | Sequence[Time] | None = None,
    omega: Lengths = None,
    kappa: Lengths = None,
    level: float | None = 0.9,
    append: bool = False,
    days: int = 1,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> Any:
    """Fit models to earlier curves and score their forecasts of later ones (section 5).

    Parameters
    ----------
    models : mapping of str to callable
        Each is called with training curves and returns an object with `predict`, as
        `MixturePrediction` does. A fitted model stands for its own options, and is fitted anew.
        One model, or a list of them, takes its names from the functions. Curves in place of a
        model are forecasts that were made elsewhere. They are matched by label, and stay the same
        at every cut-off.
    x : FData or FDataset
        The curves in order of time. Dated curves are put in that order. Several variables are all
        seen up to each cut-off, and ``result[name]`` has the scores of one. A model that takes one
        variable, such as a baseline, is fitted to each.
    test : int or FData, optional
        How many curves a test block has: by default 14, or a fifth if that is fewer. Or the test
        curves themselves, and then all of `x` is for training.
    blocks : int or "all"
        How many successive blocks end the series. 1 is a hold-out; more roll through time, with
        a new fit before each.
    history : int, optional
        Train on only so many curves before each block.
    cutoffs : sequence of float or str, optional
        The values of tau. By default, up to 49 grid points from a third to five sixths of the
        domain: in a day, the paper's 08:00 to 20:00. At 0, or wherever the grid starts, the whole
        curve is forecast.
    omega, kappa : float or sequence, optional
        The lengths of the past and the future to try, as in `S` and `T`. None is no limit.
    level : float, optional
        The level of the intervals that are scored, at the longest `omega` and `kappa`. None
        scores only the means, which spares the paper's methods their bootstrap.
    append : bool
        Give the model each test curve once it is scored, as in daily use.
    days : int
        Before each test curve, also forecast so many whole curves: see ``scores(by="day")``.
        More than 1 implies `append`.
    n_jobs : int, optional
        Workers for joblib, over models and blocks. The result does not depend on it.
    progress : bool, optional
        Show a bar; by default, on a terminal or in a notebook.

    Returns
    -------
    Backtest

    Examples
    --------
    >>> import fdmix as fm
    >>> models = {"FP": fm.chiou2012.FP, "FMP_S": fm.chiou2012.FMP_S}
    >>> result = fm.backtest(models, fm.datasets.traffic(), kappa=[1, None], level=None)
    >>> result.tmipe.sizes
    Frozen({'model': 2, 'omega': 1, 'kappa': 2})
    """
    if isinstance(models, FData | FDataset):
        raise InputError("The models come before the curves; write backtest(models, x).")
    builders = _builders(models)
    x = _in_order_of_time(x if isinstance(x, FDataset) else check_curves(x))
    splits = _without_closed(_splits(x, test, blocks, history))
    grids = list(variables_of(splits[0][0]).values())
    trial = Trial(
        _cutoffs(cutoffs, min(grids, key=lambda own: len(own.t))),
        _lengths(omega, "omega"),
        _lengths(kappa, "kappa"),
        None if level is None else check_share("level", level),
        check_count("days", days, most=MOST_CURVES) > 1 or bool(append),
        days,
    )
    for tau, own in itertools.product(trial.cutoffs, grids):  # refuse an empty domain at once
        if has_past(tau, own):
            points_in(S(tau, trial.omegas[0]), own.t, own.t_name)
        points_in(T(tau, trial.kappas[0]), own.t, own.t_name)

    tasks = [(*model, *split) for model in builders.items() for split in splits]
    results = list(run_all(trial.run, tasks, n_jobs, "backtest", progress))
    notes = []
    for name in builders:
        held = [
            w for task, (_, ws) in zip(tasks, results, strict=True) if task[0] == name for w in ws
        ]
        for category in dict.fromkeys(map(type, held)):
            first, *others = dict.fromkeys(str(w) for w in held if type(w) is category)
            more = f" (and {text.count(len(others), 'other warning')})" * bool(others)
            notes.append(f"Model {name!r}{more}: {first}")
            warn(notes[-1], category)
    found = {
        name: assemble(list(builders), own, trial, [each[name] for each, _ in results], notes)
        for name, own in _by_variable(splits).items()
    }
    return from_state(JointBacktest, found) if isinstance(x, FDataset) else found[""]


def _by_variable(splits: Splits) -> dict[str, Splits]:
    each = [(variables_of(train), variables_of(test)) for train, test in splits]
    return {name: [(train[name], test[name]) for train, test in each] for name in each[0][0]}


def _without_closed(splits: Splits) -> Splits:
    """No model will forecast points that its training curves never observe."""
    if isinstance(x := splits[0][0], FDataset):
        each = each_of(_by_variable(splits), lambda _, own: _without_closed(own))
        return [
            tuple(FDataset({name: own[i][side] for name, own in each.items()}) for side in (0, 1))
            for i in range(len(splits))
        ]
    closed = np.any([closed_points(train) for train, _ in splits], axis=0)
    if not closed.any() or (~closed).sum() < 2:
        return splits
    if (unsaid := closed & (x.weights > 0)).any():
        times = listing(text.time(t, x.t_name) for t in x.t[unsaid])
        warn(f"No curve is observed at {times} in training, so those points are left out.")
    kept = np.flatnonzero(~closed)
    return [(at_points(train, kept), at_points(new, kept)) for train, new in splits]


def _builders(models: Any) -> dict[str, Callable[[FData], Any]]:
    if not isinstance(models, Mapping):
        several = list(models) if isinstance(models, list | tuple) else [models]
        models = {name_of(model): model for model in several}
        if len(models) < len(several):
            raise InputError("Some models share a name; give a dict of names to models.")
    if not models:
        raise InputError('models is empty; give some, as in {"default": fm.MixturePrediction}.')
    return {
        str(name): MadeElsewhere(model)
        if isinstance(model, FData | FDataset)
        else as_builder(model)
        for name, model in models.items()
    }


def _in_order_of_time(x: Any) -> Any:
    if isinstance(x.curves, pd.DatetimeIndex) and not x.curves.is_monotonic_increasing:
        warn("The curves were put in order of date, so that no model sees the future.")
        return x[np.argsort(x.curves, kind="stable")]
    return x


def _splits(x: Any, test: Any, blocks: Any, history: int | None) -> Splits:
    reach = len(x) if history is None else check_count("history", history, least=2)
    if isinstance(test, FData | FDataset):
        test = (
            check_variables(test, x, "test")
            if isinstance(x, FDataset)
            else check_curves(test, "test")
        )
        pairs = zip(variables_of(x).values(), variables_of(test).values(), strict=True)
        if blocks != 1 or not all(same_grid(a.t, b.t) for a, b in pairs):
            raise InputError("Test curves need the grid of x and blocks=1; to roll, give a number.")
        dated = all(isinstance(each.curves, pd.DatetimeIndex) for each in (x, test))
        if dated and test.curves.min() <= x.curves.max():
            warn("Some test curves are dated before the training ends: the models see the future.")
        return [(x[-reach:], test)]
    size = max(min(14, len(x) // 5), 1) if test is None else check_count("test", test)
    if blocks == "all":  # as many as leave the whole history, or else half of the curves
        blocks = max((len(x) - (history or len(x) // 2)) // size, 1)
    first = len(x) - check_count("blocks", blocks) * size
    if first < (history or 2):
        raise InputError(
            f"{text.count(blocks, 'block')} of {size} test curves after {history or 2} training "
            f"curves need more than the {len(x)} there are; ask for less with test=, blocks= "
            "or history=."
        )
    starts = range(first, len(x), size)
    return [(x[max(at - reach, 0) : at], x[at : at + size]) for at in starts]


def _cutoffs(cutoffs: Any, x: FData) -> Floats:
    if cutoffs is None:
        return usual_cutoffs(x.t)
    return np.unique(as_times(cutoffs, "cutoffs", (x.t, x.t_name)))


def _lengths(lengths: Any, name: str) -> list[float | None]:
    given = {as_length(each, name) for each in np.ravel(np.array(lengths, dtype=object))}
    return sorted(given or {None}, key=lambda length: length or np.inf)
