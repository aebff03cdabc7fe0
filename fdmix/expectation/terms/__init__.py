"""The built-in terms of the expected curve."""

from fdmix.expectation.terms.covariates import Driver, Effect
from fdmix.expectation.terms.dates import LastWeek, Season, Trend, Weekend
from fdmix.expectation.terms.recent import Level, Steps, Yesterday

BUILT_IN = (Driver, Effect, LastWeek, Level, Season, Steps, Trend, Weekend, Yesterday)
