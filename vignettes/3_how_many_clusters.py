# %% [markdown]
# # Choosing the number of clusters
#
# There are two questions, with different answers. *How many patterns are really there?* is for
# `ForwardTest`. *How many forecast best?* is what `MixturePrediction` cross-validates.
#
# ## The forward test
#
# It tries K = 2, 3 ... and tests each pair of clusters for equal means and equal eigenspaces. It
# stops when a pair does not differ, or a cluster gets too small. The days here are simulated from
# three patterns.

# %%
import pandas as pd

import fdmix as fm

flow = fm.datasets.traffic()
test = fm.ForwardTest(flow, n_boot=400)
test.summary()

# %%
test.plot()

# %% [markdown]
# Its clusters go straight into a model.

# %%
test.pipe(fm.MixturePrediction)

# %% [markdown]
# ## Why the null matters
#
# Clustering finds groups that differ in any data, since that is what it is asked to do. The default
# null allows for this: it draws from *one* population, and clusters each draw. The "fixed" null
# takes the labels as given. Here are both, on twenty samples that hold no clusters at all.

# %%
population = fm.FPCA(flow.sel(weekday=["Tue", "Wed"], holiday=False)[:8])
samples = [population.simulate(70, seed=seed) for seed in range(20)]
answers = {
    null: pd.Series([fm.ForwardTest(x, null=null).k for x in samples]).value_counts()
    for null in ("recluster", "fixed")
}
pd.DataFrame(answers).fillna(0).astype(int).sort_index().rename_axis("k")

# %% [markdown]
# [The forward test](../forward-test.md) gives such rates for many more cases.
#
# ## Groups that you named beforehand
#
# Fixed labels are right when they were not found in the curves. Most Mondays and Thursdays were
# simulated alike, and Fridays were not.

# %%
ordinary = flow.sel(holiday=False)
fm.TwoGroupTest(ordinary.sel(weekday="Mon"), ordinary.sel(weekday="Thu"))

# %%
fridays = fm.TwoGroupTest(ordinary.sel(weekday="Mon"), ordinary.sel(weekday="Fri"))
fridays

# %%
fridays.plot()

# %% [markdown]
# ## The number that forecasts best
#
# A real pattern can be too rare to be worth a cluster, and a weekday effect can stand in for one.
# So on real roads the forecasts often do best with two, whatever the test says.

# %%
fm.MixturePrediction(flow).summary().tables["Choice of k"].round(2)

# %% [markdown]
# ## How well are the clusters recovered?
#
# Simulate from a fit, and you know the truth. Clustering whole days is easy here. Telling a day's
# cluster from its first hours is not: workdays and Fridays begin alike, and the paper's logit,
# which was fitted to whole days, knows neither that nor which is the commoner.

# %%
truth = test.clusters
found = fm.SubspaceClusters(truth.simulate(70, seed=1), k=3)
fm.clustering_error(found).to_series()

# %%
new = truth.simulate(300, seed=2)
fm.classification_error(found, new, cutoffs=[4, 8, 12, 16, 20]).to_series().round(2)
