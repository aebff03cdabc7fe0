"""The parts of the default model's expected curve. `fm.Term` says how to write your own.

Examples
--------
>>> import fdmix as fm
>>> terms = [fm.terms.Effect("weekday"), fm.terms.Level(half_life=7)]
>>> fm.MixturePrediction(fm.datasets.traffic(), terms=terms).summary().facts["terms"]
'weekday, level'
"""

from fdmix.expectation.terms import (
    DayOfMonth,
    Effect,
    Holidays,
    Interaction,
    LastWeek,
    Level,
    LinearSpline,
    Season,
    Slope,
    Steps,
    Trend,
    Weekend,
    Yesterday,
)

Drift, Driver = Level, LinearSpline  # their other names

__all__ = [
    "DayOfMonth",
    "Drift",
    "Driver",
    "Effect",
    "Holidays",
    "Interaction",
    "LastWeek",
    "Level",
    "LinearSpline",
    "Season",
    "Slope",
    "Steps",
    "Trend",
    "Weekend",
    "Yesterday",
]
