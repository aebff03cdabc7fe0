# %% [markdown]
# # Beyond traffic
#
# Curves need not be days, nor their values positive. Weekdays and holidays are used only where the
# curves are labelled by day.
#
# ## El Niño
#
# These are real data, from NOAA: the sea's temperature off Peru, one curve for each year.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import fdmix as fm
from fdmix import S

sea = fm.datasets.elnino()
sea.plot()

# %% [markdown]
# Two components tell most of the story: a warm or a cold year, and one that warms or cools.

# %%
fpca = fm.FPCA(sea, n_components=2)
_, axes = plt.subplots(1, 2, figsize=(10, 3.5), layout="constrained")
for component, ax in enumerate(axes, 1):
    fpca.plot(ax, kind="modes", component=component)

# %% [markdown]
# Are El Niño years a kind of their own, or the end of a continuum? The forward test finds no
# evidence of separate kinds.

# %%
fm.ForwardTest(sea)

# %% [markdown]
# The great El Niño of 1997, forecast from the years before it. In March there was no sign. By July
# the model expects a warm year, though the ocean still outdid it.

# %%
model = fm.MixturePrediction(sea.sel(curve=slice(None, "1996")))
model.plot(kind="forecasts", new=sea.sel(curve="1997"), cutoffs=[4, 7, 10])

# %% [markdown]
# Over the last twenty years, refitted every five. For curves that are not days, the "weekday mean"
# is the plain mean: the climate.

# %%
models = {
    "default": fm.MixturePrediction,
    "ridge": fm.baselines.Ridge,
    "climate": fm.baselines.WeekdayMean,
}
fm.backtest(models, sea, test=5, blocks=4).summary()

# %% [markdown]
# ## Curves that follow each other by years
#
# Death rates by age come as one curve a year. These are **simulated**, from the model of Lee and
# Carter: the logarithms fall along a random walk, and fastest among the young.

# %%
rng, ages, years = np.random.default_rng(1), np.arange(0, 91, 3), np.arange(1960, 2021)
index = rng.normal(-1, 0.8, len(years)).cumsum()
by_age = np.log(0.02 * np.exp(-ages / 1.5) + 5e-4 + 4e-5 * np.exp(ages / 10.5))
noise = rng.normal(0, 0.03, (len(years), len(ages)))
rates = fm.FData(by_age + np.outer(index, 0.03 - ages / 4000) + noise, ages, years)

# %% [markdown]
# Whole numbers from 1700 to 2100 are read as years, and so is text such as "1960", "2024-03" or
# "2024Q1". The curves themselves show how far their level wanders and whether it drifts. The
# forecasts are labelled in step, and their intervals grow with the lead.

# %%
decade = fm.MixturePrediction(rates[:-10]).forecast(10)
lower, upper = decade.interval(0.9)
_, ax = plt.subplots()
for age in (21, 45, 66):
    (line,) = ax.plot(years, rates.values[:, ages == age], ".", label=f"age {age}")
    limits = (each.values[:, ages == age].ravel() for each in (lower, upper))
    ax.fill_between(decade.mean.curves, *limits, color=line.get_color(), alpha=0.25)
ax.set(xlabel="year", ylabel="log death rate")
ax.legend()

# %% [markdown]
# Numbers that only count subjects are no time. `forecast` then gives one more curve like the
# others, and warns that it does. [Accuracy](../accuracy.md#yearly-curves) has results on real
# rates.
#
# ## Sparse longitudinal data
#
# In a growth study each child is measured a few times, at ages of its own. We *simulate* one, so
# that we know the true curves: children differ in size, and in when they have their spurt.

# %%
rng = np.random.default_rng(1)
size, spurt = rng.normal(1, 0.04, 300), rng.normal(12.5, 1, 300)


def height(child, age):
    return size[child] * (75 + 76 * (1 - np.exp(-age / 7)) + 26 / (1 + np.exp(spurt[child] - age)))


visits = pd.DataFrame({"child": np.repeat(np.arange(300), rng.integers(3, 8, 300))})
visits["age"] = rng.uniform(2, 18, len(visits))
visits["height (cm)"] = height(visits["child"], visits["age"]) + rng.normal(0, 1, len(visits))
visits.head().round(1)

# %% [markdown]
# `from_long` puts the visits on a grid, here of quarter years. The result is the same kind of
# object as before, with mostly gaps.

# %%
children = fm.FData.from_long(visits, curve="child", t="age", value="height (cm)", step=0.25)
children[:60].plot()

# %% [markdown]
# No one child shows a curve, but together they show a mean and a covariance. A child's scores are
# then their conditional expectation, and its projection is a whole curve.

# %%
growth = fm.FPCA(children)
growth.summary()

# %% [markdown]
# `predict` gives that curve with its uncertainty. Here is a new child, measured three times at ages
# that are not on the grid. The interval is narrow at the visits, and wide where the spurt may come.

# %%
ages = np.array([3.1, 7.9, 16.6])
size, spurt = np.r_[size, 1.03], np.r_[spurt, 11.8]
trajectory = growth.predict(fm.FData([height(300, ages) + rng.normal(0, 1, 3)], ages, t_name="age"))
truth = children[0].with_values([height(300, children.t)])
trajectory.plot(truth=truth)

# %% [markdown]
# An interval is for one age at a time. The band is wider, since it must hold the whole curve.

# %%
lower, upper = trajectory.band(0.9)
_, ax = plt.subplots()
ax.fill_between(children.t, lower.values[0], upper.values[0], alpha=0.3, label="90% band")
ax.plot(children.t, truth.values[0], color="black", label="truth")
ax.set(xlabel="age", ylabel="height (cm)")
ax.legend(frameon=False)

# %% [markdown]
# And a forecast for a new child, from its visits before the age of 10:

# %%
model = fm.MixturePrediction(children[1:])
model.predict(children[0].restrict(S(10)), over=fm.T(10)).plot(truth=children[0])
