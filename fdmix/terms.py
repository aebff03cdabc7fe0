"""The parts of the default model's expected curve. `fm.Term` says how to write your own.

Examples
--------
>>> import fdmix as fm
>>> terms = [fm.terms.Effect("weekday"), fm.terms.Drift(half_life=7)]
>>> fm.MixturePrediction(fm.datasets.traffic(), terms=terms).summary().facts["terms"]
'weekday, drift'
"""

from fdmix.prediction.default.terms import Drift, Effect

__all__ = ["Drift", "Effect"]
