"""The parts of the default model's expected curve. `fm.Term` says how to write your own.

Examples
--------
>>> import fdmix as fm
>>> terms = [fm.terms.Effect("weekday"), fm.terms.Drift(half_life=7)]
>>> fm.MixturePrediction(fm.datasets.traffic(), terms=terms).summary().facts["terms"]
'weekday, level'
"""

from fdmix.prediction.default.terms import (
    Drift,
    Driver,
    Effect,
    LastWeek,
    Season,
    Steps,
    Trend,
    Weekend,
    Yesterday,
)

__all__ = [
    "Drift",
    "Driver",
    "Effect",
    "LastWeek",
    "Season",
    "Steps",
    "Trend",
    "Weekend",
    "Yesterday",
]
