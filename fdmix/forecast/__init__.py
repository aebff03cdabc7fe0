"""`Forecast` and its distributions: quantiles, paths and calibration. It knows no model."""
