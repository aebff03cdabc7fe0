"""The default model. `forward.py` has its forecast, and `estimation.py` its fit."""
