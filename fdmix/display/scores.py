"""Plots of a backtest. Lines differ by marker and dash too, so they read in grey."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from fdmix.display.axes import FAINT, canvas, colour, finish, legend, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Each of the paper's two lengths: its letter, what it measures, and its name with no limit.
_LENGTHS = {
    "omega": ("\N{GREEK SMALL LETTER OMEGA}", "past used", "whole past"),
    "kappa": ("\N{GREEK SMALL LETTER KAPPA}", "length ahead", "to the end"),
}


def by_time(ax: Axes | None, scores: xr.DataArray) -> Axes:
    """A score over (model, cutoff) or (model, lead)."""
    ax, dim = canvas(ax), str(scores.dims[1])
    _lines(ax, scores)
    finish(ax, scores, "CRPS" if scores.name == "crps" else scores.name, dim)
    if dim == "cutoff":
        ax.set_xlabel(f"cut-off ({ax.get_xlabel()})")
    if dim == "day":
        ax.locator_params(axis="x", integer=True)
    if scores.name != "coverage":
        ax.set_ylim(bottom=0)
    return ax


def by_length(ax: Axes | None, tmipe: xr.DataArray, unit: str) -> Axes:
    """TMIPE over (model, one length, the other). No limit stands one step past the rest."""
    ax = canvas(ax, (5.2, 3.8))
    fixed, along = map(str, tmipe.dims[1:])
    lengths = tmipe[along].values
    finite = lengths[np.isfinite(lengths)]
    positions = np.where(np.isfinite(lengths), lengths, 1.25 * finite.max(initial=1))
    models = [plain(name) for name in tmipe["model"].values]
    values = [_spell(fixed, value, unit) for value in tmipe[fixed].values]
    if len(models) == 1:
        names, title = values, models[0]
    else:
        names, title = models, f"{_LENGTHS[fixed][1]}: {values[0]}"
    for i, (name, line) in enumerate(zip(names, tmipe.values.reshape(len(names), -1), strict=True)):
        ax.plot(positions, line, label=f" {name}", **_style(i))
    ax.set_xticks(positions, [f"{length:g}" if length < np.inf else "all" for length in lengths])
    letter, meaning, _ = _LENGTHS[along]
    ax.set_xlabel(f"{meaning}, {letter} ({plain(unit)})")
    ax.set(ylabel="total squared error (TMIPE)", title=title)
    return legend(ax)


def calibration(ax: Axes | None, coverage: xr.DataArray) -> Axes:
    ax = canvas(ax, (4.4, 4.2))
    ax.plot([0, 1], [0, 1], color=FAINT, linewidth=0.8)
    _lines(ax, coverage)
    ax.set(xlabel="level of the interval", ylabel="share of points inside", aspect="equal")
    ax.set(xlim=(0, 1), ylim=(0, 1))
    return legend(ax)


def _lines(ax: Axes, scores: xr.DataArray) -> None:
    along = scores[scores.dims[1]].values
    for i, (name, line) in enumerate(zip(scores["model"].values, scores.values, strict=True)):
        if not np.isnan(line).all():
            every = max(len(along) // 12, 1)
            ax.plot(along, line, label=f" {plain(name)}", markevery=every, **_style(i))


def _style(i: int) -> dict[str, Any]:
    dashes, marker = ("-", "--", "-.", ":")[i % 4], "os^Dv<>"[i % 7]
    return {"color": colour(i), "linestyle": dashes, "marker": marker, "markersize": 4}


def _spell(name: str, length: float, unit: str) -> str:
    letter, _, unlimited = _LENGTHS[name]
    if np.isinf(length):
        return unlimited
    short = {"hours": " h", "days": " d"}.get(unit, "")
    return f"{letter} = {length:g}{short}"
