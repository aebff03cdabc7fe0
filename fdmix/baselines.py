"""What a practitioner would use instead, to compare with in `backtest`.

Their intervals come from their errors on training curves that they had not seen.

Examples
--------
>>> import fdmix as fm
>>> models = {"ridge": fm.baselines.Ridge, "weekday mean": fm.baselines.WeekdayMean}
>>> fm.backtest(models, fm.datasets.traffic(), cutoffs=["12:00"]).scores().shape
(2, 7)
"""

from fdmix.evaluation.baselines import Ridge, WeekdayMean
from fdmix.evaluation.lagged import LaggedRidge, SeasonalNaive

__all__ = ["LaggedRidge", "Ridge", "SeasonalNaive", "WeekdayMean"]
