"""Forecasts and backtests in a file."""

from __future__ import annotations

import json
from dataclasses import replace

import numpy as np
import xarray as xr

from fdmix.data.fdata import FData
from fdmix.data.fitted import from_state, state_of
from fdmix.data.support import Bounds, Counts
from fdmix.evaluation.result import Backtest, Scorecard
from fdmix.forecast.calibration import Calibrated
from fdmix.forecast.distribution import Distribution, Draws, PastErrors, Paths, Quantiles, Shifted
from fdmix.forecast.joined import Joined, Piece, Propagation
from fdmix.forecast.result import Forecast
from fdmix.forecast.spread import Spread
from fdmix.forecast.state import Explanation, ForecastState
from fdmix.numerics.bridges import as_factors, detail_of, with_detail
from fdmix.numerics.transforms import IDENTITY
from fdmix.prediction.idle.wrapper import OrIdle
from fdmix.prediction.intervals import Bootstrap, FromRefits, HeldOutErrors
from fdmix.storage.curves import read_curves, write_curves
from fdmix.storage.default import at_knots
from fdmix.storage.models import read_parts, read_score_table, write_parts, write_score_table
from fdmix.storage.plain import from_json, refusal, to_json
from fdmix.storage.tree import Group

_REFITTED = {"bootstrap": Bootstrap, "held-out errors": HeldOutErrors}
_LINK = {
    "decay": "curve feature",
    "feature_value": "curve feature",
    "gain": "curve band feature",
    "carry": "s t",
    "cholesky": "t s",
    "lost": "draw t",
    "lacking": "curve",
    "seen": "curve t",
}
_FORECASTS = ("mean", "lower", "upper", "truth")
_SCORES = ("errors", "by_curve", "by_lead", "calibration")
_FURTHER_SCORES = ("by_day", "baseline")


def write_forecast(group: Group, forecast: Forecast) -> None:
    _write_state(group, state_of(forecast))


def read_forecast(group: Group) -> Forecast:
    return from_state(Forecast, _read_state(group))


def _write_state(group: Group, state: ForecastState) -> None:
    write_curves(group, state.partial)
    group.attrs |= {
        "first_ahead": state.ahead.start,
        "bounds": to_json(state.bounds),
        "tick": state.tick,
    }
    group.attrs["notes"] = json.dumps(state.notes)
    group.put("ahead", "ahead", state.template.t)
    group.put("membership", "curve cluster", state.membership)
    group.put("by_cluster", "curve cluster ahead", state.by_cluster)
    group.put("unusual", "curve", state.unusual)
    if state.so_far is not None and state.so_far.size:
        group.put("so_far", "curve earlier_t", state.so_far)
    if state.closed is not None:
        group.put("closed", "curve t", state.closed)
    if state.readings is not None:
        write_curves(group.child("readings"), state.readings)
    if state.explanation is not None:
        parts, own = state.explanation.before, group.child("explanation")
        own.attrs["terms"] = json.dumps(list(parts))
        own.put("part", "term curve t", list(parts.values()))
    distribution = state.distribution
    if isinstance(distribution, OrIdle):
        _write_idle(group.child("idle"), distribution)
        distribution = distribution.active
    _write_distribution(group.child("distribution"), distribution)


def _read_state(group: Group) -> ForecastState:
    first = int(group.attrs["first_ahead"])
    partial, ahead = read_curves(group), slice(first, first + group["by_cluster"].shape[2])
    membership, by_cluster = group["membership"], group["by_cluster"]
    distribution = _read_distribution(group.groups["distribution"], group, partial, ahead)
    if "idle" in group.groups:
        distribution = _read_idle(group.groups["idle"], distribution)
    bounds, notes = (
        Bounds(*from_json(group.attrs["bounds"])),
        tuple(json.loads(group.attrs["notes"])),
    )
    rest = group["unusual"], notes, group.get("so_far"), float(group.attrs["tick"])
    state = ForecastState(partial, ahead, membership, by_cluster, distribution, bounds, *rest)
    state = replace(state, closed=group.get("closed"))
    if "readings" in group.groups:
        state = replace(state, readings=read_curves(group.groups["readings"]))
    if (own := group.groups.get("explanation")) is None:
        return state
    parts = dict(zip(json.loads(own.attrs["terms"]), own["part"], strict=True))
    return replace(state, explanation=Explanation.known(parts))


