# %% [markdown]
# # Getting started
#
# From real counts to a forecast of the rest of today, and of the week ahead.
#
# To follow along, run `pip install ".[data,holidays]"` in a clone, and paste each cell into a
# notebook or a prompt. Outside a notebook, call `matplotlib.pyplot.show()` to see a plot.
#
# ## Get the curves
#
# These are hourly counts of pedestrians on Queen Street in Auckland, from Heart of the City
# Auckland under CC BY 4.0. Each day is one curve, and we take half a year of them.

# %%
import tempfile
from pathlib import Path

import fdmix as fm
from fdmix import S, T

counts = fm.datasets.pedestrians().sel(curve=slice("2025-03-01", "2025-09-19"))
counts

# %%
counts.plot(by="weekday")

# %% [markdown]
# For a file of your own, write `counts = fm.read_table("counts.csv")`. That works out the file's
# dialect and cuts the series into days. If it has several columns of numbers, it lists them and
# asks for `value=`. [Reading files](../reading.md) has the rest.
#
# ## Fit
#
# Calling a model on curves fits it. We keep the last day back, and call it today.

# %%
past, today = counts[:-1], counts[-1]
model = fm.MixturePrediction(past, holidays="NZ-AUK")
model

# %% [markdown]
# The model chose the number of patterns itself. The tables of its summary say what they are:
# working days, and days off. `summary(details=True)` adds every choice of the tuning.

# %%
model.summary()

# %% [markdown]
# ## Forecast the rest of today
#
# `S` is the past of a cut-off, so this hides today from noon on. `predict` starts after the last
# reading.

# %%
morning = today.restrict(S("12:00"))
forecast = model.predict(morning)
forecast.plot(truth=today, kind="fan")

# %% [markdown]
# `T` asks for a stretch of the future, and `to_frame` gives the numbers with a 95% interval.

# %%
rush = model.predict(morning, over=T("16:00", kappa=3))
rush.to_frame().round({"mean": 0, "lower": 0, "upper": 0})

# %% [markdown]
# The day's total includes the morning. It has a 90% interval here.

# %%
forecast.total(0.9).assign(truth=today.total()).round()

# %% [markdown]
# ## Forecast the week ahead
#
# At night, give the model the finished day. That takes milliseconds.

# %%
model = model.append(today)
model.forecast(7).plot(level=0.9)

# %% [markdown]
# ## Check it
#
# `backtest` runs the same round on the last four weeks: forecast, score, append. The errors are
# in pedestrians an hour, and 90% of the counts should fall within their intervals.

# %%
models = {"default": model, "ridge": fm.baselines.LaggedRidge}
fm.backtest(models, counts, test=28, cutoffs=[0, 8, 12, 16], append=True)

# %% [markdown]
# ## Keep the model

# %%
path = Path(tempfile.mkdtemp(), "model.nc")
fm.save(model, path)
fm.load(path).forecast()

# %% [markdown]
# At a shell, `fdmix forecast counts.csv --plot today.png` reads a file, fits and forecasts.
