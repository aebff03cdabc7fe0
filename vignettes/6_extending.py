# %% [markdown]
# # Extending fdmix
#
# A mixture forecast has two factors: the probability of each cluster, and the rest of the curve
# given the cluster. You can replace either with a class of your own. It needs no base class, and
# it gets intervals, plots and backtests for nothing.
#
# Both kinds are built from the fitted clusters, and then asked about `partial`: new curves on the
# whole training grid, which are NaN wherever nothing is known.
#
# ## A regression
#
# This one says that today stays above or below its cluster's mean as it has lately, less and less
# so as time goes on.

# %%
import functools

import numpy as np
from scipy.special import softmax

import fdmix as fm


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
# The interval comes from refitting your regression on bootstrap samples. The days are simulated.

# %%
flow = fm.datasets.traffic()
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
        mixture, regression=functools.partial(Persistence, half_life=2)
    ),
}
fm.backtest(models, flow, cutoffs=[8, 12, 16, 20]).scores().round(2)

# %% [markdown]
# A file holds no code, so `fm.save` refuses a model with a part of your own. Save
# `model.clusters`, and pass them to `MixturePrediction` again.