def _read_distribution(stored: Group, group: Group, partial: FData, ahead: slice) -> Distribution:
    """`group` is that of the forecast."""
    membership = group["membership"]
    match stored.attrs["kind"]:
        case "paths":
            return Paths(stored["path"], stored.attrs.get("origin", ""))
        case "errors":
            return PastErrors(group["by_cluster"][:, 0], stored["error"])
        case "quantiles":
            return Quantiles(stored["level"], stored["quantile"])
        case "calibrated":
            table, counts = read_score_table(stored.groups["calibration"]), None
            if (events := stored.get("event_share")) is not None:
                counts = Counts(float(group.attrs["tick"]), events, stored.get("event_amount"))
            transform = from_json(stored.attrs.get("transform", "null")) or IDENTITY
            spread, gaps = _read_spread(stored), stored["unseen"]
            return Calibrated(table, spread, membership, gaps, ahead, counts, transform)
        case "days":
            return _read_days(stored)
        case "shifted":
            alone = _read_distribution(stored.groups["alone"], group, partial, ahead)
            return Shifted(alone, stored["offset"], stored["stretch"])
        case kind:
            mixture = read_parts(stored, read_curves(stored))
            seen = partial.with_values(np.where(stored["unseen"], np.nan, partial.values))
            return _REFITTED[kind](mixture, seen, ahead, membership)


def _write_distribution(group: Group, distribution: Distribution) -> None:
    match distribution:
        case Paths(values, origin):
            group.attrs |= {"kind": "paths"} | ({"origin": origin} if origin else {})
            group.put("path", "curve draw ahead", values)
        case PastErrors(_, errors):
            group.attrs["kind"] = "errors"
            group.put("error", "draw ahead", errors)
        case Quantiles(levels, values):
            group.attrs["kind"] = "quantiles"
            group.put("level", "level", levels)
            group.put("quantile", "level curve ahead", values)
        case Calibrated(table, spread, _, gaps, _, counts, transform):
            group.attrs["transform"] = to_json(transform)
            if counts is not None:
                group.put("event_share", "event_size", counts.events)
                if counts.amounts is not None:
                    group.put("event_amount", "event_size", counts.amounts)
            group.put("unseen", "curve earlier_t", gaps)
            group.attrs["kind"] = "calibrated"
            write_score_table(group.child("calibration"), table)
            _write_spread(group, spread)
        case FromRefits(mixture, seen):
            group.put("unseen", "curve t", np.isnan(seen.values))
            group.attrs["kind"] = {cls: kind for kind, cls in _REFITTED.items()}[type(distribution)]
            write_curves(group, mixture.clusters.data, "fitted_curve")
            write_parts(group, mixture, "fitted_curve")
        case Joined():
            group.attrs["kind"] = "days"
            _write_days(group, distribution)
        case Shifted(alone, offset, stretch):
            group.attrs["kind"] = "shifted"
            group.put("offset", "curve ahead", offset)
            group.put("stretch", "curve ahead", stretch)
            _write_distribution(group.child("alone"), alone)
        case Draws():
            _write_distribution(group, Paths.of(list(distribution.paths()), distribution.method))
        case _:
            raise refusal(distribution)


def _write_idle(group: Group, distribution: OrIdle) -> None:
    group.put("chance", "curve", distribution.chances)
    group.put("mean", "ahead", distribution.idle.means[0])
    group.put("error", "idle_draw ahead", distribution.idle.errors)
    if distribution.states is not None:
        group.put("is_idle", "curve draw", distribution.states)


def _read_idle(group: Group, active: Distribution) -> OrIdle:
    idle = PastErrors(group["mean"][None], group["error"])
    return OrIdle(active, idle, group["chance"], group.get("is_idle"))


