"""The classifier, the regressions and the intervals of Chiou (2012)."""
