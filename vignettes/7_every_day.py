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
# readings. In real use the temperatures are a weather forecast.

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
