# %% [markdown]
# # Extending fdmix
#
# You can add a term to the default model, replace its expected curve or either factor of the
# mixture, or write a whole model. None needs a base class, and each gets intervals, plots and
# backtests. The days here are simulated, except where they are said to be real.
#
# ## A term
#
# The default model's expected curve is a sum of terms. A term only names its regressors: the model
# estimates a coefficient curve for each. This one marks the day before a holiday, when the road is
# as busy as on a Friday.

# %%
import functools

import numpy as np
import pandas as pd
from scipy.special import softmax
from sklearn.ensemble import HistGradientBoostingRegressor

import fdmix as fm

flow = fm.datasets.traffic()


class Eve:
    name = "eve of a holiday"

    def __init__(self, holidays):
        self.eves = holidays - pd.Timedelta(days=1)

    def features(self, x, past):
        """Return an array of (curves, features), from what is known in advance."""
        return (x.curves.isin(self.eves) & (x.curves.day_of_week < 4))[:, None]


eve = Eve(flow.sel(holiday=True).curves)
fm.testing.check_term(eve)

default = fm.MixturePrediction(flow[:70])
with_eve = default.update(terms=[*default.terms, eve])
models = {"default": default, "with the eve": with_eve}
fm.backtest(models, flow, cutoffs=[4, 8])

# %% [markdown]
# ## An expected curve
#
# The terms together are the model's first stage: the curve that it expects before any of it is
# seen. Any regression can take their place. This one is gradient boosting on the time, the weekday,
# and the same time on seven earlier days.


# %%
class Boosting:
    def __init__(self, x):
        rows, values = self.inputs(x, x), x.values.ravel()
        seen = ~np.isnan(values)
        self.trees = HistGradientBoostingRegressor(max_iter=60, random_state=0)
        self.trees.fit(rows[seen], values[seen])

    def predict(self, x, past):
        """Return an array of (curves, points). `x` has dates and covariates, but no readings."""
        return self.trees.predict(self.inputs(x, past)).reshape(x.values.shape)

    def inputs(self, x, past):
        table = pd.DataFrame(past.values, past.curves)
        lags = [table.reindex(x.curves - pd.Timedelta(days=d)) for d in range(1, 8)]
        columns = np.broadcast_arrays(x.t, x.curves.day_of_week.to_numpy()[:, None], *lags)
        return np.stack(columns, axis=-1).reshape(-1, len(columns))


# %% [markdown]
# Trees fit their training days too well, so fdmix does not trust their errors there. It builds them
# again from earlier days, and learns the clusters' spread and the intervals from the errors on the
# days that follow. Here both models run every day for three weeks, on real counts of pedestrians in
# Auckland.

# %%
walkers = fm.datasets.pedestrians().sel(curve=slice("2023-03-01", "2023-09-20"))
boosted = functools.partial(fm.MixturePrediction, expectation=Boosting)
models = {"default": fm.MixturePrediction, "boosted": boosted}
daily = fm.backtest(models, walkers[:-21], test=walkers[-21:], cutoffs=[0, 12], append=True)
daily.scores()

# %% [markdown]
# The trees lose: their squared error is about a quarter larger. But their 90% intervals hold nine
# points in ten, as the default's do.
#
# `fm.testing.check_expectation` tries one on awkward input. `fm.Expectation` lists the optional
# methods, such as `append`, which spares building it again each day.
#
# ## A whole model
#
# A model is built from the training curves, and its `predict` returns a `Forecast`. This one takes
# the rest of the most similar past days as its paths.


# %%
class Analogues:
    def __init__(self, x, count=19):
        self.past, self.count = x.smooth(0.1), count  # which fills any gaps

    def predict(self, partial, over):
        squares = (partial.values[:, None] - self.past(partial.t).values) ** 2
        nearest = np.nansum(squares, axis=2).argsort(axis=1)[:, : self.count]
        ahead = self.past.restrict(over)
        paths = ahead.values[nearest]
        mean = fm.FData(paths[:, :5].mean(axis=1), ahead.t, partial.curves, weights=ahead.weights)
        return fm.Forecast(mean, paths=paths, observed=partial)


fm.testing.check_model(Analogues)
models = {"default": fm.MixturePrediction, "analogues": Analogues}
fm.backtest(models, flow, cutoffs=[8, 12, 16, 20])

# %% [markdown]
# ## A regression
#
# The mixture has two factors: the probability of each cluster, and the rest of the curve given the
# cluster. Both are built from the fitted clusters, and then asked about `partial`: new curves on
# the whole training grid, which are NaN wherever nothing is known.
#
# This regression says that today stays above or below its cluster's mean as it has lately,
# less and less so as time goes on.


