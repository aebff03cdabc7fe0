"""What `fdmix forecast` says of a forecast: its headline, and its tables."""

from __future__ import annotations

from argparse import Namespace
from typing import NamedTuple

import numpy as np
import pandas as pd

from fdmix.data.fitted import state_of
from fdmix.display import text
from fdmix.display.tables import in_one_format
from fdmix.forecast import whole
from fdmix.forecast.result import Forecast

CHANCE = "chance above limit"
LIMITS = ["mean", "lower", "upper"]


class Answers(NamedTuple):
    headline: dict[str, str]
    by_day: dict[str, pd.DataFrame]
    points: pd.DataFrame  # a row for each point of each curve, without labels

    @classmethod
    def of(cls, found: Forecast, args: Namespace) -> Answers:
        points, headline, by_day = found.to_frame(args.level)[LIMITS], {}, {}
        if args.limit is not None:
            points = points.assign(**{CHANCE: found.exceeds(args.limit).values.ravel()})
        if whole.is_whole(state_of(found)):
            by_day = {"Peaks": _peaks(found, args), "Totals": found.total(args.level)}
            headline = _headline(by_day["Peaks"], by_day["Totals"], args.limit)
        if args.explain:
            parts = found.explain()
            names = parts["term"].values.tolist()
            names = [
                f"{name} (term)" if name in (*points, "time", "day", "at") else name
                for name in names
            ]
            effects = pd.DataFrame(parts.values.reshape(len(names), -1).T, columns=names)
            points = points.join(effects)
            by_day["Why"] = _at_the_top(found, effects)
        return cls(headline, {k: each.rename_axis("day") for k, each in by_day.items()}, points)


def _peaks(found: Forecast, args: Namespace) -> pd.DataFrame:
    peaks = pd.DataFrame(found.peak(args.level))
    peaks["at"] = [text.time(t, found.mean.t_name) for t in peaks["at"]]
    if args.limit is not None:
        peaks[CHANCE] = found.exceeds(args.limit, anywhere=True).values.round(3)
    return peaks


def _headline(peaks: pd.DataFrame, totals: pd.DataFrame, limit: float | None) -> dict[str, str]:
    """Of the first day, and of the one with the highest peak if there are more."""

    def with_limits(row: pd.Series) -> str:
        return "{} ({} to {})".format(*text.numbers(row[LIMITS].tolist()))

    first, highest = peaks.iloc[0], peaks.iloc[peaks["mean"].argmax()]
    facts = {
        "day's total": with_limits(totals.iloc[0]),
        "peak": f"{with_limits(first)}, likeliest at {first['at']}",
    }
    if limit is not None:
        facts["limit"] = f"{text.chance(first[CHANCE])} chance of passing {limit:,.10g}"
    if len(peaks) > 1:
        when = f"{text.label(highest.name)}, likeliest at {highest['at']}"
        facts["highest peak"] = f"{with_limits(highest)} on {when}"
    return facts


def _at_the_top(found: Forecast, effects: pd.DataFrame) -> pd.DataFrame:
    """The parts of each curve's mean, where that is highest."""
    mean = found.mean
    columns = mean.values.argmax(1)
    table = effects.iloc[len(mean.t) * np.arange(len(mean)) + columns].set_axis(mean.curves)
    table = table.assign(mean=mean.values.max(1))
    table = in_one_format(table, list(table))
    table.insert(0, "at", [text.time(t, mean.t_name) for t in mean.t[columns]])
    return table
