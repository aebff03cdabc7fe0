"""The built-in terms of the expected curve."""

from fdmix.expectation.terms.covariates import Effect, LinearSpline, Slope
from fdmix.expectation.terms.dates import LastWeek, Season, Trend, Weekend
from fdmix.expectation.terms.interaction import Interaction
from fdmix.expectation.terms.recent import Level, Steps, Yesterday
from fdmix.expectation.terms.special_days import DayOfMonth, Holidays

BUILT_IN = (
    DayOfMonth,
    LinearSpline,
    Effect,
    Holidays,
    Interaction,
    LastWeek,
    Level,
    Season,
    Slope,
    Steps,
    Trend,
    Weekend,
    Yesterday,
)
