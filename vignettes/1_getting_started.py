# %% [markdown]
# # Getting started
#
# From a detector's file to a forecast of the rest of today.
#
# To follow along, paste each cell into a notebook or a prompt. Outside a notebook, call
# `matplotlib.pyplot.show()` to see a plot.
#
# ## Read a file
#
# So that this page needs no download, we first write a file of our own: eleven weeks of
# *simulated* traffic, saved the way a German spreadsheet would, and ending at noon on a Friday.

# %%
import tempfile
from pathlib import Path

import pandas as pd

import fdmix as fm
from fdmix import S, T

rows = fm.datasets.traffic().to_frame()
rows["time"] = rows["curve"] + pd.to_timedelta(rows["t"], unit="h")
rows["vehicles/min"] = rows["value"].round(1)
export = rows.set_index("time").loc[:"2024-03-22 11:45", "vehicles/min"]

folder = Path(tempfile.mkdtemp())
export.to_csv(folder / "counts.csv", sep=";", decimal=",", date_format="%d.%m.%Y %H:%M")
print(*(folder / "counts.csv").read_text().splitlines()[:4], sep="\n")

# %% [markdown]
# `read_table` works out the dialect and cuts the series into one curve a day. If your own file has
# several columns of numbers, it will list them and ask you for `value=`.

# %%
flow = fm.read_table(folder / "counts.csv")
flow

# %%
flow.plot(by="weekday")

# %% [markdown]
# ## Fit
#
# Calling a model on curves fits it. The last curve is today, which is only half there, so we
# learn from the others.

# %%
past, today = flow[:-1], flow[-1]
model = fm.MixturePrediction(past)
model

# %% [markdown]
# The model chose the number of patterns itself. `summary()` shows that and every other choice,
# and its table by weekday says what the patterns are: workdays, days off, and Fridays.

# %%
model.summary()

# %% [markdown]
# ## Forecast
#
# `predict` starts after the last reading.

# %%
forecast = model.predict(today)
forecast.plot()

# %% [markdown]
# This morning looked like any workday's. It is the date that makes the model expect the Friday
# pattern, with its evening peak:

# %%
forecast.membership.to_pandas().round(2)

# %% [markdown]
# `T` asks for a stretch of the future, and `to_frame` gives the numbers with a 95% interval.

# %%
model.predict(today, over=T("17:00", kappa=1)).to_frame().round({"mean": 1, "lower": 1, "upper": 1})

# %% [markdown]
# ## Try it on a day that you know
#
# `S` is the past of a cut-off. Hide yesterday from 09:00 on, fit again without it, and compare.

# %%
yesterday = past[-1]
earlier = model.update(past[:-1])
earlier.predict(yesterday.restrict(S("09:00"))).plot(truth=yesterday)

# %% [markdown]
# ## Keep the model

# %%
fm.save(model, folder / "model.nc")
fm.load(folder / "model.nc").predict(today)

# %% [markdown]
# At a shell, all of this is `fdmix forecast counts.csv --plot today.png`.
