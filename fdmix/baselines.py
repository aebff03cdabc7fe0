"""What a practitioner would use instead, to compare with in `backtest`.

Both take their intervals from the errors of leaving out each training curve in turn.

Examples
--------
>>> import fdmix as fm
>>> models = {"ridge": fm.baselines.Ridge, "weekday mean": fm.baselines.WeekdayMean}
>>> fm.backtest(models, fm.datasets.traffic(), cutoffs=["12:00"]).scores().shape
(2, 5)
"""

from fdmix.evaluation.baselines import Ridge, WeekdayMean

__all__ = ["Ridge", "WeekdayMean"]