def _write_days(group: Group, days: Joined) -> None:
    group.attrs["in_a_row"] = int(days.in_a_row)
    group.put("mean", "curve ahead", days.means)
    for i, (rows, forecast, used) in enumerate(days.pieces):
        if days.propagation is not None and isinstance(own := forecast.distribution, Calibrated):
            marginal = replace(own, spread=own.spread._replace(factors=None))  # the link has them
            forecast = replace(forecast, distribution=marginal)
        piece = group.child(f"piece_{i}")
        _write_state(piece, forecast)
        piece.put("piece_row", "curve", rows)
        piece.put("piece_used", "curve ahead", used)
        piece.rename(
            {"curve": "piece_curve", "ahead": "piece_ahead", "earlier_t": "piece_earlier_t"}
        )
    if days.propagation is not None:
        link = group.child("link")
        *arrays, detail, running_on = vars(days.propagation).values()
        for (name, dims), values in zip(_LINK.items(), arrays, strict=True):
            link.put(name, at_knots(dims, detail is not None and name != "seen"), values)
        if detail is not None:
            link.put("detail", "part t", detail)
        if running_on is not None:
            link.put("running_on", at_knots("end t s", detail is not None), running_on)
        if days.places is not None:
            link.rename({"curve": "linked_curve"})
            group.put("link_row", "curve", days.places)


def _read_days(group: Group) -> Joined:
    stored = [group.groups[f"piece_{i}"] for i in range(len(group.groups.keys() - {"link"}))]
    pieces = (Piece(each["piece_row"], _read_state(each), each["piece_used"]) for each in stored)
    link = None
    if "link" in group.groups:
        arrays = group.groups["link"]
        link = Propagation(*(arrays[name] for name in _LINK))
        link = replace(link, detail=arrays.get("detail"), running_on=arrays.get("running_on"))
    in_a_row = bool(group.attrs["in_a_row"])
    return Joined(group["mean"], tuple(pieces), link, in_a_row, group.get("link_row"))


def _write_spread(group: Group, spread: Spread) -> None:
    group.put("probability", "curve component cluster", spread.weights)
    group.put("mean", "curve component cluster ahead", spread.means)
    group.put("deviation", "curve component cluster ahead", spread.deviations)
    if spread.factors is not None:  # most curves share theirs
        factors = list(spread.factors)
        distinct = {id(each): each for each in factors}
        places = {key: place for place, key in enumerate(distinct)}
        if fine := (detail := detail_of(as_factors(factors[0]))) is not None:
            group.put("detail", "cluster part whole_t", detail)
        arrays = [as_factors(each).factor for each in distinct.values()]
        group.put("cholesky", at_knots("variant component cluster t s", fine), arrays)
        group.put("variant_used", "curve", [places[id(each)] for each in factors])


def _read_spread(group: Group) -> Spread:
    factors = None
    if "cholesky" in group.variables:
        distinct = [with_detail(each, group.get("detail")) for each in group["cholesky"]]
        factors = [distinct[place] for place in group["variant_used"]]
    return Spread(group["probability"], group["mean"], group["deviation"], factors)


def write_backtest(group: Group, result: Backtest) -> None:
    state = state_of(result)
    group.attrs |= {"facts": json.dumps(state.facts), "notes": json.dumps(state.notes)}
    arrays = {name: getattr(state, name) for name in (*_SCORES, *_FURTHER_SCORES)}
    arrays = {name: array for name, array in arrays.items() if array is not None}
    arrays |= (
        {} if state.forecasts is None else {name: state.forecasts[name] for name in _FORECASTS}
    )
    for name, array in arrays.items():
        for dim in array.dims:
            axis = array[dim].attrs.get("long_name")
            names = {} if axis is None else {"fdmix_name": json.dumps(axis)}
            group.put(dim, dim, array[dim].values, **names)
        group.put(name, " ".join(array.dims), array.values)


def read_backtest(group: Group) -> Backtest:
    def axis(dim: str) -> tuple[str, np.ndarray, dict[str, str]]:
        name = group.variables[dim].attrs.get("fdmix_name")
        return dim, group[dim], {} if name is None else {"long_name": json.loads(name)}

    def array(name: str) -> xr.DataArray:
        dims, values, _ = group.variables[name]
        return xr.DataArray(values, {dim: axis(dim) for dim in dims}, dims)

    errors, by_curve, by_lead, calibration = map(array, _SCORES)
    facts, notes = json.loads(group.attrs["facts"]), tuple(json.loads(group.attrs["notes"]))
    forecasts = (
        xr.Dataset({name: array(name) for name in _FORECASTS})
        if "truth" in group.variables
        else None
    )
    by_day, baseline = (array(n) if n in group.variables else None for n in _FURTHER_SCORES)
    state = Scorecard(
        errors.rename("squared error"),
        by_curve,
        by_lead,
        calibration,
        facts,
        notes,
        forecasts,
        by_day,
        baseline,
    )
    return from_state(Backtest, state)
