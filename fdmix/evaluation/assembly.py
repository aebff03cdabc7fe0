"""From the outcomes of a backtest's trials to its labelled result."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr

from fdmix.data import calendar
from fdmix.data.container import is_named, t_coordinate
from fdmix.data.domains import T, points_in
from fdmix.data.fdata import FData
from fdmix.data.fitted import from_state
from fdmix.display import text
from fdmix.errors import InputError
from fdmix.evaluation.result import Backtest, Scorecard
from fdmix.evaluation.scores import NAMES, NOMINAL
from fdmix.evaluation.trial import Outcome, Trial, join
from fdmix.numerics.arrays import Floats, observed_mean
from fdmix.numerics.grids import bridge_gaps, typical_step


def assemble(
    names: Sequence[str],
    splits: Sequence[tuple[FData, FData]],
    trial: Trial,
    outcomes: Sequence[Outcome],
    notes: Sequence[str],
) -> Backtest:
    """Label the outcomes, which run through the blocks of each model in turn."""
    grid, blocks = splits[0][1], len(splits)
    by_model = [join(outcomes[i : i + blocks]) for i in range(0, len(outcomes), blocks)]
    found = Outcome(*map(np.array, zip(*by_model, strict=True)))

    def labelled(values: np.ndarray, **coords: object) -> xr.DataArray:
        coords = {"model": np.array(names, dtype=object), **coords}
        return xr.DataArray(values, coords, dims=list(coords))

    points = found.points[0]
    if not points.any():
        raise InputError("The test curves have no observation after any cut-off; choose others.")
    leads = np.flatnonzero(points)
    curves = grid.curves.append([test.curves for _, test in splits[1:]])
    cases = {"cutoff": t_coordinate(grid, "cutoff", trial.cutoffs), "curve": curves}
    omegas, kappas = ([n or np.inf for n in each] for each in (trial.omegas, trial.kappas))
    errors = labelled(found.errors, omega=omegas, kappa=kappas, **cases)
    unit = text.unit(grid.t_name)
    axes = {"cutoff": cases["cutoff"], "t": t_coordinate(grid, "t"), "curve": curves}
    forecasts = xr.Dataset(
        {
            name: labelled(found.forecasts[:, j], **axes)
            for j, name in enumerate(("mean", "lower", "upper"))
        }
    )
    forecasts["truth"] = ("t", "curve"), np.vstack([test.values for _, test in splits]).T
    days = ("day", np.arange(1, trial.days + 1), {"long_name": "curves ahead"})
    by_day = labelled(found.by_day, score=list(NAMES), day=days, curve=curves)
    baseline = np.hstack([baseline_errors(train, test, trial) for train, test in splits])
    scorecard = Scorecard(
        errors.rename("squared error"),
        labelled(found.by_curve, score=list(NAMES), **cases),
        labelled(
            found.by_lead[..., leads] / points[leads],
            score=list(NAMES),
            lead=("lead", (leads + 1) * typical_step(grid.t), {"long_name": f"lead ({unit})"}),
        ),
        labelled(found.inside / points.sum(), nominal=NOMINAL),
        _facts(splits, trial),
        tuple(notes),
        forecasts,
        by_day if trial.days > 1 else None,
        xr.DataArray(baseline, cases, list(cases)),
    )
    return from_state(Backtest, scorecard)


def _facts(splits: Sequence[tuple[FData, FData]], trial: Trial) -> dict[str, str]:
    (train, first), last = splits[0], splits[-1][1]
    count = text.count(sum(len(test) for _, test in splits), "curve")
    facts = {
        "training": f"{text.span(len(train), len(splits[-1][0]))} curves",
        "test": f"{count} in {text.count(len(splits), 'block')}, "
        f"{text.label(first.curves[0])} to {text.label(last.curves[-1])}",
        "cut-offs": text.grid(trial.cutoffs, first.t_name),
    }
    if len(trial.cutoffs) == 1:
        facts["cut-offs"] = text.time(trial.cutoffs[0], first.t_name)
    if trial.append:
        facts["training"] += ", and each test curve once it is scored"
    if trial.level is not None:
        facts["intervals"] = f"{100 * trial.level:g}%"
    ahead = "to the end" if trial.kappas[-1] is None else f"{trial.kappas[-1]:g} ahead"
    name = f" of {first.name}" if is_named(first) else ""
    facts["RMSE"] = f"root mean squared error{name}, {ahead}"
    facts["skill"] = f"1 - squared error / that of {baseline_name(train, first)}"
    return facts


def baseline_errors(train: FData, test: FData, trial: Trial) -> Floats:
    """Its mean squared errors over (cutoff, curve), on the points that the models are scored on."""
    squares, errors = (_expected(train, test) - test.values) ** 2, []
    for tau in trial.cutoffs:
        ahead = points_in(T(tau, trial.kappas[-1]), test.t, test.t_name)
        errors.append(observed_mean(squares[:, ahead], 1, test.weights[ahead]))
    return np.array(errors)


def baseline_name(train: FData, test: FData) -> str:
    return f"the training curves' {'weekday means' if _are_days(train, test) else 'mean'}"


def _expected(train: FData, test: FData) -> Floats:
    overall = bridge_gaps(train.t, observed_mean(train.values)[None])
    if not _are_days(train, test):
        return overall
    past, coming = (calendar.weekday_numbers(x.curves) for x in (train, test))
    means = np.array([observed_mean(train.values[past == day]) for day in range(7)])
    return np.where(np.isnan(means), overall, means)[coming]


def _are_days(train: FData, test: FData) -> bool:
    return calendar.are_days(train.curves) and isinstance(test.curves, type(train.curves))
