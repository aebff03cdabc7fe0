# %% [markdown]
# # Electricity load, day after day
#
# A grid operator wants tomorrow's load by the evening, the week ahead for planning, and a fresh
# forecast whenever a reading comes in. The load here is simulated: it follows the working week,
# grows slowly, and rises in both cold and heat.

# %%
import numpy as np
import pandas as pd

import fdmix as fm

rng, hours = np.random.default_rng(1), np.arange(48) / 2
dates = pd.date_range("2024-02-05", periods=160)


def wandering(kept, size):
    """A smooth series that runs on across midnight."""
    steps = pd.Series(rng.normal(0, size, len(dates) * 48))
    return steps.ewm(alpha=1 - kept, adjust=False).mean().to_numpy().reshape(-1, 48)


spring = np.linspace(6, 22, len(dates))[:, None]
warmth = spring + 4 * np.sin((hours - 9) * np.pi / 12) + wandering(0.99, 50)
working = (dates.day_of_week < 5)[:, None] * 25 * np.exp(-(((hours - 12) / 5) ** 4))
values = 100 + 15 * np.exp(-(((hours - 19) / 2) ** 2)) + working + 2 * np.abs(warmth - 16)
values += np.arange(len(dates))[:, None] / 20 + wandering(0.95, 15) + rng.normal(0, 1, values.shape)

load = fm.FData(values, hours, dates, weights="step", name="simulated load (MWh)")
load = load.assign(temperature=fm.FData(warmth, hours, dates))
load

# %% [markdown]
# From a file, that is `fm.read_table("grid.csv", value="demand", covariates=["temperature"])`.
#
# ## Fit once
#
# The model takes the dates and the temperature as they come. Its summary says how much each term
# moves the expected curve.

# %%
model = fm.MixturePrediction(load[:140])
model.summary().tables["What each term contributes"]

# %%
model.plot(term="temperature")

# %% [markdown]
# ## Each night: append the day
#
# `append` keeps the tuning and takes milliseconds. It returns a new model, and warns when the
# time has come for `model.update()`.

# %%
for day in load[140:153]:
    model = model.append(day)
model.needs_refit

# %% [markdown]
# ## The week ahead
#
# `given` holds what is known of the coming days: here their temperatures, and the first morning's
# readings. In real use the temperatures are a weather forecast. If your file ends in rows with only
# those, the model keeps them, and `model.forecast(7)` is enough.

# %%
week = load[153:]
known = np.full(week.values.shape, np.nan)
known[0, :20] = week.values[0, :20]
forecast = model.forecast(7, given=week.with_values(known))
forecast.plot(truth=week, level=0.9)

# %% [markdown]
# A total includes what was seen. The paths are joint over the days, so the week's total has an
# interval too.

# %%
forecast.total(0.9).assign(truth=week.total()).round()

# %%
forecast.total(0.9, combined=True).assign(truth=week.total().sum().item()).round()

# %% [markdown]
# ## Four questions
#
# **A table for the spreadsheet.** It has real time stamps, and `to_csv` writes it.

# %%
forecast.to_frame(0.9, stamps=True).round(1).tail()

# %% [markdown]
# **How high is each day's peak, and when?**

# %%
forecast.peak(0.9).round(1)

# %% [markdown]
# **Will it pass the capacity of 152?** The plot has the same chances.

# %%
forecast.exceeds(152, anywhere=True).to_pandas().round(2)

# %%
forecast.plot(level=0.9, limit=152)

# %% [markdown]
# **Why is tomorrow as high as it is?** The parts add up to the mean. Here is each one's average
# over the day, and then the picture.

# %%
forecast[1].explain().mean("t").to_pandas().round(1)

# %%
forecast[1].plot(kind="explain")

# %% [markdown]
# ## When a day is corrected
#
# The meter's owner writes that a day was read 2% too low. `revise=True` gives the model that we
# would have had with the right day. It takes late days too.

# %%
model = model.append(1.02 * load[150], revise=True)

# %% [markdown]
# ## Would something simpler do?
#
# `backtest` can run the same round: forecast, score, append. A cut-off of 0 is the day ahead.

# %%
models = {
    "default": fm.MixturePrediction,
    "ridge with lags": fm.baselines.LaggedRidge,
    "last week": fm.baselines.SeasonalNaive,
}
result = fm.backtest(models, load, test=20, cutoffs=[0, 12], append=True)
result.scores("cutoff").round(2)