# %%
class Persistence:
    def __init__(self, clusters, half_life=4.0):
        self.means = np.vstack([subspace.mean.values for subspace in clusters.subspaces])
        self.half_life = half_life

    def predict(self, partial, ahead):
        """Return an array of (curves, clusters, points ahead)."""
        t, seen = partial.t, ~np.isnan(partial.values)
        now = t[ahead.start]
        departures = np.nan_to_num(partial.values[:, None] - self.means)
        recency = seen * 0.5 ** np.abs(now - t)
        level = (departures * recency[:, None]).sum(2) / (recency.sum(1)[:, None] + 0.5)
        fading = 0.5 ** ((t[ahead] - now) / self.half_life)
        return self.means[:, ahead] + level[..., None] * fading

    def describe(self):
        """Optional: lines for the model's summary."""
        return {"half-life": f"{self.half_life} hours"}


# %% [markdown]
# ## A classifier
#
# This one lets the training curves vote, the nearer ones with more weight.


# %%
class Neighbours:
    def __init__(self, clusters):
        self.curves = clusters.data.values
        self.members = np.eye(clusters.k)[clusters.labels]
        self.scale = np.mean([np.nanvar(s.residuals().values) for s in clusters.subspaces])

    def membership(self, partial):
        """Return an array of (curves, clusters), whose rows sum to 1."""
        squares = (partial.values[:, None] - self.curves) ** 2
        shared = np.maximum((~np.isnan(squares)).sum(2), 1)
        distances = np.nansum(squares, 2) / shared
        return softmax(-distances / self.scale, axis=1) @ self.members


# %% [markdown]
# ## Check them
#
# `fdmix.testing` tries a part on what it will meet in use: gaps, a day with nothing observed, one
# cluster, bootstrap samples. It is silent if all is well. Put these two lines in your tests.

# %%
fm.testing.check_regression(Persistence)
fm.testing.check_classifier(Neighbours)

# %% [markdown]
# Here is what it says of a careless version, which takes the last reading to be there.


# %%
class Careless(Persistence):
    def predict(self, partial, ahead):
        last = partial.values[:, None, ahead.start - 1] - self.means[:, ahead.start - 1]
        return self.means[:, ahead] + last[..., None]


try:
    fm.testing.check_regression(Careless)
except AssertionError as error:
    print(error)

# %% [markdown]
# ## Use them
#
# The interval comes from refitting your regression on bootstrap samples, or with
# `intervals="calibrated"` from its errors on held-out curves.

# %%
model = fm.MixturePrediction(flow[:70], 3, regression=Persistence, classifier=Neighbours)
model.predict(flow[75].restrict(fm.S("11:00"))).plot(truth=flow[75])

# %% [markdown]
# They mix with the built-in parts, and `functools.partial` sets options.

# %%
mixture = functools.partial(fm.MixturePrediction, k=3)
models = {
    "default": mixture,
    "paper": fm.chiou2012.FMP_S,
    "both of yours": functools.partial(mixture, regression=Persistence, classifier=Neighbours),
    "your regression": functools.partial(
        mixture, regression=functools.partial(Persistence, half_life=2), intervals="calibrated"
    ),
}
fm.backtest(models, flow, cutoffs=[8, 12, 16, 20])

# %% [markdown]
# A file holds no code, so `fm.save` refuses a model with any of these in it. Save
# `model.clusters`, and pass them to `MixturePrediction` again.
#
# ## A kernel, a basis and a metric
#
# These are plain functions or curves. The examples use the real sea temperatures. A kernel takes
# distances in bandwidths, and returns their weights.


# %%
def tricube(u):
    return np.clip(1 - np.abs(u) ** 3, 0, None) ** 3


sea = fm.datasets.elnino()
fm.FPCA(sea, kernel=tricube).summary()

# %% [markdown]
# A basis is a set of curves, whose multiples are fitted by least squares. This one gives each year
# a level, a trend and one wave.

# %%
angle = 2 * np.pi * sea.t / 12
basis = fm.FData([np.ones(12), sea.t, np.cos(angle), np.sin(angle)], sea.t)
sea.smooth(basis=basis).plot()

# %% [markdown]
# A metric takes two single curves. This one ignores their levels.


# %%
def in_shape(a, b):
    return np.std((a - b).values)


sea[:4].distance(metric=in_shape).to_pandas().round(2)
