"""Judge forecasts on curves that the model has not seen."""
