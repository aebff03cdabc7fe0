# %% [markdown]
# # Extending fdmix
#
# You can add a term to the default model, replace either factor of the mixture, or write a whole
# model. None needs a base class, and each gets intervals, plots and backtests. The days here are
# simulated.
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
# A file holds no code, so `fm.save` refuses a model with a term or part of your own. Save
# `model.clusters`, and pass them to `MixturePrediction` again.
