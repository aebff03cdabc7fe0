# %% [markdown]
# # Forecast uncertainty
#
# A forecast is a distribution over whole curves. This page asks it several kinds of question, and
# then checks its answers. The days are simulated.

# %%
import matplotlib.pyplot as plt
import numpy as np

import fdmix as fm
from fdmix import S, T

flow = fm.datasets.traffic()
model = fm.MixturePrediction(flow[:70])
saturday = flow.sel(curve="2024-03-23")
forecast = model.predict(saturday.restrict(S("09:00")))
forecast.plot(kind="fan", truth=saturday)

# %% [markdown]
# ## One point, or the whole curve?
#
# A 90% *interval* holds each point nine times in ten, so most days leave it somewhere. A 90% *band*
# holds the whole curve nine times in ten, and is wider.

# %%
ax = forecast.plot(level=0.9)
lower, upper = forecast.band(0.9)
ax.plot(lower.t, lower.values[0], "k--", linewidth=0.8, label="90% band")
ax.plot(upper.t, upper.values[0], "k--", linewidth=0.8)
ax.legend(frameon=False, fontsize="small")

# %% [markdown]
# ## Totals and peaks
#
# A busy noon makes a busy afternoon likelier, so intervals cannot be added up. Sample paths keep
# that dependence, and they are curves like any others. Flow is in vehicles a minute and time in
# hours, so the number of vehicles still to come is 60 times the integral.

# %%
paths = forecast.sample(2000)
(60 * paths.integrate()).quantile([0.05, 0.5, 0.95]).to_series().round(-2)

# %% [markdown]
# The chance of passing a capacity of 180 at some time:

# %%
float((paths > 180).any("t").mean())

# %% [markdown]
# ## Before the day begins
#
# A curve of only NaN has just its date and covariates to go by. This Friday is a holiday.

# %%
holiday = flow.sel(curve="2024-03-29")
model.predict(holiday * np.nan).plot(truth=holiday)

# %% [markdown]
# ## When the detector fails, or the day is strange
#
# Gaps need no repair before a forecast. If you want them filled, `impute` uses both sides.

# %%
broken = saturday * np.where((flow.t > 10) & (flow.t < 15), np.nan, 1)
ax = broken.plot()
ax.plot(flow.t, model.impute(broken).values[0], "k:", label="imputed", zorder=1)
ax.legend(frameon=False)

# %% [markdown]
# A morning like no other raises a warning and sets `unusual`, and the forecast widens.

# %%
strange = model.predict(2 * saturday.restrict(S("09:00")), over=T("09:00"))
strange.plot()

# %% [markdown]
# ## Is the uncertainty honest?
#
# A backtest fits to earlier days and scores the forecasts of later ones. Coverage should be near
# the level, 0.9. Among models that manage that, a smaller interval score is better: it is the
# width, plus a penalty for each miss. The continuous ranked probability score (CRPS) does the same
# for all levels at once.

# %%
models = {
    "default": fm.MixturePrediction,
    "ridge": fm.baselines.Ridge,
    "weekday mean": fm.baselines.WeekdayMean,
}
result = fm.backtest(models, flow, test=14, blocks=2)
result

# %%
_, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
result.plot(left, kind="calibration")
result.plot(right, kind="lead", score="crps")

# %% [markdown]
# With 28 test days, a difference can be luck. `compare` resamples whole days to tell, and
# gives 95% limits of the difference.

# %%
result.compare("default", score="crps").drop(columns="p-value").round(2)
